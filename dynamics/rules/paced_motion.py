"""What every rule's motion does about those who do not chase, and those who respond at once."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.rules.phases import Motion
from dynamics.rules.recorder import Recorder
from dynamics.symbolic.inertia import timing_slopes
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats

QUICKEST = 1e-5  # minutes in which anyone responds; with less, events could not be told from the rounding of speeds


def paced(start: Callable[[Clearing], Motion], rest: Clearing, schedules: bool = True) -> Motion:
    """With `schedules`, those who do not chase stay at their equilibrium quantities, as far as their limits allow."""
    scheduled = ~rest.state.participants.chases & schedules
    if scheduled.any() or (rest.state.tau < _least_inertia(rest, rest.state)).any():
        return _PacedMotion(start(rest), rest, scheduled)
    return start(rest)


def _least_inertia(rest: Clearing, state: MarketState) -> Floats:
    slopes = state.curves.slope[state.curves.segments_at(rest.quantities)]
    return QUICKEST * timing_slopes(rest, np.abs(slopes) - rest.response.diagonal)


class _PacedMotion:
    """Hands a motion only states in which the scheduled are pinned, and everyone has some inertia."""

    def __init__(self, motion: Motion, rest: Clearing, scheduled: Bools) -> None:
        self._motion, self._rest, self._scheduled = motion, rest, scheduled
        self._pinned = set(rest.state.participants.named(scheduled))
        self.shock(rest.state)

    def __getattr__(self, name: str) -> Any:
        """All else is the motion's own."""
        return getattr(object.__getattribute__(self, "_motion"), name)

    def displace(self, quantities: Floats, named: Bools) -> bool:
        allowed = np.where(self._scheduled, self._motion.quantities, quantities)
        return self._motion.displace(allowed, named & ~self._scheduled) and bool((allowed == quantities).all())

    def shock(self, state: MarketState) -> None:
        schedule = np.clip(self._rest.quantities, state.lower, state.upper)
        minimum, upper = (np.where(self._scheduled, schedule, limit) for limit in (state.minimum, state.upper))
        tau = np.maximum(state.tau, _least_inertia(self._rest, state))
        self._motion.shock(replace(state, minimum=minimum, upper=upper, tau=tau))

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        """A schedule is no limit of its owner's, so it is kept out of the events."""
        first = len(recorder.events)
        self._motion.run(start, end, recorder)
        events = recorder.events[first:]
        recorder.events[first:] = [e for e in events if e[1] != "participant" or e[2] not in self._pinned]
