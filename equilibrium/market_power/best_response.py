"""The outputs that pay some units most while everyone else keeps an offer or a quantity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from equilibrium.clearing.market_clearing import Clearing, clear, settle_prices
from equilibrium.clearing.program import objective
from equilibrium.market_power.chords import on_chords
from equilibrium.market_power.parametric import Position
from equilibrium.market_power.residual_demand import ResidualDemand
from equilibrium.market_power.summits import Width, highest_summit
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.solvers.active_set import Solution, active_limits, convexifying_shift
from equilibrium.solvers.arrays import Bools, Floats, Ints
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

RETREATS = 0.0, 1e-7, 1e-4, 1e-2  # shares of a move that are given up in turn, if its end lies just beyond a limit
REFINEMENTS = 6  # searches on smooth curves, each on chords around the last one's answer
SHORTER = 0.5, 0.2  # shares of a move on chords that are tried too, as it may overshoot on the curves
OUTWARD = 1e-3  # the least cosine at which scaling up all outputs counts as crossing an edge


@dataclass(frozen=True, eq=False)
class BestResponse:
    """The best move that was found. Its gain is measured by clearing the market again, on the true curves."""

    gain: float  # $/h; ∞ if the units can raise their price without limit
    clearing: Clearing  # the market after the move; if the price has no limit, at the brink of that
    slopes: Callable[[], Floats]  # the −R that the units face there, with the kinks that they stop at
    exact: bool  # no better move exists; otherwise none was found
    simple: bool  # and that would be so whatever the others offered
    thorough: bool  # exact, or from a wide search
    paths: int  # how widely it was searched: the paths that were walked,
    pieces: int  # and the pieces of the residual demand that were entered
    steps: int  # the work that it took


def best_response(
    clearing: Clearing, units: Ints, held: Bools, width: Width = Width.WIDE, hints: Sequence[Floats] = ()
) -> BestResponse | None:
    """The best joint move of some suppliers, in rising order, while the `held` participants keep their quantities.

    Everyone else keeps the offer that its curve and R make. `hints` are quantities worth a look.
    None if falling costs leave those offers with more than one way to clear.
    """
    found = _best_on_segments(clearing, units, held, width, hints)
    if clearing.state.curves.is_linear or found is None:
        return found
    step: BestResponse | None = found
    for _ in range(REFINEMENTS):
        if (
            step
            and 0 < step.gain < np.inf
            and (step := _best_on_segments(found.clearing, units, held, Width.NARROW, ()))
        ):
            sums = {name: getattr(found, name) + getattr(step, name) for name in ("gain", "paths", "pieces", "steps")}
            found = replace(step, thorough=found.thorough, **sums)
    return found


def trading_profit(clearing: Clearing, units: Ints) -> float:
    """What the units earn on their output beyond their forward positions, less their variable cost."""
    state, quantities = clearing.state, clearing.quantities
    earned = clearing.prices[state.participants.bus] * (quantities - state.forward)
    return float((earned - state.curves.areas(quantities))[units].sum())


def cleared_holding(near: Clearing, held: Bools, quantities: Floats) -> Clearing | None:
    """The certified market in which the `held` participants keep these quantities. None if it has no rest point.

    Prices that are not unique are those nearest to `near`'s. The result has `near`'s limits again.
    """
    state = near.state
    quantities = np.clip(quantities, state.lower, state.upper)
    lower, upper = np.where(held, quantities, state.minimum), np.where(held, quantities, state.upper)
    found = replace(near, state=replace(state, minimum=lower, upper=upper))
    if not found.residual <= LARGEST_RESIDUAL or (found.quantities != quantities)[held].any():
        try:
            found = settle_prices(clear(found.state, near.response, found), near.prices)[0]
        except NoEquilibrium:
            return None
    return replace(found, state=state).with_tangents()


def _best_on_segments(
    clearing: Clearing, units: Ints, held: Bools, width: Width, hints: Sequence[Floats]
) -> BestResponse | None:
    held = held.copy()
    held[units] = True
    straight = on_chords(clearing)
    if not _clears_one_way(straight, units, held):
        return None
    demand = ResidualDemand(straight, held, units)
    summit = highest_summit(demand, width, [straight.state.curves.fills(hint)[demand.segments] for hint in hints])
    best, after, gain = demand.unbounded or summit.position, None, np.inf
    if demand.unbounded or demand.profit(best) > demand.present_profit + demand.noise:
        after = _cleared_at(demand, best, clearing, held)
    if not demand.unbounded:
        gain = trading_profit(after, units) - trading_profit(clearing, units) if after else 0.0
    if gain <= demand.noise:
        best, after, gain = demand.start, None, 0.0
    exact, simple = (known and straight is clearing for known in (summit.exact, summit.simple))
    return BestResponse(
        gain,
        after or clearing,
        partial(_faced, demand, best),
        exact,
        simple,
        exact or summit.wide,
        summit.paths,
        len(demand.visited),
        demand.steps,
    )


def _clears_one_way(clearing: Clearing, units: Ints, held: Bools) -> bool:
    """Whether the offers of all who respond rise with their output, and the units' own segments fill in order."""
    state, curves = clearing.state, clearing.state.curves
    movable = np.less(*state.fill_range)
    falling = movable & (state.participants.side[curves.owner] * curves.slope < 0)
    if not falling.any():
        return True
    bent = np.bincount(curves.owner)[curves.owner] > 1
    responsive = np.flatnonzero(movable & ~held[curves.owner])
    if (falling & bent & np.isin(curves.owner, units)).any():
        return False
    return not convexifying_shift(objective(state, clearing.response)[0].take(responsive)).any()


def _cleared_at(demand: ResidualDemand, at: Position, before: Clearing, held: Bools) -> Clearing | None:
    """The market at a position. Prices that are not unique are those of the piece from which it was reached."""
    state, segments = before.state, len(demand.state.curves.owner)
    quantities = np.clip(demand.quantities(at), state.lower, state.upper)
    x = np.concatenate([state.curves.fills(quantities), demand.variables(at)[segments:]])
    multipliers = demand.multipliers(at)
    limits = active_limits(x, state.variables.lower, state.variables.upper, TOUCHING * demand.size)
    rows = at.status[len(demand.variables(at)) :]
    status = np.concatenate([limits, rows, np.zeros(len(multipliers) - len(rows), int)])
    near = Clearing(state, before.response, demand.lines, Solution(x, multipliers, status))
    moves = (near.quantities + retreat * (before.quantities - near.quantities) for retreat in RETREATS)
    found = next(filter(None, (cleared_holding(near, held, moved) for moved in moves)), None)
    if found is None or state.curves.is_linear:
        return found
    moves = (before.quantities + share * (found.quantities - before.quantities) for share in SHORTER)
    shorter = filter(None, (cleared_holding(found, held, moved) for moved in moves))
    units = np.unique(demand.state.curves.owner[demand.segments])
    return max([found, *shorter], key=lambda clearing: trading_profit(clearing, units))


def _faced(demand: ResidualDemand, at: Position) -> Floats:
    """The piece's slopes, steepened across each edge that stops the units until that would do so alone."""
    piece = demand.piece(at)
    units, first = np.unique(demand.state.curves.owner[demand.segments], return_index=True)
    exposure = (demand.quantities(at) - demand.state.forward)[units]
    slopes, normals = piece.slopes[np.ix_(first, first)], piece.normals[:, first]
    along = normals @ exposure
    outward = along > OUTWARD * np.linalg.norm(normals, axis=1) * np.linalg.norm(exposure)
    slopes = slopes + (normals[outward].T * (piece.pressures[outward] / along[outward])) @ normals[outward]
    values, vectors = np.linalg.eigh(slopes)
    return (vectors * np.maximum(values, 0)) @ vectors.T
