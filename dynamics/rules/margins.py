"""How far a market is from losing stability."""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

KNOWN_DIGITS = 10  # of a margin; the rest is the root finder's error, which must not turn 4 into 3.99


@dataclass(frozen=True, repr=False)
class Margins:
    """Where stability against small disturbances is gained or lost. A margin that does not exist is None."""

    # Inside, 0 and ∞ tell "at once" from "never". None is a margin that the rule does not have.
    gain_bound: float | None
    delay_bound: float | None
    interval_bound: float

    def __repr__(self) -> str:
        return f"Margins(gain={self.gain}, delay={self.delay}, interval={self.interval})"

    @property
    def gain(self) -> float | None:
        """Under `imbalance`, the smallest gain that is stable with no delay."""
        return None if self.gain_bound is None or self.gain_bound == np.inf else float(self.gain_bound)

    @property
    def delay(self) -> float | None:
        """The delay at which stability is first lost: in minutes, or under `periodic` in intervals."""
        return _reached(self.delay_bound)

    @property
    def interval(self) -> float | None:
        """The minutes between clearings at which stability is first lost.

        Under `balancing` and `custom`, it is the time between published prices.
        """
        return _reached(self.interval_bound)

    @property
    def bears_any_interval(self) -> bool:
        """Where `interval` is None: True if every interval is locally stable, and False if no short one is."""
        return bool(self.interval_bound == np.inf)

    @classmethod
    def tightest(cls, several: Iterable["Margins"]) -> "Margins":
        margins = list(several)
        return cls(
            max((m.gain_bound for m in margins if m.gain_bound is not None), default=None),
            min((m.delay_bound for m in margins if m.delay_bound is not None), default=None),
            min(m.interval_bound for m in margins),
        )


def rounded_down(value: float, digits: int) -> float:
    """Towards safety, for the most that a market can bear."""
    return float(Context(digits, ROUND_FLOOR).create_decimal(f"{value:.{KNOWN_DIGITS}g}"))


def rounded_up(value: float, digits: int) -> float:
    """Towards safety, for the least that it needs."""
    return float(Context(digits, ROUND_CEILING).create_decimal(f"{value:.{KNOWN_DIGITS}g}"))


def _reached(value: float | None) -> float | None:
    return float(value) if value is not None and 0 < value < np.inf else None
