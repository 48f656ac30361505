"""One state of a market as arrays: what every model hands to the spot solver."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from equilibrium.case.areas import AreaTable
from equilibrium.case.market_case import Case
from equilibrium.case.schema import Changes, Participant
from equilibrium.case.sequence_checks import ramp_limited
from equilibrium.case.speeds import inertia
from equilibrium.components.curves import Curves
from equilibrium.components.links import NO_LINKS, Links
from equilibrium.components.participants import Participants
from equilibrium.components.variables import Component, Variables
from equilibrium.grid.network import Network
from equilibrium.solvers.arrays import Bools, Floats, Ints, shares, sums


@dataclass(frozen=True, eq=False)
class MarketState:
    """A network, curves, limits and positions. Arrays are never changed in place."""

    network: Network
    participants: Participants
    curves: Curves
    minimum: Floats
    upper: Floats
    block_total: Floats  # where a participant's blocks or points run out; ∞ without them
    forward: Floats
    physical: Bools  # keeps x ≥ forward where forward > 0
    tau: Floats
    nominal_load: Floats  # MW of bus load that a consumer stands for; 0 for the others
    load: Floats
    shunt: Floats
    wind: Floats
    limit: Floats
    components: tuple[Component, ...] = ()  # whatever else the clearing runs; the links, if there are any, come first
    ramp_limits: Floats | None = None  # each participant's fastest fall, then rise, in MW/min; None if no one has one
    areas: AreaTable = field(default_factory=AreaTable)  # no clearing reads them

    @classmethod
    def of(cls, case: Case) -> "MarketState":
        """The case before any scenario."""
        network, people = Network.of(case), case.participants
        limits = [np.inf if line.limit is None else line.limit for line in case.lines]
        links = () if network.copper_plate else case.links
        return cls(
            network=network,
            participants=Participants.of(case, network),
            curves=Curves.of(people),
            minimum=np.array([p.min for p in people]),
            upper=np.array([p.capacity for p in people]),
            block_total=np.array([_curve_end(p) for p in people]),
            forward=np.array([p.forward for p in people]),
            physical=np.full(len(people), case.market.delivery == "physical"),
            tau=np.array([inertia(p) for p in people]),
            nominal_load=np.array([getattr(p, "nominal_load", None) or 0.0 for p in people]),
            load=np.array([bus.load for bus in case.buses]),
            shunt=np.array([bus.shunt for bus in case.buses]),
            wind=np.zeros(len(case.buses)),
            limit=np.array(limits if network.lines else []),
            components=(Links.of(links, network.bus_index),) if links else (),
            ramp_limits=np.array([p.ramp_limits for p in people]).T if ramp_limited(case) else None,
            areas=AreaTable(case.areas, case.buses, case.market.base_mva),
        )

    @property
    def links(self) -> Links:
        first = self.components[0] if self.components else None
        return first if isinstance(first, Links) else NO_LINKS

    @property
    def branches(self) -> tuple[str, ...]:
        """The names of the lines, then of the links. Results list them together."""
        return self.network.lines + self.links.labels

    @cached_property
    def pool(self) -> Ints:
        """Each bus's pool: all that lines and usable links join, numbered from zero."""
        return self.network.joined(self.links.ends[self.links.usable])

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
    def variables(self) -> Variables:
        """All that the clearing chooses: the fills of the participants' segments, then each component's own."""
        owner, people = self.curves.owner, self.participants
        terminal = (
            (people.bus, people.side) if len(owner) == len(people.bus) else (people.bus[owner], people.side[owner])
        )
        return Variables.stacked([Variables(*self.fill_range, [terminal]), *(c.variables for c in self.components)])

    @cached_property
    def others(self) -> Variables:
        """The components' variables alone."""
        return Variables.stacked([c.variables for c in self.components or (NO_LINKS,)])

    def within_limits(self, others: Floats) -> Floats:
        return np.clip(others, self.others.lower, self.others.upper) if len(others) else others

    @property
    def other_costs(self) -> Floats:
        """Their marginal costs, $/MWh."""
        return np.concatenate([np.zeros(0), *(component.costs for component in self.components)])

    def variable_names(self, chosen: Ints) -> list[str]:
        """Whose variables these are, each named once."""
        names = self.participants.named(self.curves.owner)
        names += [f"{component.kind} {name}" for component in self.components for name in component.names]
        return list(dict.fromkeys(names[variable] for variable in chosen))

    @cached_property
    def flow_range(self) -> tuple[Floats, Floats]:
        return self.network.flow_range(self.limit)

    @cached_property
    def net_load(self) -> Floats:
        return self.load + self.shunt - self.wind

    def injections(self, quantities: Floats, others: Floats | None = None) -> Floats:
        """The participants' and the fixed loads' net injection at each bus, and the components' if they are given."""
        net = sums(self.participants.bus, self.participants.side * quantities, len(self.load)) - self.net_load
        return net if others is None or not len(others) else net + self.others.injections(others, len(net))

    def consumption(self, quantities: Floats) -> Floats:
        """What consumers and fixed loads take at each bus; zero where that is negative."""
        return np.maximum(
            sums(self.participants.bus, (self.participants.side < 0) * quantities, len(self.load)) + self.load, 0
        )

    def consumption_shares(self, quantities: Floats) -> Floats:
        """Each bus's share of its island's consumption; equal shares where there is none."""
        return shares(self.network.island, self.consumption(quantities))

    def flows(self, quantities: Floats, others: Floats | None = None) -> Floats:
        return self.network.flows(self.injections(quantities, others))

    def with_tangents(self, quantities: Floats) -> "MarketState":
        """Smooth curves hold their tangents at these quantities, and a τ that follows a bent curve's slope does so."""
        people = self.participants
        if not people.bent.any():
            return self
        curves = self.curves.with_tangents(quantities)
        tau = people.response_time * np.abs(curves.slope[curves.segments_at(quantities)])
        return replace(self, curves=curves, tau=np.where(people.bent & (tau > 0), tau, self.tau))

    def within_ramps(self, quantities: Floats, minutes: float) -> "MarketState":
        """With the limits that the ramp limits allow so long after these quantities. Other limits come first."""
        if self.ramp_limits is None:
            return self
        moves = np.where(np.isfinite(self.ramp_limits), self.ramp_limits, 0) * minutes
        moves[np.isinf(self.ramp_limits)] = np.inf
        least, most = np.clip([quantities - moves[0], quantities + moves[1]], self.lower, self.upper)
        return replace(self, minimum=least, upper=most)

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
            limit=_updated(self.limit, lines, {name: mw for name, mw in changes.limit.items() if name in lines}),
            components=tuple(component.changed(changes, restore) for component in self.components),
        )
        state = replace(
            state,
            curves=replace(state.curves, intercept=intercept),
            minimum=_updated(state.minimum, index, changes.min),
            upper=np.minimum(_updated(state.upper, index, changes.max), state.block_total),
        )
        if changes.load_scale is not None:
            factors = np.where(self.participants.side < 0, changes.load_scale, 1.0)
            state = replace(state.resized(factors), load=state.load * changes.load_scale)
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
        state = self.resized(np.divide(wanted, self.nominal_load, out=np.ones(len(wanted)), where=resized))
        new[self.participants.bus[resized]] = np.nan
        load = np.where(np.isnan(new), self.load, new)
        return replace(state, load=load, upper=np.where(wanted <= 0, 0.0, state.upper))

    def resized(self, factors: Floats) -> "MarketState":
        """Each participant is `factor` times as large, with the same response time."""
        return replace(
            self,
            curves=self.curves.stretched(factors),
            minimum=self.minimum * factors,
            upper=self.upper * factors,
            block_total=self.block_total * factors,
            nominal_load=self.nominal_load * factors,
            tau=np.where(self.participants.response_time > 0, self.tau / factors, self.tau),
        )


def _unchanged(new: MarketState | Curves, old: MarketState | Curves) -> dict[str, Any]:
    """The old arrays that the new ones only repeat. A year of scenarios then holds each of them once."""
    pairs = ((name, getattr(new, name), getattr(old, name)) for name in new.__dataclass_fields__)
    return {name: b for name, a, b in pairs if a is not b and isinstance(a, np.ndarray) and (a == b).all()}


def _updated(values: Floats, index: Mapping[str, int], new: Mapping[str, float | None]) -> Floats:
    if not new:
        return values
    values = values.copy()
    values[[index[name] for name in new]] = [np.inf if value is None else value for value in new.values()]
    return values


def _curve_end(participant: Participant) -> float:
    if participant.blocks:
        return min(participant.min, 0) + sum(size for size, _ in participant.blocks)
    return participant.points[-1][0] if participant.points else np.inf
