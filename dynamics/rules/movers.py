"""The participants' side of every rule's motion: τ ẋ = marginal profit, on the true curves and within the limits."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dynamics.numerics.events import DENSE_UP_TO
from dynamics.rules.recorder import RUNAWAY
from dynamics.rules.routing import Routing
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import TOUCHING

# A limit just left starts with no slack, so it counts as reached again only this far beyond itself.
OVERRUN = 0.1 * TOUCHING
# A guard fails at TOUCHING and the next phase acts from half of that, so that rounding cannot undo an event.
ACTS_FROM = TOUCHING / 2
# This near a limit, relative to the market's size, a curve is replaced by its chord, which also carries it on past
# the limit. No integrator can follow an infinitely steep end, and no quantity is off by more than this.
CHORD_LAYER = 1e-7


@dataclass(frozen=True, eq=False)
class Position:
    """Where the participants stand at one moment."""

    state: MarketState
    response: BlockDiagonal
    quantities: Floats
    size: float  # the market's scale in MW

    @cached_property
    def profit(self) -> MarginalProfit:
        """Marginal profit at a price of zero."""
        return self.profit_at(self.quantities)

    def profit_at(self, quantities: Floats) -> MarginalProfit:
        """The same at other quantities, which may lie a little beyond the limits."""
        state, curves = self.state, self.state.curves
        prices, fills = np.zeros(len(state.load)), curves.fills(quantities)
        if curves.is_linear:
            return MarginalProfit.at(state, self.response, quantities, prices)
        inner = np.minimum(np.maximum(fills, self._inner_range[0]), self._inner_range[1])
        values, slopes = curves.marginals(inner)
        if (outer := fills - inner).any():
            slopes = np.where(outer < 0, self._chords[0], np.where(outer > 0, self._chords[1], slopes))
            values = values + slopes * outer
        return MarginalProfit.given(state, self.response, quantities, prices, values, slopes)

    @cached_property
    def _inner_range(self) -> tuple[Floats, Floats]:
        """The fills between which each segment is read as it is."""
        low, high = self.state.fill_range
        layer = np.minimum(CHORD_LAYER * self.size, (high - low) / 2)
        return low + layer, high - layer

    @cached_property
    def _chords(self) -> list[Floats]:
        """The slopes from there to the lower and to the upper ends; zero where there is no end or no room."""
        curves, chords = self.state.curves, []
        for end, inner in zip(self.state.fill_range, self._inner_range, strict=True):
            end, inner = (np.where(np.isfinite(end), at, curves.fills(self.quantities)) for at in (end, inner))
            rise = curves.marginals(end)[0] - curves.marginals(inner)[0]
            chords.append(np.divide(rise, end - inner, out=np.zeros(len(end)), where=end != inner))
        return chords

    @cached_property
    def room(self) -> tuple[Bools, Bools]:
        """Which segments can shrink, and which can grow: their owner is on them, and has room that way."""
        curves, tolerance = self.state.curves, TOUCHING * self.size
        fills, (low, high), x = curves.fills(self.quantities), self.state.fill_range, self.quantities[curves.owner]
        here = (x >= curves.start - tolerance) & (x <= curves.end + tolerance)
        down, up = here & (fills > low + tolerance), here & (fills < high - tolerance)
        if (limits := self.state.ramp_limits) is None:
            return down, up
        return down & (limits[0, curves.owner] > 0), up & (limits[1, curves.owner] > 0)

    def free_at(self, prices: Floats, price_scale: float) -> Bools:
        """The segments along which their owners move, if each participant hears the given price."""
        (down, up), profit = self.room, self.profit
        push = (profit.value + profit.by_price * prices[self.state.curves.owner]) / price_scale
        return (down & up) | (up & (push > ACTS_FROM)) | (down & (push < -ACTS_FROM))


class Movers:
    """The participants that move during one phase, each within one segment: ẋ = drift(moves) + pull · price.

    Moves are counted from the phase's start. Methods that take `states` read them from the first
    columns, with one row per time. Those who do not chase neither move nor wait to.
    """

    def __init__(self, position: Position, free: Bools, chases: Bools | None = None) -> None:
        state, profit, (down, up) = position.state, position.profit, position.room
        owner = state.curves.owner
        chasing = np.ones(len(owner), bool) if chases is None else chases[owner]
        self.position, self.segments = position, np.flatnonzero(free & chasing)
        self.held_segments = np.where(np.where(chasing, free, down & up), 0, 1)
        self.who, self.count = owner[self.segments], len(self.segments)
        self.bus, self.side = state.participants.bus[self.who], state.participants.side[self.who]
        self._speed = 1 / state.tau[self.who]
        self.pull = self._speed * profit.by_price[self.segments]
        self._first_drift = self._speed * profit.value[self.segments]
        self._linear = state.curves.is_linear
        self.speed_range = None if state.ramp_limits is None else state.ramp_limits[:, self.who] * [[-1], [1]]

        still = np.ones(len(state.tau), bool)
        still[self.who] = False
        self._waiting = np.flatnonzero((down | up) & chasing & still[owner])
        self.waiting = owner[self._waiting]  # held at a limit or a corner; one at a corner is listed twice
        self._inward = np.where(up[self._waiting], 1.0, -1.0)

        fills, (low, high) = state.curves.fills(position.quantities)[self.segments], state.fill_range
        room = np.array([fills - low[self.segments], high[self.segments] - fills]) / position.size
        self._room = np.clip(room, OVERRUN, 2 * RUNAWAY)  # a phase also ends when a unit has run away

    def quantities(self, states: Floats) -> Floats:
        """Every participant's quantity."""
        state = self.position.state
        return np.clip(self.position.quantities + self._spread(states), state.lower, state.upper)

    def _spread(self, states: Floats) -> Floats:
        moves = np.zeros((*states.shape[:-1], len(self.position.quantities)))
        moves[..., self.who] = states[..., : self.count]
        return moves

    def _profit(self, moves: Floats) -> MarginalProfit:
        return self.position.profit_at(self.position.quantities + self._spread(moves))

    def drift(self, moves: Floats) -> Floats:
        """The velocities at a price of zero."""
        if self._linear:
            return self._first_drift - self._first_decay.dot(moves)
        return self._speed * self._profit(moves).value[self.segments]

    def capped(self, velocities: Floats) -> Floats:
        """Within the ramp limits."""
        return velocities if self.speed_range is None else np.clip(velocities, *self.speed_range)

    def unless_capped(self, velocities: Callable[[], Floats], derivatives: Any) -> Any:
        """The velocities' derivatives, with zero rows for the movers that a ramp limit holds."""
        if self.speed_range is None:
            return derivatives
        now = velocities()
        return sparse.diags_array(1.0 * ((self.speed_range[0] < now) & (now < self.speed_range[1]))) @ derivatives

    def decay(self, moves: Floats) -> Any:
        """diag(τ)⁻¹ K, which is −∂drift/∂moves. It is sparse for more than `DENSE_UP_TO` movers."""
        return self._first_decay if self._linear else self._per_inertia(self._stiffness(moves))

    def fastest_rate(self, moves: Floats) -> float:
        return max_abs(self._speed * self._stiffness(moves).diagonal)

    @cached_property
    def _first_decay(self) -> Any:
        return self._per_inertia(self._stiffness(np.zeros(self.count)))

    def _stiffness(self, moves: Floats) -> BlockDiagonal:
        profit = self.position.profit if self._linear else self._profit(moves)
        return profit.stiffness(self.segments)

    def _per_inertia(self, stiffness: BlockDiagonal) -> Any:
        if self.count <= DENSE_UP_TO:
            return self._speed[:, None] * stiffness.dense()
        return sparse.csr_array(sparse.diags_array(self._speed) @ stiffness.sparse())

    def room_guards(self, states: Floats) -> Floats:
        """How far each mover is from either end of its segment."""
        moves = states[:, : self.count] / self.position.size
        return np.concatenate([self._room[0] + moves, self._room[1] - moves], axis=1)

    def waiting_guards(self, states: Floats, prices: Floats, price_scale: Floats | float) -> Floats:
        """How firmly each of the `waiting` is held, at the prices that they hear."""
        profit = self.position.profit
        push = profit.value[self._waiting] + profit.by_price[self._waiting] * prices
        if profit.couplings.couplings:
            push = push + (profit.couplings @ self._spread(states).T)[self.waiting].T
        return TOUCHING - self._inward * push / price_scale

    def flow_changes(self, states: Floats, weights: Floats | None = None, routing: Routing | None = None) -> Floats:
        """Times by flows. Each island's imbalance is taken up at its buses by `weights`, if there may be one.

        Without a `routing`, the links stay as they are.
        """
        state = self.position.state
        network = state.network
        others: Floats = np.zeros((len(state.others.lower), len(states)))
        if not network.lines and not routing:
            return others.T
        injections = self._injections @ states[:, : self.count].T
        if routing:
            others = routing.follow(injections)
            injections += routing.injections @ others
        if weights is not None:
            injections -= weights[:, None] * (network.rows(np.zeros(0, int)) @ injections)[network.island]
        changes = network.transfers(injections)
        return (np.vstack([changes, others]) if len(others) else changes).T

    @cached_property
    def _injections(self) -> sparse.csc_array:
        """Buses by movers."""
        shape = len(self.position.state.load), self.count
        return sparse.csc_array((self.side, self.bus, np.arange(self.count + 1)), shape=shape)
