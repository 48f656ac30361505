"""The fast path of `instant` pricing: on straight segments, a phase is a sum of exponentials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from dynamics.numerics.events import EVENT_ACCURACY
from dynamics.numerics.relaxation import Relaxation
from dynamics.rules.instant.direction import Direction
from dynamics.rules.movers import OVERRUN, Position
from dynamics.rules.recorder import Recorder
from dynamics.rules.routing import TIE_SLACK
from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.tolerances import TOUCHING

PATH_ACCURACY = 1e-10  # of the quantities, relative to the market's size: finer than a limit is judged
GROWTH_PER_PHASE = 2.0  # time constants of a growing mode, so that it is stopped long before it overflows
FIRST_LOOK = 1e-2  # of the shortest time constant: where the search for an event begins
LOOKS_PER_FOLD = 40  # for each factor of e in time from there


@dataclass(frozen=True, eq=False)
class _Linear:
    """Values that move as start + shapes · amplitudes."""

    start: Floats
    shapes: Floats

    def at(self, amplitudes: Floats) -> Floats:
        return np.column_stack([self.shapes, self.start]) @ np.vstack([amplitudes, np.ones(amplitudes.shape[1])])


class ExactPhase:
    """It ends when a slack or a multiplier reaches zero, or when `order` exponentials are no longer enough.

    `leave` is given the last quantities, multipliers and flows.
    """

    def __init__(
        self,
        position: Position,
        direction: Direction,
        leave: Callable[[Floats, Floats, Floats], None],
        order: int,
        horizon: float,
    ) -> None:
        self.position, self.held, self._direction, self._leave = position, direction.held, direction, leave
        self.ran_out = False  # of exponentials
        state, profit, program, solution = position.state, position.profit, direction.program, direction.solution
        owner, free, root = state.curves.owner, self.held.free_segments, direction.root
        stiffness = profit.stiffness(free).scaled(root)
        self._tolerance = PATH_ACCURACY * position.size / (max_abs(root) or 1.0)
        self._flow = Relaxation.of(
            stiffness, direction.normals, solution.x[free] / root, order, horizon, self._tolerance
        )

        moves = np.zeros((len(position.quantities), len(self._flow.rates)))
        moves[owner[free]] = root[:, None] * self._flow.shapes
        reactions = -direction.reactions(stiffness @ self._flow.shapes)
        injections = np.zeros((len(state.load), moves.shape[1]))
        if len(direction.flows):
            np.add.at(
                injections, state.participants.bus[owner[free]], (state.participants.side[:, None] * moves)[owner[free]]
            )
        self._quantities = _Linear(position.quantities, moves)
        self._multipliers = _Linear(solution.multipliers, reactions)
        if routing := direction.routing:
            others = routing.follow(injections)
            flows = np.vstack([state.network.transfers(injections + routing.injections @ others), others])
        else:
            flows = state.network.transfers(injections)
        self._flows = _Linear(direction.flows, flows)
        pulls = np.vstack([-program.rows.T @ reactions, reactions])
        pulls[: len(owner)] -= (profit.couplings @ moves)[owner]
        self._guards = self._watch(_Linear(program.duals(solution.x, solution.multipliers), pulls))

    def _watch(self, duals: _Linear) -> _Linear:
        """Everything that must stay positive, each relative to its own scale."""
        state, size, free = self.position.state, self.position.size, self.held.free_segments
        program, solution, owner = self._direction.program, self._direction.solution, state.curves.owner
        slack, routing, lines = self._direction.slack, self._direction.routing, len(self.held.lines)
        fills = state.curves.fills(self._quantities.start)
        values = np.concatenate([fills[free], self._flows.start[slack]])
        shapes = np.vstack([self._quantities.shapes[owner[free]], self._flows.shapes[slack]]) / size
        low, high = (
            np.concatenate([a[free], b[slack]])
            for a, b in zip(state.fill_range, self._direction.flow_range, strict=True)
        )
        room = np.maximum(np.concatenate([values - low, high - values]) / size, OVERRUN)
        held = (solution.status != 0) & (program.lower < program.upper)
        held[: len(owner)] &= ~np.isin(owner, owner[free])
        sign = -solution.status[held] / program.price_scale(solution.x)
        ties = routing.ties[1] if routing else np.zeros((0, 0))
        firmness = np.maximum(ties @ self._flows.start[lines:], 0) + TIE_SLACK
        return _Linear(
            np.concatenate([room, np.maximum(sign * duals.start[held], 0) + TOUCHING, firmness]),
            np.vstack([shapes, -shapes, sign[:, None] * duals.shapes[held], ties @ self._flows.shapes[lines:]]),
        )

    def ends_by(self, end: float) -> float:
        return end

    def advance(self, start: float, end: float, recorder: Recorder) -> float:
        state, samples = self.position.state, recorder.due(start, end) - start
        length, self.ran_out = self._length(end - start, samples)
        finished = length >= end - start
        samples = samples if finished else samples[samples < length]
        quantities, multipliers, flows = self._at(samples)
        recorder.add(start + samples, quantities, state.network.rows(self._direction.lines).T @ multipliers, flows)
        quantities, multipliers, flows = self._at(np.array([length]))
        self._leave(quantities[:, 0], multipliers[:, 0], flows[:, 0])
        if finished:
            return end
        recorder.runaway(start + length, state, quantities[:, 0])
        return start + length

    def _length(self, longest: float, samples: Floats) -> tuple[float, bool]:
        """How long the phase lasts, and whether it is accuracy rather than a limit that ends it."""
        flow = self._flow
        if not len(flow.rates) or longest <= 0:
            return longest, False
        horizon = min(longest, GROWTH_PER_PHASE / -flow.rates[0]) if flow.rates[0] < 0 else longest
        first = FIRST_LOOK * min(horizon, 1 / (max_abs(flow.rates) or 1.0))
        times = np.geomspace(first, horizon, int(LOOKS_PER_FOLD * np.log(horizon / first)) + 2)
        times = np.concatenate([[0], times[:-1], [horizon]])
        accurate = max(int((flow.error(times) <= self._tolerance).sum()), 2)
        ran_out, times = accurate < len(times), times[:accurate]
        reach = self._guards.start + np.minimum(self._guards.shapes, 0) @ flow.amplitudes(times[-1:])[:, 0]
        near = _Linear(self._guards.start[reach < 0], self._guards.shapes[reach < 0])
        times = np.union1d(times, samples[samples < times[-1]]) if len(near.start) else times[-1:]
        broken = np.flatnonzero((near.at(flow.amplitudes(times)) < 0).any(axis=0))
        if not len(broken):
            return float(times[-1]), ran_out

        def least(time: float) -> float:
            return float(near.at(flow.amplitudes(np.array([time]))).min())

        before, after = times[broken[0] - 1], times[broken[0]]
        crosses = least(before) > 0 > least(after)
        return scipy.optimize.brentq(least, before, after, xtol=EVENT_ACCURACY * after) if crosses else after, False

    def _at(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Quantities, multipliers and flows, one column per time."""
        state, amplitudes = self.position.state, self._flow.amplitudes(times)
        quantities, moves = self._quantities.at(amplitudes), self._quantities
        reach = np.abs(moves.shapes) @ amplitudes.max(axis=1, initial=0)
        close = (moves.start - reach < state.lower) | (moves.start + reach > state.upper)  # rounding may cross a limit
        quantities[close] = np.clip(quantities[close], state.lower[close, None], state.upper[close, None])
        return quantities, self._multipliers.at(amplitudes), self._flows.at(amplitudes)
