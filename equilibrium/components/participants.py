"""Who takes part in a market."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.case.speeds import chases_clearings, response_time
from equilibrium.grid.network import Network
from equilibrium.solvers.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Participants:
    """What no scenario changes about the participants. Suppliers come first, then stores, then consumers."""

    names: tuple[str, ...]
    suppliers: int
    side: Floats  # σ: +1 for a supplier or a store, −1 for a consumer
    bus: Ints
    firms: tuple[str, ...]
    firm: Ints  # index into `firms`; −1 for a store or a consumer
    strategic: Bools  # follows its firm's conjecture: strategic, and with no explicit rho
    given_rho: Floats
    fixed_cost: Floats
    response_time: Floats  # minutes, where τ is this times the slope; 0 where it is not
    stepped: Bools  # has blocks
    bent: Bools  # has points or a smooth curve, so that its slope depends on its quantity
    chases: Bools  # follows a price that no clearing of its own offer sets: all do, unless told not to
    chases_clearings: Bools  # follows a periodic clearing's price, and is not dispatched: by default, the consumers

    @classmethod
    def of(cls, case: Case, network: Network) -> "Participants":
        owners = [supplier.firm or supplier.name for supplier in case.suppliers]
        firms = {name: i for i, name in enumerate(dict.fromkeys(owners))}
        people = case.participants
        consumers, others = len(case.consumers), len(people) - len(owners)
        return cls(
            names=tuple(p.name for p in people),
            suppliers=len(owners),
            side=np.array([1.0] * (len(people) - consumers) + [-1.0] * consumers),
            bus=np.array([network.bus_index[p.bus] if p.bus else 0 for p in people]),
            firms=tuple(firms),
            firm=np.array([firms[owner] for owner in owners] + [-1] * others),
            strategic=np.array([s.strategic and s.rho is None for s in case.suppliers] + [False] * others),
            given_rho=np.array([s.rho or 0.0 for s in case.suppliers] + [0.0] * others),
            fixed_cost=np.array([s.fixed_cost for s in case.suppliers] + [0.0] * others),
            response_time=np.array([response_time(p) or 0.0 for p in people]),
            stepped=np.array([bool(p.blocks) for p in people]),
            bent=np.array([bool(p.points or p.curve) for p in people]),
            chases=np.array([p.chases is not False for p in people]),
            chases_clearings=np.array([chases_clearings(p) for p in people]),
        )

    @cached_property
    def first_consumer(self) -> int:
        return int(np.count_nonzero(self.side > 0))

    @property
    def stores(self) -> Ints:
        return np.arange(self.suppliers, self.first_consumer)

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def _labels(self) -> np.ndarray:
        return np.array(self.names, object)

    def named(self, which: Bools | Ints) -> list[str]:
        return self._labels[which].tolist()
