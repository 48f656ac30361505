"""A uniform-price auction of blocks, for many order books at once."""

from dataclasses import dataclass

import numpy as np

from equilibrium.solvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class Auction:
    """The MW accepted at each price level, and the range of prices that clears each book."""

    sold: Floats
    bought: Floats
    low: Floats  # −∞ if nothing holds the price up
    high: Floats  # +∞ if nothing holds it down
    short: Floats  # MW of fixed demand that the offers leave unserved

    @classmethod
    def of(cls, prices: Floats, offers: Floats, bids: Floats, fixed: Floats, tolerance: Floats) -> "Auction":
        """Maximise welfare, then volume. Each row is a book, with its levels by rising price.

        `fixed` is the demand that must be met less the output that must run. A crossing within
        `tolerance` MW of a step's edge counts as lying between the steps.
        """
        # Turning a bid down serves the balance as accepting an offer does, so both go on one stack.
        stack = offers + bids
        need = fixed + bids.sum(axis=1)
        left = need[:, None] - (np.cumsum(stack, axis=1) - stack)
        used = np.clip(left, 0, stack)
        sold = np.minimum(used, offers)
        slack = np.minimum(tolerance[:, None], stack / 2)
        low = np.where(used > slack, prices, -np.inf).max(axis=1)
        high = np.where(stack - used > slack, prices, np.inf).min(axis=1)
        return cls(sold, np.maximum(bids - (used - sold), 0), low, high, np.maximum(need - stack.sum(axis=1), 0))

    @property
    def price(self) -> Floats:
        """The middle of the range; its one end if it has only one, and zero if it has none."""
        ends = np.array([self.low, self.high])
        finite = np.isfinite(ends)
        return np.where(finite, ends, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
