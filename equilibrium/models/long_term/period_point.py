"""A period's auction as an operating point, around which prices are chased.

Steps have no slope to linearise. So each consumer's bids are smoothed as the residual demand is, and each firm
gets ρ = θ × its Hermite slope. Smoothing moves the crossing by up to a step, so the curves are then shifted in
price until the auction's own outcome is their rest point. A shift changes no slope, and so no mode.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equilibrium.case.schema import Changes
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.curves import Curves
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.conjectures import firm_units
from equilibrium.market_power.kinks import RestPoint
from equilibrium.models.long_term.fixed_points import Jump
from equilibrium.models.long_term.iteration import WINDOW
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.solvers.active_set import Solution
from equilibrium.solvers.arrays import Floats, groups
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.hermite import HermiteCurves
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

_SAME_SLOPE = 1e-9  # neighbouring chords whose slopes differ only by rounding are one segment
_KNOT_CLEARANCE = 1.01  # knots within this many reaches of the tangent's centre would leave a sliver of a chord


@dataclass(frozen=True, eq=False)
class PeriodIteration:
    """How one period's iteration went. Arrays run over the strategic firms."""

    firms: Sequence[str]
    hours: float
    converged: bool
    smoothing: float
    spectral_radius: float | None  # None if no fixed point is known
    smoothing_limit: float | None
    path: Floats
    cycle_length: int | None
    jump: Jump | None  # what keeps the offers from settling, where no fixed point is known
    offers: Floats
    outputs: Floats
    profits: Floats

    @property
    def swing(self) -> Floats:
        """One turn of the cycle, or else the last steps."""
        return self.path[-(self.cycle_length or WINDOW) :]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PeriodPoint(OperatingPoint):
    """The auction on one period's offers. Costs and welfare are those of the case's own curves."""

    iteration: PeriodIteration
    _given: MarketState
    _at_cost: "PeriodPoint | None" = None  # the auction with everything offered; None if this is it

    @property
    def status(self) -> str:
        """`exact`, or `unsettled` where the iteration did not converge."""
        return "exact" if self.iteration.converged or self.conjecture == "price-taker" else "unsettled"

    @property
    def _true_state(self) -> MarketState:
        return self._given

    @cached_property
    def without_market_power(self) -> OperatingPoint:
        return self._at_cost or self

    def _shocked(self, changes: Changes, restore: tuple[str, ...]) -> MarketState:
        given, shifted = (state.curves.intercept[state.curves.first] for state in (self._given, self._state))
        index = self._state.participants.index
        moved = {name: new + (shifted - given)[index[name]] for name, new in changes.intercept.items()}
        return self._state.changed(changes.model_copy(update={"intercept": moved}), restore)


def rest_at(state: MarketState, quantities: Floats, price: float, rho: Floats) -> RestPoint:
    """The smoothed market that rests at an auction's outcome, with one ρ for each strategic firm."""
    units = firm_units(state)
    blocks = [(own, np.full((len(own),) * 2, slope)) for own, slope in zip(units, rho, strict=True)]
    response = BlockDiagonal.from_blocks(np.zeros(len(quantities)), blocks)
    state = replace(state, curves=_smoothed(state, quantities))
    fills = state.curves.fills(quantities)
    solution = Solution(fills, np.array([price]), np.zeros(len(fills) + 1, int))
    clearing = Clearing(state, response, np.zeros(0, int), solution)

    # Each segment's offer must not lie above the price if it can shrink, nor below it if it can grow.
    curves, status, gap = state.curves, clearing.active.segments, -clearing.reduced_costs
    movable = state.fill_range[1] - state.fill_range[0] > TOUCHING * clearing.size
    least = np.maximum.reduceat(np.where(movable & (status <= 0), gap, -np.inf), curves.first)
    most = np.minimum.reduceat(np.where(movable & (status >= 0), gap, np.inf), curves.first)
    shift: Floats = np.zeros(len(quantities))
    for own in units:  # a firm's units move together, and so keep their merit order
        shift[own] = np.clip(0, least[own].max(), most[own].min())
    shift = state.participants.side * np.clip(shift, least, most)
    state = replace(state, curves=replace(curves, intercept=curves.intercept + shift[curves.owner]))
    clearing = replace(clearing, state=state, solution=replace(solution, status=np.append(status, -1)))
    if clearing.residual > LARGEST_RESIDUAL:
        raise NoEquilibrium(f"the auction's outcome failed its check, with a KKT residual of {clearing.residual:.1e}")
    return RestPoint(clearing, (clearing.active,))


def _smoothed(state: MarketState, quantities: Floats) -> Curves:
    """The curves, with each consumer's steps replaced by a line of chords and one tangent."""
    curves, parts = state.curves, []
    sizes = state.fill_range[1] - state.fill_range[0]
    table = np.array([curves.owner, curves.start, curves.end, curves.intercept, curves.slope])
    for k, own in enumerate(groups(curves.owner)):
        steps = own[sizes[own] > 0]
        if state.participants.side[k] > 0 or len(steps) < 2:
            parts.append(table[:, own])
            continue
        bids = HermiteCurves.through(state.lower[[k]], sizes[None, steps], curves.intercept[None, steps], np.zeros(1))
        segments = _chords(bids, quantities[k])
        parts.append(np.vstack([np.full(segments.shape[1], k), segments]))
    owner, *columns = np.hstack(parts)
    return Curves(owner.astype(int), *columns)


def _chords(bids: HermiteCurves, here: float) -> Floats:
    """Starts, ends, intercepts and slopes: the tangent around `here`, continued by the chords between knots."""
    knots = np.append(bids.start, bids.start[-1] + bids.width[-1])
    reach = bids.width[bids.interval(np.array([here]))[0]] / 2
    x = np.sort(np.append(knots[np.abs(knots - here) > _KNOT_CLEARANCE * reach], [here - reach, here + reach]))
    slopes = np.minimum(np.diff(bids.at(x)[0]) / np.diff(x), 0)
    middle = np.searchsorted(x, here) - 1
    price, tangent = bids.at(np.array([here]))
    slopes[middle] = min(tangent[0], 0)
    heights = np.append(0, np.cumsum(slopes * np.diff(x)))[:-1]
    heights += price[0] - heights[middle] - slopes[middle] * reach
    kept = np.append(True, ~np.isclose(slopes[1:], slopes[:-1], rtol=_SAME_SLOPE, atol=0))
    edges = x[:-1][kept][1:]
    return np.array([[-np.inf, *edges], [*edges, np.inf], (heights - slopes * x[:-1])[kept], slopes[kept]])
