"""The symbolic price-chasing equations, evaluated on a market's arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dynamics.numerics.reduced_model import ReducedModel
from equilibrium import OperatingPoint
from equilibrium.clearing.market_clearing import ActiveSet, Clearing
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, Ints, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.saddle import Saddle


@dataclass(frozen=True, eq=False)
class Linearisation:
    """diag(τ) ẋ = −K x + Aᵀ μ for the free participants, in deviations from a rest point."""

    state: MarketState
    free: Ints
    tau: Floats
    stiffness: BlockDiagonal
    rows: Floats  # independent
    about_point: tuple[Clearing, ActiveSet]
    _reduced: dict[tuple[bool, bool], ReducedModel] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def about(cls, clearing: Clearing, active: ActiveSet) -> "Linearisation":
        state, free = clearing.state, active.free(clearing.state)
        forces = MarginalProfit.at(state, clearing.response, clearing.quantities, clearing.prices)
        rows = _independent_rows(clearing, active, state.participants.bus[free]) * forces.by_price[active.free_segments]
        return cls(state, free, state.tau[free], forces.stiffness(active.free_segments), rows, (clearing, active))

    @property
    def bus_rows(self) -> Floats:
        """The same rows over the buses: prices are μ · bus_rows."""
        return _independent_rows(*self.about_point, None)

    @cached_property
    def row_names(self) -> list[str]:
        network, active = self.state.network, self.about_point[1]
        names = (
            [f"balance at {network.buses[bus]}" for bus in network.references] if network.islands > 1 else ["balance"]
        )
        names += [f"line {network.lines[line]}" for line in active.binding]
        return [names[row] for row in active.independent_rows(self.state)]

    @classmethod
    def of_sides(cls, point: OperatingPoint) -> tuple["Linearisation", ...]:
        return tuple(cls.about(point.description.clearing, side) for side in point.description.rest.sides)

    @cached_property
    def names(self) -> list[str]:
        return self.state.participants.named(self.free)

    @cached_property
    def supplies(self) -> Bools:
        return self.state.participants.side[self.free] > 0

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


def _independent_rows(clearing: Clearing, active: ActiveSet, buses: Ints | None) -> Floats:
    state = clearing.state
    return state.network.shared_rows(state.consumption_shares(clearing.quantities), active.binding, buses)[
        active.independent_rows(state)
    ]


def shared_flows(state: MarketState, weights: Floats, quantities: Floats) -> Floats:
    """The flows when each island's imbalance is taken up by `weights`."""
    network, injections = state.network, state.injections(quantities)
    return (
        network.transfers(injections - weights * sums(network.island, injections)[network.island]) + network.loop_flows
    )
