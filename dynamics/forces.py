"""The symbolic price-chasing equations, evaluated on a market's arrays."""

from dataclasses import dataclass

import numpy as np

from dynamics.symbolic import chase
from equilibrium.arrays import Floats, Ints
from equilibrium.models.clearing import ActiveSet, Clearing
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.state import State


@dataclass(frozen=True, eq=False)
class Forces:
    """Marginal profit on each segment of each curve, at given quantities and prices, with its derivatives."""

    state: State
    value: Floats
    by_quantity: Floats
    by_price: Floats
    couplings: BlockDiagonal  # by the quantities of sister units; participants by participants

    @classmethod
    def at(cls, state: State, response: BlockDiagonal, quantities: Floats, prices: Floats) -> "Forces":
        curves, roster = state.curves, state.roster
        terms = np.zeros((3, len(curves.owner)))
        for side in (+1, -1):
            mine = np.flatnonzero(roster.side[curves.owner] == side)
            k = curves.owner[mine]
            values = quantities[k], prices[roster.bus[k]], curves.intercept[mine], curves.slope[mine]
            results = chase(side).own_on_arrays(*values, state.forward[k], response.diagonal[k])
            for term, result in zip(terms, results, strict=True):
                term[mine] = result
        sisters, couplings = np.zeros(len(quantities)), []
        for units, block in response.couplings:
            value, derivative = chase(+1).sister_on_arrays(block, quantities[units], state.forward[units])
            sisters[units] = value.sum(axis=1)
            couplings.append((units, derivative))
        jacobian = BlockDiagonal(np.zeros(len(quantities)), tuple(couplings))
        return cls(state, terms[0] + sisters[curves.owner], terms[1], terms[2], jacobian)

    def stiffness(self, segments: Ints) -> BlockDiagonal:
        """K, for participants that move within these segments."""
        return -self.couplings.take(self.state.curves.owner[segments]).plus_diagonal(self.by_quantity[segments])

    def rows(self, lines: Ints) -> Floats:
        """A: how each island's price and each given line's price pulls on each segment."""
        state = self.state
        return state.network.rows(lines)[:, state.roster.bus[state.curves.owner]] * self.by_price


@dataclass(frozen=True, eq=False)
class Linearisation:
    """diag(τ) ẋ = −K x + Aᵀ μ for the free participants, in deviations from a rest point."""

    state: State
    free: Ints
    tau: Floats
    stiffness: BlockDiagonal
    rows: Floats  # independent
    bus_rows: Floats  # the same rows over the buses: prices are μ · bus_rows
    row_names: list[str]

    @classmethod
    def about(cls, clearing: Clearing, active: ActiveSet) -> "Linearisation":
        state, network = clearing.state, clearing.state.network
        forces = Forces.at(state, clearing.response, clearing.quantities, clearing.prices)
        free, kept = active.free(state), active.independent_rows(state)
        firsts = np.unique(network.island, return_index=True)[1]
        names = ["balance" if len(firsts) == 1 else f"balance at {network.buses[bus]}" for bus in firsts]
        names += [f"line {network.lines[line]}" for line in active.binding]
        return cls(
            state,
            free,
            state.tau[free],
            forces.stiffness(active.free_segments),
            forces.rows(active.binding)[kept][:, active.free_segments],
            network.rows(active.binding)[kept],
            [names[row] for row in kept],
        )

    @property
    def names(self) -> list[str]:
        return self.state.roster.named(self.free)

    @property
    def supplies(self) -> np.ndarray:
        return self.state.roster.side[self.free] > 0
