"""What the balancing rule finds, as plain values that a report can read without loading its equations."""

from dataclasses import dataclass

import numpy as np

from dynamics.rules.spectrum import VERDICTS, rounding_of_rates
from equilibrium.solvers.arrays import Complexes, max_abs

SECONDS = 60  # in a minute
SWING, FREQUENCY, RESERVE, MARKET = KINDS = ("inter-area swing", "frequency", "reserve", "market")


@dataclass(frozen=True)
class Alone:
    """The grid or the market while the price stands still."""

    verdict: str
    """`stable`, `marginal` or `unstable`."""
    growth_rate: float | None
    """Of its least stable mode, in 1/min. None if it has no modes."""

    @classmethod
    def of(cls, roots: Complexes) -> "Alone":
        if not len(roots):
            return cls("stable", None)
        rate = float(roots.real.max())
        rate = rate if abs(rate) > rounding_of_rates(max_abs(np.abs(roots))) else 0.0
        return cls(VERDICTS[1 + int(np.sign(rate))], rate)


@dataclass(frozen=True)
class Bound:
    """Where stability is lost as something grows, or regained as it shrinks. ∞ is never lost, and 0 never regained."""

    present: float
    """The value now."""
    limit: float
    """The value at the edge of stability."""
    area: str | None = None
    """Whose slope this is, or None. The other areas' move in proportion."""
