"""Whether a market's motion is a descent on one convex function, as every proof of recovery needs."""

import numpy as np

from equilibrium import OperatingPoint
from equilibrium.case.curve_checks import curve_fault
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, max_abs

ROUNDING = 1e-12  # of the prices or the slopes: what is left of a zero where two segments or two units meet


def is_convex_descent(point: OperatingPoint) -> bool:
    """No offer falls and no bid rises anywhere between its limits, with R held."""
    rest = point.description.clearing
    if not (_steps_rise(rest) and _smooth_curves_rise(rest.state)):
        return False
    movable = np.flatnonzero(rest.state.lower < rest.state.upper)
    values = (-rest.response).plus_diagonal(least_slopes(rest.state)).take(movable).diagonalised()[0]
    return bool(values.min(initial=0) >= -ROUNDING * max_abs(rest.response.diagonal))


def movable_segments(state: MarketState) -> Bools:
    return state.fill_range[0] < state.fill_range[1]


def least_slopes(state: MarketState) -> Floats:
    """A floor under each participant's σc between its limits. A smooth curve is only known not to fall."""
    curves = state.curves
    slopes = np.where(movable_segments(state), state.participants.side[curves.owner] * curves.slope, np.inf)
    least = np.minimum.reduceat(slopes, curves.first)
    if curves.smooth:
        least[curves.smooth.owners] = 0
    return np.where(least < np.inf, least, 0.0)


def _steps_rise(rest: Clearing) -> bool:
    curves = rest.state.curves
    later = np.flatnonzero(np.isfinite(curves.start))
    jumps = np.diff(curves.intercept)[later - 1] + np.diff(curves.slope)[later - 1] * curves.start[later]
    rises = rest.state.participants.side[curves.owner[later]] * jumps
    return bool(rises.min(initial=0) >= -ROUNDING * max_abs(curves.intercept))


def _smooth_curves_rise(state: MarketState) -> bool:
    """By the test that refuses a rising demand curve."""
    if not (smooth := state.curves.smooth):
        return True
    ends = (np.array([state.lower, state.upper])[:, smooth.owners] / smooth.stretch).T.tolist()
    supplies = state.participants.side[smooth.owners] > 0
    return not any(
        curve_fault(f"-({text})" if supply else text, low, high, True)
        for text, supply, (low, high) in zip(smooth.texts, supplies, ends, strict=True)
        if low < high
    )
