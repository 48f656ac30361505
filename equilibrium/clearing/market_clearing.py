"""The spot solver that every model shares: the certified rest point for a given price response R."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.feasibility import check_islands
from equilibrium.clearing.program import balance_count, objective, price_rows, row_program, variable_rows
from equilibrium.clearing.smooth_steps import NewtonSteps
from equilibrium.clearing.starts import Start, feasible_start, interior_start, merit_start
from equilibrium.clearing.tie_starts import LinesInTheWay, TieStarts
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers import active_set
from equilibrium.solvers.active_set import Program, Solution, Unbounded, active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.degeneracy import DualFreedom, least_multipliers, share_ties
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, RANK_TOLERANCE, TOUCHING

MOST_NEWTON_STEPS = 300
ENDLESS = 1e15  # MW: more than a case may state
POLISHED = 1e-14  # a residual that another Newton step could not improve

Method = Callable[[Program, Solution], Solution | None]


@dataclass(frozen=True, eq=False)
class Clearing:
    """Quantities and prices at which no participant wants to move, given R."""

    state: MarketState
    response: BlockDiagonal
    watched: Ints  # the lines that have rows in the solution; all others are slack
    solution: Solution

    @property
    def fills(self) -> Floats:
        """Of the participants' segments. The other components' variables follow them in the solution."""
        return self.solution.x[: len(self.state.curves.owner)]

    @property
    def others(self) -> Floats:
        """The components' variables, the links' first."""
        return self.solution.x[len(self.state.curves.owner) :]

    @cached_property
    def quantities(self) -> Floats:
        return self.state.curves.totals(self.fills)

    @cached_property
    def prices(self) -> Floats:
        return self.solution.multipliers @ price_rows(self.state, self.watched)

    @cached_property
    def injections(self) -> Floats:
        return self.state.variables.injections(self.solution.x, len(self.state.load)) - self.state.net_load

    @cached_property
    def flows(self) -> Floats:
        return self.state.network.flows(self.injections)

    @property
    def line_prices(self) -> Floats:
        """Each line's multiplier: negative at its upper limit, positive at its lower."""
        values = np.zeros(len(self.state.network.lines))
        values[self.watched] = self.solution.multipliers[balance_count(self.state) :]
        return values

    @property
    def branch_flows(self) -> Floats:
        """The flows on the lines, then on the links."""
        return np.concatenate([self.flows, self.state.links.flows(self.others)])

    @property
    def branch_limits(self) -> Floats:
        """The lines' limits, then each link's in the direction that it runs."""
        (least, most), flows = self.state.links.allowed, self.state.links.flows(self.others)
        return np.concatenate([self.state.limit, np.where((flows < 0) | (most <= 0), np.abs(least), most)])

    @property
    def branch_prices(self) -> Floats:
        """What one more MW of each line's limit is worth, then of each link's."""
        links, prices = self.state.links, np.abs(self.line_prices)
        if not links.labels:
            return prices
        return np.concatenate([prices, links.limit_prices(self.active.others, self.reduced_costs[len(self.fills) :])])

    @property
    def components_cost(self) -> float:
        """What running the components costs, $/h."""
        return float(self.state.other_costs @ self.others)

    @cached_property
    def size(self) -> float:
        """The market's scale in MW."""
        return max_abs(self.quantities, self.state.net_load) or 1.0

    @cached_property
    def active(self) -> ActiveSet:
        tolerance, variables, count = TOUCHING * self.size, self.state.variables, len(self.fills)
        limits = active_limits(self.solution.x, variables.lower, variables.upper, tolerance)
        return ActiveSet(limits[:count], active_limits(self.flows, *self.state.flow_range, tolerance), limits[count:])

    def status(self, lines: Ints) -> Ints:
        """Which limits are reached, stacked as in the program that has rows for `lines`."""
        return self.active.status(self.state, lines)

    @property
    def marginal_profit(self) -> MarginalProfit:
        """The participants', on their true curves."""
        marginals = self.state.curves.marginals(self.fills)
        return MarginalProfit.given(self.state, self.response, self.quantities, self.prices, *marginals)

    @property
    def reduced_costs(self) -> Floats:
        """Each variable's offer less its price: positive where it would rather shrink."""
        state, costs = self.state, -self.marginal_profit.value
        if not state.components:
            return costs
        paid = self.solution.multipliers @ variable_rows(state, price_rows(state, self.watched), state.others)
        return np.concatenate([costs, state.other_costs - paid])

    def breaches(self, reduced_costs: Floats) -> Floats:
        """How far each variable, line and balance row is from its KKT condition, relative to the market's scale."""
        state, variables, x = self.state, self.state.variables, self.solution.x
        price = max_abs(self.prices, state.curves.intercept[self.active.free_segments]) or 1.0
        values = np.concatenate([x, self.flows]) / self.size
        duals = np.concatenate([reduced_costs, self.line_prices]) / price
        lower = np.concatenate([variables.lower, state.flow_range[0]]) / self.size
        upper = np.concatenate([variables.upper, state.flow_range[1]]) / self.size
        imbalance = sums(state.network.island, self.injections)
        if variables.rows is not None:
            imbalance = np.concatenate([imbalance, variables.rows @ x - variables.targets])
        return np.concatenate([values - np.clip(values - duals, lower, upper), imbalance / self.size])

    @cached_property
    def residual(self) -> float:
        """The largest of those breaches, on the whole network and the true curves."""
        return max_abs(self.breaches(self.reduced_costs))

    def with_tangents(self) -> "Clearing":
        """The same point, in a state whose tangents and speeds are those at its quantities."""
        state = self.state.with_tangents(self.quantities)
        return self if state is self.state else replace(self, state=state)

    def watching(self, lines: Ints) -> "Clearing":
        """The same point, with rows for more lines."""
        new = np.setdiff1d(lines, self.watched)
        if not len(new):
            return self
        old, extra = self.solution, (0, len(new))
        solution = Solution(old.x, np.pad(old.multipliers, extra), np.pad(old.status, extra))
        return Clearing(self.state, self.response, np.concatenate([self.watched, new]), solution)


def clear(state: MarketState, response: BlockDiagonal, near: Clearing | None = None) -> Clearing:
    """Clear the market on its true curves. `near` is an earlier result to start from, which changes only the speed."""
    check_islands(state)
    if state.curves.is_linear:
        return _certified(_attempts(state, response, near))
    return _certified(_on_smooth_curves(state, response, near))


def _certified(results: Iterator[Clearing | None]) -> Clearing:
    """The first result that passes its check."""
    best = np.inf
    for result in filter(None, results):
        if result.residual <= LARGEST_RESIDUAL:
            return result
        best = min(best, result.residual)
    reached = f"; the best had a KKT residual of {best:.1e}" if best < np.inf else ""
    raise NoEquilibrium(f"no rest point passed its check{reached}")


def _on_smooth_curves(state: MarketState, response: BlockDiagonal, near: Clearing | None) -> Iterator[Clearing]:
    """Clear on lines that stand for the curves, and move the lines, until only rounding error is left."""
    steps, previous = NewtonSteps(state, near.quantities if near else None), np.inf
    for _ in range(MOST_NEWTON_STEPS):
        near = _certified(_attempts(steps.linear_state(), response, near))
        result = replace(near, state=replace(state, curves=state.curves.with_tangents(near.quantities)))
        if result.residual <= POLISHED or previous / 2 <= result.residual <= LARGEST_RESIDUAL:
            steps.check_finite(result.quantities)
            yield result
        if max_abs(result.quantities) > ENDLESS:
            break
        previous = result.residual
        steps.advance(near.quantities)
    raise steps.failure(result.quantities)


def settle_prices(clearing: Clearing, target: Floats | float = 0.0) -> tuple[Clearing, DualFreedom | None]:
    """Where prices are not unique, take the valid ones nearest `target`, and say how far they could move."""
    state, active = clearing.state, clearing.active
    null = active.dependencies(state)
    if not null.size:
        return clearing, None
    clearing = clearing.watching(active.binding)
    status = clearing.status(clearing.watched)
    balances, full = balance_count(state), clearing.watched[active.lines[clearing.watched] != 0]
    null = np.vstack([null[:balances], null[balances + np.searchsorted(active.binding, full)]])
    program = row_program(state, clearing.response, clearing.watched)
    multipliers, freedom = least_multipliers(
        program, clearing.solution, status, null, price_rows(state, clearing.watched), target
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
        movable = np.flatnonzero(state.variables.lower < state.variables.upper)
        if active_set.convexifying_shift(objective(state, response)[0].take(movable)).any():
            yield attempt(feasible_start, lambda program, start: active_set.stationary(program, start.x))
            return
    if near and near.state.network is state.network and len(near.solution.x) == len(state.variables.lower):
        warm = Clearing(state, response, near.watched, near.solution)
        yield _lazily(warm, partial(active_set.pivot, steps=12), near)
        if near.state.fill_range is state.fill_range:
            yield _lazily(warm, partial(active_set.descend, steps=100), near)
    yield attempt(merit_start, partial(active_set.pivot, steps=12))
    if response.couplings:
        yield attempt(interior_start, partial(active_set.polish, steps=100))
    yield attempt(interior_start, active_set.descend)
    yield attempt(feasible_start, active_set.descend)


def _lazily(start: Clearing, method: Method, earlier: Clearing | None = None) -> Clearing | None:
    """Solve with the watched lines' rows, watch the lines that this overloads, and repeat.

    Ties are shared starting from the limits that the `earlier` result touched, and then from the last round's.
    """
    state, ties = start.state, TieStarts(start.state)
    while True:
        program = row_program(state, start.response, start.watched)
        try:
            if solution := method(program, start.solution):
                start = replace(start, solution=solution)
                touched = partial(earlier.status, start.watched) if earlier else None
                solution = share_ties(program, solution, len(start.others), partial(ties.start, start.watched), touched)
        except Unbounded as ray:
            start = start.watching(_lines_in_the_way(start, ray.direction))
            continue
        except LinesInTheWay as found:
            start = start.watching(found.lines)
            continue
        if solution is None:
            return None
        result = replace(start, solution=solution)
        excess = np.abs(result.flows - np.clip(result.flows, *state.flow_range))
        excess[start.watched] = 0
        overloaded = np.flatnonzero(excess > active_set.TOLERANCE * result.size)
        if not len(overloaded):
            return result
        start, earlier = start.watching(overloaded[np.argsort(-excess[overloaded])[:200]]), result


def _lines_in_the_way(start: Clearing, ray: Floats) -> Ints:
    """The unwatched lines that would end an endless trade; an error if there are none."""
    state, change = start.state, ray / max_abs(ray)
    rate = state.network.transfers(state.variables.injections(change, len(state.load)))
    stops: Bools = (np.abs(rate) > RANK_TOLERANCE) & np.isfinite(
        np.where(rate > 0, state.flow_range[1], state.flow_range[0])
    )
    stops[start.watched] = False
    if not stops.any():
        names = listed(state.variable_names(np.flatnonzero(np.abs(change) > RANK_TOLERANCE)))
        raise NoEquilibrium(f"{names} would trade without limit; give one of them a max or a steeper slope")
    lines = np.flatnonzero(stops)
    return lines[np.argsort(-np.abs(rate[lines]))[:50]]
