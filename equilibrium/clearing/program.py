"""A market state written as a quadratic program, in the two forms that the solvers take.

The variables are the fills of the curves' segments. With K = diag(σc) − R, the objective's
gradient is each participant's offer, σ(b + c·x) − R(x − f).
"""

import numpy as np
from scipy import sparse

from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import Program
from equilibrium.solvers.arrays import Floats, Ints, max_abs, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.interior import Constraints


def objective(state: MarketState, response: BlockDiagonal) -> tuple[BlockDiagonal, Floats]:
    """The Hessian and the linear term, for the price response R."""
    curves = state.curves
    side = state.participants.side[curves.owner]
    linear = side * (curves.intercept + curves.slope * curves.offset) + (response @ state.forward)[curves.owner]
    return (-response).repeated(curves.owner).plus_diagonal(side * curves.slope), linear


def row_program(state: MarketState, response: BlockDiagonal, lines: Ints) -> Program:
    """The dense form: a balance row per island, and a PTDF row for each given line only."""
    network = state.network
    by_bus = network.rows(lines)
    taken = by_bus @ state.net_load - np.concatenate([np.zeros(network.islands), network.loop_flows[lines]])
    lower, upper = (
        np.concatenate([fills, taken + np.concatenate([np.zeros(network.islands), flows[lines]])])
        for fills, flows in zip(state.fill_range, state.flow_range, strict=True)
    )
    owner = state.curves.owner
    rows = by_bus.take(state.participants.bus[owner], axis=1) * state.participants.side[owner]
    return Program(*objective(state, response), rows, lower, upper, max_abs(state.net_load))


def limited_lines(state: MarketState) -> Ints:
    return np.flatnonzero(np.isfinite(state.flow_range[0]) | np.isfinite(state.flow_range[1]))


def angle_constraints(state: MarketState, unit: float) -> Constraints:
    """The sparse form, in multiples of `unit` MW: fills then angles, a balance per bus, every limited line."""
    network, owner, lines = state.network, state.curves.owner, limited_lines(state)
    count, angles = len(owner), len(network.angled)
    node = network.island if network.copper_plate else np.arange(len(network.buses))
    nodes = int(node.max()) + 1
    supply = sparse.csr_array(
        (state.participants.side[owner], (node[state.participants.bus[owner]], np.arange(count))), shape=(nodes, count)
    )
    driven = network.susceptance * network.shift
    outflow = (network.incidence.T @ network.flow_per_angle)[:nodes]
    lower, upper = (
        np.concatenate([fills, np.full(angles, free), (flows + driven)[lines]]) / unit
        for fills, flows, free in zip(state.fill_range, state.flow_range, (-np.inf, np.inf), strict=True)
    )
    return Constraints(
        sparse.hstack([supply, -outflow], format="csc"),
        sums(node, state.net_load - network.incidence.T @ driven) / unit,
        sparse.hstack([sparse.csr_array((len(lines), count)), network.flow_per_angle[lines]], format="csc"),
        lower,
        upper,
    )


def competitive(state: MarketState) -> BlockDiagonal:
    """No market power at all, not even an explicit rho."""
    return BlockDiagonal(np.zeros(len(state.participants.names)))
