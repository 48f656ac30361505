"""One state of a two-settlement market, which reports true costs and the prices that are paid."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from equilibrium.case.market_case import Case
from equilibrium.case.schema import Changes
from equilibrium.clearing.market_clearing import Clearing, settle_prices
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.kinks import RestPoint
from equilibrium.models.two_settlement.offers import CournotOffers, quantities_at, tangents
from equilibrium.models.two_settlement.zones import Zones
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.results.warnings import about_prices, about_rows
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.arrays import Bools, Floats, max_abs, sums
from equilibrium.solvers.tolerances import TOUCHING


@dataclass(frozen=True, eq=False, repr=False)
class TwoSettlementPoint(OperatingPoint):
    """A state's spot market. `forward` is what each unit acts on, so it includes a forward cap's Pr(s) η."""

    _offers: CournotOffers = field(kw_only=True)
    _zones: Zones = field(kw_only=True)

    @classmethod
    def of(
        cls, case: Case, name: str, probability: float, offers: CournotOffers, zones: Zones, forward: Floats
    ) -> "TwoSettlementPoint":
        clearing, freedom = settle_prices(offers.clear(forward))
        # A curve cannot hold the coupling between a plant's units, so R keeps it wherever the cap allows.
        folded = offers.folded & np.isfinite(offers.cap)
        below = ~_at_cap(clearing, offers.cap)[offers.costs.participants.bus]
        for units in offers.plants:
            folded[units] &= ~below[units]
        if (folded != offers.folded).any():
            offers = replace(offers, folded=folded)
            clearing, freedom = settle_prices(offers.clear(forward))
        if freedom and freedom.low >= offers.cap and _at_cap(clearing, offers.cap)[freedom.varies].all():
            freedom = None
        warnings = (*about_prices(clearing, freedom), *about_rows(clearing))
        rest = RestPoint(clearing, (clearing.active,))
        conjecture = "nodal-cournot" if offers.slopes.any() else "price-taker"
        point = cls(case, name, probability, conjecture, rest, warnings, not freedom, _offers=offers, _zones=zones)
        return replace(point, warnings=(*warnings, *point._about_shortage()))

    @property
    def zonal_prices(self) -> pd.Series:
        zones = pd.Index(self._zones.names, name="zone")
        return pd.Series(self._zones.averaging @ self.prices.to_numpy(), zones, name="price")

    @property
    def capped_buses(self) -> list[str]:
        """The buses whose price is at the spot cap."""
        return self.prices.index[self._capped].tolist()

    @property
    def scarce_buses(self) -> list[str]:
        """The capped buses at which even the cap brings too little supply."""
        prices = self._clearing.prices
        return self.prices.index[prices > self._offers.cap + TOUCHING * max_abs(prices)].tolist()

    @property
    def unserved(self) -> pd.Series:
        """By bus, the MW that consumers want at the spot cap and do not get."""
        state, clearing = self._offers.costs, self._clearing
        short = np.zeros(len(state.upper))
        if self._capped.any():
            short = quantities_at(state, np.full(len(short), self._offers.cap)) - clearing.quantities
        rationed = (
            (state.participants.side < 0) & self._capped[state.participants.bus] & (short > TOUCHING * clearing.size)
        )
        by_bus = sums(state.participants.bus, np.where(rationed, short, 0), len(state.load))
        return pd.Series(by_bus, self.prices.index, name="unserved")

    @property
    def rho(self) -> pd.Series:
        """The change in its own price that each supplier expects from one more MW: none at the spot cap."""
        return self._by_supplier(np.where(self._capped[self._state.participants.bus], 0, -self._offers.slopes), "rho")

    @property
    def markups(self) -> pd.Series:
        """What market power adds to each supplier's offer, $/MWh. No offer passes the spot cap."""
        room = np.maximum(self._offers.cap - tangents(self._offers.costs.curves, self._clearing.quantities)[0], 0)
        return self._plain.markups.clip(upper=room[: self._state.participants.suppliers])

    @property
    def at_limit(self) -> list[str]:
        """The participants held by a limit, by the edge of a block, or by a marginal cost at the spot cap."""
        return self._plain.at_limit

    @cached_property
    def _capped(self) -> Bools:
        return _at_cap(self._clearing, self._offers.cap)

    @cached_property
    def _plain(self) -> OperatingPoint:
        """The same quantities on the true curves, with all of R."""
        offers, own = self._offers, self._clearing
        state = replace(offers.willing, forward=own.state.forward)
        solution = replace(own.solution, x=state.curves.fills(own.quantities))
        clearing = Clearing(state, offers.conjectured, own.watched, solution)
        return OperatingPoint(self.case, self.name, self.probability, self.conjecture, RestPoint(clearing, ()))

    @cached_property
    def faced_response(self) -> Floats:
        return np.where(self._capped[self._state.participants.bus], 0, self._plain.faced_response)

    @property
    def _true_state(self) -> MarketState:
        return self._offers.costs

    @cached_property
    def without_market_power(self) -> "TwoSettlementPoint | None":
        """The same state and spot cap, with no market power."""
        if not self._offers.slopes.any():
            return self
        offers = replace(self._offers, slopes=0 * self._offers.slopes, folded=np.zeros_like(self._offers.folded))
        try:
            return self.of(self.case, self.name, self.probability, offers, self._zones, self._state.forward)
        except NoEquilibrium:
            return None

    def _paid(self, prices: Floats) -> Floats:
        return np.minimum(prices, self._offers.cap)

    def _shocked(self, changes: Changes, restore: tuple[str, ...]) -> MarketState:
        offers = replace(self._offers, costs=self._offers.costs.changed(changes, restore))
        forward, strong = self._state.forward, offers.slopes > 0
        state, unbent = offers.state(forward), strong & ~offers.folded
        if np.isinf(offers.cap) or not unbent.any():
            return state
        # The plants that R holds cannot bend at the cap. Their offers are lowered to meet it at the new rest point.
        rest = replace(offers, folded=strong).clear(forward).quantities
        offered = tangents(offers.costs.curves, rest)[0] + offers.response @ (forward - rest)
        excess = np.maximum(offered - offers.cap, 0) * (unbent & (rest > state.lower))
        curves = state.curves
        return replace(state, curves=replace(curves, intercept=curves.intercept - excess[curves.owner]))

    def _about_shortage(self) -> Iterator[str]:
        unserved, offers = self.unserved, self._offers
        if unserved.any():
            stopped = offers.costs.participants.named(offers.willing.upper < offers.costs.upper - TOUCHING)
            cause = f" Marginal costs above the cap hold back {listed(stopped)}." if stopped else ""
            yield (
                f"The spot cap of {offers.cap:g} $/MWh cannot be met without rationing: {number(unserved.sum())} MW "
                f"of the demand at that price goes unserved.{cause}"
            )


def _at_cap(clearing: Clearing, cap: float) -> Bools:
    return clearing.prices >= cap - TOUCHING * max_abs(clearing.prices)
