"""First guesses at a rest point, for the exact methods to finish. Each gives the lines to watch, and a solution."""

import numpy as np

from equilibrium.clearing.feasibility import feasible_point
from equilibrium.clearing.program import angle_constraints, balance_count, limited_lines, objective, typical_sizes
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import Solution, active_limits
from equilibrium.solvers.arrays import Floats, Ints, groups, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.interior import CLOSE, held_limits, solve_convex
from equilibrium.solvers.merit_order import merit_order

Start = tuple[Ints, Solution]

FEW_OVERLOADS = 10  # with more, adding lines one round at a time is slower than the sparse form


def merit_start(state: MarketState, response: BlockDiagonal) -> Start | None:
    """Each island's merit order, with lines ignored and sister units apart.

    None if it overloads many lines, or if there is more to the market than its participants.
    """
    if state.components:
        return None
    hessian, linear = objective(state, response)
    owner, (lower, upper), network = state.curves.owner, state.fill_range, state.network
    island, loads = network.island[state.participants.bus[owner]], sums(network.island, state.net_load)
    fills: Floats = np.zeros(len(owner))
    prices, slopes, signs = np.zeros(network.islands), np.maximum(hessian.diagonal, 0), state.participants.side[owner]
    for own in groups(island):
        i = island[own[0]]
        fills[own], prices[i] = merit_order(slopes[own], linear[own], signs[own], lower[own], upper[own], loads[i])
    flows = state.flows(state.curves.totals(fills))
    if np.count_nonzero(flows != np.clip(flows, *state.flow_range)) > FEW_OVERLOADS:
        return None
    return np.zeros(0, int), Solution(fills, prices, np.pad(active_limits(fills, lower, upper, 0.0), (0, len(prices))))


def interior_start(state: MarketState, response: BlockDiagonal) -> Start | None:
    """An interior-point answer on the sparse form, with a guess at the limits that it holds."""
    hessian, linear = objective(state, response)
    unit, price = typical_sizes(state, linear)
    limits = angle_constraints(state, unit)
    found = solve_convex(BlockDiagonal.mix([unit / price], [hessian]), linear / price, limits)
    if found is None:
        return None
    x, bus_prices, duals = found
    values = np.concatenate([x, limits.inequalities @ x])
    slack = np.minimum(values - limits.lower, limits.upper - values)
    status = held_limits(values, duals, limits.lower, limits.upper)
    close = len(x) + np.flatnonzero(slack[len(x) :] < CLOSE)
    own = np.arange(len(bus_prices) - len(state.variables.targets), len(bus_prices))
    references = np.concatenate([state.network.references, own])
    solution = Solution(
        unit * x[: len(linear)],
        price * np.concatenate([bus_prices[references], duals[close]]),
        np.concatenate([status[: len(linear)], np.full(len(references), -1), status[close]]),
    )
    return limited_lines(state)[close - len(x)], solution


def feasible_start(state: MarketState, response: BlockDiagonal) -> Start:
    """Any point that keeps the limits; an error that says why if there is none."""
    x, balances = feasible_point(state), balance_count(state)
    return np.zeros(0, int), Solution(x, np.zeros(balances), np.zeros(len(x) + balances, int))
