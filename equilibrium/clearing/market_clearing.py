"""The spot solver that every model shares: the certified rest point for a given price response R."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from equilibrium.clearing.feasibility import check_islands
from equilibrium.clearing.program import objective, row_program
from equilibrium.clearing.starts import Start, feasible_start, interior_start, merit_start
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers import active_set
from equilibrium.solvers.active_set import Program, Solution, Unbounded, active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.degeneracy import DualFreedom, least_multipliers, share_ties
from equilibrium.solvers.rank import independent_given
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

Method = Callable[[Program, Solution], Solution | None]


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """The limits reached by each segment and each line: −1 lower, +1 upper, 0 neither."""

    segments: Ints
    lines: Ints

    @cached_property
    def _key(self) -> bytes:
        return np.concatenate([self.segments, self.lines]).astype(np.int8).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ActiveSet) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def free_segments(self) -> Ints:
        return np.flatnonzero(self.segments == 0)

    @cached_property
    def binding(self) -> Ints:
        return np.flatnonzero(self.lines)

    def free(self, state: MarketState) -> Ints:
        """The participants that no limit holds."""
        return state.curves.owner[self.free_segments]

    def independent_rows(self, state: MarketState) -> Ints:
        """Which of the islands' and binding lines' rows are independent over the free participants."""
        null = self.dependencies(state)
        return independent_given(null) if null.size else np.arange(len(null))

    def dependencies(self, state: MarketState) -> Floats:
        """The combinations of those rows that no free participant moves."""
        return state.network.dependencies(self.binding, state.participants.bus[self.free(state)])

    def status(self, state: MarketState, lines: Ints) -> Ints:
        """Stacked as in the program that has rows for `lines`."""
        return np.concatenate([self.segments, np.full(state.network.islands, -1), self.lines[lines]])


@dataclass(frozen=True, eq=False)
class Clearing:
    """Quantities and prices at which no participant wants to move, given R."""

    state: MarketState
    response: BlockDiagonal
    watched: Ints  # the lines that have rows in the solution; all others are slack
    solution: Solution

    @cached_property
    def quantities(self) -> Floats:
        return self.state.curves.totals(self.solution.x)

    @cached_property
    def prices(self) -> Floats:
        return self.solution.multipliers @ self.state.network.rows(self.watched)

    @cached_property
    def flows(self) -> Floats:
        return self.state.flows(self.quantities)

    @property
    def line_prices(self) -> Floats:
        """Each line's multiplier: negative at its upper limit, positive at its lower."""
        values = np.zeros(len(self.state.network.lines))
        values[self.watched] = self.solution.multipliers[self.state.network.islands :]
        return values

    @cached_property
    def size(self) -> float:
        """The market's scale in MW."""
        return max_abs(self.quantities, self.state.net_load) or 1.0

    @cached_property
    def active(self) -> ActiveSet:
        tolerance = TOUCHING * self.size
        return ActiveSet(
            active_limits(self.solution.x, *self.state.fill_range, tolerance),
            active_limits(self.flows, *self.state.flow_range, tolerance),
        )

    @property
    def reduced_costs(self) -> Floats:
        """Each segment's offer less its price: positive where it would rather shrink."""
        state, owner = self.state, self.state.curves.owner
        hessian, linear = objective(state, self.response)
        return (
            hessian @ self.solution.x + linear - (state.participants.side * self.prices[state.participants.bus])[owner]
        )

    @cached_property
    def residual(self) -> float:
        """The largest breach of the KKT conditions on the whole network, relative to the market's scale."""
        state = self.state
        price = max_abs(self.prices, state.curves.intercept[self.active.free_segments]) or 1.0
        values = np.concatenate([self.solution.x, self.flows]) / self.size
        duals = np.concatenate([self.reduced_costs, self.line_prices]) / price
        lower, upper = (
            np.concatenate(pair) / self.size for pair in zip(state.fill_range, state.flow_range, strict=True)
        )
        imbalance = sums(state.network.island, state.injections(self.quantities)) / self.size
        return max_abs(values - np.clip(values - duals, lower, upper), imbalance)

    def watching(self, lines: Ints) -> "Clearing":
        """The same point, with rows for more lines."""
        new = np.setdiff1d(lines, self.watched)
        if not len(new):
            return self
        old, extra = self.solution, (0, len(new))
        solution = Solution(old.x, np.pad(old.multipliers, extra), np.pad(old.status, extra))
        return Clearing(self.state, self.response, np.concatenate([self.watched, new]), solution)


def clear(state: MarketState, response: BlockDiagonal, near: Clearing | None = None) -> Clearing:
    """Clear the market. `near` is an earlier result to start from, which changes only the speed."""
    check_islands(state)
    best = np.inf
    for result in _attempts(state, response, near):
        if result is not None:
            if result.residual <= LARGEST_RESIDUAL:
                return result
            best = min(best, result.residual)
    reached = f"; the best had a KKT residual of {best:.1e}" if best < np.inf else ""
    raise NoEquilibrium(f"no rest point passed its check{reached}")


def settle_prices(clearing: Clearing, target: Floats | float = 0.0) -> tuple[Clearing, DualFreedom | None]:
    """Where prices are not unique, take the valid ones nearest `target`, and say how far they could move."""
    state, active = clearing.state, clearing.active
    null = active.dependencies(state)
    if not null.size:
        return clearing, None
    clearing = clearing.watching(active.binding)
    status = active.status(state, clearing.watched)
    islands, full = state.network.islands, clearing.watched[active.lines[clearing.watched] != 0]
    null = np.vstack([null[:islands], null[islands + np.searchsorted(active.binding, full)]])
    program = row_program(state, clearing.response, clearing.watched)
    multipliers, freedom = least_multipliers(
        program, clearing.solution, status, null, state.network.rows(clearing.watched), target
    )
    if freedom is None:
        return clearing, None
    settled = replace(clearing, solution=Solution(clearing.solution.x, multipliers, status))
    return settled if settled.residual <= LARGEST_RESIDUAL else clearing, freedom


def _attempts(state: MarketState, response: BlockDiagonal, near: Clearing | None) -> Iterator[Clearing | None]:
    """Ways to the rest point, from the quickest to the surest."""

    def attempt(start: Callable[[MarketState, BlockDiagonal], Start | None], method: Method) -> Clearing | None:
        found = start(state, response)
        return _lazily(Clearing(state, response, *found), method) if found else None

    if (state.participants.side[state.curves.owner] * state.curves.slope < 0).any():
        movable = np.flatnonzero(state.fill_range[0] < state.fill_range[1])
        if active_set.convexifying_shift(objective(state, response)[0].take(movable)).any():
            yield attempt(feasible_start, lambda program, start: active_set.stationary(program, start.x))
            return
    if near and near.state.network is state.network and len(near.solution.x) == len(state.curves.owner):
        warm = Clearing(state, response, near.watched, near.solution)
        yield _lazily(warm, partial(active_set.pivot, steps=12))
        if near.state.fill_range is state.fill_range:
            yield _lazily(warm, partial(active_set.descend, steps=100))
    yield attempt(merit_start, partial(active_set.pivot, steps=12))
    yield attempt(interior_start, active_set.descend)
    yield attempt(feasible_start, active_set.descend)


def _lazily(start: Clearing, method: Method) -> Clearing | None:
    """Solve with the watched lines' rows, watch the lines that this overloads, and repeat."""
    while True:
        state = start.state
        program = row_program(state, start.response, start.watched)
        try:
            solution = method(program, start.solution)
        except Unbounded as ray:
            start = start.watching(_lines_in_the_way(start, ray.direction))
            continue
        solution = solution and share_ties(program, solution)
        if solution is None:
            return None
        result = replace(start, solution=solution)
        excess = np.abs(result.flows - np.clip(result.flows, *state.flow_range))
        excess[start.watched] = 0
        overloaded = np.flatnonzero(excess > active_set.TOLERANCE * result.size)
        if not len(overloaded):
            return result
        start = start.watching(overloaded[np.argsort(-excess[overloaded])[:200]])


def _lines_in_the_way(start: Clearing, ray: Floats) -> Ints:
    """The unwatched lines that would end an endless trade; an error if there are none."""
    state, participants = start.state, start.state.participants
    change = state.curves.totals(ray) / max_abs(ray)
    rate = state.network.transfers(sums(participants.bus, participants.side * change, len(state.load)))
    stops: Bools = (np.abs(rate) > 1e-9) & np.isfinite(np.where(rate > 0, state.flow_range[1], state.flow_range[0]))
    stops[start.watched] = False
    if not stops.any():
        names = listed(participants.named(np.abs(change) > 1e-9))
        raise NoEquilibrium(f"{names} would trade without limit; give one of them a max or a steeper slope")
    lines = np.flatnonzero(stops)
    return lines[np.argsort(-np.abs(rate[lines]))[:50]]
