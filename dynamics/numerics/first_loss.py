"""The first value of a parameter at which stability is lost."""

from collections.abc import Callable, Iterable

import numpy as np

from equilibrium.solvers.arrays import Floats

STEPS_PER_E_FOLD = 5  # so each trial is 22% beyond the last
PRECISION = 1e-13  # relative, of the boundary: what the eigenvalues can tell
MOST_ITERATIONS = 300  # Brent's method only bisects beside a mode that stays marginal


def geometric_trials(first: float, last: float) -> Floats:
    return np.geomspace(first, last, int(STEPS_PER_E_FOLD * np.log(last / first)) + 2)


def first_loss(excess: Callable[[float], float], trials: Iterable[float]) -> float:
    """Where `excess` first rises above zero along rising trials: 0 if it does at the first, and ∞ if at none."""
    from scipy.optimize import brentq, minimize_scalar

    values: list[float] = []
    found: list[float] = []
    for value in trials:
        values.append(value)
        found.append(excess(value))
        bracket = values[-2:] if found[-1] > 0 else None
        if not bracket and len(found) > 2 and _may_peak_above_zero(*found[-3:]):
            peak = minimize_scalar(lambda v: -excess(v), bounds=(values[-3], value), method="bounded")
            bracket = [values[-3], peak.x] if peak.fun < 0 else None
        if bracket and len(values) == 1:
            return 0.0
        if bracket:
            return brentq(excess, *bracket, xtol=PRECISION * bracket[1], maxiter=MOST_ITERATIONS)
    return np.inf


def _may_peak_above_zero(before: float, here: float, after: float) -> bool:
    """A curve that turns close to zero may cross it twice between two trials."""
    return before < here >= after and -here < 2 * here - before - after
