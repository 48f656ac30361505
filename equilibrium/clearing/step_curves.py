"""Where an exchange's published step curves cross."""

import numpy as np

from equilibrium.io.omie.reader import ROUNDING, Auctioned
from equilibrium.solvers.arrays import Floats, sums
from equilibrium.solvers.auction import Auction

# Matched totals can differ by this share from the rounding of their rows, which is not a bid turned down.
_MATCHED_ROUNDING = 1e-4


def cross(auction: Auctioned, offered: Auctioned | None) -> tuple[float, float] | None:
    """The lowest price that clears the curves, and the volume. None if nothing trades."""
    prices, level = np.unique(np.append(auction.sales[:, 1], auction.purchases[:, 1]), return_inverse=True)
    offers = sums(level[: len(auction.sales)], auction.sales[:, 0], len(prices))
    bids = sums(level[len(auction.sales) :], auction.purchases[:, 0], len(prices))
    rounding = _MATCHED_ROUNDING * offers.sum() if auction.curves == "matched" else ROUNDING
    result = Auction.of(prices, offers[None], bids[None], np.zeros(1), np.array([rounding]))
    if (volume := round(float(result.sold.sum()), 6)) <= 0:
        return None
    low, high = float(result.low[0]), float(result.high[0])
    if auction.curves == "matched" and abs(offers.sum() - bids.sum()) <= rounding:
        low, high = sorted([float(prices[offers > 0][-1]), float(prices[bids > 0][0])])

    def was_cut(whole: Floats, matched: Floats, price: float) -> bool:
        return whole[whole[:, 1] == price, 0].sum() > matched[matched[:, 1] == price, 0].sum() + ROUNDING

    # Matched curves stop at the crossing, so only the offered rows show that a bid cut short set the price.
    if offered and was_cut(offered.purchases, auction.purchases, high):
        return low if was_cut(offered.sales, auction.sales, low) else high, volume
    return low, volume
