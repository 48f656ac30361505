"""Links in motion. They have no inertia, so the free ones follow the participants at once.

As in the clearing, they run at least cost, and where routes tie they carry as little as they can.
A simulation's flows are the lines', then the values of `state.others`.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import Program, Solution, descend
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.degeneracy import share_ties, sparing_weights
from equilibrium.solvers.rank import RowSpace
from equilibrium.solvers.tolerances import RANK_TOLERANCE

# How far past a tie, as a share of its capacity, a link stays at a limit that has no price. It is well above
# TOUCHING, so that the link is clear of that limit once it has been let go.
TIE_SLACK = 1e-6


def flow_range(state: MarketState) -> Floats:
    """The least values of a simulation's flows, and the greatest."""
    return np.hstack([state.flow_range, [state.others.lower, state.others.upper]])


def link_injections(state: MarketState) -> sparse.csr_array:
    """Buses by variables."""
    buses, factors = map(np.concatenate, zip(*state.others.terminals, strict=True))
    count = len(state.others.lower)
    return sparse.csr_array((factors, (buses, np.arange(len(buses)) % max(count, 1))), shape=(len(state.load), count))


def has_loops(state: MarketState) -> bool:
    """Whether some power has a choice of routes, of which one is a link."""
    return bool(state.links.usable.sum() > state.network.islands - (state.pool.max() + 1))


class Routing:
    """How the free variables answer while the limits in `held` are held.

    `rows` are the islands' and the held lines', over the buses. `uptake` gives the part of the rows'
    imbalances that the links take up, if that is not all of it.
    """

    def __init__(self, state: MarketState, held: ActiveSet, rows: Floats, uptake: Floats | None = None) -> None:
        self._state, self._held, self._rows = state, held, rows
        self.free, self.injections = np.flatnonzero(held.others == 0), link_injections(state)
        self.columns = state.others.columns(rows)
        self._weights = sparing_weights(state.others.lower, state.others.upper)
        space = RowSpace(self.columns[:, self.free])
        self.null = space.null  # the directions in which the rows' prices can move
        scaled = space.basis / self._weights[self.free, None]
        self._inverse = scaled @ np.linalg.solve(space.basis.T @ scaled, space.inverse.T)  # by the least Σ w u²
        self.answer = np.zeros(self.columns.T.shape)  # variables by rows: their change for a MW of imbalance
        self.answer[self.free] = -self._inverse if uptake is None else -self._inverse @ uptake
        self.cost_prices = (
            state.other_costs[self.free] @ self._inverse
        )  # rows' prices at which the free ones break even

    def follow(self, injections: Floats) -> Floats:
        """The variables' changes, for each column of changes in the buses' injections."""
        return self.answer @ (self._rows @ injections)

    @cached_property
    def bypassed(self) -> Bools:
        """The variables whose work the free ones could do."""
        return np.abs(self.null.T @ self.columns).max(axis=0, initial=0) <= RANK_TOLERANCE

    @cached_property
    def ties(self) -> tuple[Ints, Floats]:
        """The flows held at a limit that has no price, and a row for each: it stays there while row · u ≥ 0."""
        state, held, islands = self._state, self._held, self._state.network.islands
        noise = RANK_TOLERANCE * max_abs(state.other_costs)
        tied = self.bypassed & (held.others != 0) & (state.others.lower < state.others.upper)
        links = np.flatnonzero(tied & (np.abs(state.other_costs - self.cost_prices @ self.columns) <= noise))
        pinned = np.abs(self.null[islands:]).max(axis=1, initial=0) <= RANK_TOLERANCE
        lines = np.flatnonzero(pinned & (np.abs(self.cost_prices[islands:]) <= noise))
        potentials = np.zeros(self.columns.shape)  # the multipliers of the least Σ w u², from u
        potentials[:, self.free] = self._inverse.T * self._weights[self.free]
        pulls = -self.columns[:, links].T @ potentials
        pulls[np.arange(len(links)), links] += self._weights[links]
        sides = np.concatenate([held.lines[held.binding[lines]], held.others[links]])
        which = np.concatenate([held.binding[lines], len(held.lines) + links])
        return which, -sides[:, None] * np.vstack([potentials[islands + lines], pulls])


def rerouted(state: MarketState, flows: Floats, size: float, price: float = 0.0) -> Floats:
    """The variables that bring each island what it now gets, at least cost, and overload no line further.

    With a `price`, losses cost that much, and an island may be brought more.
    """
    network, limits, lines = state.network, state.others, len(state.network.lines)
    injections, others = link_injections(state).toarray(), flows[lines:]
    low, high = np.minimum(state.flow_range[0] - flows[:lines], 0), np.maximum(state.flow_range[1] - flows[:lines], 0)
    by_island, by_line = network.rows(np.zeros(0, int)) @ injections, network.transfers(injections)
    felt = (np.abs(by_line).max(axis=1, initial=0) > RANK_TOLERANCE) & (np.isfinite(low) | np.isfinite(high))
    rows = np.vstack([by_island, by_line[felt]])
    now, more = rows @ others, np.full(network.islands, np.inf if price else 0.0)
    program = Program(
        BlockDiagonal(np.zeros(len(others))),
        state.other_costs - price * by_island.sum(axis=0),
        rows,
        np.concatenate([limits.lower, now + np.pad(low[felt], (network.islands, 0))]),
        np.concatenate([limits.upper, now + np.concatenate([more, high[felt]])]),
        size,
    )
    solution = Solution.at(program, others)
    cheapest = descend(program, solution) if program.linear.any() else solution
    least = cheapest and share_ties(program, cheapest, len(others))
    return least.x if least else others
