"""Each period's bids and costs as blocks on one ladder of prices, and the auction that clears them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from equilibrium.components.market_state import MarketState
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats, Ints, sums
from equilibrium.solvers.auction import Auction

PRICE_STEPS = 400  # into which the range of prices is cut for curves that have a slope
SLIVER = 1e-6  # a block below this share of the market's size is no step of a curve
MOST_ENTRIES = 30_000_000  # periods × firms × price levels
_LEAST_SIZE = 1e-5  # of all the MW bid and offered: keeps tolerances above the rounding of sums over vast blocks
_LEAST_RANGE = 1e-6  # $/MWh between the lowest and the highest level, so that nearly flat curves get distinct levels


def strategic_firms(state: MarketState) -> Ints:
    """The firms that own a strategic unit, in the order that every array here follows."""
    return np.unique(state.participants.firm[state.participants.strategic])


@dataclass(frozen=True, eq=False)
class PeriodBlocks:
    """What each participant of one state can add to its least quantity, as flat blocks."""

    state: MarketState
    owner: Ints
    size: Floats
    level: Ints
    prices: Floats  # of the levels, rising

    @classmethod
    def of(cls, state: MarketState) -> "PeriodBlocks":
        owner, size, price = _cut(state)
        prices, level = np.unique(price, return_inverse=True)
        return cls(state, owner, size, level, prices)

    @cached_property
    def group(self) -> Ints:
        """For each participant: its strategic firm's place, or after those the price takers, then the consumers."""
        participants, firms = self.state.participants, strategic_firms(self.state)
        return np.where(
            participants.strategic, np.searchsorted(firms, participants.firm), len(firms) + (participants.side < 0)
        )

    def quantities(self, shares: Floats) -> Floats:
        """Each participant's MW, given the share accepted for each group at each level."""
        accepted = self.size * shares[self.group[self.owner], self.level]
        return self.state.lower + sums(self.owner, accepted, len(self.group))


@dataclass(frozen=True, eq=False)
class AuctionOutcome:
    """The auction on given offers. Arrays run over periods, then firms."""

    auction: Auction
    shares: Floats  # accepted, by group and level
    outputs: Floats
    profits: Floats  # $/h


@dataclass(frozen=True, eq=False)
class OrderBooks:
    """Arrays over periods, then strategic firms, then price levels."""

    prices: Floats  # periods × levels, rising
    bids: Floats  # periods × levels, MW
    fringe: Floats  # the price takers' offers, likewise
    fixed: Floats  # by period: demand that must be met, less the price takers' must-run output
    size: Floats  # the market's scale in MW
    blocks: Floats  # periods × firms × levels, MW above the must-run output
    least: Floats  # periods × firms, like the rest: must-run output
    most: Floats
    forward: Floats
    sunk: Floats  # the cost of the must-run output, $/h

    @classmethod
    def of(cls, periods: Sequence[PeriodBlocks]) -> "OrderBooks":
        firms, levels = len(strategic_firms(periods[0].state)), max(1, *(len(period.prices) for period in periods))
        if len(periods) * (firms + 2) * levels > MOST_ENTRIES:
            raise CaseError(
                f"{len(periods):,} periods, {firms:,} firms and {levels:,} different prices are too many: "
                f"the limit on periods × (firms + 2) × prices is {MOST_ENTRIES:,}"
            )
        prices, sizes = np.zeros((len(periods), levels)), np.zeros((len(periods), firms + 2, levels))
        least, forward, sunk = np.zeros((3, len(periods), firms + 2))
        for i, period in enumerate(periods):
            state = period.state
            prices[i, : len(period.prices)] = period.prices
            np.add.at(sizes[i], (period.group[period.owner], period.level), period.size)
            costs = state.curves.areas(state.lower) + state.participants.fixed_cost
            for table, values in ((least, state.lower), (forward, state.forward), (sunk, costs)):
                table[i] = sums(period.group, values, firms + 2)
        fixed = np.array([period.state.net_load.sum() for period in periods]) + least[:, -1] - least[:, -2]
        totals = sizes.sum(axis=2)
        # The scale is what could trade, as a vast block far from the price often stands for "no limit".
        supply, demand = sizes[:, :-1].sum(axis=1).cumsum(axis=1), sizes[:, -1, ::-1].cumsum(axis=1)[:, ::-1]
        size = np.minimum(supply, demand).max(axis=1) + np.abs(fixed) + np.abs(least).sum(axis=1)
        size = np.maximum(size, _LEAST_SIZE * totals.sum(axis=1))
        by_firm = (table[:, :firms] for table in (sizes, least, least + totals, forward, sunk))
        return cls(prices, sizes[:, -1], sizes[:, -2], fixed, np.where(size > 0, size, 1.0), *by_firm)

    def take(self, rows: Ints | Bools) -> "OrderBooks":
        return OrderBooks(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def below(self) -> Floats:
        """Each firm's output before it reaches each level."""
        return self.least[:, :, None] + np.cumsum(self.blocks, axis=2) - self.blocks

    def offered(self, offers: Floats) -> Floats:
        """Each firm's cheapest blocks, up to the MW that it offers."""
        return np.clip(offers[:, :, None] - self.below, 0, self.blocks)

    def pivotal(self, offers: Floats) -> Bools:
        """The firms that could leave fixed demand unserved by withholding."""
        spare = offers.sum(axis=1) + self.fringe.sum(axis=1) - self.fixed
        return (offers - self.least > (spare + SLIVER * self.size)[:, None]) & (self.fixed > 0)[:, None]

    def clear(self, offers: Floats, takers: Bools | None = None) -> AuctionOutcome:
        """Blocks at one price share pro rata to the MW offered.

        `takers` are the firms that take the price: between steps, it stays below the cost of their next block.
        """
        offered = np.concatenate([self.offered(offers), self.fringe[:, None]], axis=1)
        supply = offered.sum(axis=1)
        auction = Auction.of(self.prices, supply, self.bids, self.fixed - self.least.sum(axis=1), SLIVER * self.size)
        if takers is not None:
            idle = takers[:, :, None] & (self.blocks - offered[:, :-1] > SLIVER * self.size[:, None, None])
            ceiling = np.where(idle.any(axis=1), self.prices, np.inf).min(axis=1)
            auction = replace(auction, high=np.clip(ceiling, auction.low, auction.high))
        sold = offered * _share(auction.sold, supply)[:, None]
        accepted = np.concatenate([sold, auction.bought[:, None]], axis=1)
        whole = np.concatenate([self.blocks, self.fringe[:, None], self.bids[:, None]], axis=1)
        outputs = self.least + sold[:, :-1].sum(axis=2)
        costs = self.sunk + (sold[:, :-1] * self.prices[:, None]).sum(axis=2)
        return AuctionOutcome(auction, _share(accepted, whole), outputs, auction.price[:, None] * outputs - costs)


def _share(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, out=np.zeros(part.shape), where=whole > 0)


def _cut(state: MarketState) -> tuple[Ints, Floats, Floats]:
    """Owners, sizes and prices. Sloped curves are all cut at the same prices, so that their sum has even steps."""
    curves, (low, high) = state.curves, state.fill_range
    used = np.flatnonzero(high > low)
    owner, slope = curves.owner[used], curves.slope[used]
    first = curves.intercept[used] + slope * low[used]
    size = _bounded(state, owner, first, slope, (high - low)[used])
    sloped, buys = (slope != 0) & (size > 0), state.participants.side[owner] < 0
    parts = [(owner[slope == 0], size[slope == 0], first[slope == 0])]
    if sloped.any():
        ends = np.sort([first, first + slope * size], axis=0)
        top = ends[1, sloped].max()
        if buys.any() and state.net_load.sum() <= state.participants.side @ state.lower:
            top = min(top, ends[1, buys].max())  # no dearer offer can be accepted
        bottom = ends[0, sloped].min()
        edges = np.linspace(bottom, max(top, bottom + _LEAST_RANGE), PRICE_STEPS + 1)
        middles = np.append((edges[:-1] + edges[1:]) / 2, 2 * edges[-1] - edges[-2])
        reached = np.clip(np.append(edges, np.inf), ends[0, sloped, None], ends[1, sloped, None])
        shares = _share(np.diff(reached), np.ptp(reached, axis=1, keepdims=True))
        row, cell = np.nonzero(shares)
        parts.append((owner[sloped][row], size[sloped][row] * shares[row, cell], middles[cell]))
    owners, sizes, prices = map(np.concatenate, zip(*parts, strict=True))
    return owners, sizes, prices


def _bounded(state: MarketState, owner: Ints, first: Floats, slope: Floats, size: Floats) -> Floats:
    """The sizes, with those that have no limit ended where no auction can reach."""
    buys = state.participants.side[owner] < 0
    surplus = state.participants.side @ state.lower - state.net_load.sum()
    endless = np.isinf(size) & buys
    if (flat := endless & (slope == 0)).any():
        raise CaseError(
            f"{listed(state.participants.named(owner[flat]))}: a flat bid needs a max in the long-term model"
        )
    wanted = np.maximum(first - first[~buys].min(initial=0.0), 0) / np.where(endless, -slope, 1)
    size = np.where(endless, np.maximum(wanted, 2 * surplus), size)
    return np.where(np.isinf(size), 2 * max(size[buys].sum() - surplus, 1.0), size)
