"""The symbolic price-chasing equations, evaluated on a market's arrays."""

from dataclasses import dataclass

import numpy as np

from equilibrium.components.market_state import MarketState
from equilibrium.components.profits import chasing_equation
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal


@dataclass(frozen=True, eq=False)
class MarginalProfit:
    """Marginal profit on each segment of each curve, at given quantities and prices, with its derivatives."""

    state: MarketState
    value: Floats
    by_quantity: Floats
    by_price: Floats
    couplings: BlockDiagonal  # by the quantities of sister units; participants by participants

    @classmethod
    def at(cls, state: MarketState, response: BlockDiagonal, quantities: Floats, prices: Floats) -> "MarginalProfit":
        curves, participants = state.curves, state.participants
        terms = np.zeros((3, len(curves.owner)))
        for side in (+1, -1):
            mine = np.flatnonzero(participants.side[curves.owner] == side)
            k = curves.owner[mine]
            values = quantities[k], prices[participants.bus[k]], curves.intercept[mine], curves.slope[mine]
            results = chasing_equation(side).own_on_arrays(*values, state.forward[k], response.diagonal[k])
            for term, result in zip(terms, results, strict=True):
                term[mine] = result
        sisters, couplings = np.zeros(len(quantities)), []
        for units, block in response.couplings:
            value, derivative = chasing_equation(+1).sister_on_arrays(block, quantities[units], state.forward[units])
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
        return state.network.rows(lines)[:, state.participants.bus[state.curves.owner]] * self.by_price
