"""Prices on their way to the participants: late, and perhaps sampled and held."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Callable

import numpy as np

from dynamics.numerics.events import TIME_RESOLUTION
from equilibrium.solvers.arrays import Floats, max_abs

SAME_TICK = 1e-9  # of an interval: its multiples meet a shock's time only to within rounding
JUMP = 1e-6  # a smaller jump, relative to the prices, is left to the integrator's error control
SHORT_DELAY = 1e-3  # of the run; a shorter delay no longer bounds the steps, as there would be too many
MOST_STALE = 100  # steps of history that are kept after they have been heard, to forget them in batches

Path = Callable[[float], Floats]


class Publication:
    """Prices that are heard at once. The subclasses are what a delay and an interval make of them.

    A phase calls `begin`, ends by `next_jump`, calls `extend` after each step, and reads `heard`.
    """

    immediate = True  # heard as they are set
    longest_step = np.inf
    extrapolates = False

    def begin(self, now: float, prices: Floats) -> None:
        """A phase starts, and the rule sets these prices."""

    def extend(self, until: float, path: Path) -> None:
        """The prices that the rule has set since the last step."""

    def next_jump(self, end: float) -> float:
        """`end`, or an earlier time at which a price is known to jump."""
        return end

    def heard(self, time: float, present: Callable[[], Floats]) -> Floats:
        """What the participants chase. `present` computes the prices that the rule sets at that time."""
        return present()

    def present_share(self, time: float) -> float:
        """∂heard/∂present."""
        return 1.0

    def posted(self, prices: Floats) -> Floats:
        """The prices to report, from those that the rule sets in this phase; a row per time."""
        return prices


def publication(at_rest: Floats, delay: float, interval: float | None, horizon: float) -> Publication:
    """For a run of `horizon` minutes, before which prices were `at_rest`."""
    if interval:
        return _Sampled(at_rest, delay, interval)
    return _Delayed(at_rest, delay, horizon) if delay else Publication()


class _Sampled(Publication):
    """The price at k · interval is heard from k · interval + delay, until the next one arrives."""

    immediate = False

    def __init__(self, at_rest: Floats, delay: float, interval: float) -> None:
        self._delay, self._interval, self._taken = delay, interval, 0
        self._heard = self._sample = at_rest
        self._under_way: deque[tuple[float, Floats]] = deque()

    def begin(self, now: float, prices: Floats) -> None:
        soon = now + SAME_TICK * self._interval
        if self._taken * self._interval <= soon:
            self._under_way.append((self._taken * self._interval + self._delay, prices))
            self._sample, self._taken = prices, self._taken + 1
        while self._under_way and self._under_way[0][0] <= soon:
            self._heard = self._under_way.popleft()[1]

    def next_jump(self, end: float) -> float:
        jump = min(self._taken * self._interval, self._under_way[0][0] if self._under_way else np.inf)
        return jump if jump < end - SAME_TICK * self._interval else end

    def heard(self, time: float, present: Callable[[], Floats]) -> Floats:
        return self._heard

    def present_share(self, time: float) -> float:
        return 0.0

    def posted(self, prices: Floats) -> Floats:
        return prices * 0 + self._sample  # undefined where the rule's own price is


class _Delayed(Publication):
    """Prices are read from the integrator's own past steps.

    A step longer than the delay needs prices from within itself. They come from the last step's
    polynomial, carried on, plus a share of its present error that grows from 0 to 1 along the step.
    So the equations tend to those without a delay as it shrinks, and the steps need not shrink with it.
    """

    immediate = False

    def __init__(self, at_rest: Floats, delay: float, horizon: float) -> None:
        self._delay, self.extrapolates = delay, delay < SHORT_DELAY * horizon
        self.longest_step = np.inf if self.extrapolates else delay
        self._paths: list[Path] = [lambda time: at_rest]
        self._heard_until, self._jumps = [delay], deque[float]()  # both in the times at which they are heard
        self._latest, self._known_until = self._paths[0], delay
        self._last_read = np.nan, at_rest

    def begin(self, now: float, prices: Floats) -> None:
        if max_abs(prices - self._latest(now)) > JUMP * max_abs(prices):
            self._jumps.append(now + self._delay)
        soon = now * (1 + TIME_RESOLUTION)
        while self._jumps and self._jumps[0] <= soon:
            self._jumps.popleft()
        self._forget(bisect_right(self._heard_until, soon))
        self._latest, self._last_read = lambda time: prices, (np.nan, prices)

    def extend(self, until: float, path: Path) -> None:
        self._latest, self._known_until = path, until + self._delay
        self._paths.append(path)
        self._heard_until.append(self._known_until)
        if (stale := bisect_left(self._heard_until, until)) > MOST_STALE:
            self._forget(stale)

    def _forget(self, count: int) -> None:
        del self._heard_until[:count], self._paths[:count]

    def next_jump(self, end: float) -> float:
        return min(end, self._jumps[0]) if self._jumps else end

    def heard(self, time: float, present: Callable[[], Floats]) -> Floats:
        if time == self._last_read[0]:  # a corrector asks for the same time again
            return self._last_read[1]
        if (index := bisect_left(self._heard_until, time)) < len(self._paths):
            self._last_read = time, self._paths[index](time - self._delay)
            return self._last_read[1]
        return self._latest(time - self._delay) + self.present_share(time) * (present() - self._latest(time))

    def present_share(self, time: float) -> float:
        beyond = max(time - self._known_until, 0.0)
        return beyond / (beyond + self._delay) if self._paths else 1.0
