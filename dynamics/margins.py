"""How far a market is from losing stability."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dynamics.forces import Linearisation
from dynamics.pricing.imbalance import loop_of
from dynamics.pricing.periodic import map_of, stranded_buses
from equilibrium import Pricing


@dataclass(frozen=True, repr=False)
class Margins:
    """Where stability is gained or lost. A margin that does not exist is None."""

    # Inside, 0 and ∞ tell "at once" from "never". None is a margin that the rule does not have.
    _gain: float | None
    _delay: float | None
    _interval: float

    def __repr__(self) -> str:
        return f"Margins(gain={self.gain}, delay={self.delay}, interval={self.interval})"

    @property
    def gain(self) -> float | None:
        """Under `imbalance`, the smallest gain that is stable with no delay."""
        return None if self._gain is None or self._gain == np.inf else float(self._gain)

    @property
    def delay(self) -> float | None:
        """The delay at which stability is first lost: minutes under `imbalance`, intervals under `periodic`."""
        return _reached(self._delay)

    @property
    def interval(self) -> float | None:
        """The clearing interval, in minutes, at which stability is first lost."""
        return _reached(self._interval)

    @property
    def bears_any_interval(self) -> bool:
        """Tells the two meanings of a missing `interval` apart: every interval is stable, or no short one is."""
        return bool(self._interval == np.inf)

    @classmethod
    def _of(cls, linear: Linearisation, pricing: Pricing) -> "Margins":
        step = None if stranded_buses(linear) else map_of(linear, pricing)
        interval = step.interval_margin() if step else 0.0
        if pricing.rule == "imbalance":
            loop = loop_of(linear, pricing)
            return cls(loop.gain_margin(), loop.delay_margin(), interval)
        if pricing.rule == "periodic":
            return cls(None, step.delay_margin() if step else 0.0, interval)
        return cls(None, None, interval)

    @classmethod
    def _tightest(cls, several: Iterable["Margins"]) -> "Margins":
        margins = list(several)
        return cls(
            max((m._gain for m in margins if m._gain is not None), default=None),
            min((m._delay for m in margins if m._delay is not None), default=None),
            min(m._interval for m in margins),
        )


def _reached(value: float | None) -> float | None:
    return float(value) if value is not None and 0 < value < np.inf else None
