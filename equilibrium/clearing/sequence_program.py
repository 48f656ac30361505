"""Consecutive periods written as one sparse program.

Its variables are each period's own and its lines' flows, then each coupling's. Its rows are each
period's balances, components' rows and loops, then each coupling's. Each period's costs count for
its hours. Loops stand in for angles, whose lack of limits and of a common scale stalls an interior point.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from equilibrium.clearing.program import objective, supply_rows, typical_sizes
from equilibrium.components.coupling import Coupling
from equilibrium.components.market_state import MarketState
from equilibrium.grid.cycles import cycles
from equilibrium.grid.network import Network
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.sparse_program import SparseProgram


class Units(NamedTuple):
    """The MW, the $/MWh and the hours that the program counts as one."""

    power: float
    price: float
    hours: float


@dataclass(frozen=True, eq=False)
class SequenceLimits:
    """All of the program but the periods' costs."""

    states: Sequence[MarketState]
    hours: Floats
    couplings: Sequence[Coupling]
    units: Units
    constraints: SparseProgram  # with the couplings' costs only
    column_starts: Ints  # of each period, then of each coupling, then the end
    row_starts: Ints

    @classmethod
    def of(cls, states: Sequence[MarketState], hours: Floats, couplings: Sequence[Coupling]) -> "SequenceLimits":
        known: dict[Network, tuple[sparse.coo_array, Floats]] = {}
        first, blocks, vectors = states[0], [], []
        sample = states[:: 1 + len(states) // 50]
        sizes = [typical_sizes(s, objective(s, BlockDiagonal(np.zeros(len(s.tau))))[1]) for s in sample]
        power, price = np.median(sizes, axis=0).tolist()
        units = Units(power, price, float(np.median(hours)))
        for state in states:
            if state.network not in known:
                known[state.network] = _period_rows(state)
            block, loop_targets = known[state.network]
            blocks.append(block)
            vectors.append(_period_vectors(state, loop_targets))
        blocks += [coupling.on_own for coupling in couplings]
        vectors += [(coupling.targets, coupling.lower, coupling.upper) for coupling in couplings]
        row_starts, column_starts = np.cumsum([(0, 0), *(block.shape for block in blocks)], axis=0).T
        rows, linear = sparse.block_diag(blocks, format="csc"), np.zeros(column_starts[-1])
        fills = (column_starts[: len(states), None] + np.arange(len(first.curves.owner))).ravel()
        for k, coupling in enumerate(couplings, len(states)):
            part = coupling.on_fills
            rows = rows + sparse.csc_array((part.data, (row_starts[k] + part.row, fills[part.col])), shape=rows.shape)
            linear[column_starts[k] : column_starts[k + 1]] = coupling.costs / (units.price * units.hours)
        targets, lower, upper = (np.concatenate(parts) / units.power for parts in zip(*vectors, strict=True))
        flat = sparse.csc_array((len(linear), len(linear)))
        constraints = SparseProgram(flat, linear, sparse.csc_array(rows), targets, lower, upper)
        return cls(states, hours, couplings, units, constraints, column_starts, row_starts)

    @cached_property
    def variables(self) -> Ints:
        """Periods by `state.variables`: where each is in the program."""
        return self.column_starts[: len(self.states), None] + np.arange(len(self.states[0].variables.lower))

    @cached_property
    def weights(self) -> Floats:
        """For each period, what turns its $/MWh into the program's units."""
        return self.hours / (self.units.hours * self.units.price)

    @cached_property
    def row_periods(self) -> Ints:
        own = np.repeat(np.arange(len(self.states)), np.diff(self.row_starts[: len(self.states) + 1]))
        return np.concatenate([own, *(coupling.periods for coupling in self.couplings)])

    @cached_property
    def balances(self) -> Ints:
        """Periods by buses: the row of each balance. A copper plate has one bus."""
        network = self.states[0].network
        return self.row_starts[: len(self.states), None] + np.arange(1 if network.copper_plate else len(network.buses))

    def flows(self, period: int) -> slice:
        """Where a period's flows are."""
        end = self.column_starts[period + 1]
        return slice(end - len(self.states[period].network.lines), end)

    def first_rows(self, period: int) -> slice:
        """Where a period's balances are, and its components' rows."""
        start = self.row_starts[period]
        return slice(start, start + self.balances.shape[1] + len(self.states[period].variables.targets))

    def coupled(self, coupling: int) -> tuple[slice, slice]:
        """Where a coupling's variables are, and its rows."""
        k = len(self.states) + coupling
        return slice(*self.column_starts[k : k + 2]), slice(*self.row_starts[k : k + 2])

    def program(self, states: Sequence[MarketState], responses: Sequence[BlockDiagonal]) -> SparseProgram:
        """With the costs of these states, which have the same limits, and these price responses."""
        linear, couplings = self.constraints.linear.copy(), []
        diagonal = np.zeros(len(linear))
        for state, response, own, weight in zip(states, responses, self.variables, self.weights, strict=True):
            hessian, costs = objective(state, response)
            linear[own], diagonal[own] = weight * costs, weight * self.units.power * hessian.diagonal
            couplings += [(own[index], weight * self.units.power * block) for index, block in hessian.couplings]
        curvature = BlockDiagonal(diagonal, tuple(couplings)).sparse()
        curvature.eliminate_zeros()
        return replace(self.constraints, hessian=curvature, linear=linear)


def _period_rows(state: MarketState) -> tuple[sparse.coo_array, Floats]:
    """The balances, the components' rows and the loops; and the loops' targets, which phase shifters set."""
    network, own = state.network, state.variables.rows
    supply, loops = supply_rows(state), cycles(network).multiply(1 / network.rated_susceptance).tocsr()
    if loops.shape[0]:
        loops = sparse.diags_array(1 / abs(loops).max(axis=1).toarray().ravel()) @ loops
    blocks = [
        [supply, -network.incidence.T.tocsr()[: supply.shape[0]]],
        *[[own, None]] * (own is not None),
        [None, loops],
    ]
    return sparse.block_array(blocks, format="coo"), -(loops @ (network.rated_susceptance * network.shift))


def _period_vectors(state: MarketState, loop_targets: Floats) -> tuple[Floats, Floats, Floats]:
    """The targets, the lower limits and the upper limits."""
    variables, live = state.variables, state.network.in_service
    loads = state.net_load.sum(keepdims=True) if state.network.copper_plate else state.net_load
    least, most = (np.where(live, flows, 0) for flows in state.flow_range)
    targets = np.concatenate([loads, variables.targets, loop_targets])
    return targets, np.concatenate([variables.lower, least]), np.concatenate([variables.upper, most])
