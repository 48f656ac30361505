"""The linearised market as the areas see it: one row for each, whatever limits bind on the lines."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np

from dynamics.numerics.reduced_model import ReducedModel
from dynamics.rules.balancing.power_system import PowerSystem
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.arrays import Floats

_systems: WeakKeyDictionary[Clearing, PowerSystem] = WeakKeyDictionary()
_markets: WeakKeyDictionary[Linearisation, "AreaMarket"] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class AreaMarket(Linearisation):
    """Those who chase, without any whom nothing would ever move: a flat offer in an area whose price stands still."""

    system: PowerSystem = field(kw_only=True)
    _balanced: dict[tuple[int, bool], ReducedModel] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, linear: Linearisation, system: PowerSystem) -> Self:
        linear = linear.moving
        people = linear.state.participants
        rows = system.members[:, people.bus[linear.free]] * people.side[linear.free]
        moves = (linear.stiffness.diagonal != 0) | rows[system.priced].any(axis=0)
        values = {each.name: getattr(linear, each.name) for each in fields(Linearisation) if each.init}
        values |= {"free": linear.free[moves], "tau": linear.tau[moves], "rows": rows[:, moves]}
        values["stiffness"] = linear.stiffness.take(np.flatnonzero(moves))
        return cls(**values, system=system)

    @property
    def bus_rows(self) -> Floats:
        return self.system.members

    @cached_property
    def row_names(self) -> list[str]:
        return list(self.system.names)

    def balanced(self, exact: int = 0, apart: bool = False) -> ReducedModel:
        """In as few coordinates as give the same response, but with the `exact` slowest as they are."""
        if (exact, apart) not in self._balanced:
            self._balanced[exact, apart] = self.reduced(apart=apart).balanced(exact)
        return self._balanced[exact, apart]


def power_system(rest: Clearing, frequency: float) -> PowerSystem:
    """Worked out once for each point."""
    if rest not in _systems or _systems[rest].figures["frequency"][0] != frequency:
        _systems[rest] = PowerSystem.of(rest, frequency)
    return _systems[rest]


def area_market(linear: Linearisation, frequency: float) -> AreaMarket:
    """Worked out once for each side."""
    system = power_system(linear.about_point[0], frequency)
    if isinstance(linear, AreaMarket) and linear.system is system:
        return linear
    if linear not in _markets or _markets[linear].system is not system:
        _markets[linear] = AreaMarket.of(linear, system)
    return _markets[linear]
