"""Motion under `imbalance` pricing, with limits and a delay.

Units stop at their limits. A line is priced from the moment that it is overloaded until its price
has come back to zero, when its accumulated error is dropped; so its price never has the wrong sign.
Between such events the equations are linear, and SciPy integrates them.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, sparse
from scipy.optimize import brentq

from dynamics.rules.recorder import MOST_PHASES, RUNAWAY, Recorder, room_to_move
from dynamics.symbolic.linearisation import shared_flows
from equilibrium import Pricing
from equilibrium.clearing.market_clearing import ActiveSet, Clearing
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Floats, Ints, max_abs, sums
from equilibrium.solvers.tolerances import TOUCHING

ACCURACY = 1e-9
DENSE_UP_TO = 300  # states; larger systems use a sparse or an explicit method


class _Past:
    """Bus prices as they were, step by step. Before the start they were at rest."""

    def __init__(self, prices: Floats) -> None:
        self._ends: list[float] = [0.0]
        self._pieces: list[Callable[[float], Floats]] = [lambda time: prices]

    def add(self, end: float, piece: Callable[[float], Floats], needed_from: float) -> None:
        self._ends.append(end)
        self._pieces.append(piece)
        if (stale := bisect_left(self._ends, needed_from)) > 100:
            del self._ends[:stale], self._pieces[:stale]

    def at(self, time: float) -> Floats:
        return self._pieces[min(bisect_left(self._ends, time), len(self._ends) - 1)](time)


class ImbalanceMotion:
    """Quantities, and an error and a price for each island and each priced line."""

    def __init__(self, rest: Clearing, pricing: Pricing) -> None:
        self.state, self.response, self.size = rest.state, rest.response, rest.size
        self.tau, self.gain, self.delay = pricing.tau or np.nan, pricing.gain or 0.0, pricing.delay
        self.price_scale = max_abs(rest.prices) or 1.0
        self._at_rest, self.quantities, self.past = rest.quantities, rest.quantities, _Past(rest.prices)
        self.weights = self.state.consumption_shares(rest.quantities)
        # Kept by bus and by line, so that they outlast a change of islands.
        self.island_error: Floats = np.zeros(len(rest.prices))
        self.island_price = self._island_means(rest.prices)
        self.line_error, self.line_price = np.zeros(len(rest.flows)), np.zeros(len(rest.flows))
        self.side = np.zeros(len(rest.flows), int)  # +1 if a line is priced for its upper limit, −1 for its lower
        for line in np.flatnonzero(rest.line_prices).tolist():
            if (twin := self.combination(line)) is None:
                self.side[line], self.line_price[line] = -np.sign(rest.line_prices[line]), rest.line_prices[line]
            else:
                self.line_price[np.flatnonzero(self.side)] += rest.line_prices[line] * twin

    def _island_means(self, values: Floats) -> Floats:
        island = self.state.network.island
        return sums(island, self.weights * values)[island]

    def combination(self, line: int) -> Floats | None:
        """The priced lines' rows that make up this line's, if they do: it then needs no price of its own."""
        state, priced = self.state, np.flatnonzero(self.side)
        rows = state.network.shared_rows(self.weights, np.append(priced, line), state.participants.bus)[
            state.network.islands :
        ]
        factors = np.linalg.lstsq(rows[:-1].T, rows[-1])[0]
        return factors if len(priced) and max_abs(factors @ rows[:-1] - rows[-1]) < 1e-9 else None

    def displace(self, quantities: Floats, named: np.ndarray) -> bool:
        self.quantities = quantities
        return True

    def shock(self, state: MarketState) -> None:
        changed, shares = state.network is not self.state.network, self.island_error * self.weights
        self.state, self.quantities = state, np.clip(self.quantities, state.lower, state.upper)
        if changed:
            self.weights = state.consumption_shares(self._at_rest)
            self.island_error = sums(state.network.island, shares)[state.network.island]
            self.island_price = self._island_means(self.island_price)
        self.unprice(np.isinf(np.where(self.side > 0, state.flow_range[1], state.flow_range[0])))

    def unprice(self, lines: np.ndarray) -> None:
        self.side[lines], self.line_error[lines], self.line_price[lines] = 0, 0.0, 0.0

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        now = start
        for _ in range(MOST_PHASES):
            phase = _Phase(self, now)
            recorder.limits(now, self.state, phase.held, self.quantities)
            now = phase.follow(end, recorder)
            if now >= end or recorder.stopped:
                return
        recorder.stop(now, f"limits switched more than {MOST_PHASES:,} times")


@dataclass(frozen=True, eq=False)
class _Rows:
    """The priced rows over the buses, and what each accumulates at the start of a phase."""

    lines: Ints
    by_bus: Floats
    excess: Floats


class _Phase:
    """A stretch in which the same units are held and the same lines are priced.

    Its state is the free units' moves since its start, then the errors, then the prices.
    """

    def __init__(self, motion: ImbalanceMotion, now: float) -> None:
        self._motion, self._now, self._x = motion, now, motion.quantities
        self._state = state = motion.state
        self._rows = rows = self._price_lines()
        self._firsts = state.network.references
        errors = np.concatenate([motion.island_error[self._firsts], motion.line_error[rows.lines]])
        prices = np.concatenate([motion.island_price[self._firsts], motion.line_price[rows.lines]])
        owner = state.curves.owner
        self._forces = MarginalProfit.at(state, motion.response, self._x, np.zeros(len(state.load)))
        self._bus, self._feedback = state.participants.bus[owner], motion.gain * (state.participants.side[owner] > 0)

        self._down, self._up = room_to_move(state, self._x, motion.size)
        push = self._push(now, np.zeros(len(self._x)), errors, prices) / motion.price_scale
        free = (self._down & self._up) | (self._up & (push > TOUCHING / 2)) | (self._down & (push < -TOUCHING / 2))
        self.held = ActiveSet(np.where(free, 0, 1), motion.side.copy())
        self._free, self._movers = np.flatnonzero(free), owner[free]
        self._waiting = np.flatnonzero((self._down | self._up) & ~np.isin(owner, self._movers))
        self._start = np.concatenate([np.zeros(len(self._free)), errors, prices])
        self._columns = rows.by_bus[:, self._bus[free]] * self._forces.by_price[free]
        self._matrix, self._drive = self._equations()
        fills, (low, high) = state.curves.fills(self._x)[free], state.fill_range
        self._room = np.maximum([fills - low[free], high[free] - fills], 0.1 * TOUCHING * motion.size)

    def _price_lines(self) -> _Rows:
        """Release the lines whose price is back at zero, and price those that are overloaded."""
        motion, state = self._motion, self._state
        motion.unprice((motion.side * motion.line_price > 0) & (motion.side * motion.line_error <= 0))
        flows = shared_flows(state, motion.weights, self._x)
        over = flows - np.clip(flows, *state.flow_range)
        self._unpriced = np.isfinite(state.flow_range[0]) | np.isfinite(state.flow_range[1])

        def excess(lines: Ints, sides: Ints) -> Floats:
            return flows[lines] - np.where(sides > 0, state.flow_range[1][lines], state.flow_range[0][lines])

        reached = active_limits(flows, *state.flow_range, TOUCHING * motion.size)
        candidates = np.flatnonzero((reached != 0) & (motion.side == 0))
        for line in candidates[np.argsort(-np.abs(over[candidates]), kind="stable")]:
            priced, twin = np.flatnonzero(motion.side), motion.combination(line)
            own = excess(np.array([line]), reached[[line]])[0]
            if twin is not None and abs(twin @ excess(priced, motion.side[priced]) - own) < TOUCHING * motion.size:
                self._unpriced[line] = False
            elif abs(over[line]) > TOUCHING * motion.size / 2:
                motion.side[line] = reached[line]
        lines = np.flatnonzero(motion.side)
        self._unpriced[lines] = False
        imbalance = sums(state.network.island, state.injections(self._x))
        by_bus = state.network.shared_rows(motion.weights, lines)
        return _Rows(lines, by_bus, np.concatenate([imbalance, excess(lines, motion.side[lines])]))

    def _push(self, time: float, moves: Floats, errors: Floats, prices: Floats) -> Floats:
        """τ ẋ on every segment, were its owner free to move there."""
        motion, forces, owner, by_bus = self._motion, self._forces, self._state.curves.owner, self._rows.by_bus
        seen = motion.past.at(time - motion.delay) if motion.delay else prices @ by_bus
        signal = seen[self._bus] - self._feedback * (errors @ by_bus)[self._bus]
        return (
            forces.value
            + forces.by_quantity * moves[owner]
            + (forces.couplings @ moves)[owner]
            + forces.by_price * signal
        )

    def _equations(self) -> tuple[Any, Floats]:
        """ż = matrix · z + drive, plus the delayed prices if there is a delay."""
        motion, free, count = self._motion, self._free, len(self._columns)
        speed = 1 / self._state.tau[self._movers]
        pulled = speed[:, None] * self._columns.T
        blocks = [
            [
                -sparse.diags_array(speed) @ self._forces.stiffness(free).sparse(),
                -self._feedback[free, None] * pulled,
                pulled * (not motion.delay),
            ],
            [self._columns, np.zeros((count, count)), np.zeros((count, count))],
            [np.zeros(self._columns.shape), -np.eye(count) / motion.tau, np.zeros((count, count))],
        ]
        matrix = sparse.block_array([[sparse.coo_array(block) for block in row] for row in blocks], format="csr")
        drive = np.concatenate([speed * self._forces.value[free], self._rows.excess, np.zeros(count)])
        return matrix.toarray() if len(drive) <= DENSE_UP_TO else matrix, drive

    def _split(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """Every participant's move, the errors and the prices."""
        count, moves = len(self._free), np.zeros((len(self._x), *z.shape[1:]))
        moves[self._movers] = z[:count]
        return moves, z[count : count + len(self._columns)], z[count + len(self._columns) :]

    def _guard(self, time: float, z: Floats) -> float:
        """The least of everything that must stay positive, each relative to its own scale."""
        motion, state, lines = self._motion, self._state, self._rows.lines
        moves, errors, prices = self._split(z)
        own = moves[self._movers]
        guards = [np.minimum(self._room[0] + own, self._room[1] - own) / motion.size]
        guards.append(TOUCHING - motion.side[lines] * prices[state.network.islands :] / motion.price_scale)
        if len(self._waiting):
            push = self._push(time, moves, errors, prices)[self._waiting] / motion.price_scale
            guards.append(TOUCHING - np.where(self._up[self._waiting], push, -push))
        if self._unpriced.any():
            flows = shared_flows(state, motion.weights, self._x + moves)
            room = np.minimum(flows - state.flow_range[0], state.flow_range[1] - flows)
            guards.append(TOUCHING + room[self._unpriced] / motion.size)
        return float(np.concatenate(guards).min(initial=1.0))

    def _solver(self, end: float) -> Any:
        motion, count, matrix = self._motion, len(self._free), self._matrix
        heard, buses = (self._forces.by_price[self._free] / self._state.tau[self._movers]), self._bus[self._free]

        def slope(time: float, z: Floats) -> Floats:
            rates = matrix @ z + self._drive
            if motion.delay:
                rates[:count] += heard * motion.past.at(time - motion.delay)[buses]
            return rates

        error_scale = np.sqrt(motion.tau * motion.size * motion.price_scale)
        scales = np.repeat(
            [motion.size, error_scale, motion.price_scale], [count, len(self._columns), len(self._columns)]
        )
        options = {"rtol": ACCURACY, "atol": 1e-2 * ACCURACY * scales, "max_step": motion.delay or np.inf}
        if not sparse.issparse(matrix):
            return integrate.LSODA(slope, self._now, self._start, end, jac=lambda *_: matrix, **options)
        fastest = max_abs(matrix.diagonal())
        if fastest * (end - self._now) > 1e4:
            return integrate.Radau(slope, self._now, self._start, end, jac=sparse.csc_matrix(matrix), **options)
        # Near the edge of its stability, the method's interpolation is far less accurate than its steps.
        options["max_step"] = min(motion.delay or np.inf, 3 / fastest if fastest else np.inf)
        return integrate.DOP853(slope, self._now, self._start, end, **options)

    def follow(self, end: float, recorder: Recorder) -> float:
        """Integrate to `end` or to the next event, and leave the motion there."""
        motion, samples = self._motion, recorder.due(self._now, end)
        now, z, ended = self._now, self._start, end - self._now <= 1e-12 * end
        solver = None if ended else self._solver(end)
        if ended:
            now = end
            self._record(samples, np.repeat(z[:, None], len(samples), axis=1), recorder)
        while solver and not ended:
            if failure := solver.step():
                recorder.stop(now, f"the integrator could not go on ({failure})")
                break
            path = solver.dense_output()
            event = self._event(path, now, solver.t)
            now, ended = solver.t if event is None else event, event is not None or solver.status == "finished"
            z = path(now)
            due = samples if now >= end else samples[samples < now]
            if len(due):
                self._record(due, path(due), recorder)
                samples = samples[len(due) :]
            if motion.delay:
                motion.past.add(now, self._bus_prices(path), now - 2 * motion.delay)
            if max_abs(z[-len(self._columns) :]) > RUNAWAY * motion.price_scale:
                recorder.stop(now, "prices ran away, as the accumulated imbalance kept growing")
            if recorder.stopped or recorder.runaway(now, self._state, self._x + self._split(z)[0]):
                break
        self._leave(z)
        return now

    def _bus_prices(self, path: Callable[[float], Floats]) -> Callable[[float], Floats]:
        by_bus = self._rows.by_bus
        return lambda time: path(time)[-len(by_bus) :] @ by_bus

    def _event(self, path: Callable[[float], Floats], before: float, after: float) -> float | None:
        """The first moment of a step at which a guard has just failed."""

        def guard(time: float) -> float:
            return self._guard(time, path(time))

        middle = (before + after) / 2
        for low, high in ((before, middle), (middle, after)):
            if guard(high) < 0:
                return brentq(guard, low, high, xtol=1e-14 * after) if guard(low) > 0 else high
        return None

    def _record(self, times: Floats, states: Floats, recorder: Recorder) -> None:
        state, (moves, _, prices) = self._state, self._split(states)
        quantities = np.clip(self._x + moves.T, state.lower, state.upper)
        flows = np.array([shared_flows(state, self._motion.weights, x) for x in quantities])
        recorder.add(times, quantities.T, self._rows.by_bus.T @ prices, flows.reshape(len(times), len(state.limit)).T)

    def _leave(self, z: Floats) -> None:
        motion, state, lines, islands = self._motion, self._state, self._rows.lines, self._state.network.islands
        moves, errors, prices = self._split(z)
        motion.quantities = np.clip(self._x + moves, state.lower, state.upper)
        motion.island_error, motion.island_price = errors[state.network.island], prices[state.network.island]
        motion.line_error[lines], motion.line_price[lines] = errors[islands:], prices[islands:]
