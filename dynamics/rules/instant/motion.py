"""Motion under `instant` pricing, with limits.

The velocity minimises ½ ẋᵀ diag(τ) ẋ − (marginal profit)ᵀ ẋ over the directions that the balance
and the touched limits allow, and the multipliers are the prices. While the same limits are held
the motion is linear and is solved exactly. Such a phase ends when a slack or a multiplier reaches zero.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from dynamics.numerics.relaxation import Relaxation
from dynamics.rules.instant.jumps import nearest_allowed
from dynamics.rules.recorder import MOST_PHASES, Recorder, room_to_move
from equilibrium import NoEquilibrium, Pricing
from equilibrium.clearing.market_clearing import ActiveSet, Clearing
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import Program, Solution, active_limits, descend, pivot
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import thin_svd
from equilibrium.solvers.tolerances import TOUCHING

# The most exponentials in a phase: at the start, and after a limit has ended one, as another may soon.
# It doubles whenever accuracy ends a phase.
FIRST_ORDER, LATER_ORDER = 120, 30


class InstantMotion:
    """The market's present quantities and prices, and how to move them on."""

    def __init__(self, rest: Clearing, pricing: Pricing) -> None:
        self.state, self.response, self.size = rest.state, rest.response, rest.size
        self.quantities, self.prices, self.line_prices = rest.quantities, rest.prices, rest.line_prices

    def displace(self, quantities: Floats, named: Bools) -> bool:
        """The others make up the balance if they can."""
        state = self.state
        minimum, upper = np.where(named, quantities, state.minimum), np.where(named, quantities, state.upper)
        try:
            self.quantities = nearest_allowed(replace(state, minimum=minimum, upper=upper), quantities)
        except NoEquilibrium:
            self.quantities = nearest_allowed(state, quantities)
            return False
        return True

    def shock(self, state: MarketState) -> None:
        self.state, self.quantities = state, nearest_allowed(state, self.quantities)

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        now, order = start, FIRST_ORDER
        for _ in range(MOST_PHASES):
            phase = _Phase(self, order, end - now)
            recorder.limits(now, self.state, phase.held, self.quantities)
            samples = recorder.due(now, end) - now
            length, ran_out = phase.length(end - now, samples)
            finished = length >= end - now
            samples = samples if finished else samples[samples < length]
            recorder.add(now + samples, *phase.at(samples))
            quantities, prices, _ = phase.at(np.array([length]))
            self.quantities, self.prices, self.line_prices = (
                quantities[:, 0],
                prices[:, 0],
                phase.line_prices(length),
            )
            now, order = now + length, min(2 * order, 800) if ran_out else LATER_ORDER
            if finished or recorder.runaway(now, self.state, self.quantities):
                return
        recorder.stop(now, f"limits switched more than {MOST_PHASES:,} times")


@dataclass(frozen=True, eq=False)
class _Linear:
    """Values that move as start + shapes · amplitudes."""

    start: Floats
    shapes: Floats

    def at(self, amplitudes: Floats) -> Floats:
        return np.column_stack([self.shapes, self.start]) @ np.vstack([amplitudes, np.ones(amplitudes.shape[1])])


class _Phase:
    """A stretch of time in which the same limits are held."""

    def __init__(self, motion: InstantMotion, order: int, horizon: float) -> None:
        self._state = state = motion.state
        self._size, x, owner = motion.size, motion.quantities, state.curves.owner
        forces = MarginalProfit.at(state, motion.response, x, np.zeros(len(state.load)))
        flows = state.flows(x)
        on_lines = active_limits(flows, *state.flow_range, TOUCHING * motion.size)
        self._lines = lines = np.flatnonzero(on_lines)
        program = self._directions(forces, x, on_lines[lines])
        solution = self._steepest(program, motion)
        segments, rows = solution.status[: len(owner)], solution.status[len(owner) :]
        on_lines[lines] = rows[state.network.islands :]
        self.held = ActiveSet(segments, on_lines)

        free, held_rows = self.held.free_segments, np.flatnonzero(rows)
        root = state.tau[owner[free]] ** -0.5
        stiffness = forces.stiffness(free).scaled(root)
        independent = thin_svd(program.rows[held_rows][:, free])
        normals, triangle = np.linalg.qr(root[:, None] * independent[2])
        self._tolerance = 1e-10 * motion.size / (max_abs(root) or 1.0)
        self._flow = Relaxation.of(stiffness, normals, solution.x[free] / root, order, horizon, self._tolerance)

        moves = np.zeros((len(x), len(self._flow.rates)))
        moves[owner[free]] = root[:, None] * self._flow.shapes
        reactions = np.zeros((len(rows), moves.shape[1]))
        pressure = np.linalg.solve(triangle, normals.T @ (stiffness @ self._flow.shapes))
        reactions[held_rows] = independent[0] / independent[1] @ pressure
        injections = np.zeros((len(state.load), moves.shape[1]))
        if len(flows):
            np.add.at(
                injections, state.participants.bus[owner[free]], (state.participants.side[:, None] * moves)[owner[free]]
            )
        self._quantities, self._multipliers = _Linear(x, moves), _Linear(solution.multipliers, reactions)
        self._flows = _Linear(flows, state.network.transfers(injections))
        pulls = np.vstack([-(forces.couplings @ moves)[owner] - program.rows.T @ reactions, reactions])
        duals = _Linear(program.duals(solution.x, solution.multipliers), pulls)
        self._guards = self._watch(program, solution, duals)

    def _directions(self, forces: MarginalProfit, x: Floats, line_sides: Ints) -> Program:
        """The velocity's program."""
        state, curves = self._state, self._state.curves
        down, up = room_to_move(state, x, self._size)
        pull, balance = forces.value * (down | up), np.zeros(state.network.islands, bool)
        pinned = state.flow_range[0][self._lines] == state.flow_range[1][self._lines]
        down = np.concatenate([down, balance, (line_sides > 0) & ~pinned])
        up = np.concatenate([up, balance, (line_sides < 0) & ~pinned])
        tau = state.tau[curves.owner]
        return Program(
            BlockDiagonal(tau),
            -pull,
            forces.rows(self._lines),
            np.where(down, -np.inf, 0),
            np.where(up, np.inf, 0),
            1e-2 * max_abs(pull / tau),
        )

    def _steepest(self, program: Program, motion: InstantMotion) -> Solution:
        """Start from the last prices, so that those which are not unique stay where they were."""
        firsts = self._state.network.references
        start = Solution(
            np.zeros(len(program.linear)),
            np.concatenate([motion.prices[firsts], motion.line_prices[self._lines]]),
            np.where(program.lower == 0, -1, (program.upper == 0).astype(int)),
        )
        solution = pivot(program, start, 10) or descend(program, start)
        if solution is None:
            raise NoEquilibrium("no direction of motion passed its check")
        return solution

    def _watch(self, program: Program, solution: Solution, duals: _Linear) -> _Linear:
        """Everything that must stay positive, each relative to its own scale."""
        state, owner, free = self._state, self._state.curves.owner, self.held.free_segments
        slack = np.flatnonzero(self.held.lines == 0)
        fills = state.curves.fills(self._quantities.start)
        values = np.concatenate([fills[free], self._flows.start[slack]])
        shapes = np.vstack([self._quantities.shapes[owner[free]], self._flows.shapes[slack]]) / self._size
        low, high = (
            np.concatenate([a[free], b[slack]]) for a, b in zip(state.fill_range, state.flow_range, strict=True)
        )
        # A limit just left starts with no slack, so it counts as reached again only a little beyond itself.
        room = np.maximum(np.concatenate([values - low, high - values]) / self._size, 0.1 * TOUCHING)
        held = (solution.status != 0) & (program.lower < program.upper)
        held[: len(owner)] &= ~np.isin(owner, owner[free])
        sign = -solution.status[held] / program.price_scale(solution.x)
        return _Linear(
            np.concatenate([room, np.maximum(sign * duals.start[held], 0) + TOUCHING]),
            np.vstack([shapes, -shapes, sign[:, None] * duals.shapes[held]]),
        )

    def length(self, longest: float, samples: Floats) -> tuple[float, bool]:
        """How long the phase lasts, and whether it is accuracy rather than a limit that ends it."""
        flow = self._flow
        if not len(flow.rates) or longest <= 0:
            return longest, False
        horizon = min(longest, 2 / -flow.rates[0]) if flow.rates[0] < 0 else longest
        first = min(horizon, 1 / (max_abs(flow.rates) or 1.0)) / 100
        times = np.geomspace(first, horizon, int(40 * np.log(horizon / first)) + 2)
        times = np.unique(np.concatenate([[0, horizon], times[:-1], samples[samples < horizon]]))
        accurate = max(int((flow.error(times) <= self._tolerance).sum()), 2)
        ran_out, times = accurate < len(times), times[:accurate]
        amplitudes = flow.amplitudes(times)
        reach = self._guards.start + np.minimum(self._guards.shapes, 0) @ amplitudes[:, -1]
        near = _Linear(self._guards.start[reach < 0], self._guards.shapes[reach < 0])
        broken = np.flatnonzero((near.at(amplitudes) < 0).any(axis=0))
        if not len(broken):
            return float(times[-1]), ran_out

        def least(time: float) -> float:
            return float(near.at(flow.amplitudes(np.array([time]))).min())

        before, after = times[broken[0] - 1], times[broken[0]]
        return brentq(least, before, after, xtol=1e-14 * after) if least(before) > 0 > least(after) else after, False

    def at(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Quantities, prices and flows, one column per time."""
        state, amplitudes = self._state, self._flow.amplitudes(times)
        quantities, moves = self._quantities.at(amplitudes), self._quantities
        reach = np.abs(moves.shapes) @ amplitudes.max(axis=1, initial=0)
        close = (moves.start - reach < state.lower) | (moves.start + reach > state.upper)  # rounding may cross a limit
        quantities[close] = np.clip(quantities[close], state.lower[close, None], state.upper[close, None])
        prices = state.network.rows(self._lines).T @ self._multipliers.at(amplitudes)
        return quantities, prices, self._flows.at(amplitudes)

    def line_prices(self, time: float) -> Floats:
        network = self._state.network
        values = np.zeros(len(network.lines))
        values[self._lines] = self._multipliers.at(self._flow.amplitudes(np.array([time])))[network.islands :, 0]
        return values
