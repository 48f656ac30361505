"""A sequence's result: each period's point, with what its stores do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.deviations import Deviation, deviations_from
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.solvers.arrays import Bools, Floats, Ints

STORE_COLUMNS = ("charge", "discharge", "spill", "level", "value")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SequencePoint(OperatingPoint):
    """One period, in which the value of stored energy is held and a binding ramp limit is a limit."""

    hours: float
    store_figures: Floats  # `STORE_COLUMNS` by stores
    storage_cost: float = 0.0  # $/h
    ramped: Ints = field(default_factory=lambda: np.zeros(0, int))  # the participants that have ramp limits
    reach: Floats = field(default_factory=lambda: np.zeros((2, 0)))  # their least and most MW, given both neighbours
    capacities: Floats | None = None  # the participants' most MW, before any ramp limit
    price_taking: Callable[[], Mapping[str, OperatingPoint]] | None = None  # the sequence with R = 0, if it is linked

    @property
    def storage(self) -> pd.DataFrame:
        """By store: `charge`, `discharge` and `spill` in MW, `level` at the end in MWh, and its `value` in $/MWh."""
        names = pd.Index([store.name for store in self.case.storage], name="storage")
        return pd.DataFrame(self.store_figures.T, names, list(STORE_COLUMNS), copy=True)

    @property
    def cost(self) -> float:
        """With the stores' own costs, but not the value of the energy that they use."""
        return super().cost + self.storage_cost

    @cached_property
    def curve_areas(self) -> Floats:
        areas = self._state.curves.areas(self._clearing.quantities)
        areas[self._state.participants.stores] = 0
        return areas

    @cached_property
    def without_market_power(self) -> OperatingPoint | None:
        """This period, when the whole sequence is cleared with R = 0."""
        return self.price_taking().get(self.name) if self.price_taking else super().without_market_power

    @property
    def nash(self) -> bool | None:
        """None, and not True, where a firm's ramp limits allow it moves over several periods, which are not tried."""
        nash = super().nash
        return None if nash and self._state.participants.strategic[self.ramped].any() else nash

    @property
    def _true_state(self) -> MarketState:
        return self._state if self.capacities is None else replace(self._state, upper=self.capacities)

    @cached_property
    def _deviations(self) -> tuple[Deviation, ...]:
        if self.findings is None:
            return ()
        return self.findings.deviations or period_deviations(self._clearing, self.ramped, self.reach, self.holders)


def period_deviations(clearing: Clearing, ramped: Ints, reach: Floats, holders: Bools) -> tuple[Deviation, ...]:
    """Each firm's best move in one period, while stores keep to their schedule and everyone to their ramp limits."""
    return deviations_from(within_reach(clearing, ramped, reach), holders)


def within_reach(clearing: Clearing, ramped: Ints, reach: Floats) -> Clearing:
    """The same period, with the limits that the other periods set on a move in this one alone."""
    state, x, stores = clearing.state, clearing.quantities, clearing.state.participants.stores
    if len(ramped) or len(stores):
        least, most = state.lower.copy(), state.upper.copy()
        least[ramped] = np.clip(reach[0], least[ramped], x[ramped])
        most[ramped] = np.clip(reach[1], x[ramped], most[ramped])
        least[stores] = most[stores] = x[stores]
        clearing = replace(clearing, state=replace(state, minimum=least, upper=most))
    return clearing


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SequenceEquilibrium(Equilibrium):
    """The periods in order. `residual` is the largest relative breach of the KKT conditions of any window."""

    points: Mapping[str, SequencePoint]
    residual: float
    initial_levels: pd.Series  # MWh by store

    @property
    def hours(self) -> pd.Series:
        return pd.Series([point.hours for point in self.points.values()], self._periods, name="hours")

    @property
    def levels(self) -> pd.DataFrame:
        """The MWh in each store at the end of each period."""
        return self._by_store("level")

    @property
    def energy_values(self) -> pd.DataFrame:
        """What one more MWh in each store is worth in each period, $/MWh."""
        return self._by_store("value")

    @property
    def storage(self) -> pd.DataFrame:
        """Every period's `storage` table, by period and store."""
        index = pd.MultiIndex.from_product([self._periods, self.initial_levels.index])
        return pd.DataFrame(np.hstack(self._figures).T, index, list(STORE_COLUMNS))

    @property
    def total_cost(self) -> float:
        """Over all the periods, $."""
        return sum(point.hours * point.cost for point in self.points.values())

    @property
    def _periods(self) -> pd.Index:
        return pd.Index(self.points, name="point")

    @property
    def _figures(self) -> list[Floats]:
        return [point.store_figures for point in self.points.values()]

    def _by_store(self, column: str) -> pd.DataFrame:
        row = STORE_COLUMNS.index(column)
        return pd.DataFrame(np.array([own[row] for own in self._figures]), self._periods, self.initial_levels.index)
