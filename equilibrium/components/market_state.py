"""One state of a market as arrays: what every model hands to the spot solver."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.case.schema import Changes
from equilibrium.case.speeds import follows_slope, inertia
from equilibrium.components.curves import Curves
from equilibrium.grid.network import Network
from equilibrium.solvers.arrays import Bools, Floats, Ints, sums


@dataclass(frozen=True, eq=False)
class Participants:
    """What no scenario changes about the participants. Suppliers come first."""

    names: tuple[str, ...]
    suppliers: int
    side: Floats  # σ: +1 for a supplier, −1 for a consumer
    bus: Ints
    firms: tuple[str, ...]
    firm: Ints  # index into `firms`; −1 for a consumer
    strategic: Bools  # follows its firm's conjecture: strategic, and with no explicit rho
    given_rho: Floats
    fixed_cost: Floats
    follows_slope: Bools

    @classmethod
    def of(cls, case: Case, network: Network) -> "Participants":
        owners = [supplier.firm or supplier.name for supplier in case.suppliers]
        firms = {name: i for i, name in enumerate(dict.fromkeys(owners))}
        consumers = len(case.consumers)
        return cls(
            names=tuple(p.name for p in case.participants),
            suppliers=len(owners),
            side=np.array([1.0] * len(owners) + [-1.0] * consumers),
            bus=np.array([network.bus_index[p.bus] if p.bus else 0 for p in case.participants]),
            firms=tuple(firms),
            firm=np.array([firms[owner] for owner in owners] + [-1] * consumers),
            strategic=np.array([s.strategic and s.rho is None for s in case.suppliers] + [False] * consumers),
            given_rho=np.array([s.rho or 0.0 for s in case.suppliers] + [0.0] * consumers),
            fixed_cost=np.array([s.fixed_cost for s in case.suppliers] + [0.0] * consumers),
            follows_slope=np.array([follows_slope(p) for p in case.participants]),
        )

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def _labels(self) -> np.ndarray:
        return np.array(self.names, object)

    def named(self, which: Bools | Ints) -> list[str]:
        return self._labels[which].tolist()


@dataclass(frozen=True, eq=False)
class MarketState:
    """A network, curves, limits and positions. Arrays are never changed in place."""

    network: Network
    participants: Participants
    curves: Curves
    minimum: Floats
    upper: Floats
    block_total: Floats  # where a participant's blocks run out; ∞ without blocks
    forward: Floats
    physical: Bools  # keeps x ≥ forward where forward > 0
    tau: Floats
    nominal_load: Floats  # MW of bus load that a consumer stands for; 0 for the others
    load: Floats
    shunt: Floats
    wind: Floats
    limit: Floats

    @classmethod
    def of(cls, case: Case) -> "MarketState":
        """The case before any scenario."""
        network, people = Network.of(case), case.participants
        limits = [np.inf if line.limit is None else line.limit for line in case.lines]
        return cls(
            network=network,
            participants=Participants.of(case, network),
            curves=Curves.of(people),
            minimum=np.array([p.min for p in people]),
            upper=np.array([p.capacity for p in people]),
            block_total=np.array(
                [min(p.min, 0) + sum(size for size, _ in p.blocks) if p.blocks else np.inf for p in people]
            ),
            forward=np.array([p.forward for p in people]),
            physical=np.full(len(people), case.market.delivery == "physical"),
            tau=np.array([inertia(p) for p in people]),
            nominal_load=np.array([getattr(p, "nominal_load", None) or 0.0 for p in people]),
            load=np.array([bus.load for bus in case.buses]),
            shunt=np.array([bus.shunt for bus in case.buses]),
            wind=np.zeros(len(case.buses)),
            limit=np.array(limits if network.lines else []),
        )

    @property
    def obligation(self) -> Floats:
        """The least quantity that `min` and physical delivery ask for."""
        delivers = self.physical & (self.forward > 0)
        return np.maximum(self.minimum, np.where(delivers, self.forward, -np.inf))

    @cached_property
    def lower(self) -> Floats:
        """The least quantity in force: an outage overrides an obligation."""
        return np.minimum(self.obligation, self.upper)

    @cached_property
    def fill_range(self) -> tuple[Floats, Floats]:
        return self.curves.fills(self.lower), self.curves.fills(self.upper)

    @cached_property
    def flow_range(self) -> tuple[Floats, Floats]:
        return self.network.flow_range(self.limit)

    @cached_property
    def net_load(self) -> Floats:
        return self.load + self.shunt - self.wind

    def injections(self, quantities: Floats) -> Floats:
        """Net injection at each bus."""
        return sums(self.participants.bus, self.participants.side * quantities, len(self.load)) - self.net_load

    def consumption(self, quantities: Floats) -> Floats:
        """What consumers and fixed loads take at each bus; zero where that is negative."""
        return np.maximum(
            sums(self.participants.bus, (self.participants.side < 0) * quantities, len(self.load)) + self.load, 0
        )

    def consumption_shares(self, quantities: Floats) -> Floats:
        """Each bus's share of its island's consumption; equal shares where there is none."""
        island, weights = self.network.island, self.consumption(quantities)
        weights = np.where(sums(island, weights)[island] > 0, weights, 1.0)
        return weights / sums(island, weights)[island]

    def flows(self, quantities: Floats) -> Floats:
        return self.network.transfers(self.injections(quantities)) + self.network.loop_flows

    def rows(self, lines: Ints) -> Floats:
        """A: one row per island and per given line, one column per participant."""
        return self.network.rows(lines).take(self.participants.bus, axis=1) * self.participants.side

    def changed(self, changes: Changes, restore: tuple[str, ...] = ()) -> "MarketState":
        """This state with a scenario's or a shock's new values. `load_scale` applies last."""
        network, index = self.network, self.participants.index
        lines = network.line_index  # empty on a copper plate, where changes to lines have no effect
        in_service = network.in_service.copy()
        in_service[[lines[name] for name in restore if name in lines]] = True
        in_service[[lines[name] for name in changes.outage if name in lines]] = False
        intercept = self.curves.intercept.copy()
        intercept[self.curves.first] = _updated(intercept[self.curves.first], index, changes.intercept)
        state = replace(
            self._with_loads(changes.load),
            network=network.switched(in_service),
            wind=_updated(self.wind, network.bus_index, changes.wind),
            limit=_updated(self.limit, lines, changes.limit if lines else {}),
        )
        state = replace(
            state,
            curves=replace(state.curves, intercept=intercept),
            upper=np.minimum(_updated(state.upper, index, changes.max), state.block_total),
        )
        if changes.load_scale is not None:
            factors = np.where(self.participants.side < 0, changes.load_scale, 1.0)
            state = replace(state._resized(factors), load=state.load * changes.load_scale)
        return replace(
            state, curves=replace(state.curves, **_unchanged(state.curves, self.curves)), **_unchanged(state, self)
        )

    def _with_loads(self, loads: Mapping[str, float]) -> "MarketState":
        """New bus loads. A consumer that stands for a bus's load is resized to it, or shut if it is not positive."""
        if not loads:
            return self
        new = _updated(np.full(len(self.load), np.nan), self.network.bus_index, loads)
        wanted = np.where(self.nominal_load > 0, new[self.participants.bus], np.nan)
        resized = wanted > 0
        state = self._resized(np.divide(wanted, self.nominal_load, out=np.ones(len(wanted)), where=resized))
        new[self.participants.bus[resized]] = np.nan
        load = np.where(np.isnan(new), self.load, new)
        return replace(state, load=load, upper=np.where(wanted <= 0, 0.0, state.upper))

    def _resized(self, factors: Floats) -> "MarketState":
        return replace(
            self,
            curves=self.curves.stretched(factors),
            minimum=self.minimum * factors,
            upper=self.upper * factors,
            block_total=self.block_total * factors,
            nominal_load=self.nominal_load * factors,
            tau=np.where(self.participants.follows_slope, self.tau / factors, self.tau),
        )


def _unchanged(new: MarketState | Curves, old: MarketState | Curves) -> dict[str, Any]:
    """The old arrays that the new ones only repeat. A year of scenarios then holds each of them once."""
    pairs = {field.name: (getattr(new, field.name), getattr(old, field.name)) for field in fields(new)}
    return {name: b for name, (a, b) in pairs.items() if a is not b and isinstance(a, np.ndarray) and (a == b).all()}


def _updated(values: Floats, index: Mapping[str, int], new: Mapping[str, float | None]) -> Floats:
    if not new:
        return values
    values = values.copy()
    values[[index[name] for name in new]] = [np.inf if value is None else value for value in new.values()]
    return values
