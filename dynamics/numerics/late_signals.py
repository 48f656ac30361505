"""Signals that a path sends itself after a delay, kept as the Taylor series of its steps.

A step hears the series of the moment one delay before its start, for as long as that agrees with what was sent
since, in the step itself too. So a step ends where a corner arrives, but it may be far longer than the delay.
"""

from bisect import bisect_right

import numpy as np
from scipy.linalg import toeplitz

from dynamics.numerics.events import ACCURACY, TIME_RESOLUTION
from equilibrium.solvers.arrays import Floats

TERMS = 24  # of a series; a step is then three or four radians of the quickest mode
PROBES = 32  # looks along one step
ORDERS = np.arange(TERMS + 1)
FACTORIALS = np.cumprod(np.maximum(ORDERS, 1.0))
PROBE_SHARES = np.arange(1, PROBES + 1) / PROBES
AGREEMENT = 0.1 * ACCURACY  # of what is heard with what was sent, relative to the signals' scale
MOST_SPANNED = 4  # earlier steps that one step may hear
_SHIFT = toeplitz([0, *[-1] * TERMS], ORDERS)  # picks from the powers of a shift, which a zero follows


class LateSignals:
    """Series are given as derivatives: orders by signals. Until time zero the signals were `at_rest`."""

    def __init__(self, at_rest: Floats, delay: float, scale: float) -> None:
        self._delay, self._scale = delay, scale
        # Each series starts at the time at which it is first heard.
        self._starts, self._series = [0.0], [np.outer(ORDERS == 0, at_rest)]

    def heard(self, now: float) -> Floats:
        """The series at this time, which never goes back."""
        past = max(bisect_right(self._starts, now * (1 + TIME_RESOLUTION)) - 1, 0)
        del self._starts[:past], self._series[:past]
        return np.append((now - self._starts[0]) ** ORDERS / FACTORIALS, 0.0)[_SHIFT].dot(self._series[0])

    def holds_for(self, now: float, span: float, heard: Floats, sent: Floats) -> float:
        """How much of a step that sends this series can rely on the one that it has `heard`."""
        starts = [*self._starts[1 : MOST_SPANNED + 1], now + self._delay][:MOST_SPANNED]
        span = min(span, starts[-1] - now) if len(self._starts) > MOST_SPANNED else span
        sure = max(starts[0] - now, TIME_RESOLUTION * now)
        if span <= sure:
            return span
        offsets = sure + (span - sure) * PROBE_SHARES
        expected, firsts = _values(heard, offsets), offsets.searchsorted(np.array(starts) - now).tolist()
        true = expected.copy()
        for start, series, first in zip(starts, [*self._series[1 : MOST_SPANNED + 1], sent], firsts, strict=False):
            if first < PROBES:
                true[first:] = _values(series, offsets[first:] + (now - start))
        wrong = (np.abs(true - expected) > AGREEMENT * (self._scale + np.abs(true))).any(axis=1)
        return float([sure, *offsets][wrong.argmax()]) if wrong.any() else span

    def send(self, now: float, series: Floats) -> None:
        self._starts.append(now + self._delay)
        self._series.append(series)


def _values(series: Floats, offsets: Floats) -> Floats:
    return (np.vander(offsets, TERMS + 1, increasing=True) / FACTORIALS).dot(series)
