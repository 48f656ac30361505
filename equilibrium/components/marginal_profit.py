"""The participants' symbolic marginal profit, evaluated on a market's arrays."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from equilibrium.components import chasing_terms
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal


@dataclass(frozen=True, eq=False)
class MarginalProfit:
    """Marginal profit in $/MWh on each segment of each curve, with its derivatives.

    A segment that its owner is not on is taken at its nearer end.
    """

    state: MarketState
    value: Floats
    by_price: Floats
    along_curve: Floats  # by the segment's own fill, through the marginal cost or benefit
    by_output: Floats  # by its owner's whole quantity, through market power
    couplings: BlockDiagonal  # by the quantities of sister units; participants by participants

    @classmethod
    def at(cls, state: MarketState, response: BlockDiagonal, quantities: Floats, prices: Floats) -> Self:
        """On the true curves, at these quantities and bus prices."""
        curves = state.curves
        return cls.given(state, response, quantities, prices, *curves.marginals(curves.fills(quantities)))

    @classmethod
    def given(
        cls,
        state: MarketState,
        response: BlockDiagonal,
        quantities: Floats,
        prices: Floats,
        marginals: Floats,
        slopes: Floats,
    ) -> Self:
        """The same, where each segment's marginal cost or benefit and its slope are known."""
        owner, participants = state.curves.owner, state.participants
        x, rho, forward, paid = quantities, response.diagonal, state.forward, prices[participants.bus]
        if len(owner) > len(x):
            x, rho, forward, paid = x[owner], rho[owner], forward[owner], paid[owner]
        terms, first_consumer = np.empty((4, len(owner))), owner.searchsorted(participants.first_consumer)
        suppliers, consumers = slice(first_consumer), slice(first_consumer, None)
        for derived, own in ((chasing_terms.supplier, suppliers), (chasing_terms.consumer, consumers)):
            terms[0, own], terms[1, own], terms[2, own], terms[3, own] = derived(
                x[own], paid[own], marginals[own], forward[own], rho[own]
            )
        value, by_output, by_price, by_marginal = terms
        sisters, couplings = np.zeros(len(quantities)), []
        for units, block in response.couplings:
            pull, derivative = chasing_terms.sister(block, quantities[units], state.forward[units])
            sisters[units] = pull.sum(axis=1)
            couplings.append((units, derivative))
        jacobian = BlockDiagonal(np.zeros(len(quantities)), tuple(couplings))
        value = value + sisters[owner] if couplings else value
        return cls(state, value, by_price, by_marginal * slopes, by_output, jacobian)

    @property
    def by_quantity(self) -> Floats:
        """The whole derivative, as the owner moves within the segment."""
        return self.along_curve + self.by_output

    def stiffness(self, segments: Ints) -> BlockDiagonal:
        """K, for participants that move within these segments."""
        return -self.couplings.take(self.state.curves.owner[segments]).plus_diagonal(self.by_quantity[segments])

    def hessian(self) -> BlockDiagonal:
        """K over every segment, several of which may have one owner."""
        curves = self.state.curves
        power = -self.couplings.plus_diagonal(self.by_output[curves.first])
        return power.repeated(curves.owner).plus_diagonal(-self.along_curve)

    def rows(self, lines: Ints) -> Floats:
        """A: how each island's price and each given line's price pulls on each segment."""
        state = self.state
        return state.network.rows(lines)[:, state.participants.bus[state.curves.owner]] * self.by_price
