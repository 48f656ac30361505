"""Market power on bent curves: R depends on their slopes at the equilibrium, and the equilibrium on R.

The slopes that firms believe in are moved towards those that result, each by secant steps within
a bound that halves whenever it turns back. So a slope that jumps, at a corner of a curve, ends
between its two values, with the participant at the corner. Slopes are handled as angles, which
keeps flat and vertical pieces finite.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from equilibrium.clearing.market_clearing import Clearing, clear
from equilibrium.components.market_state import MarketState
from equilibrium.market_power import conjectures
from equilibrium.market_power.kinks import RestPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL

SAME_ANGLE = 1e-12  # radians: what the clearing's own rounding leaves uncertain
CORNER = 1e-6  # radians: a gap that stays above this while the steps vanish is a jump, and not rounding
FIRST_STEP = 0.4  # radians: about a doubling of a typical slope
GROWTH = 1.15  # of the bound, per step that does not turn back: too slow to undo the halvings around a corner
GAINS = (0.05, 100.0)  # the range in which a secant is believed, as the other slopes move too
MOST_STEPS = 600


def conjectured_rest(state: MarketState, conjecture: str, near: Clearing | None = None) -> RestPoint:
    """The equilibrium under `price-taker`, `cournot` or `nodal-cournot`."""

    def rest_for(slopes: Floats | None, near: Clearing | None) -> RestPoint:
        response = conjectures.price_taker(state)
        if conjecture != "price-taker":
            response = (conjectures.cournot if conjecture == "cournot" else conjectures.nodal_cournot)(
                state, slopes=slopes
            )
        clearing = clear(state, response, near)
        return RestPoint(clearing, (clearing.active,))

    people = state.participants
    bent = people.bent & (people.side < 0)
    if conjecture == "price-taker" or not bent.any() or not people.strategic.any():
        return rest_for(None, near)
    try:
        start = clear(state, conjectures.price_taker(state), near)
    except NoEquilibrium:  # price takers may trade without limit where firms would not
        start = rest_for(None, None).clearing
    return at_own_slopes(start, bent, rest_for)


def at_own_slopes(start: Clearing, bent: Bools, rest_for: Callable[[Floats, Clearing], RestPoint]) -> RestPoint:
    """The rest point that `rest_for` gives for every participant's slope, when the `bent` ones' are their own there."""
    slopes, near = _slopes(start), start
    scale = (max_abs(start.prices) or 1.0) / np.maximum(np.abs(start.quantities[bent]), start.size / len(slopes))
    angles = np.clip(np.arctan(slopes[bent] / scale), FIRST_STEP - np.pi / 2, np.pi / 2 - FIRST_STEP)
    bounds, last_gaps, last_moves = np.full(len(angles), FIRST_STEP), np.zeros(len(angles)), np.zeros(len(angles))
    kinks = 0
    for _ in range(MOST_STEPS):
        slopes[bent] = np.where(np.abs(angles) < np.pi / 2, scale * np.tan(angles), np.copysign(np.inf, angles))
        rest = rest_for(slopes, near)
        near, kinks = rest.clearing, (kinks + 1) * (len(rest.sides) > 1)
        gaps = np.arctan(_slopes(near)[bent] / scale) - angles
        if kinks > 2:  # at a kink R is set by the limits, and the slopes only bound it
            return rest
        if (np.minimum(np.abs(gaps), bounds) <= SAME_ANGLE).all():
            return _at_corners(rest, np.flatnonzero(bent)[np.abs(gaps) > CORNER])
        turned = gaps * last_gaps < 0
        bounds = np.where(turned, bounds / 2, np.minimum(GROWTH * bounds, FIRST_STEP))
        # Where the gap is far from closed by the last move, the secant says how much further to go.
        shrunk = (last_gaps - gaps) * last_moves > 0
        gains = np.divide(last_moves, last_gaps - gaps, out=np.ones(len(gaps)), where=shrunk)
        moves = np.clip(gaps * np.clip(gains, *GAINS), -bounds, bounds)
        # The vertical is neared gradually, as firms may withhold enough to leave a step on the way.
        steepest = np.where(np.pi / 2 - np.abs(angles) < CORNER, np.pi / 2, (np.abs(angles) + 3 * np.pi / 2) / 4)
        moved = np.clip(angles + moves, -steepest, steepest)
        moved[(moved * angles < 0) & ((angles + gaps) * angles >= 0)] = 0  # a secant may not change a slope's sign
        angles, last_moves, last_gaps = moved, moved - angles, gaps
    names = listed(start.state.participants.named(np.flatnonzero(bent)[np.abs(gaps) >= max_abs(gaps) / 2]))
    raise NoEquilibrium(f"market power did not settle on the curves of {names}, whose slopes kept changing with it")


def _slopes(clearing: Clearing) -> Floats:
    """Each participant's slope. That of `points` is infinite on a step, and on a flat piece that a limit holds."""
    state, x = clearing.state, clearing.quantities
    curves, fills, (low, high) = state.curves, state.curves.fills(x), state.fill_range
    slopes = curves.marginals(fills)[1]
    own = slopes[curves.segments_at(x)]
    stuck = np.where((state.lower < x) & (x < state.upper), True, own == 0) & np.isfinite(state.block_total)
    own[stuck] = state.participants.side[stuck] * np.inf
    inside = (low < fills) & (fills < high)
    own[curves.owner[inside]] = slopes[inside]
    return own


def _at_corners(rest: RestPoint, cornered: Ints) -> RestPoint:
    """A kink, whose sides free the segment before each corner and the segment after it, where nothing holds them."""
    clearing, active = rest.clearing, rest.clearing.active
    state, costs = clearing.state, clearing.reduced_costs[: len(active.segments)]
    loose = np.isin(state.curves.owner, cornered) & np.less(*state.fill_range)
    loose &= np.abs(costs) <= LARGEST_RESIDUAL * max_abs(clearing.prices)
    sides = (
        replace(active, segments=np.where(loose & (active.segments == end), 0, active.segments)) for end in (1, -1)
    )
    return RestPoint(clearing, tuple(dict.fromkeys(sides))) if len(cornered) and len(rest.sides) == 1 else rest
