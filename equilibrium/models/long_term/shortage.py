"""Offers that leave no finite price."""

from collections.abc import Iterator, Sequence

import numpy as np

from equilibrium.models.long_term.best_response import StrategicFirms
from equilibrium.models.long_term.iteration import TOLERANCE
from equilibrium.models.long_term.order_books import AuctionOutcome
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats

REMEDY = "bid the fixed load as a consumer's block at the price cap"
_SHORT = 5 * TOLERANCE  # of the market's size: more than converged offers can be off by


def shortages(
    firms: StrategicFirms, offers: Floats, outcome: AuctionOutcome, names: Sequence[str]
) -> Iterator[tuple[int, str]]:
    """The rows in which firms withhold until only fixed demand is served, or not even that, with the cause."""
    auction, pivotal = outcome.auction, firms.book.pivotal(offers) & (firms.theta > 0)
    short = auction.short > _SHORT * firms.book.size
    for row in np.flatnonzero(short | (np.isinf(auction.high) & pivotal.any(axis=1))):
        if pivotal[row].any():
            who = listed(names[firm] for firm in np.flatnonzero(pivotal[row]).tolist())
            yield int(row), f"the fixed load cannot be met without {who}, so the price has no limit; {REMEDY}"
        else:
            yield int(row), f"the offers end {auction.short[row]:.6g} MW short of the fixed load; {REMEDY}"
