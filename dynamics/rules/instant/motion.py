"""Motion under `instant` pricing, with limits and on the true curves."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from dynamics.numerics.events import DENSE_UP_TO
from dynamics.rules.instant.direction import Direction
from dynamics.rules.instant.exact_phase import ExactPhase
from dynamics.rules.instant.jumps import nearest_allowed, nearest_with_links
from dynamics.rules.movers import OVERRUN, Movers, Position
from dynamics.rules.phases import IntegratedPhase, Phase, follow
from dynamics.rules.recorder import Recorder
from dynamics.rules.routing import TIE_SLACK, has_loops, rerouted
from equilibrium import NoEquilibrium
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.tolerances import TOUCHING

# The most exponentials in a phase: at the start, and after a limit has ended one, as another may soon.
# It doubles, up to the last figure, whenever accuracy ends a phase.
FIRST_ORDER, LATER_ORDER, HIGHEST_ORDER = 120, 30, 800
BORDER_RATE = 1e30  # per minute: faster than any step, so that a bordering row acts as a constraint
BORDER_ROW = 1e-6  # scales those dense rows down, so that the sparse factorisation never pivots on them early


class InstantMotion:
    """The market's present quantities and prices. With `exact` off, straight curves are integrated like others."""

    balances = True

    def __init__(self, rest: Clearing, exact: bool = True) -> None:
        self.state, self.quantities, self._rest, self._exact = rest.state, rest.quantities, rest, exact
        self.others, self._prices, self._line_prices = rest.others, rest.prices, rest.line_prices
        self._order = FIRST_ORDER
        self._last: ExactPhase | None = None

    def displace(self, quantities: Floats, named: Bools) -> bool:
        """The others make up the balance if they can."""
        state = self.state
        minimum, upper = np.where(named, quantities, state.minimum), np.where(named, quantities, state.upper)
        try:
            self._jump(replace(state, minimum=minimum, upper=upper), quantities)
        except NoEquilibrium:
            self._jump(state, quantities)
            return False
        return True

    def shock(self, state: MarketState) -> None:
        self._jump(state, self.quantities)
        self.state = state

    def _jump(self, state: MarketState, quantities: Floats) -> None:
        """Those with ramp limits take no part, unless the others cannot make it up."""
        if state.ramp_limits is not None:
            with suppress(NoEquilibrium):
                return self._jump_within(state.within_ramps(quantities, 0.0), quantities)
        return self._jump_within(state, quantities)

    def _jump_within(self, state: MarketState, quantities: Floats) -> None:
        if state.components:
            self.quantities, self.others = nearest_with_links(state, quantities, self._prices)
        else:
            self.quantities = nearest_allowed(state, quantities)

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        self._order, self._last = FIRST_ORDER, None
        follow(partial(self._phase, end), start, end, recorder)

    def _phase(self, end: float, now: float) -> Phase:
        position = Position(self.state, self._rest.response, self.quantities, self._rest.size)
        if self.state.components and has_loops(self.state):
            flows = np.concatenate([self.state.flows(self.quantities, self.others), self.others])
            self.others = rerouted(self.state, flows, position.size)
        direction = Direction(position, self.others, self._prices, self._line_prices)
        leave = partial(self._leave, direction.lines)
        if self.state.ramp_limits is not None:
            return _RampedPhase(position, direction, leave)
        if not (self._exact and self.state.curves.is_linear):
            return _CurvedPhase(position, direction, leave)
        if self._last:
            self._order = min(2 * self._order, HIGHEST_ORDER) if self._last.ran_out else LATER_ORDER
        self._last = ExactPhase(position, direction, leave, self._order, end - now)
        return self._last

    def _leave(self, lines: Ints, quantities: Floats, multipliers: Floats, flows: Floats) -> None:
        network = self.state.network
        self.others = self.state.within_limits(flows[len(network.lines) :])
        self.quantities, self._prices = quantities, multipliers @ network.rows(lines)
        self._line_prices = np.zeros(len(network.lines))
        self._line_prices[lines] = multipliers[network.islands :]


class _CurvedPhase(IntegratedPhase):
    """The marginal profits, projected onto the directions that the held limits allow."""

    def __init__(
        self, position: Position, direction: Direction, leave: Callable[[Floats, Floats, Floats], None]
    ) -> None:
        moving = (direction.held.segments == 0) | (direction.ramping != 0)
        super().__init__(Movers(position, moving), direction.held.lines, direction.held.others)
        state, program, status = position.state, direction.program, direction.solution.status
        self._direction, self._leave = direction, leave
        if self.movers.count > DENSE_UP_TO and state.ramp_limits is None:
            spare = (0, direction.normals.shape[1])
            self.start, self.scales = np.pad(self.start, spare), np.pad(self.scales, spare, constant_values=np.inf)
        self._by_bus, self._unsettled = state.network.rows(direction.lines), direction.unsettled_multipliers()
        self._waiting_rows = self._by_bus[:, state.participants.bus[self.movers.waiting]]
        self._row_signs = (-status * (program.lower < program.upper))[len(program.linear) :]
        self._waiting_scale = max_abs(program.linear[np.flatnonzero(np.isin(state.curves.owner, self.movers.waiting))])
        room = np.array([direction.flows - direction.flow_range[0], direction.flow_range[1] - direction.flows])
        self._flow_room = np.maximum(room[:, direction.slack] / position.size, OVERRUN)
        self._steady_pull: Floats | float = 0.0  # of the part of the prices that free links' costs fix
        if direction.routing:
            self._steady_pull = self.movers.pull * (self._unsettled @ self._by_bus)[self.movers.bus]
            self._ties = direction.routing.ties[1]
            self._firmness = np.maximum(self._ties @ direction.flows[len(self.held.lines) :], 0) + TIE_SLACK

    def _drift(self, moves: Floats) -> Floats:
        return self.movers.drift(moves) + self._steady_pull

    def _flow_changes(self, states: Floats) -> Floats:
        return self.movers.flow_changes(states, routing=self._direction.routing)

    def _projected(self, velocities: Floats) -> Floats:
        """The nearest allowed velocities, by Σ τ Δẋ²; a vector, or one per column."""
        root, normals = self._direction.root, self._direction.normals
        scaled = (velocities.T / root).T
        for _ in range(2):  # again, as the prices take most of it and leave their rounding behind
            scaled = scaled - normals @ (normals.T @ scaled)
        return (scaled.T * root).T

    def rates(self, time: float, z: Floats) -> Floats:
        count = self.movers.count
        return np.concatenate([self._projected(self._drift(z[:count])), np.zeros(len(z) - count)])

    def jacobian(self, time: float, z: Floats) -> Any:
        """−(I − P Q) decay, where P Q projects onto the normals. That is dense, so a large one is given bordered.

        The spare states stand for Q · decay · moves. Their rows are so stiff that the integrator's
        linear solves eliminate them, which leaves the true Jacobian. Nothing reads their values.
        """
        decay, root, normals = self.movers.decay(z[: self.movers.count]), self._direction.root, self._direction.normals
        if not sparse.issparse(decay):
            return -self._projected(decay)
        border = BORDER_ROW * root.min() * (normals.T / root) @ decay
        column = BORDER_RATE / (BORDER_ROW * root.min()) * root[:, None] * normals
        blocks = [[-decay, column], [border, -BORDER_RATE * np.eye(len(border))]]
        return sparse.block_array([[sparse.coo_array(block) for block in row] for row in blocks], format="csc")

    def _multipliers(self, states: Floats) -> tuple[Floats, Floats]:
        """Times by rows, and the scale of the prices at each time."""
        root = self._direction.root
        forces = np.array([self._drift(z) for z in states[:, : self.movers.count]]) / root
        scales = np.abs(forces / root).max(axis=1, initial=self._waiting_scale, keepdims=True)
        return self._unsettled + self._direction.reactions(forces.T).T, np.where(scales > 0, scales, 1.0)

    def guards(self, times: Floats, states: Floats) -> Floats:
        guards = [self.movers.room_guards(states)]
        if len(self.movers.waiting) or self._row_signs.any():
            multipliers, scales = self._multipliers(states)
            guards.append(self.movers.waiting_guards(states, multipliers @ self._waiting_rows, scales))
            guards.append(TOUCHING + self._row_signs * multipliers / scales)
        if len(slack := self._direction.slack):
            changes = self._flow_changes(states)[:, slack] / self.position.size
            guards += [self._flow_room[0] + changes, self._flow_room[1] - changes]
        if self._direction.routing:
            guards += self._link_guards(states)
        return np.concatenate(guards, axis=1)

    def _link_guards(self, states: Floats) -> list[Floats]:
        """A link leaves its limit when the prices push it off, or when a tie does."""
        state, (multipliers, scales) = self.position.state, self._multipliers(states)
        profits = state.others.columns(multipliers @ self._by_bus) - state.other_costs
        sides = self.held.others * (state.others.lower < state.others.upper)
        changes = self._flow_changes(states)[:, len(self.held.lines) :]
        return [TOUCHING + sides * profits / scales, self._firmness + changes @ self._ties.T]

    def prices_and_flows(self, states: Floats) -> tuple[Floats, Floats]:
        return self._multipliers(states)[0] @ self._by_bus, self._direction.flows + self._flow_changes(states)

    def leave(self, z: Floats) -> None:
        flows = self._direction.flows + self._flow_changes(z[None])[0]
        self._leave(self.movers.quantities(z), self._multipliers(z[None])[0][0], flows)


class _RampedPhase(_CurvedPhase):
    """The same, where ramp limits hold some movers at a steady speed.

    Velocities and multipliers are those at the start, and change as the marginal profits of the others do.
    """

    def __init__(
        self, position: Position, direction: Direction, leave: Callable[[Floats, Floats, Floats], None]
    ) -> None:
        super().__init__(position, direction, leave)
        self._sides, self._first = direction.ramping[self.movers.segments], direction.solution.x[self.movers.segments]
        self._loose, self._first_drift = self._sides == 0, self.movers.drift(self.start)
        self._rows, self._tau = self._by_bus[:, self.movers.bus], position.state.tau[self.movers.who]

    def _changes(self, moves: Floats) -> Floats:
        return (self.movers.drift(moves) - self._first_drift)[self._loose]

    def rates(self, time: float, z: Floats) -> Floats:
        velocities = self._first.copy()
        velocities[self._loose] += self._projected(self._changes(z))
        return velocities

    def jacobian(self, time: float, z: Floats) -> Any:
        decay, jacobian = self.movers.decay(z), np.zeros((len(z), len(z)))
        jacobian[self._loose] = -self._projected((decay.toarray() if sparse.issparse(decay) else decay)[self._loose])
        return jacobian

    def _multipliers(self, states: Floats) -> tuple[Floats, Floats]:
        forces = np.array([self._changes(z) for z in states]) / self._direction.root
        scale = max_abs(self._first_drift * self._tau, self._waiting_scale) or 1.0
        multipliers = self._direction.solution.multipliers + self._direction.reactions(forces.T).T
        return multipliers, np.full((len(states), 1), scale)

    def guards(self, times: Floats, states: Floats) -> Floats:
        """A ramp limit lets go when its mover would go more slowly, and takes hold of one that would go faster."""
        movers, (multipliers, scales) = self.movers, self._multipliers(states)
        assert movers.speed_range is not None
        wanted = np.array([movers.drift(z) for z in states]) + movers.pull * (multipliers @ self._rows)
        excess = np.maximum(movers.speed_range[0] - wanted, wanted - movers.speed_range[1])
        excess = np.where(self._loose, excess, self._sides * (self._first - wanted)) * self._tau / scales
        return np.concatenate([super().guards(times, states), np.minimum(TOUCHING - excess, 1)], axis=1)
