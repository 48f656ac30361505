"""The exact path of ż = M z + b, followed until a guard reaches zero."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np

from dynamics.numerics.events import TIME_RESOLUTION, Guarded, Step, first_failure
from equilibrium.solvers.arrays import Floats, max_abs

SHORTEST = 0.1  # radians that the quickest mode turns in the span of a Taylor series
TERMS = 10  # of that series, which leave 10⁻¹⁰/11! behind
FIRST_BLOCK, LAST_BLOCK = 9, 11  # a block has 2 to this power strides; an early event wastes only a short one


@dataclass(slots=True, eq=False)
class Block(Step):
    """A step, with the states at the even strides along it."""

    times: Floats
    states: Floats


class _Ladder:
    """For each of the spans h = stride · 2^k: exp(M h) − I and its integral, both transposed."""

    def __init__(self, matrix: Floats, stride: float) -> None:
        self.matrix, self.stride = matrix.T.copy(), stride
        quickest = max_abs(np.abs(np.linalg.eigvals(matrix)))
        self.below = int(np.ceil(np.log2(max(quickest * stride / SHORTEST, 1))))
        self.shortest = stride / 2**self.below
        integral = self.series(np.eye(len(matrix)), self.shortest)
        self._rungs = [(integral @ self.matrix, integral)]

    def series(self, velocities: Floats, spans: Any) -> Floats:
        """The moves within spans no longer than the shortest."""
        total = velocities
        for term in range(TERMS, 1, -1):
            total = velocities + total @ self.matrix * (spans / term)
        return total * spans

    def moved(self, states: Floats, push: Floats, rung: int) -> Floats:
        while len(self._rungs) <= rung:
            change, integral = self._rungs[-1]
            self._rungs.append((2 * change + change @ change, 2 * integral + integral @ change))
        change, integral = self._rungs[rung]
        return states + states.dot(change) + push.dot(integral)


@lru_cache(maxsize=16)
def _ladder(matrix: bytes, size: int, stride: float) -> _Ladder:
    return _Ladder(np.frombuffer(matrix).reshape(size, size), stride)


def affine_steps(
    system: Guarded, matrix: Floats, push: Floats, stride: float, start: float, end: float
) -> Iterator[Block]:
    """As `events.steps`, but exact. The guards are looked at every `stride`."""
    ladder, span = _ladder(matrix.tobytes(), len(matrix), stride), end - start
    z, done, power = system.start, 0, FIRST_BLOCK
    while True:
        first = done * stride
        count = min(2**power, int((span - first) / stride))
        states = np.empty((count + 1, len(z)))
        states[0] = z
        for rung in range(count.bit_length()):
            later = states[2**rung : 2 ** (rung + 1)]
            later[:] = ladder.moved(states[: len(later)], push, ladder.below + rung)
        path = partial(_between, ladder, push, first, states)
        times, last = stride * np.arange(done, done + count + 1), count < 2**power
        if last:
            times, states = np.append(times, span), np.vstack([states, path(span)])
        failed = ~(system.guards(start + times[1:], states[1:]) >= 0).all(axis=1)
        if failed.any():
            at = int(failed.argmax()) + 1
            event = first_failure(system, start, path, times[at - 1], times[at : at + 1]) or times[at]
            reached = end if event >= span else min(start + event, end)
            yield Block(reached, path(event), start, path, start + times[:at], states[:at])
            return
        yield Block(end if last else min(start + times[-1], end), states[-1], start, path, start + times, states)
        if last or start + times[-1] >= end:
            return
        z, done, power = states[-1], done + count, min(power + 1, LAST_BLOCK)


def _between(ladder: _Ladder, push: Floats, first: float, states: Floats, times: Any) -> Floats:
    """States by times, or the state at one time, from the stride before it."""
    since = np.maximum(np.atleast_1d(times) - first, 0)
    index = np.minimum(since / ladder.stride, len(states) - 1).astype(int)
    z, left = states[index], (since - index * ladder.stride)[:, None]
    if left.max(initial=0) > TIME_RESOLUTION * ladder.stride:
        for rung in reversed(range(ladder.below)):
            if (fits := left >= (span := ladder.shortest * 2**rung)).any():
                z, left = np.where(fits, ladder.moved(z, push, rung), z), left - span * fits
        z = z + ladder.series(z @ ladder.matrix + push, left)
    return z.T if np.ndim(times) else z[0]


def delay_line(order: int) -> tuple[Floats, Floats]:
    """ṁ = A m + b u carries the last unit of time of u on Legendre polynomials, and Σ m is u that long ago.

    This is the Padé approximant of exp(−s) with `order` poles and one zero fewer.
    See Voelker, Kajić and Eliasmith, Advances in Neural Information Processing Systems 32 (2019).
    """
    row, column = np.indices((order, order), float)
    signs = np.where(row < column, -1.0, (-1.0) ** (row - column + 1))
    return (2.0 * row + 1) * signs.astype(float), (2 * row[:, 0] + 1) * (-1.0) ** row[:, 0]
