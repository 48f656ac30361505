"""SciPy's integrators, run step by step until a guard reaches zero."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy  # which loads `integrate` and `optimize` when they are first used

from equilibrium.solvers.arrays import Floats

ACCURACY = 1e-9  # of a step, relative to each state
FLOOR = 1e-2  # a state below this share of its scale is integrated to an absolute accuracy instead
EVENT_ACCURACY = 1e-14  # of an event's time, relative: a few roundings
TIME_RESOLUTION = 1e-12  # times that are this close, relative to their size, are one moment
DENSE_UP_TO = 300  # states; larger systems have sparse Jacobians, or need none
STABLE_STEP = 3.0  # time constants; nearer the edge of its stability, DOP853 interpolates far worse than it steps
FIRST_STEP = 0.2  # of the longest step: about what DOP853 can take at this accuracy
SHORT_SPAN = 30.0  # time constants that DOP853 crosses before LSODA has even built up its order
STIFF_SPAN = 1e4  # time constants beyond which sparse factorisations cost less than explicit steps
EXPLICIT_STEPS = 40, 5000  # after which a small and a large system's method is chosen again
PACE_WINDOW, SLOWEST_PACE = 10_000, 1e-4  # steps that cover less than this share of the span would take hours
MOST_RETREATS = 200  # from trial points at which the rates are undefined; 50 halvings reach any true boundary
_PROBES = np.array([0.5, 0.0])  # where the guards are looked at, in shares of a step before its end
_LONG_PROBES = np.array([0.75, 0.5, 0.25, 0.0])  # the same for DOP853, whose steps are several times longer


class Guarded(Protocol):
    """A path that goes on for as long as every guard stays positive."""

    @property
    def start(self) -> Floats: ...

    def guards(self, times: Floats, states: Floats) -> Floats:
        """Times by guards, from times by states."""


class System(Guarded, Protocol):
    """ż = rates(t, z)."""

    scales: Floats  # a typical size of each state
    longest_step: float
    extrapolates: bool  # its rates read the last step's path beyond its end, which takes a multistep method

    def rates(self, time: float, z: Floats) -> Floats: ...

    def jacobian(self, time: float, z: Floats) -> Any:
        """∂rates/∂z, which may be approximate. It may be sparse only for more than `DENSE_UP_TO` states."""

    def fastest_rate(self, z: Floats) -> float:
        """A rough size of the Jacobian's largest eigenvalue."""


@dataclass(slots=True, eq=False)
class Step:
    """A step of the integrator, cut short if a guard failed in it."""

    end: float
    state: Floats  # at its end
    _origin: float
    _path: Callable[[Any], Floats]

    def at(self, times: Any) -> Floats:
        """The state at one time, or times by states."""
        return self._path(times - self._origin).T


class Stalled(Exception):
    """The integration cannot go on from its last step."""


class Undefined(Stalled):
    """The path has reached a point beyond which its rates are not finite."""


def steps(system: System, start: float, end: float) -> Iterator[Step]:
    """The steps from `start` until `end`, or until just after the first guard fails.

    Run it with NumPy's floating-point warnings off: trial points may lie outside the rates' domain.
    """
    span, last_window = end - start, 0.0
    for count, (before, solver, path) in enumerate(_accepted(system, start, span), 1):
        after, probes = solver.t, _LONG_PROBES if isinstance(solver, scipy.integrate.DOP853) else _PROBES
        event = first_failure(system, start, path, before, after - (after - before) * probes)
        if event is not None:
            yield Step(end if event == span else min(start + event, end), path(event), start, path)
            return
        yield Step(end if after == span else min(start + after, end), solver.y, start, path)
        if count % PACE_WINDOW == 0:
            if after - last_window < SLOWEST_PACE * span:
                raise Stalled(f"its steps shrank to {(after - last_window) / PACE_WINDOW:.1g} minutes")
            last_window = after


def _accepted(system: System, origin: float, span: float) -> Iterator[tuple[float, Any, Any]]:
    """Each good step's start, the solver at its end, and its path.

    Time counts from `origin`, so that a violent start has all the digits. A step that tried a point
    where the rates are undefined is thrown away, and the next attempt goes only half as far.
    """
    undefined_at: list[float] = []

    def rates(time: float, z: Floats) -> Floats:
        values = system.rates(origin + time, z)
        if math.isfinite(values.dot(values)):
            return values
        undefined_at.append(time)  # LSODA's callbacks cannot raise cleanly
        return np.zeros(len(z))

    now, z, bound, retreats = 0.0, system.start, span, 0
    while now < span:
        solver, budget = _solver(system, rates, origin, now, z, bound)
        while solver.status == "running" and budget:
            failure = solver.step()
            path = None if failure else solver.dense_output()
            if undefined_at:
                break
            if failure:
                raise Stalled(failure)
            yield now, solver, path
            now, z, budget = solver.t, solver.y, budget - 1
        bound = span
        if undefined_at:
            bound, retreats = (now + min(*undefined_at, span)) / 2, retreats + 1
            undefined_at.clear()
            if bound - now <= TIME_RESOLUTION * now or retreats > MOST_RETREATS:
                raise Undefined


def _solver(
    system: System, rates: Callable[[float, Floats], Floats], origin: float, now: float, z: Floats, bound: float
) -> tuple[Any, float]:
    """The method that suits the system's size and stiffness, and the steps after which to choose again."""
    small, fastest = len(z) <= DENSE_UP_TO, system.fastest_rate(z)
    options: dict[str, Any] = {
        "rtol": ACCURACY,
        "atol": FLOOR * ACCURACY * system.scales,
        "max_step": system.longest_step,
    }
    constants = fastest * (bound - now)
    short = not now and constants <= SHORT_SPAN and bound <= EXPLICIT_STEPS[0] * system.longest_step
    if not system.extrapolates and (short if small else constants <= STIFF_SPAN):
        options["max_step"] = min(system.longest_step, STABLE_STEP / fastest if fastest else np.inf)
        # SciPy's own first step is tiny for a state that starts at zero, and would be most of a short span's cost.
        options["first_step"] = FIRST_STEP * min(options["max_step"], bound - now)
        return scipy.integrate.DOP853(rates, now, z, bound, **options), EXPLICIT_STEPS[not small]
    method = scipy.integrate.LSODA if small else scipy.integrate.BDF if system.extrapolates else scipy.integrate.Radau
    return method(rates, now, z, bound, jac=lambda time, z: system.jacobian(origin + time, z), **options), np.inf


def first_failure(system: Guarded, origin: float, path: Any, before: float, times: Floats) -> float | None:
    """The first moment of a step at which a guard has just failed, if one has at any of these times."""
    failed = system.guards(origin + times, path(times).T) < 0
    if not failed.any():
        return None
    probe = failed.any(axis=1).argmax()
    low, failing = times[probe - 1] if probe else before, [times[probe]]

    def least(time: float) -> float:
        moment = np.array([time])
        value = float(system.guards(origin + moment, path(moment).T)[0, failed[probe]].min())
        value = value if math.isfinite(value) else 1.0 if value > 0 else -1.0
        if value <= 0:
            failing.append(time)
        return value

    if least(low) > 0 > least(failing[0]):
        scipy.optimize.brentq(least, low, failing[0], xtol=EVENT_ACCURACY * times[-1], disp=False)
    return float(min(failing)) or float(failing[0])  # never the very start, so that time goes on
