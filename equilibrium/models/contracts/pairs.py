"""Who can contract with whom, and the quantity and price at which a pair's bids cross."""

from dataclasses import dataclass

import numpy as np

from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints, sums


@dataclass(frozen=True, eq=False)
class TradingPairs:
    """Each pair's two participants, and the slopes c and d of their bids. By supplier, then consumer.

    `worth` below is U for a supplier and V for a consumer: the price at which it is indifferent to
    one more MW under contract. `growth` is g, what a dollar paid today is worth at delivery.
    """

    supplier: Ints
    consumer: Ints
    c: Floats
    d: Floats

    @classmethod
    def of(cls, state: MarketState) -> "TradingPairs":
        """The pairs in one island whose bids can cross. A supplier with blocks bids flat."""
        participants, slope = state.participants, state.curves.slope[state.curves.first]
        island = state.network.island[participants.bus]
        buyers = np.flatnonzero((participants.side < 0) & np.isinf(state.block_total))
        sellers = slice(participants.suppliers)
        i, j = np.nonzero((island[sellers, None] == island[buyers]) & (slope[sellers, None] > -np.abs(slope[buyers])))
        return cls(i, buyers[j], slope[i], np.abs(slope[buyers[j]]))

    def __len__(self) -> int:
        return len(self.c)

    def totals(self, values: Floats, participants: int) -> Floats:
        """Each participant's sum over its pairs."""
        return sums(self.supplier, values, participants) + sums(self.consumer, values, participants)

    def gaps(self, quantities: Floats, worth: Floats, positions: Floats, growth: float) -> Floats:
        """What the supplier asks for one more MW, less what the consumer offers. Zero where they trade."""
        margin = (self.c * positions[self.consumer] + self.d * positions[self.supplier]) / len(self)
        own = growth * (self.c + self.d) * quantities
        return own - (growth - 1) * margin + worth[self.supplier] - worth[self.consumer]

    def prices(self, quantities: Floats, worth: Floats, positions: Floats, growth: float) -> Floats:
        """F, from the supplier's condition g (F − d Q) − (g − 1) (mean F − d f / M) = U."""
        margin = self.d * positions[self.supplier] / len(self)
        known = worth[self.supplier] + growth * self.d * quantities - (growth - 1) * margin
        return (known + (growth - 1) * known.mean()) / growth
