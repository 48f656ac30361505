"""Each firm's globally best quantity on its smoothed residual demand, in many periods at once.

The objective is θ p(q) (q − f) + (1 − θ) ∫p − cost(q). Its derivative, p + θ (q − f) p′ less the marginal
cost, is a cubic between the knots of p and the edges of the firm's blocks. So every local maximum is found.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equilibrium.models.long_term.order_books import SLIVER, OrderBooks
from equilibrium.solvers.arrays import Bools, Floats, Ints
from equilibrium.solvers.hermite import TINY, HermiteCurves, falling_roots, integral, value

_NUDGE = 1e-7  # the step of a finite difference, as a share of the market's size
_DIGITS = 7  # of the Jacobian: with that step, later ones are rounding
_LEAST_ROOM = 1e-9  # MW: stands in for the range of a firm that cannot move, which is divided by
_TIE = 1e-13  # objectives this close, relative to their terms, differ only by rounding
_HULL_SLACK = 1e-9  # widens a cubic's bounds, so that rounding cannot rule out an interval that holds a maximum


@dataclass(frozen=True, eq=False)
class _CostBlocks:
    """The blocks of every firm in every period, end to end. A firm with none has an empty one."""

    start: Floats
    end: Floats
    price: Floats
    before: Floats  # the cost of the firm's cheaper blocks
    keys: Floats  # rising over all firms, for one search among all their blocks
    least: Floats
    scale: Floats

    @classmethod
    def of(cls, book: OrderBooks) -> "_CostBlocks":
        least, scale = book.least.ravel(), 0.5 / np.maximum(book.most - book.least, _LEAST_ROOM).ravel()
        paid = book.blocks * book.prices[:, None]
        kept = book.blocks > 0
        kept[:, :, 0] |= ~kept.any(axis=2)
        period, firm, level = np.nonzero(kept)
        row, start = period * kept.shape[1] + firm, book.below[kept]
        end = np.where(np.append(np.diff(row) == 0, False), np.roll(start, -1), book.most.ravel()[row])
        keys = row + np.where(np.append(False, np.diff(row) == 0), (start - least[row]) * scale[row], -0.25)
        return cls(start, end, book.prices[period, level], (paid.cumsum(axis=2) - paid)[kept], keys, least, scale)

    def block(self, row: Ints, quantity: Floats) -> Ints:
        return np.searchsorted(self.keys, row + (quantity - self.least[row]) * self.scale[row], side="right") - 1


@dataclass(frozen=True, eq=False)
class StrategicFirms:
    """The strategic firms of some periods, with an offer parameter θ for each firm in each."""

    book: OrderBooks
    theta: Floats  # periods × firms

    def take(self, rows: Ints | Bools) -> "StrategicFirms":
        return StrategicFirms(self.book.take(rows), self.theta[rows])

    @cached_property
    def _costs(self) -> _CostBlocks:
        return _CostBlocks.of(self.book)

    def slopes(self, offers: Floats) -> Floats:
        """The slope of each firm's residual demand at its own offer."""
        demand = self._residual_demand(offers)[0]
        return np.minimum(demand.at(offers.ravel(), np.arange(offers.size))[1], 0).reshape(offers.shape)

    def jacobian(self, offers: Floats) -> Floats:
        """∂(best quantity)/∂(offer), periods × firms × firms, by central differences."""
        columns = []
        for direction in np.eye(offers.shape[1]):
            nudge = _NUDGE * self.book.size[:, None] * direction
            up, down = (np.clip(offers + step, self.book.least, self.book.most) for step in (nudge, -nudge))
            span = np.maximum((up - down) @ direction, TINY)
            columns.append((self.best(up) - self.best(down)) / span[:, None])
        return np.stack(columns, axis=2).round(_DIGITS)

    def best(self, offers: Floats) -> Floats:
        """Each firm's best quantity against its rivals' offers. Both are periods × firms, in MW."""
        book, costs, theta = self.book, self._costs, self.theta.ravel()
        demand, lowest, highest = self._residual_demand(offers)
        k, block, low, high = self._pieces(demand, lowest, highest)
        row, start, width = demand.curve[k], demand.start[k], demand.width[k]

        gain = self._revenue(demand, k)
        gain[0] -= costs.price[block]
        t_low, t_high = (np.clip((edge - start) / width, 0, 1) for edge in (low, high))
        falls_first, rises_last = value(gain, t_low) <= 0, value(gain, t_high) >= 0
        joined = (np.diff(row) == 0) & (np.diff(k) <= 1)
        firsts = np.flatnonzero(falls_first & np.append(True, ~joined))
        lasts = np.flatnonzero(rises_last & np.append(~joined | falls_first[1:], True))
        inside, roots = falling_roots(gain, t_low, t_high)
        piece = np.concatenate([firsts, lasts, inside])
        t = np.concatenate([t_low[firsts], t_high[lasts], roots])
        quantity = np.concatenate([low[firsts], high[lasts], start[inside] + width[inside] * roots])

        k, row, block = k[piece], row[piece], block[piece]
        areas = demand.width * integral(demand.cubic, 1.0)
        area = np.cumsum(areas)[k] - areas[k] + demand.width[k] * integral(demand.cubic[:, k], t)
        sales = value(demand.cubic[:, k], t) * (quantity - book.forward.ravel()[row])
        cost = costs.before[block] + costs.price[block] * (quantity - costs.start[block])
        objective = theta[row] * sales + (1 - theta[row]) * area - cost
        top = np.full(len(theta), -np.inf)
        np.maximum.at(top, row, objective)
        # Of equally good quantities a firm offers the largest.
        tied = objective >= top[row] - _TIE * (np.abs(sales) + np.abs(area) + np.abs(cost))
        order = np.lexsort((quantity, tied, row))
        chosen = order[np.append(np.diff(row[order]) > 0, True)]
        return np.clip(quantity[chosen].reshape(offers.shape), book.least, book.most)

    def _residual_demand(self, offers: Floats) -> tuple[HermiteCurves, Floats, Floats]:
        """The bids less the rivals' offers, and the quantities that each firm can choose between."""
        book, count = self.book, offers.shape[1]
        own = book.offered(offers)
        widths = (book.bids + book.fringe + own.sum(axis=1))[:, None] - own
        origins = (book.fixed - book.fringe.sum(axis=1) - offers.sum(axis=1))[:, None] + offers
        ends = origins + widths.sum(axis=2)
        # The curve strays from the steps by up to half of one. That must not draw a firm with market power into
        # blocks for which the steps pay no more than the cost, nor keep a price taker from those that pay more.
        gainful = np.minimum(ends[:, :, None] - widths.cumsum(axis=2), book.below + book.blocks).max(axis=2)
        lowest = np.clip(np.where(self.theta > 0, origins, gainful), book.least, book.most)
        highest = np.clip(np.where(self.theta > 0, gainful, ends), lowest, book.most)
        heights, narrowest = np.repeat(book.prices[:, ::-1], count, axis=0), np.repeat(SLIVER * book.size, count)
        demand = HermiteCurves.through(origins.ravel(), widths.reshape(offers.size, -1)[:, ::-1], heights, narrowest)
        return demand, lowest.ravel(), highest.ravel()

    def _revenue(self, demand: HermiteCurves, k: Ints) -> Floats:
        """p + θ (q − f) p′ on the given intervals, as cubics in t."""
        row, (a, b, c, d) = demand.curve[k], demand.cubic.take(k, axis=1)
        theta = self.theta.ravel()[row]
        held = theta * (demand.start[k] - self.book.forward.ravel()[row]) / demand.width[k]
        return np.array(
            [a + held * b, (1 + theta) * b + 2 * held * c, (1 + 2 * theta) * c + 3 * held * d, (1 + 3 * theta) * d]
        )

    def _pieces(self, demand: HermiteCurves, lowest: Floats, highest: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The pairs of an interval and a cost block that may hold a maximum, with the ends of their overlap."""
        costs, breaks = self._costs, np.diff(demand.curve) > 0
        starts = np.where(np.append(True, breaks), -np.inf, demand.start)
        ends = np.append(np.where(breaks, np.inf, demand.start[1:]), np.inf)
        k = np.flatnonzero((ends >= lowest[demand.curve]) & (starts <= highest[demand.curve]))
        row = demand.curve[k]
        low, high = np.maximum(starts[k], lowest[row]), np.minimum(ends[k], highest[row])
        first, last = costs.block(row, low), costs.block(row, high)
        # A cubic lies within its Bernstein coefficients, which rules out most intervals.
        a, b, c, d = self._revenue(demand, k)
        hull = np.array([a, a + b / 3, a + (2 * b + c) / 3, a + b + c + d])
        top, bottom = hull.max(axis=0), hull.min(axis=0)
        slack = _HULL_SLACK * (np.abs(top) + np.abs(bottom))
        may_rise = (top + slack >= costs.price[first]) | (low == lowest[row])
        may_fall = (bottom - slack <= costs.price[last]) | (high == highest[row])
        kept = np.flatnonzero((may_rise & may_fall) | demand.outer[k])
        counts = (last - first + 1)[kept]
        source = np.repeat(kept, counts)
        block = first[source] + np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
        low, high = (np.clip(edge[block], low[source], high[source]) for edge in (costs.start, costs.end))
        return k[source], block, low, high
