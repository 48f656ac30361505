"""Trading zones, the positions that firms may take in them, and how those reach each unit."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from equilibrium.case.market_case import Case
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.conjectures import demand_slopes, firm_units
from equilibrium.models.two_settlement.offers import LEAST_MW, quantities_at
from equilibrium.runtime.errors import CaseError, NoEquilibrium
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.arrays import Floats, Ints, sums

ONLY_ZONE = "all"
_FLATTEST = 1e-12  # $/MWh per MW: stands in for a flat consumer's slope, whose bus then takes all the weight
_WEIGHTS_TYPED = 1e-6  # weights that miss a sum of one by less were only rounded when they were written
_VAST_MW = 1e9  # stands in for no max, when a plant's position is split between its units


@dataclass(frozen=True, eq=False)
class Zones:
    """Each bus's zone, and its weight in that zone's price."""

    names: tuple[str, ...]
    of_bus: Ints
    weights: Floats
    notes: tuple[str, ...]

    @classmethod
    def of(cls, case: Case, base: MarketState) -> "Zones":
        bare = [bus.name for bus in case.buses if bus.zone is None]
        if 0 < len(bare) < len(case.buses):
            raise CaseError(f"bus {listed(map(repr, bare))}: 'zone' is missing, and other buses have one")
        index = {name: i for i, name in enumerate(dict.fromkeys(bus.zone or ONLY_ZONE for bus in case.buses))}
        of_bus = np.array([index[bus.zone or ONLY_ZONE] for bus in case.buses])
        weights = np.array([bus.weight for bus in case.buses], float)
        notes = [f"No bus has a zone, so all form one, named '{ONLY_ZONE}'."] if bare else []
        depth = 1 / np.maximum(_bus_slopes(base), _FLATTEST)
        for name, zone in index.items():
            mine = of_bus == zone
            if np.isnan(weights[mine]).all():
                weights[mine] = depth[mine] if depth[mine].any() else 1
                rule = "in proportion to their consumers' 1/|slope|" if depth[mine].any() else "equally"
                notes += [f"Zone {name} has no weights: its buses count {rule}."] * bool(mine.sum() > 1)
            elif not (total := np.nansum(weights[mine])):
                raise CaseError(f"zone '{name}': every bus's weight is zero, so the zone has no price")
            elif abs(total - 1) > _WEIGHTS_TYPED or np.isnan(weights[mine]).any():
                notes.append(f"Zone {name}'s weights are scaled from a sum of {total:g} to 1; a missing one is 0.")
        weights = np.nan_to_num(weights)
        return cls(tuple(index), of_bus, weights / sums(of_bus, weights)[of_bus], tuple(notes))

    @property
    def averaging(self) -> Floats:
        """Zones by buses: zonal prices from bus prices."""
        return (self.of_bus == np.arange(len(self.names))[:, None]) * self.weights


@dataclass(frozen=True, eq=False)
class PositionIndex:
    """The positions to choose: one for each firm and each zone in which it has strategic units."""

    zones: Zones
    firm: Ints
    zone: Ints
    capacity: Floats
    of_unit: Ints  # each participant's position; −1 if it has none
    notes: tuple[str, ...]

    @classmethod
    def of(cls, zones: Zones, base: MarketState, states: Sequence[MarketState]) -> "PositionIndex":
        participants, count = base.participants, len(zones.names)
        units = np.flatnonzero(participants.strategic)
        labels, position = np.unique(
            participants.firm[units] * count + zones.of_bus[participants.bus[units]], return_inverse=True
        )
        of_unit = np.full(len(participants.names), -1)
        of_unit[units] = position
        capacity, notes = sums(position, np.maximum(base.upper[units], 0)), []
        if np.isinf(capacity).any():
            stand_in = max(map(_greatest_demand, states))
            capacity[np.isinf(capacity)] = stand_in
            unlimited = listed(participants.named(participants.strategic & np.isinf(base.upper)))
            notes.append(
                f"There is no max for {unlimited}: the owner's "
                f"capacity in the zone counts as {number(stand_in)} MW, the greatest demand at a price of zero."
            )
        return cls(zones, labels // count, labels % count, capacity, of_unit, tuple(notes))

    def exposure(self, state: MarketState) -> tuple[Floats, Floats]:
        """The demand slope that each participant faces, and its MW of forward position per MW of each position."""
        participants, slopes = state.participants, _bus_slopes(state)
        faced, shares = -participants.given_rho, np.zeros((len(participants.names), len(self.firm)))
        for units in firm_units(state, participants.bus):
            bus = participants.bus[units[0]]
            host = bus if np.isfinite(slopes[bus]) else self._host(state, units, slopes)
            if host is not None:
                faced[units] = slopes[host]
                borrowed = self.zones.weights[host] * (self.zones.of_bus[host] == self.zones.of_bus[bus])
                sizes = np.clip(state.upper[units], LEAST_MW, _VAST_MW)
                shares[units, self.of_unit[units]] = (self.zones.weights[bus] or borrowed) * sizes / sizes.sum()
        return faced, shares

    def _host(self, state: MarketState, units: Ints, slopes: Floats) -> int | None:
        """The nearest bus with a sloped consumer, in the units' own zone if there is one, and the largest of equals."""
        network, participants, bus = state.network, state.participants, state.participants.bus[units[0]]
        island = network.island == network.island[bus]
        hosts = np.flatnonzero(island & np.isfinite(slopes))
        if not len(hosts):
            buyers = (participants.side < 0) & island[participants.bus] & (state.upper > 0)
            if (state.lower < state.upper)[units].any() and (buyers.any() or state.net_load[island].sum() > 0):
                raise NoEquilibrium(
                    f"no consumer with a slope is in the island of {listed(participants.named(units))}, so Cournot "
                    "market power has no limit there; add one (or grid.elasticity), give a rho, or set "
                    "strategic = false"
                )
            return None
        live = network.in_service
        ends = network.ends[live].astype(np.int32)  # all that SciPy's shortest paths take before 1.15
        links = sparse.csr_array((np.abs(network.susceptance[live]), ends.T), shape=(len(island),) * 2)
        links = links + links.T
        links.data = 1 / links.data
        distance = dijkstra(links, indices=bus)[hosts]
        return int(hosts[np.lexsort((slopes[hosts], distance, self.zones.of_bus[hosts] != self.zones.of_bus[bus]))[0]])


def about_hosts(base: MarketState) -> Iterator[str]:
    alone = base.participants.strategic & np.isinf(_bus_slopes(base))[base.participants.bus]
    if alone.any():
        yield (
            f"No consumer with a slope is at the bus of {listed(base.participants.named(alone))}: such a unit "
            "faces the slope of the nearest bus that has one, and hedges by that bus's weight if its own is zero."
        )


def _bus_slopes(state: MarketState) -> Floats:
    """The slope of demand at each bus; ∞ where no consumer has one. A flat consumer's is zero."""
    slopes = np.full(len(state.load), np.inf)
    slopes[state.participants.bus] = demand_slopes(state, state.participants.bus)
    return slopes


def _greatest_demand(state: MarketState) -> float:
    taken = quantities_at(state, np.zeros(len(state.upper)))[state.participants.suppliers :]
    return float(taken[np.isfinite(taken)].sum() + np.maximum(state.net_load, 0).sum())
