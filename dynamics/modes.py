"""A linearised market's modes, whatever the pricing rule."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from equilibrium.arrays import Floats, Ints

VERDICTS = ("stable", "marginal", "unstable")  # from best to worst
ALL_MODES_UP_TO = 2000
LEAST_STABLE = 20  # how many modes a larger market reports
ZERO = 1e-12  # relative to the spectrum's scale

Complexes = NDArray[np.complexfloating]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenvalues in 1/min, by falling real part, then falling imaginary part."""

    eigenvalues: Complexes
    count: int  # of all modes, listed or not
    states: list[str]
    weights: Callable[[Ints], Floats]  # each state's participation, averaged over the given modes

    @property
    def growth_rate(self) -> float | None:
        return float(self.eigenvalues[0].real) if len(self.eigenvalues) else None

    @property
    def verdict(self) -> str:
        return "stable" if self.growth_rate is None else VERDICTS[1 + int(np.sign(self.growth_rate))]

    @property
    def badness(self) -> tuple[int, float]:
        """Sorts the least stable last."""
        return VERDICTS.index(self.verdict), -np.inf if self.growth_rate is None else self.growth_rate

    @cached_property
    def repeats(self) -> list[Ints]:
        """The modes that share each distinct eigenvalue. Only together do they have a participation."""
        values = self.eigenvalues
        new = np.flatnonzero(np.abs(np.diff(values)) > 1e-9 * np.abs(values[1:])) + 1
        return np.split(np.arange(len(values)), new) if len(values) else []


def zeroed(values: Floats, scale: float) -> Floats:
    """Rates that are only rounding error become zero."""
    return np.where(np.abs(values) > ZERO * scale, values, 0.0)
