"""Cutting a sequence into overlapping windows, each of which starts from what the one before has kept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from equilibrium.case.schema import Market
from equilibrium.clearing.sequence_clearing import Schedule, Window
from equilibrium.solvers.arrays import Floats


def overlap_of(market: Market) -> int:
    return (market.window or 0) // 2 if market.overlap is None else market.overlap


def spans(market: Market, count: int) -> Iterator[tuple[range, int]]:
    """Each window's periods, and how many of them are kept."""
    start, size = 0, market.window or count
    while start + size < count:
        yield range(start, start + size), size - overlap_of(market)
        start += size - overlap_of(market)
    yield range(start, count), count - start


@dataclass(frozen=True, eq=False)
class Handover:
    """All that later windows need of one whose first `count` periods stand."""

    count: int
    starting_levels: Floats  # MWh in each store, before the window
    levels: Floats  # and after those periods
    quantities: Floats  # MW in the last of them

    @classmethod
    def of(cls, schedule: Schedule, count: int) -> Self:
        stores, levels = schedule.window.stores, schedule.operation[3]
        start = np.where(stores.cyclic, levels[-1], stores.start)
        return cls(count, start, levels[count - 1], schedule.quantities[count - 1])


class Windows:
    """Hands out a sequence's windows in turn.

    A store that is to end where it began does so in the first window, which sets that level. It then
    ends each later window with at least as much, and the last with just as much.
    """

    def __init__(self, whole: Window) -> None:
        self._whole, self._stores = whole, whole.stores
        self._levels: Floats | None = None
        self._quantities: Floats | None = None
        self.initial = whole.stores.start

    def over(self, periods: range) -> Window:
        whole, span = self._whole, slice(periods.start, periods.stop)
        if len(periods) == len(whole.names):
            return whole
        if not periods.start:
            self._stores = whole.stores.within_reach()
        stores = self._stores.during(span)
        if self._levels is not None:
            stores = replace(stores, start=stores.kept[0] * self._levels)
        if periods.stop < len(whole.names):
            least = stores.least.copy()
            wanted = whole.stores.least[-1] if self._levels is None else self.initial
            least[-1] = np.where(whole.stores.cyclic, np.clip(wanted, least[-1], stores.most[-1]), least[-1])
            stores = replace(stores, least=least)
        return Window(whole.names[span], whole.states[span], stores, whole.ramps.during(span, self._quantities))

    def keep(self, handover: Handover) -> None:
        if self._levels is None:
            self.initial, stores = handover.starting_levels, self._whole.stores
            least, most = stores.least.copy(), stores.most.copy()
            ends = np.clip(self.initial, least[-1], most[-1])
            least[-1, stores.cyclic] = most[-1, stores.cyclic] = ends[stores.cyclic]
            self._stores = replace(stores, least=least, most=most)
            if handover.count < len(self._whole.names):
                self._stores = self._stores.within_reach()
        self._levels, self._quantities = handover.levels, handover.quantities
