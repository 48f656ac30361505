"""The root of a function between two points at which its signs differ.

SciPy has this, but importing `scipy.optimize` takes longer than all the work of a small report.
"""

import math
from collections.abc import Callable

ROUNDING = 4 * math.ulp(1.0)  # relative: no bracket can be made narrower
PATIENCE = 4  # steps in which the bracket should halve; if it has not, the next one bisects


def bracketed_root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """A point within `tolerance` of a change of sign, by Chandrupatla's method (1997).

    It interpolates the inverse function by a parabola wherever that is monotone on the bracket, and bisects elsewhere.
    """
    new, other = float(low), float(high)
    at_new, at_other = float(function(new)), float(function(other))
    if not (at_new <= 0 <= at_other or at_other <= 0 <= at_new):
        raise ValueError(f"the values at {low:g} and {high:g} should differ in sign")
    share, widths = 0.5, []
    while at_new and at_other and (width := abs(other - new)) > (least := tolerance + ROUNDING * abs(new)):
        widths.append(width)
        if len(widths) > PATIENCE and width > widths[-1 - PATIENCE] / 2:
            share = 0.5
        edge = least / width / 2
        trial = new + min(max(share, edge), 1 - edge) * (other - new)
        at_trial = float(function(trial))
        if (at_trial > 0) == (at_new > 0):
            old, at_old = new, at_new
        else:
            old, at_old, other, at_other = other, at_other, new, at_new
        new, at_new = trial, at_trial
        along, rise = (new - other) / (old - other), (at_new - at_other) / (at_old - at_other)
        share = 0.5
        if rise * rise < along and (1 - rise) * (1 - rise) < 1 - along:
            share = at_new / (at_other - at_new) * at_old / (at_other - at_old)
            share += (old - new) / (other - new) * at_new / (at_old - at_new) * at_other / (at_old - at_other)
    return new if abs(at_new) < abs(at_other) else other
