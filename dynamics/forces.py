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
    bus_rows: Floats  # the same rows over the buses: prices are μ · bus_rows
    row_names: list[str]
    _condensed: dict[bool, Condensed] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def about(cls, clearing: Clearing, active: ActiveSet) -> "Linearisation":
        state, network = clearing.state, clearing.state.network
        forces = Forces.at(state, clearing.response, clearing.quantities, clearing.prices)
        free, kept = active.free(state), active.independent_rows(state)
        by_bus = shared_rows(state, state.consumption_shares(clearing.quantities), active.binding)
        firsts = np.unique(network.island, return_index=True)[1]
        names = ["balance" if len(firsts) == 1 else f"balance at {network.buses[bus]}" for bus in firsts]
        names += [f"line {network.lines[line]}" for line in active.binding]
        return cls(
            state,
            free,
            state.tau[free],
            forces.stiffness(active.free_segments),
            by_bus[kept][:, state.roster.bus[free]] * forces.by_price[active.free_segments],
            by_bus[kept],
            [names[row] for row in kept],
        )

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

    def condensed(self, merge: bool = False) -> Condensed:
        """In the coordinates y = √τ x, with suppliers of kind 1 and consumers of kind 0."""
        if merge not in self._condensed:
            root = self.tau**-0.5
            kinds = self.supplies.astype(int)
            self._condensed[merge] = Condensed(self.stiffness.scaled(root), (self.rows * root).T, kinds, merge)
        return self._condensed[merge]


def shared_rows(state: State, weights: Floats, lines: Ints) -> Floats:
    """The islands' and lines' rows over the buses, with PTDFs towards a slack that is shared by `weights`.

    Sharing it by consumption keeps every result free of the choice of a reference bus.
    """
    rows = state.network.rows(lines)
    balance, factors = rows[: state.network.islands], rows[state.network.islands :]
    return np.vstack([balance, factors - factors @ (balance * weights).T @ balance])


def shared_flows(state: State, weights: Floats, quantities: Floats) -> Floats:
    """The flows when each island's imbalance is taken up by `weights`."""
    network, injections = state.network, state.injections(quantities)
    return (
        network.transfers(injections - weights * sums(network.island, injections)[network.island]) + network.loop_flows
    )
