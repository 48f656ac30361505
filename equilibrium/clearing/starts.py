"""First guesses at a rest point, for the exact methods to finish. Each gives the lines to watch, and a solution."""

from functools import partial

import numpy as np

from equilibrium.clearing.feasibility import feasible_point
from equilibrium.clearing.program import angle_constraints, balance_count, limited_lines, objective, typical_sizes
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import Solution, active_limits
from equilibrium.solvers.arrays import Floats, Ints, groups, largest, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.interior import CLOSE, USUAL_STEPS, held_limits, solve_convex
from equilibrium.solvers.merit_order import merit_order

Start = tuple[Ints, Solution]

FEW_OVERLOADS = 10  # with more, adding lines one round at a time is slower than the sparse form
SUSPECTS = (
    20  # the lines on which a failed interior point presses hardest, with which the search for a shortfall starts
)
HUGE = 30_000  # buses, on which asking whether a few overloads can be relieved costs less than an interior point
NO_LINES = np.zeros(0, int)


def merit_start(state: MarketState, response: BlockDiagonal) -> Start | None:
    """Each island's merit order, with lines ignored and sister units apart.

    None if it overloads many lines, or if there is more to the market than its participants.
    """
    if state.components:
        return None
    fills, prices = _merit_orders(state, response)
    if not _overloads_few(state, fills):
        return None
    return NO_LINES, Solution(fills, prices, np.pad(active_limits(fills, *state.fill_range, 0.0), (0, len(prices))))


def _merit_orders(state: MarketState, response: BlockDiagonal) -> tuple[Floats, Floats]:
    """The variables, with the components' as near idle as they can be, and each island's price."""
    hessian, linear = objective(state, response)
    owner, (lower, upper), network = state.curves.owner, state.fill_range, state.network
    island, loads = network.island[state.participants.bus[owner]], sums(network.island, state.net_load)
    x: Floats = np.clip(0.0, state.variables.lower, state.variables.upper)
    if state.components:
        loads = loads - sums(network.island, state.others.injections(x[len(owner) :], len(state.load)))
    prices, slopes, signs = np.zeros(network.islands), np.maximum(hessian.diagonal, 0), state.participants.side[owner]
    for own in groups(island):
        i = island[own[0]]
        x[own], prices[i] = merit_order(slopes[own], linear[own], signs[own], lower[own], upper[own], loads[i])
    return x, prices


def _overloads_few(state: MarketState, x: Floats) -> bool:
    flows = state.network.flows(state.variables.injections(x, len(state.load)) - state.net_load)
    return int(np.count_nonzero(flows != np.clip(flows, *state.flow_range))) <= FEW_OVERLOADS


def interior_start(state: MarketState, response: BlockDiagonal) -> Start | None:
    """An interior-point answer on the sparse form, with a guess at the limits that it holds.

    Before long or repeated tries, the limits are checked, and an error says why if they cannot be met.
    """
    if len(state.load) > HUGE and _overloads_few(state, near := _merit_orders(state, response)[0]):
        feasible_point(state, near, NO_LINES)
    hessian, linear = objective(state, response)
    unit, price = typical_sizes(state, linear)
    limits, lines = angle_constraints(state, unit), limited_lines(state)
    solve = partial(solve_convex, BlockDiagonal.mix([unit / price], [hessian]), linear / price, limits)
    found, size = solve(USUAL_STEPS), limits.equalities.shape[1]
    if not found.solved:
        near = np.nan_to_num(unit * found.x[: len(linear)], posinf=0, neginf=0)
        feasible_point(state, near, lines[largest(np.abs(found.duals[size:]), SUSPECTS)])
        found = solve() if found.out_of_steps else found
        found = found if found.solved else solve(careful=True)
    if not found.solved:
        return None
    values = np.concatenate([found.x, limits.inequalities @ found.x])
    slack = np.minimum(values - limits.lower, limits.upper - values)
    status = held_limits(values, found.duals, limits.lower, limits.upper)
    close = size + np.flatnonzero(slack[size:] < CLOSE)
    own = np.arange(len(found.multipliers) - len(state.variables.targets), len(found.multipliers))
    references = np.concatenate([state.network.references, own])
    solution = Solution(
        unit * found.x[: len(linear)],
        price * np.concatenate([found.multipliers[references], found.duals[close]]),
        np.concatenate([status[: len(linear)], np.full(len(references), -1), status[close]]),
    )
    return lines[close - size], solution


def feasible_start(state: MarketState, response: BlockDiagonal) -> Start:
    """Any point that keeps the limits; an error that says why if there is none."""
    x, balances = feasible_point(state, _merit_orders(state, response)[0], NO_LINES), balance_count(state)
    return NO_LINES, Solution(x, np.zeros(balances), np.zeros(len(x) + balances, int))
