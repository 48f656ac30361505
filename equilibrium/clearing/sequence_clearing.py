"""Clearing consecutive periods together: one certified answer, and each period's part of it as a `Clearing`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equilibrium.clearing.market_clearing import ENDLESS, MOST_NEWTON_STEPS, POLISHED, Clearing
from equilibrium.clearing.program import balance_count, objective
from equilibrium.clearing.sequence_program import SequenceLimits
from equilibrium.clearing.sequence_shortfall import explain_failure
from equilibrium.clearing.smooth_steps import NewtonSteps
from equilibrium.components.market_state import MarketState
from equilibrium.components.ramps import Ramps
from equilibrium.components.storage import Stores
from equilibrium.runtime.errors import CaseError, NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.active_set import TOLERANCE, Solution, active_limits, convexifying_shift
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.degeneracy import VARIES
from equilibrium.solvers.sparse_degeneracy import nearest_multipliers, preferred_optimum
from equilibrium.solvers.sparse_program import Answer, HeldEquations, SparseProgram, solve_exactly
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

STORES = 0  # their place among the couplings, before the ramps
IDLENESS = 100.0  # among ties, a store's MW weighs this much, so that it works only where it must; sharing weighs ≤ 1


@dataclass(frozen=True, eq=False)
class Window:
    """Periods that are cleared together."""

    names: Sequence[str]
    states: Sequence[MarketState]  # with the stores at their own cost
    stores: Stores
    ramps: Ramps

    @cached_property
    def limits(self) -> SequenceLimits:
        couplings = self.stores.coupling(self.states[0]), self.ramps.coupling(self.states[0])
        return SequenceLimits.of(self.states, self.stores.hours, couplings)


@dataclass(frozen=True, eq=False)
class Schedule:
    """A window's optimum for each period's R. Arrays are periods by participants, stores or buses."""

    window: Window
    responses: Sequence[BlockDiagonal]
    program: SparseProgram  # whose costs at the answer are those of the true curves
    answer: Answer
    equations: HeldEquations
    loose_prices: Bools | None = None  # those that are not unique, once they are settled
    loose_values: Bools | None = None

    @cached_property
    def residual(self) -> float:
        """The largest relative breach of the whole program's KKT conditions."""
        return self.program.residual(self.answer)

    @cached_property
    def has_market_power(self) -> bool:
        return any(response.diagonal.any() for response in self.responses)

    @cached_property
    def _variables(self) -> Floats:
        limits = self.window.limits
        lower, upper = (np.array([getattr(s.variables, end) for s in limits.states]) for end in ("lower", "upper"))
        touched = self._touched[limits.variables]
        return np.where(
            touched == 0, limits.units.power * self.answer.x[limits.variables], np.where(touched > 0, upper, lower)
        )

    @cached_property
    def quantities(self) -> Floats:
        curves = self.window.states[0].curves
        return np.add.reduceat(self._variables[:, : len(curves.owner)], curves.first, axis=1)

    @cached_property
    def _multipliers(self) -> Floats:
        return _without_rounding(self.answer.multipliers)

    @cached_property
    def _reduced_costs(self) -> Floats:
        return _without_rounding(self.program.reduced_costs(self.answer))

    @cached_property
    def prices(self) -> Floats:
        return self._multipliers[self.window.limits.balances] / self.window.limits.weights[:, None]

    @cached_property
    def values(self) -> Floats:
        """Of one more MWh in each store, $/MWh."""
        units, rows = self.window.limits.units, self.window.limits.coupled(STORES)[1]
        return units.price * units.hours * self._multipliers[rows].reshape(self.window.stores.inflow.shape)

    @cached_property
    def operation(self) -> Floats:
        """What each store draws, gives and spills in MW, and holds at the period's end in MWh."""
        limits, state, stores = self.window.limits, self.window.states[0], self.window.stores
        first = state.curves.first[state.participants.stores]
        spilled, level = limits.units.power * self.answer.x[limits.coupled(STORES)[0]].reshape(2, *stores.inflow.shape)
        level = np.clip(level, stores.least, stores.most)
        return np.array([-self._variables[:, first], self._variables[:, first + 1], spilled, level]) + 0.0

    @cached_property
    def reach(self) -> Floats:
        """The least MW and the most that the ramp limits leave each of their members, given the other periods."""
        return np.array(self.window.ramps.reach(self.quantities))

    def ramp_held(self, period: int) -> tuple[Bools, Bools]:
        """Those of the ramps' members that cannot fall, and those that cannot rise."""
        x, tolerance = self.quantities[period], TOUCHING * max_abs(self.quantities[period])
        own = x[self.window.ramps.members]
        return own <= self.reach[0][period] + tolerance, own >= self.reach[1][period] - tolerance

    def clearing(self, period: int) -> Clearing:
        """One period, with the value of stored energy held, and the ramp limits that bind as limits."""
        limits, x, members = self.window.limits, self.quantities[period], self.window.ramps.members
        state = self.window.stores.offering(self.window.states[period], self.values[period])
        if len(members):
            floored, capped = (members[held] for held in self.ramp_held(period))
            minimum, upper = state.minimum.copy(), state.upper.copy()
            minimum[floored], upper[capped] = x[floored], x[capped]
            state = replace(state, minimum=minimum, upper=upper)
        values = np.concatenate([state.curves.fills(x), self._variables[period, len(state.curves.owner) :]])
        flows, rows = limits.flows(period), self._multipliers[limits.first_rows(period)]
        full = np.flatnonzero(self._touched[flows] * state.network.in_service)
        parts = rows[state.network.references], rows[limits.balances.shape[1] :], self._reduced_costs[flows][full]
        status = active_limits(values, state.variables.lower, state.variables.upper, 0.0)
        status = np.concatenate([status, np.full(balance_count(state), -1), self._touched[flows][full]])
        solution = Solution(values, np.concatenate(parts) / limits.weights[period], status)
        return Clearing(state, self.responses[period], full, solution).with_tangents()

    @cached_property
    def _touched(self) -> Ints:
        return self.program.touched(self.answer.x)


def _without_rounding(prices: Floats) -> Floats:
    """A period's check is relative to its own prices, so those that are zero must be exactly so."""
    return np.where(np.abs(prices) > TOLERANCE, prices, 0.0)


def clear_window(window: Window, responses: Sequence[BlockDiagonal], near: Schedule | None = None) -> Schedule:
    """Clear on the true curves. `near` is an earlier result to start from, which changes only the speed."""
    _check_convex(window, responses)
    if window.states[0].curves.is_linear:
        schedule = _on_lines(window, window.states, responses, near)
    else:
        schedule = _on_smooth_curves(window, responses, near)
    answer = preferred_optimum(schedule.answer, schedule.equations, *_preferences(window.limits))
    return _certified(replace(schedule, answer=answer))


def _certified(schedule: Schedule) -> Schedule:
    if not schedule.residual <= LARGEST_RESIDUAL:
        raise NoEquilibrium(f"no schedule passed its check; the best had a KKT residual of {schedule.residual:.1e}")
    return schedule


def _check_convex(window: Window, responses: Sequence[BlockDiagonal]) -> None:
    for state, response in zip(window.states, responses, strict=True):
        if (state.participants.side[state.curves.owner] * state.curves.slope < 0).any() and state.curves.is_linear:
            movable = np.flatnonzero(state.variables.lower < state.variables.upper)
            if (shift := convexifying_shift(objective(state, response)[0].take(movable))).any():
                raise _not_convex(state.variable_names(movable[shift > 0]))


def _not_convex(names: list[str]) -> CaseError:
    return CaseError(
        f"a sequence with storage or ramp limits cannot take the falling marginal cost or rising demand of "
        f"{listed(names)}; change the slope, or clear the periods apart"
    )


def _on_lines(
    window: Window, states: Sequence[MarketState], responses: Sequence[BlockDiagonal], near: Schedule | None
) -> Schedule:
    program = window.limits.program(states, responses)
    found = solve_exactly(program, near.answer if near else None)
    if found is None:
        raise explain_failure(window.limits, window.names, responses)
    return Schedule(window, responses, program, *found)


def _on_smooth_curves(window: Window, responses: Sequence[BlockDiagonal], near: Schedule | None) -> Schedule:
    """Clear on lines that stand for the curves, and move the lines, until only rounding error is left."""
    limits, previous = window.limits, np.inf
    steps = [NewtonSteps(state, near.quantities[t] if near else None) for t, state in enumerate(window.states)]
    owner, side = window.states[0].curves.owner, window.states[0].participants.side
    for _ in range(MOST_NEWTON_STEPS):
        lines = [period.linear_state() for period in steps]
        _check_convex(replace(window, states=lines), responses)
        near = _on_lines(window, lines, responses, near)
        linear, errors = near.program.linear.copy(), []
        for true, line, x in zip(window.states, lines, near.quantities, strict=True):
            fills = true.curves.fills(x)
            gap = side[owner] * (true.curves.marginals(fills)[0] - line.curves.marginals(fills)[0])
            errors.append(np.where(np.less(*true.fill_range), gap, 0))
        linear[limits.variables[:, : len(owner)]] += limits.weights[:, None] * errors
        result = replace(near, program=replace(near.program, linear=linear))
        if result.residual <= POLISHED or previous / 2 <= result.residual <= TOLERANCE:
            for period, x in zip(steps, near.quantities, strict=True):
                period.check_finite(x)
            return result
        if max_abs(near.quantities) > ENDLESS:
            break
        previous = result.residual
        for period, x in zip(steps, near.quantities, strict=True):
            period.advance(x)
    worst = int(np.nan_to_num(np.abs(errors), nan=np.inf).max(axis=1).argmax())
    raise NoEquilibrium(f"period '{window.names[worst]}': {steps[worst].failure(result.quantities[worst])}")


def _preferences(limits: SequenceLimits) -> tuple[Floats, Floats]:
    """Among ties, stores work and spill the least, and all who are tied share pro rata to their room."""
    program, state = limits.constraints, limits.states[0]
    room = program.upper - program.lower
    weights, origin, avoided = np.zeros((3, len(room)))
    weights[limits.variables] = limits.hours[:, None] / limits.units.hours
    fills = limits.variables[:, : len(state.curves.owner)]
    origin[fills] = program.lower[fills]
    for segment, sign in ((0, -1), (1, 1)):
        own = fills[:, state.curves.first[state.participants.stores] + segment]
        origin[own], avoided[own] = 0, sign * weights[own]
    for k, coupling in enumerate(limits.couplings):
        own_part = limits.coupled(k)[0]
        weights[own_part] = avoided[own_part] = coupling.avoided / limits.units.hours
    unlimited = np.abs(program.targets[limits.balances]).sum(axis=1).max() + len(state.tau)
    curvature = weights / np.where((room > 0) & np.isfinite(room), room, unlimited)
    return curvature, IDLENESS * avoided - curvature * origin


def settle(schedule: Schedule) -> Schedule:
    """Where they are not unique: the prices nearest zero, each store's value mid-range, and its levels lowest.

    The range of a value is taken within that of the prices. A value at an end of its range would leave
    the store indifferent, at the very edge of a block, for no reason but the choice.
    """
    program, answer, limits = schedule.program, schedule.answer, schedule.window.limits
    loose = schedule.equations.undetermined()[1]
    weights, goal, tolerance = np.zeros(len(loose)), np.zeros(len(loose)), VARIES * max_abs(answer.multipliers, 1)
    weights[limits.balances] = limits.units.hours / limits.hours[:, None]
    least = nearest_multipliers(program, answer, loose, weights, goal)
    reach = 2 * max_abs(answer.multipliers, 1) * (1 + np.random.default_rng(0).random(len(loose)))
    seen = [answer, least, nearest_multipliers(program, answer, loose, weights, reach)]
    loose_prices = np.ptp([one.multipliers[limits.balances] for one in seen], axis=0) > tolerance

    loose[limits.balances] = weights[limits.balances] = 0
    rows, prices = limits.coupled(STORES)[1], replace(schedule, answer=least).prices
    weights[rows], unit = 1, limits.units.price * limits.units.hours
    ends = [
        nearest_multipliers(program, least, loose, weights, goal + end / unit) for end in (prices.min(), prices.max())
    ]
    loose_values = np.ptp([one.multipliers[rows] for one in (*seen, *ends)], axis=0) > tolerance
    middle = Answer(_lowest_levels(schedule), (ends[0].multipliers + ends[1].multipliers) / 2)
    loose_values = loose_values.reshape(schedule.values.shape)
    settled = replace(schedule, answer=middle, loose_prices=loose_prices, loose_values=loose_values)
    return _certified(settled if settled.residual <= LARGEST_RESIDUAL else replace(settled, answer=answer))


def _lowest_levels(schedule: Schedule) -> Floats:
    """A store that ends where it began may do the same work from several levels."""
    limits, stores, x = schedule.window.limits, schedule.window.stores, schedule.answer.x.copy()
    levels = x[limits.coupled(STORES)[0]].reshape(2, *stores.inflow.shape)[1]
    free = stores.cyclic & (stores.kept == 1).all(axis=0) & (stores.costs[3] == 0)
    levels -= free * (levels - stores.least / limits.units.power).min(axis=0)
    return x
