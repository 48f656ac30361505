"""Links: HVDC lines, and transfer capacities between zones.

A link buys q MW where it sends, and sells efficiency · q where it arrives. One that loses power or
has a cost does so either way, so it has two variables, forward and reverse, and its flow is their
difference. Any other has one, of either sign.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from equilibrium.case.links import Link
from equilibrium.case.schema import Changes
from equilibrium.components.variables import Component
from equilibrium.solvers.arrays import Bools, Floats, Ints, columns, sums


def link_profit(q: Any, sending: Any, receiving: Any, efficiency: Any, cost: Any) -> Any:
    return (efficiency * receiving - sending - cost) * q


@dataclass(frozen=True, eq=False, kw_only=True)
class Links(Component):
    """All of a market's links. The variables are each link's forward one, then the reverse ones."""

    labels: tuple[str, ...]  # one per link, where `names` has one per variable
    owner: Ints  # each variable's link
    rated: Floats  # the least flows, and the greatest, as the case gives them
    allowed: Floats  # the same after changes to the limits
    in_service: Bools

    @classmethod
    def of(cls, links: Sequence[Link], bus_index: Mapping[str, int]) -> Self:
        shares, fees = columns(links, "efficiency", "cost")
        owner = np.concatenate([np.arange(len(links)), np.flatnonzero((shares < 1) | (fees != 0))])
        ends = np.array([[bus_index[link.from_bus], bus_index[link.to_bus]] for link in links], int)
        ends = ends.reshape(-1, 2)[owner]
        ends[len(links) :] = ends[len(links) :, ::-1]
        rated = np.array([link.flow_range for link in links]).reshape(-1, 2).T
        lower, upper = _variable_range(owner, *rated)
        return cls(
            kind="link",
            names=tuple(links[link].name for link in owner),
            profit=link_profit,
            prices={"sending": ends[:, 0], "receiving": ends[:, 1]},
            parameters={"efficiency": shares[owner], "cost": fees[owner]},
            lower=lower,
            upper=upper,
            labels=tuple(link.name for link in links),
            owner=owner,
            rated=rated,
            allowed=rated,
            in_service=np.ones(len(links), bool),
        )

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.labels)}

    @property
    def ends(self) -> Ints:
        """Each link's `from` bus and `to` bus."""
        return np.column_stack([self.prices["sending"], self.prices["receiving"]])[: len(self.labels)]

    @property
    def flow_range(self) -> Floats:
        """The least flows in force, and the greatest."""
        return np.where(self.in_service, self.allowed, 0.0)

    @cached_property
    def usable(self) -> Bools:
        """The links whose flow can change, and that therefore join two markets."""
        return np.less(*self.flow_range)

    def changed(self, changes: Changes, restore: tuple[str, ...]) -> Self:
        """`limit` replaces the capacity in the wider direction, or in both if they are equal, and caps the other."""
        index, allowed, in_service = self.index, self.allowed.copy(), self.in_service.copy()
        for name in index.keys() & changes.limit.keys():
            limit, (least, most) = changes.limit[name], self.rated[:, index[name]]
            limit = np.inf if limit is None else limit
            widened = -limit if -least >= most else least, limit if most >= -least else most
            allowed[:, index[name]] = np.clip(widened, -limit, limit)
        for name, flow in changes.link_min.items():
            allowed[0, index[name]] = flow
        for name, top in changes.link_max.items():
            allowed[1, index[name]] = np.inf if top is None else top
        allowed[0] = allowed.min(axis=0)  # of two changes that cross, the greatest flow holds
        in_service[[index[name] for name in restore if name in index]] = True
        in_service[[index[name] for name in changes.outage if name in index]] = False
        if np.array_equal(allowed, self.allowed) and np.array_equal(in_service, self.in_service):
            return self
        lower, upper = _variable_range(self.owner, *np.where(in_service, allowed, 0.0))
        return replace(self, allowed=allowed, in_service=in_service, lower=lower, upper=upper)

    def free_of_cost(self) -> Self:
        return replace(self, parameters={**self.parameters, "cost": np.zeros(len(self.owner))})

    def flows(self, x: Floats) -> Floats:
        """The MW sent, positive out of `from`. The variables run along the last axis."""
        flows = x[..., : len(self.labels)].copy()
        flows[..., self.owner[len(self.labels) :]] -= x[..., len(self.labels) : len(self.owner)]
        return flows

    def counterflows(self, x: Floats) -> Floats:
        """The MW that each link sends both ways at once. It pays only to be rid of power, and no real link can."""
        both, two_way = np.zeros((*x.shape[:-1], len(self.labels))), self.owner[len(self.labels) :]
        both[..., two_way] = np.minimum(x[..., two_way], x[..., len(self.labels) : len(self.owner)])
        return both

    def opposed(self, running: Bools) -> Bools:
        """The variables whose link is `running` the other way."""
        forward, reverse = self.owner[len(self.labels) :], slice(len(self.labels), len(self.owner))
        opposed = np.zeros(len(running), bool)
        opposed[forward], opposed[reverse] = running[reverse], running[forward]
        return opposed

    def losses(self, x: Floats) -> Floats:
        """The MW that each link loses."""
        return sums(self.owner, (1 - self.parameters["efficiency"]) * x[: len(self.owner)], len(self.labels))

    def full(self, status: Ints) -> Bools:
        """The links at a limit, given their variables' statuses. One that merely stands idle is not."""
        at = np.where(status[: len(self.owner)] > 0, self.upper, self.lower)
        return (sums(self.owner, (status[: len(self.owner)] != 0) & (at != 0), len(self.labels)) > 0) | self._closed

    def limit_prices(self, status: Ints, reduced_costs: Floats) -> Floats:
        """What one more MW of each full link's limit is worth, $/MWh."""
        count, costs = len(self.labels), reduced_costs[: len(self.owner)]
        at = np.where(status[: len(self.owner)] > 0, self.upper, self.lower)
        held = sums(self.owner, np.abs(costs) * ((status[: len(self.owner)] != 0) & (at != 0)), count)
        forward, reverse = -costs[:count], costs[:count].copy()  # the gains from opening a closed link
        reverse[self.owner[count:]] = -costs[count:]
        least, most = self.rated
        opening = np.maximum(np.maximum(forward * (most >= -least), reverse * (-least >= most)), 0)
        return np.where(self._closed, opening, held)

    @cached_property
    def _closed(self) -> Bools:
        """In service, with a limit of zero."""
        return self.in_service & ~self.allowed.any(axis=0)


def _variable_range(owner: Ints, least: Floats, most: Floats) -> tuple[Floats, Floats]:
    two_way = owner[len(least) :]
    bounds = np.hstack([[least, most], [-most[two_way], -least[two_way]]])
    split = np.isin(owner, two_way)
    lower, upper = np.where(split, np.maximum(bounds, 0), bounds) + 0.0
    return lower, upper


NO_LINKS = Links.of((), {})
