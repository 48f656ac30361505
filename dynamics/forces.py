"""The symbolic price-chasing equations, evaluated on a market's arrays."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dynamics.condensed import Condensed
from dynamics.symbolic import chase
from equilibrium import OperatingPoint
from equilibrium.arrays import Bools, Floats, Ints, sums
from equilibrium.models.clearing import ActiveSet, Clearing
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.saddle import Saddle
from equilibrium.state import State


@dataclass(frozen=True, eq=False)
class Forces:
    """Marginal profit on each segment of each curve, at given quantities and prices, with its derivatives."""

    state: State
    value: Floats
    by_quantity: Floats
    by_price: Floats
    couplings: BlockDiagonal  # by the quantities of sister units; participants by participants

    @classmethod
    def at(cls, state: State, response: BlockDiagonal, quantities: Floats, prices: Floats) -> "Forces":
        curves, roster = state.curves, state.roster
        terms = np.zeros((3, len(curves.owner)))
        for side in (+1, -1):
            mine = np.flatnonzero(roster.side[curves.owner] == side)
            k = curves.owner[mine]
            values = quantities[k], prices[roster.bus[k]], curves.intercept[mine], curves.slope[mine]
            results = chase(side).own_on_arrays(*values, state.forward[k], response.diagonal[k])
            for term, result in zip(terms, results, strict=True):
                term[mine] = result
        sisters, couplings = np.zeros(len(quantities)), []
        for units, block in response.couplings:
            value, derivative = chase(+1).sister_on_arrays(block, quantities[units], state.forward[units])
            sisters[units] = value.sum(axis=1)
            couplings.append((units, derivative))
        jacobian = BlockDiagonal(np.zeros(len(quantities)), tuple(couplings))
        return cls(state, terms[0] + sisters[curves.owner], terms[1], terms[2], jacobian)

    def stiffness(self, segments: Ints) -> BlockDiagonal:
        """K, for participants that move within these segments."""
        return -self.couplings.take(self.state.curves.owner[segments]).plus_diagonal(self.by_quantity[segments])

    def rows(self, lines: Ints) -> Floats:
        """A: how each island's price and each given line's price pulls on each segment."""
        state = self.state
        return state.network.rows(lines)[:, state.roster.bus[state.curves.owner]] * self.by_price


@dataclass(frozen=True, eq=False)
class Linearisation:
    """diag(τ) ẋ = −K x + Aᵀ μ for the free participants, in deviations from a rest point."""

    state: State
    free: Ints
    tau: Floats
    stiffness: BlockDiagonal
    rows: Floats  # independent
    about_point: tuple[Clearing, ActiveSet]
    _condensed: dict[tuple[bool, bool], Condensed] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def about(cls, clearing: Clearing, active: ActiveSet) -> "Linearisation":
        state, free = clearing.state, active.free(clearing.state)
        forces = Forces.at(state, clearing.response, clearing.quantities, clearing.prices)
        rows = _independent_rows(clearing, active, state.roster.bus[free]) * forces.by_price[active.free_segments]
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
        return tuple(cls.about(point._clearing, side) for side in point._rest.sides)

    @cached_property
    def names(self) -> list[str]:
        return self.state.roster.named(self.free)

    @cached_property
    def supplies(self) -> Bools:
        return self.state.roster.side[self.free] > 0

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

    def condensed(self, merge: bool = False, apart: bool = True) -> Condensed:
        """In the coordinates y = √τ x. If they are kept `apart`, suppliers are of kind 1 and consumers of kind 0."""
        if (merge, apart) not in self._condensed:
            root, kinds = self.tau**-0.5, self.supplies.astype(int) * apart
            self._condensed[merge, apart] = Condensed(self.stiffness.scaled(root), (self.rows * root).T, kinds, merge)
        return self._condensed[merge, apart]


def _independent_rows(clearing: Clearing, active: ActiveSet, buses: Ints | None) -> Floats:
    state = clearing.state
    return state.network.shared_rows(state.consumption_shares(clearing.quantities), active.binding, buses)[
        active.independent_rows(state)
    ]


def shared_flows(state: State, weights: Floats, quantities: Floats) -> Floats:
    """The flows when each island's imbalance is taken up by `weights`."""
    network, injections = state.network, state.injections(quantities)
    return (
        network.transfers(injections - weights * sums(network.island, injections)[network.island]) + network.loop_flows
    )
