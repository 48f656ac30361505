"""The first value of a parameter at which stability is lost."""

from collections.abc import Callable, Iterable

import numpy as np

from dynamics.numerics.bracketed_root import bracketed_root
from equilibrium.solvers.arrays import Floats

STEPS_PER_E_FOLD = 5  # so each trial is 22% beyond the last
PRECISION = 1e-13  # relative, of the boundary: what the eigenvalues can tell


def geometric_trials(first: float, last: float) -> Floats:
    return np.geomspace(first, last, int(STEPS_PER_E_FOLD * np.log(last / first)) + 2)


def first_loss(excess: Callable[[float], float], trials: Iterable[float]) -> float:
    """Where `excess` first rises above zero along rising trials: 0 if it does at the first, and ∞ if at none."""
    values: list[float] = []
    found: list[float] = []
    for value in trials:
        values.append(value)
        found.append(excess(value))
        bracket = values[-2:] if found[-1] > 0 else None
        if not bracket and len(found) > 2 and _may_peak_above_zero(*found[-3:]):
            from scipy.optimize import minimize_scalar

            peak = minimize_scalar(lambda v: -excess(v), bounds=(values[-3], value), method="bounded")
            bracket = [values[-3], peak.x] if peak.fun < 0 else None
        if bracket and len(values) == 1:
            return 0.0
        if bracket:
            return bracketed_root(excess, bracket[0], bracket[1], PRECISION * bracket[1])
    return np.inf


def _may_peak_above_zero(before: float, here: float, after: float) -> bool:
    """A curve that turns close to zero may cross it twice between two trials."""
    return before < here >= after and -here < 2 * here - before - after
