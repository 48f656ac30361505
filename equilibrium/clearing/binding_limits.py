"""Which limits bind at a rest point, and the rows of A that follow from them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from equilibrium.clearing.program import balance_count, price_rows, variable_rows
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.rank import RowSpace, independent_given


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """The limits reached by each segment, each line and each other variable: −1 lower, +1 upper, 0 neither."""

    segments: Ints
    lines: Ints
    others: Ints = field(default_factory=lambda: np.zeros(0, int))

    @cached_property
    def key(self) -> bytes:
        return np.concatenate([self.segments, self.lines, self.others]).astype(np.int8).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ActiveSet) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @cached_property
    def free_segments(self) -> Ints:
        return np.flatnonzero(self.segments == 0)

    @cached_property
    def binding(self) -> Ints:
        return np.flatnonzero(self.lines)

    def free(self, state: MarketState) -> Ints:
        """The participants that no limit holds."""
        return state.curves.owner[self.free_segments]

    def status(self, state: MarketState, lines: Ints) -> Ints:
        """Stacked as in the program that has rows for `lines`."""
        return np.concatenate([self.segments, self.others, np.full(balance_count(state), -1), self.lines[lines]])

    def dependencies(self, state: MarketState) -> Floats:
        """The combinations of the balance rows and the binding lines' that no free variable moves."""
        if not len(self.others):
            return state.network.dependencies(self.binding, state.participants.bus[self.free(state)])
        free = np.concatenate([self.segments, self.others]) == 0
        return RowSpace(variable_rows(state, price_rows(state, self.binding))[:, free]).null

    def independent_rows(self, state: MarketState) -> Ints:
        """Which of those rows are independent over the free variables."""
        null = self.dependencies(state)
        return independent_given(null) if null.size else np.arange(len(null))

    def price_directions(self, state: MarketState, weights: Floats | None, buses: Ints | None = None) -> Floats:
        """The independent ways in which prices can move, over some or all buses. Times σ, these are the rows of A.

        A free variable with no inertia keeps its marginal profit at zero, which takes one direction away.
        """
        network, kept = state.network, self.independent_rows(state)
        if weights is not None and not len(self.others):
            return network.shared_rows(weights, self.binding, buses)[kept]
        rows = price_rows(state, self.binding, weights)
        directions = rows[kept]
        if len(free := len(self.segments) + np.flatnonzero(self.others == 0)):
            directions = RowSpace(variable_rows(state, rows)[kept][:, free]).null.T @ directions
        return directions if buses is None else directions[:, buses]

    def direction_names(self, state: MarketState) -> list[str]:
        network, kept = state.network, self.independent_rows(state)
        if len(self.others):
            return [f"direction {i + 1}" for i in range(len(self.price_directions(state, None)))]
        names = (
            [f"balance at {network.buses[bus]}" for bus in network.references] if network.islands > 1 else ["balance"]
        )
        names += [f"line {network.lines[line]}" for line in self.binding]
        return [names[row] for row in kept]
