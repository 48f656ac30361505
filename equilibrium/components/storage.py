"""Storage: batteries and reservoirs, which carry energy between the periods of a sequence.

A store's profit counts what it adds to its level at the value of stored energy, which is the
multiplier of its energy balance. That balance, the store's own costs and its offer in each period
are all derived from the profit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import isclose
from typing import Any, Self

import numpy as np
import sympy as sp
from scipy import sparse

from equilibrium.case.market_case import Case
from equilibrium.case.schema import Scenario
from equilibrium.case.storage import Storage
from equilibrium.components.coupling import Coupling
from equilibrium.components.curves import SAME_LINE
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, columns

drawn, given, spilled, level, price, value = sp.symbols("drawn given spilled level price value")
PARAMETERS = sp.symbols("charge_efficiency discharge_efficiency cost charge_cost spill_cost holding_cost")
charge_efficiency, discharge_efficiency, cost, charge_cost, spill_cost, holding_cost = PARAMETERS

PROFIT = (
    price * (given - drawn)
    + value * (charge_efficiency * drawn - given / discharge_efficiency - spilled)
    - (cost * given + charge_cost * drawn + spill_cost * spilled + holding_cost * level)
)


@cache
def _marginal_terms() -> Callable[..., list[list[Any]]]:
    """From the parameters, for each variable: its marginal cost, and what it adds to the level per hour."""
    rates = [PROFIT.diff(variable) for variable in (drawn, given, spilled, level)]
    terms = [[-rate.xreplace({price: 0, value: 0}) for rate in rates], [rate.diff(value) for rate in rates]]
    return sp.lambdify(PARAMETERS, terms, modules=[{}])


@dataclass(frozen=True, eq=False)
class Stores:
    """All of a market's stores over some periods. Arrays are periods by stores, or else by store.

    In a period, a store is a participant with two segments: minus what it draws, and what it gives.
    """

    records: Sequence[Storage]
    hours: Floats
    inflow: Floats
    least: Floats  # MWh at each period's end
    most: Floats
    start: Floats  # the MWh that the first period has to work with; NaN if that is what the last one leaves

    @classmethod
    def of(cls, case: Case, scenarios: Sequence[Scenario], hours: Floats) -> Self:
        stores = case.storage

        def by_period(key: str, usual: str) -> Floats:
            rows = [[getattr(s, key).get(store.name, getattr(store, usual)) for store in stores] for s in scenarios]
            return np.array(rows, float)

        start, final = columns(stores, "initial", "final")
        least, most = by_period("min_level", "min_level"), by_period("max_level", "most_held")
        least[-1] = np.fmax(least[-1], final)
        return cls(stores, hours, by_period("inflow", "inflow"), least, most, start)

    def during(self, periods: slice) -> Self:
        series = {key: getattr(self, key)[periods] for key in ("hours", "inflow", "least", "most")}
        return replace(self, **series)

    @cached_property
    def _terms(self) -> Floats:
        terms = _marginal_terms()(*columns(self.records, *map(str, PARAMETERS)))
        return np.array([[np.full(len(self.records), term, float) for term in row] for row in terms])

    @property
    def costs(self) -> Floats:
        """$/h per unit that each draws, gives, spills and holds."""
        return self._terms[0]

    @property
    def gains(self) -> Floats:
        """The MWh per hour that a unit of each of the same adds to the level."""
        return self._terms[1]

    @cached_property
    def kept(self) -> Floats:
        """The share of the level before it that each period keeps."""
        return (1 - columns(self.records, "standing_loss")[0]) ** self.hours[:, None]

    @property
    def cyclic(self) -> Bools:
        return np.isnan(self.start)

    def offering(self, state: MarketState, values: Floats) -> MarketState:
        """The state in which each store has its two blocks, around these values of stored energy.

        Blocks at one price are one block. At a negative value, giving may be cheaper than drawing
        less, and then comes first: the store draws and gives at once.
        """
        curves, (low, high) = state.curves, state.fill_range
        first = curves.first[state.participants.stores]
        buys, sells = (self.costs[:2] - values * self.gains[:2]) * [[-1], [1]]
        edge = np.where(buys > sells, low[first] + high[first + 1], 0.0)
        same = np.array([isclose(buy, sell, rel_tol=SAME_LINE) for buy, sell in zip(buys, sells, strict=True)], bool)
        edge[same] = state.block_total[state.participants.stores][same]
        start, end, intercept = curves.start.copy(), curves.end.copy(), curves.intercept.copy()
        end[first] = start[first + 1] = edge
        intercept[first], intercept[first + 1] = np.minimum(buys, sells), np.maximum(buys, sells)
        return replace(state, curves=replace(curves, start=start, end=end, intercept=intercept))

    def at_own_cost(self, state: MarketState) -> MarketState:
        """The state as the sequence's program takes it, in which the energy balance supplies the value."""
        first, intercept = state.curves.first[state.participants.stores], state.curves.intercept.copy()
        intercept[first], intercept[first + 1] = -self.costs[0], self.costs[1]
        return replace(state, curves=replace(state.curves, intercept=intercept))

    def coupling(self, state: MarketState) -> Coupling:
        """kept · the level before + hours · (gains + inflow) − level = 0. Its variables are spills, then levels."""
        (periods, count), members = self.inflow.shape, state.participants.stores
        size, segments, hours = periods * count, len(state.curves.owner), self.hours[:, None]
        rows, first = np.arange(size), (segments * np.arange(periods)[:, None] + state.curves.first[members]).ravel()
        on_drawn, on_given, on_spilled = (hours * self.gains[:3, None]).reshape(3, size)
        carried, targets = self.kept.copy(), -hours * self.inflow
        carried[0] *= self.cyclic
        targets[0] -= np.nan_to_num(self.start)
        on_fills = np.concatenate([-on_drawn, on_given]), (np.tile(rows, 2), np.concatenate([first, first + 1]))
        own = np.concatenate([rows, size + rows, size + np.roll(rows, count)])
        on_own = np.concatenate([on_spilled, -np.ones(size), carried.ravel()]), (np.tile(rows, 3), own)
        return Coupling(
            lower=np.concatenate([np.zeros(size), self.least.ravel()]),
            upper=np.concatenate([np.maximum(self.inflow, 0).ravel(), self.most.ravel()]),
            costs=(hours * self.costs[2:, None]).ravel(),
            on_fills=sparse.coo_array(on_fills, shape=(size, periods * segments)),
            on_own=sparse.coo_array(on_own, shape=(size, 2 * size)),
            targets=targets.ravel(),
            periods=np.repeat(np.arange(periods), count),
            owners=np.tile(members, periods),
            fault="storage {name} misses the limits on its level by {amount} MWh, even at full power",
            avoided=np.concatenate([np.repeat(self.hours, count), np.zeros(size)]),
        )

    def within_reach(self) -> Self:
        """With each level held to those from which, at full power, all later limits can still be met."""
        least, most = self.least.copy(), self.most.copy()
        most_drawn, power = columns(self.records, "most_drawn", "power")
        rise = self.hours[:, None] * (self.gains[0] * most_drawn + self.inflow)
        fall = self.hours[:, None] * (self.gains[1] * power + np.minimum(self.inflow, 0))
        for t in range(len(self.hours) - 1, 0, -1):
            least[t - 1] = np.clip((least[t] - rise[t]) / self.kept[t], least[t - 1], most[t - 1])
            most[t - 1] = np.clip((most[t] - fall[t]) / self.kept[t], least[t - 1], most[t - 1])
        return replace(self, least=least, most=most)
