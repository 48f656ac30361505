"""Where an exchange's published step curves cross."""

import numpy as np

from equilibrium.io.omie.reader import MATCHED_ROUNDING, ROUNDING, Auctioned
from equilibrium.solvers.arrays import Floats, sums
from equilibrium.solvers.auction import Auction


def cross(auction: Auctioned, offered: Auctioned | None) -> tuple[float, float] | None:
    """The lowest price that clears the curves, and the volume. None if nothing trades, or no step can set a price."""
    prices, level = np.unique(np.append(auction.sales[:, 1], auction.purchases[:, 1]), return_inverse=True)
    offers = sums(level[: len(auction.sales)], auction.sales[:, 0], len(prices))
    bids = sums(level[len(auction.sales) :], auction.purchases[:, 0], len(prices))
    if not (offers.any() and bids.any()):
        return None
    matched = auction.curves == "matched"
    rounding = MATCHED_ROUNDING * (offers.sum() + auction.fixed_sales) if matched else ROUNDING
    fixed = auction.fixed_purchases - auction.fixed_sales
    if not -bids.sum() - rounding <= fixed <= offers.sum() + rounding:
        return None
    result = Auction.of(prices, offers[None], bids[None], np.array([fixed]), np.array([rounding]))
    if (volume := round(float(result.sold.sum()) + auction.fixed_sales, 6)) <= 0:
        return None
    low, high = float(result.low[0]), float(result.high[0])
    if matched and abs(auction.surplus) <= rounding:
        low, high = sorted([float(prices[offers > 0][-1]), float(prices[bids > 0][0])])
    elif low == -np.inf:  # fixed sales meet every bid
        low = high

    def was_cut(whole: Floats, matched: Floats, price: float) -> bool:
        return whole[whole[:, 1] == price, 0].sum() > matched[matched[:, 1] == price, 0].sum() + ROUNDING

    # Matched curves stop at the crossing, so only the offered rows show that a bid cut short set the price.
    if offered and was_cut(offered.purchases, auction.purchases, high):
        return low if was_cut(offered.sales, auction.sales, low) else high, volume
    return low, volume
