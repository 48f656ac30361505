"""A market state written as a quadratic program, in the two forms that the solvers take.

The variables are `state.variables`. The objective's gradient is minus each one's marginal profit
at prices of zero, and the prices enter as the multipliers of the balance. The balance rows are one
per island, then the components' own.
"""

import numpy as np
from scipy import sparse

from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.components.variables import Variables
from equilibrium.solvers.active_set import Program
from equilibrium.solvers.arrays import Floats, Ints, max_abs, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.interior import Constraints


def competitive(state: MarketState) -> BlockDiagonal:
    """R with no market power at all, not even an explicit rho."""
    return BlockDiagonal(np.zeros(len(state.participants.names)))


def marginal_profit_at_zero(state: MarketState, response: BlockDiagonal) -> MarginalProfit:
    """The participants', with every segment empty and every price zero. A smooth curve counts as its tangent."""
    curves, nothing = state.curves, np.zeros(len(state.tau))
    starts = curves.intercept + curves.slope * curves.offset
    return MarginalProfit.given(state, response, nothing, np.zeros(len(state.load)), starts, curves.slope)


def objective(state: MarketState, response: BlockDiagonal) -> tuple[BlockDiagonal, Floats]:
    """The Hessian and the linear term, for the price response R."""
    profit = marginal_profit_at_zero(state, response)
    hessian, linear = profit.hessian(), -profit.value
    if state.components:
        linear = np.concatenate([linear, state.other_costs])
        hessian = BlockDiagonal(np.pad(hessian.diagonal, (0, len(linear) - len(profit.value))), hessian.couplings)
    return hessian, linear


def balance_count(state: MarketState) -> int:
    return state.network.islands + len(state.variables.targets)


def price_rows(state: MarketState, lines: Ints, weights: Floats | None = None) -> Floats:
    """The balance rows and these lines' rows over the buses: the prices are multipliers · rows.

    Each island's slack is shared by `weights`, or else lies at its first bus.
    """
    network, own = state.network, len(state.variables.targets)
    rows = network.rows(lines) if weights is None else network.shared_rows(weights, lines)
    return np.insert(rows, [network.islands] * own, 0, axis=0) if own else rows


def variable_rows(state: MarketState, by_bus: Floats, variables: Variables | None = None) -> Floats:
    """The same rows over all the variables, or over the components' alone."""
    variables = variables or state.variables
    rows, own = variables.columns(by_bus), variables.rows
    if own is not None:
        rows[state.network.islands : balance_count(state)] = own.toarray()
    return rows


def row_program(state: MarketState, response: BlockDiagonal, lines: Ints) -> Program:
    """The dense form: the balance rows, and a PTDF row for each given line only."""
    network, variables, by_bus = state.network, state.variables, price_rows(state, lines)
    taken = by_bus @ state.net_load
    taken[network.islands :] += np.concatenate([variables.targets, -network.loop_flows[lines]])
    lower, upper = (
        np.concatenate([bounds, taken + np.concatenate([np.zeros(balance_count(state)), flows[lines]])])
        for bounds, flows in zip((variables.lower, variables.upper), state.flow_range, strict=True)
    )
    return Program(*objective(state, response), variable_rows(state, by_bus), lower, upper, max_abs(state.net_load))


def limited_lines(state: MarketState) -> Ints:
    return np.flatnonzero(np.isfinite(state.flow_range[0]) | np.isfinite(state.flow_range[1]))


def angle_constraints(state: MarketState, unit: float) -> Constraints:
    """The sparse form, in multiples of `unit` MW.

    It has the variables then the angles; a balance per bus then the components' rows; and every limited line.
    """
    network, variables, lines = state.network, state.variables, limited_lines(state)
    count, angles, supply = len(variables.lower), len(network.angled), supply_rows(state)
    driven = network.susceptance * network.shift
    blocks = [[supply, -(network.incidence.T @ network.flow_per_angle)[: supply.shape[0]]]]
    lower, upper = (
        np.concatenate([bounds, np.full(angles, free), (flows + driven)[lines]]) / unit
        for bounds, flows, free in zip(
            (variables.lower, variables.upper), state.flow_range, (-np.inf, np.inf), strict=True
        )
    )
    return Constraints(
        sparse.block_array(blocks if variables.rows is None else [*blocks, [variables.rows, None]], format="csc"),
        np.concatenate([sums(_nodes(state), state.net_load - network.incidence.T @ driven), variables.targets]) / unit,
        sparse.hstack([sparse.csr_array((len(lines), count)), network.flow_per_angle[lines]], format="csc"),
        lower,
        upper,
    )


def supply_rows(state: MarketState) -> sparse.csr_array:
    """Buses by variables: the MW that each injects. A copper plate has one bus."""
    node, count = _nodes(state), len(state.variables.lower)
    buses, factors = map(np.concatenate, zip(*state.variables.terminals, strict=True))
    return sparse.csr_array((factors, (node[buses], np.arange(len(buses)) % count)), shape=(node.max() + 1, count))


def _nodes(state: MarketState) -> Ints:
    network = state.network
    return network.island if network.copper_plate else np.arange(len(network.buses))


def typical_sizes(state: MarketState, linear: Floats) -> tuple[float, float]:
    """The MW and the $/MWh in which the sparse form has values of about one, given the objective's linear term."""
    sizes = np.abs(np.concatenate([state.net_load, *state.fill_range]))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    unit = float(np.median(sizes)) if len(sizes) else 100.0
    return unit, float(np.median(np.abs(linear[linear != 0]))) if linear.any() else 1.0
