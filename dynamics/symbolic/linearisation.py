"""A point's linear equations, with what the pricing rules work out from them once."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dynamics.numerics.reduced_model import ReducedModel
from equilibrium import OperatingPoint
from equilibrium.components.market_state import MarketState
from equilibrium.results.description import LinearMarket
from equilibrium.solvers.arrays import Bools, Floats, sums
from equilibrium.solvers.saddle import Saddle


@dataclass(frozen=True, eq=False)
class Linearisation(LinearMarket):
    """Also the suppliers' dispatch, and the reduced models."""

    _reduced: dict[tuple[bool, bool], ReducedModel] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_sides(cls, point: OperatingPoint) -> tuple["Linearisation", ...]:
        """One for each active set that meets at the point, which must be at rest."""
        clearing = point.description.at_rest()
        return tuple(cls.about(clearing, side) for side in point.description.rest.sides)

    def _part(self, chosen: Bools) -> "Linearisation":
        index = np.flatnonzero(chosen)
        stiffness = self.stiffness.take(index)
        return replace(self, free=self.free[index], tau=self.tau[index], stiffness=stiffness, rows=self.rows[:, index])

    @cached_property
    def consumers(self) -> "Linearisation":
        return self._part(~self.supplies)

    @cached_property
    def dispatch(self) -> Saddle:
        """The suppliers' least-cost answer to a change in what the rows ask of them."""
        suppliers = self._part(self.supplies)
        return Saddle(suppliers.stiffness, suppliers.rows)

    def reduced(self, merge: bool = False, apart: bool = True) -> ReducedModel:
        """In the coordinates y = √τ x. If they are kept `apart`, suppliers are of kind 1 and consumers of kind 0."""
        if (merge, apart) not in self._reduced:
            root, kinds = self.tau**-0.5, self.supplies.astype(int) * apart
            self._reduced[merge, apart] = ReducedModel(self.stiffness.scaled(root), (self.rows * root).T, kinds, merge)
        return self._reduced[merge, apart]


def shared_flows(state: MarketState, weights: Floats, quantities: Floats, others: Floats) -> Floats:
    """The lines' flows when each island's imbalance is taken up by `weights`."""
    network, injections = state.network, state.injections(quantities, others)
    return network.flows(injections - weights * sums(network.island, injections)[network.island])
