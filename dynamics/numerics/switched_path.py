"""The path of ż = M y, where M changes each time that a linear guard reaches zero.

Between two changes it is a Taylor series. That costs a few products to start, where an integrator costs
milliseconds, and each guard along it is a polynomial. A long stretch without a change is left to `affine_steps`.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, Protocol

import numpy as np

from dynamics.numerics.affine_path import FIRST_BLOCK, affine_steps
from dynamics.numerics.events import ACCURACY, EVENT_ACCURACY, FLOOR, Stalled, Step
from dynamics.numerics.late_signals import FACTORIALS, ORDERS, PROBE_SHARES, PROBES, TERMS, LateSignals
from equilibrium.solvers.arrays import Floats, max_abs

LAST_TERM = 1e-2 * ACCURACY  # relative to each state; steps are cheap here, so they are held to less than SciPy's
QUIET_STEPS = 12  # without a change, which cost as much as a start of `affine_steps`
STRIDE_TURN = 0.1  # radians of the quickest swing between its looks at the guards
STRIDE_SHARE = 1 / 8  # of the time since the last change, if that is less: anything quicker has died away
AT_ZERO = 1e-13  # a guard that is this near zero when another reaches it fails with that one
MOST_ITERATIONS = 60  # for a guard's root: enough for bisection alone

_LAST_DERIVATIVE = LAST_TERM * float(FACTORIALS[-1])
_PROBE_POWERS = PROBE_SHARES[:, None] ** ORDERS


class Switched(Protocol):
    """y is the state z, then the signals that arrive `late` if there are any, then a one."""

    matrix: Floats
    guard_matrix: Floats  # its product with y must stay positive; each row is relative to its own scale
    sends: Floats  # its product with y is those signals, as they are sent
    late: LateSignals | None

    def switch(self, time: float, y: Floats, failed: list[int]) -> bool:
        """Change the matrix and the guards, and y by no more than rounding. False ends the path here."""


def switched_steps(system: Switched, first: Floats, scales: Floats, start: float, end: float) -> Iterator[Step]:
    """As `events.steps`, but it goes on after a guard fails, for as long as the system can switch."""
    now, z, floors = start, first, FLOOR * scales
    while now < end:
        since, failed = now, list[int]()
        for _ in count() if system.late else range(QUIET_STEPS):
            step, y, failed = _taylor_step(system, z, floors, now, end)
            yield step
            now, z = step.end, step.state
            if now == end or failed:
                break
        else:
            now, y, failed = yield from _quiet_steps(system, z, since, now, end)
        if failed and now < end and not system.switch(now, y, failed):
            return
        z = y[: len(first)]


def _taylor_step(system: Switched, z: Floats, floors: Floats, now: float, end: float) -> tuple[Step, Floats, list[int]]:
    """The step, y at its end, and the guards that fail there."""
    times_matrix, late, size = system.matrix.dot, system.late, len(z)
    derivatives = np.zeros((TERMS + 1, system.matrix.shape[1]))
    own, derivatives[0, -1] = derivatives[:, :size], 1.0
    own[0] = z
    if late:
        derivatives[:, size:-1] = late.heard(now)
    for lower, higher in zip(derivatives, own[1:], strict=False):
        times_matrix(lower, higher)
    last = float((np.abs(own[-1]) / (floors + np.abs(z))).max())
    if not last < np.inf:
        raise Stalled("its rates overflow")
    span = min((_LAST_DERIVATIVE / last) ** (1 / TERMS) if last else np.inf, end - now)
    if late:
        sent = derivatives.dot(system.sends.T)
        span = late.holds_for(now, span, derivatives[:, size:-1], sent)
        late.send(now, sent)
    terms = derivatives * (span**ORDERS / FACTORIALS)[:, None]
    share, failed = _first_failures(terms.dot(system.guard_matrix.T))
    y = (share**ORDERS).dot(terms)
    reached = end if share == 1 and span == end - now else min(now + share * span, end)
    return Step(reached, y[:size], now, partial(_along, terms[:, :size], span)), y, failed


def _along(terms: Floats, span: float, times: Any) -> Floats:
    return np.power.outer(times / span, ORDERS).dot(terms).T


def _first_failures(polynomials: Floats) -> tuple[float, list[int]]:
    """The share of the step at which the first guards fail, and which. The coefficients are terms by guards."""
    values = _PROBE_POWERS.dot(polynomials)
    probe, first = divmod(int((values < 0).argmax()), values.shape[1])
    if values[probe, first] >= 0:
        return 1.0, []
    low, high = probe / PROBES, (probe + 1) / PROBES
    failing = (values[probe] < 0).nonzero()[0]
    if len(failing) == 1:
        return _root(polynomials[::-1, first].tolist(), low, high), [first]
    polynomials, at_high = polynomials[:, failing], values[probe, failing]
    at_low = np.maximum((low**ORDERS).dot(polynomials), AT_ZERO)
    while True:
        first = int((at_high / at_low).argmin())  # the earliest, if all were straight
        before, high = high, _root(polynomials[::-1, first].tolist(), low, high)
        at_high = (high**ORDERS).dot(polynomials)
        at_high[first] = 0.0
        if high == before or at_high.min() >= -AT_ZERO:
            return high, failing[at_high <= AT_ZERO].tolist()


def _root(coefficients: list[float], low: float, high: float) -> float:
    """Of a polynomial, highest term first, that is negative at `high`: Newton's method, kept within the bracket."""
    at = high
    for _ in range(MOST_ITERATIONS):
        value = slope = 0.0
        for coefficient in coefficients:
            slope = slope * at + value
            value = value * at + coefficient
        low, high = (at, high) if value > 0 else (low, at)
        change = value / slope if slope < 0 else np.inf
        if abs(change) <= EVENT_ACCURACY or high - low <= EVENT_ACCURACY:
            break
        at = at - change if low < at - change < high else (low + high) / 2
    return at


@dataclass(frozen=True, eq=False)
class _Guarded:
    start: Floats
    rows: Floats

    def guards(self, times: Floats, states: Floats) -> Floats:
        return states.dot(self.rows[:, :-1].T) + self.rows[:, -1]


def _quiet_steps(
    system: Switched, z: Floats, since: float, now: float, end: float
) -> Generator[Step, None, tuple[float, Floats, list[int]]]:
    """In ever longer strides, so that neither a long run nor a stiff one costs much."""
    matrix, push = system.matrix[:, :-1].copy(), system.matrix[:, -1].copy()
    turn = max_abs(np.linalg.eigvals(matrix).imag)
    longest = STRIDE_TURN / turn if turn else np.inf
    while True:
        stride = min(STRIDE_SHARE * (now - since), longest)
        until = end if stride == longest else min(now + stride * 2**FIRST_BLOCK, end)
        for step in affine_steps(_Guarded(z, system.guard_matrix), matrix, push, stride, now, until):
            yield step
        now, z = step.end, step.state
        if now < until or now == end:
            values = system.guard_matrix.dot(y := np.append(z, 1.0))
            return now, y, np.flatnonzero(values <= max(values.min(), 0)).tolist() if now < end else []
