"""Which limits bind at a rest point, and the rows of A that follow from them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from equilibrium.clearing.directions import PriceDirections
from equilibrium.clearing.program import balance_count, price_rows, variable_rows
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints, max_abs, shares
from equilibrium.solvers.rank import independent_given, null_rows
from equilibrium.solvers.tolerances import RANK_TOLERANCE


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

    def full_branches(self, state: MarketState) -> Ints:
        """Which of `state.branches` are at a limit."""
        return np.concatenate([self.binding, len(self.lines) + np.flatnonzero(state.links.full(self.others))])

    def status(self, state: MarketState, lines: Ints) -> Ints:
        """Stacked as in the program that has rows for `lines`."""
        return np.concatenate([self.segments, self.others, np.full(balance_count(state), -1), self.lines[lines]])

    def dependencies(self, state: MarketState) -> Floats:
        """The combinations of the balance rows and the binding lines' that no free variable moves."""
        if not len(self.others):
            return state.network.dependencies(self.binding, state.participants.bus[self.free(state)])
        free = np.concatenate([self.segments, self.others]) == 0
        return null_rows(variable_rows(state, price_rows(state, self.binding))[:, free])

    def independent_rows(self, state: MarketState) -> Ints:
        """Which of those rows are independent over the free variables."""
        null = self.dependencies(state)
        return independent_given(null) if null.size else np.arange(len(null))

    def price_directions(self, state: MarketState, weights: Floats | None, buses: Ints | None = None) -> Floats:
        """The independent ways in which prices can move, over some or all buses. Times σ, these are the rows of A.

        Each island's slack is shared by `weights`, or else lies at its first bus. A free variable with no
        inertia keeps its marginal profit at zero, which takes one direction away.
        """
        if len(self.others):
            directions, kept = self._directions(state, weights)
            rows = directions.by_bus[kept]
        elif weights is None:
            rows = state.network.rows(self.binding)[self.independent_rows(state)]
        else:
            weights = shares(state.network.island, weights)
            return state.network.shared_rows(weights, self.binding, buses)[self.independent_rows(state)]
        return rows if buses is None else rows[:, buses]

    def price_offsets(self, state: MarketState) -> Floats:
        """What the free links' costs add to each bus's price, beside the directions that have no weights."""
        if not state.other_costs[self.others == 0].any():
            return np.zeros(len(state.load))
        directions = self._directions(state, None)[0]
        offsets = directions.offset(state.other_costs) @ directions.rows
        return np.where(np.abs(offsets) > RANK_TOLERANCE * max_abs(offsets), offsets, 0.0)

    def direction_names(self, state: MarketState, weights: Floats | None = None) -> list[str]:
        if len(self.others):
            directions, kept = self._directions(state, weights)
            names = directions.names
        else:
            network, kept = state.network, self.independent_rows(state)
            names = [f"balance at {network.buses[bus]}" for bus in network.references]
            names = (names if network.islands > 1 else ["balance"]) + [f"line {network.lines[i]}" for i in self.binding]
        return [names[row] for row in kept]

    def _directions(self, state: MarketState, weights: Floats | None) -> tuple[PriceDirections, Ints]:
        """All the directions, and those that are independent over the free participants."""
        directions = PriceDirections(state, self.binding, np.flatnonzero(self.others == 0), weights)
        null = null_rows(directions.by_bus[:, np.unique(state.participants.bus[self.free(state)])])
        return directions, independent_given(null) if null.size else np.arange(len(null))
