"""How far a moving market is from its rest point, and how near it comes to a limit that is not the rest point's."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.arrays import Floats, max_abs, sums
from equilibrium.solvers.tolerances import TOUCHING


@dataclass(frozen=True, eq=False)
class Samples:
    """One row per time."""

    times: Floats
    quantities: Floats
    prices: Floats

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*((p.times, p.quantities, p.prices) for p in parts), strict=True)))

    def since(self, time: float) -> Self:
        first = self.times.searchsorted(time)
        return type(self)(self.times[first:], self.quantities[first:], self.prices[first:])


class Departure:
    """Measures samples against one rest point. Any split among tied units, and any valid price, counts as rest."""

    def __init__(self, rest: Clearing) -> None:
        state = rest.state
        self.rest, self._state, self._owner = rest, state, state.curves.owner
        self._profit, self._bus = rest.marginal_profit, state.participants.bus[state.curves.owner]
        self._below, self._above = rest.fills - state.fill_range[0], state.fill_range[1] - rest.fills
        self._can_fall, self._can_rise = (room > TOUCHING * rest.size for room in (self._below, self._above))
        self.price_scale = max_abs(rest.prices, state.curves.intercept[rest.active.free_segments]) or 1.0

    def distances(self, samples: Samples) -> Floats:
        """Times by two, relative to the market's scale: how far the quantities are from rest, and the prices."""
        fills, own, by_price = self._changes(samples)
        value = self._profit.value
        # A move counts only as far as it costs its owner something at the prices of rest.
        stakes = np.maximum(np.abs(value), np.abs(value + own)) / self.price_scale
        quantities = np.minimum(np.abs(fills) / self.rest.size, stakes).max(axis=1)
        if not self._state.components:
            surplus = (samples.quantities - self.rest.quantities) @ self._island_rows
            quantities = np.maximum(quantities, np.abs(surplus).max(axis=1) / self.rest.size)
        push = value + by_price
        prices = np.maximum(push * self._can_rise, -push * self._can_fall).max(axis=1, initial=0) / self.price_scale
        return np.column_stack([quantities, prices])

    def strain(self, samples: Samples, flows: Floats) -> float:
        """The largest swing as a share of the way to the nearest change of limits. Below 1, none can have changed."""
        rest, (fills, own, by_price) = self.rest, self._changes(samples)
        free, held = self._can_fall & self._can_rise, self._can_fall ^ self._can_rise
        if self._state.components or max_abs(fills[:, held]) > TOUCHING * rest.size:
            return np.inf
        slack, (low, high) = rest.active.lines == 0, self._state.flow_range
        pairs = [
            (fills[:, free], np.minimum(self._below, self._above)[free]),
            ((own + by_price)[:, held], np.abs(self._profit.value[held])),
            ((flows - rest.flows)[:, slack], np.minimum(rest.flows - low, high - rest.flows)[slack]),
            ((samples.prices - rest.prices) @ self._to_line_prices, np.abs(rest.line_prices[~slack])),
        ]
        tiny = np.finfo(float).eps
        return max(max_abs(np.abs(swing).max(axis=0) / np.maximum(room, tiny)) for swing, room in pairs)

    def _changes(self, samples: Samples) -> tuple[Floats, Floats, Floats]:
        """Times by segments: of the fills, and of the marginal profits through quantities and through prices."""
        curves, rest, profit = self._state.curves, self.rest, self._profit
        fills = np.clip(samples.quantities[:, self._owner], curves.start, curves.end) - curves.offset - rest.fills
        own = fills * profit.along_curve
        own += (rest.response @ (samples.quantities - rest.quantities).T).T[:, self._owner]
        return fills, own, (samples.prices - rest.prices)[:, self._bus] * profit.by_price

    @cached_property
    def _island_rows(self) -> Floats:
        return self._state.rows(np.zeros(0, int)).T

    @cached_property
    def _to_line_prices(self) -> Floats:
        network = self._state.network
        return np.linalg.pinv(network.rows(self.rest.active.binding))[:, network.islands :]

    def welfare_lost(self, quantities: Floats) -> float:
        """In $/h. What an island is out of balance is valued at its mean price at rest."""
        state, rest = self._state, self.rest
        side, island = state.participants.side, state.network.island
        energy = sums(island, state.consumption_shares(rest.quantities) * rest.prices)
        surplus = (quantities - rest.quantities) @ self._island_rows
        return float(side @ (state.curves.areas(quantities) - self._areas_at_rest) - energy @ surplus)

    @cached_property
    def _areas_at_rest(self) -> Floats:
        return self._state.curves.areas(self.rest.quantities)
