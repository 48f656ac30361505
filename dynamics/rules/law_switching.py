"""Motion under a linear law on straight curves, where a unit that meets a limit changes one row of a matrix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynamics.numerics.events import DENSE_UP_TO, Step
from dynamics.numerics.late_signals import LateSignals
from dynamics.numerics.switched_path import switched_steps
from dynamics.rules.law_motion import LawMotion, LawPhase
from dynamics.rules.movers import ACTS_FROM, Movers, Position
from dynamics.rules.price_law import PriceLaw
from dynamics.rules.publication import Publication
from dynamics.rules.recorder import EVENT_SAMPLES, RUNAWAY, Recorder
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.tolerances import TOUCHING

SLACK = 1e-12  # of the market's size: a limit just left counts as reached again only this far beyond itself
SWITCH_WORK = 0.03  # of one switch here, where the start of a phase is 1
# With a delay, no step is much longer than the shortest time constant. Past either of these, LSODA's are worth more.
QUICKEST_RATE, LONGEST_RUN = 5.0, 10_000  # per minute, and in those time constants


class SwitchingMotion(LawMotion):
    """Its phases are solved exactly where their equations are linear and few.

    Once SciPy has integrated a phase with a delay, it must do the rest, as it leaves no series to be heard.
    """

    def __init__(self, rest: Clearing, law: PriceLaw) -> None:
        super().__init__(rest, law)
        self.buses = np.unique(rest.state.participants.bus) if law.delay and not law.interval else np.zeros(0, int)
        self.late = LateSignals(rest.prices[self.buses], law.delay, self.price_scale) if len(self.buses) else None
        self._exact = True

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        state = self.state
        movable = state.lower < state.upper
        linear = self.law.is_linear and state.curves.is_linear and state.ramp_limits is None
        exact = linear and movable.sum() + len(self.buses) <= DENSE_UP_TO
        self._exact = exact and not (self.late and (not self._exact or self._is_stiff(movable, end - start)))
        super().run(start, end, recorder)

    def _is_stiff(self, movable: Bools, minutes: float) -> bool:
        state, owner = self.state, self.state.curves.owner
        slopes = Position(state, self.rest.response, self.quantities, self.rest.size).profit.by_quantity
        own = self.law.slopes(np.zeros((len(self.law.scales), 1)))[2:, 1:, 0].diagonal()
        fastest = max_abs((slopes / state.tau[owner])[movable[owner]], own)
        return fastest > QUICKEST_RATE or fastest * minutes > LONGEST_RUN

    def phase(self, published: Publication, now: float) -> LawPhase:
        return (_SwitchingPhase if self._exact else LawPhase)(self, published, now)


class _Places:
    """Where each unit with room can be, in the order of its quantity: at a corner, on a segment, at the next corner…

    Each place has a row for the unit's velocity, and two guards that send it to the place before and the one after.
    Rows act on a vector that starts with these units' moves, and ends in a one.
    """

    def __init__(self, position: Position, moving: Ints) -> None:
        state, self._position = position.state, position
        self.segments = np.flatnonzero(state.fill_range[1] - state.fill_range[0] > TOUCHING * position.size)
        self._owner = state.curves.owner[self.segments]
        self.units, self.first, self._unit = np.unique(self._owner, return_index=True, return_inverse=True)
        self._on = 2 * np.arange(len(self.segments)) + self._unit + 1
        self.count = 2 * len(self.segments) + len(self.units)
        self.present = self._on[self.first] - 1
        (down, up), free = position.room, np.zeros(len(state.curves.owner), bool)
        free[moving] = True
        for here, shift in ((down, 1), (up, -1), (free, 0)):
            self.present[self._unit[here[self.segments]]] = self._on[here[self.segments]] + shift
        ends = (np.array(state.fill_range) + state.curves.offset)[:, self.segments] - position.quantities[self._owner]
        self._ends = np.clip(ends, -2 * RUNAWAY * position.size, 2 * RUNAWAY * position.size)
        self.corners = np.full(self.count, np.nan)  # as moves; NaN on a segment, and ∞ where a unit has run away
        self.corners[self._on - 1], self.corners[self._on + 1] = np.where(self._ends == ends, ends, np.inf)

    def rows(self, heard: Floats, price_scale: float) -> tuple[Floats, Floats]:
        """Places by states, and places by two by states, from the rows of the prices that the units hear."""
        position, segments, each = self._position, self.segments, np.arange(len(self.segments))
        profit, curves, x = position.profit, position.state.curves, position.quantities
        push = profit.by_price[segments, None] * heard[self._unit]
        if profit.couplings.couplings:
            push[:, : len(self.units)] += profit.couplings.take(self.units).dense()[self._unit]
        push[each, self._unit] += profit.by_quantity[segments]
        off_segment = x[curves.owner] - curves.offset - curves.fills(x)
        push[:, -1] += (profit.value + profit.along_curve * off_segment)[segments]
        velocities, guards = np.zeros((self.count, push.shape[1])), np.zeros((self.count, 2, push.shape[1]))
        velocities[self._on] = push / position.state.tau[self._owner, None]
        guards[self._on + 1, 0], guards[self._on - 1, 1] = push / price_scale, -push / price_scale
        guards[:, :, -1] += TOUCHING
        for way, inward in enumerate((1, -1)):
            guards[self._on, way, self._unit] = inward / position.size
            guards[self._on, way, -1] = SLACK - inward * self._ends[way] / position.size
        return velocities, guards

    def held_segments(self) -> Ints:
        held = np.ones(len(self._position.state.curves.owner), int)
        held[self.segments[self._on == self.present[self._unit]]] = 0
        return held


class _SwitchingPhase(LawPhase):
    """It lasts while the same lines are priced, whatever the units do. All that have room count as its movers."""

    def __init__(self, motion: SwitchingMotion, published: Publication, now: float) -> None:
        super().__init__(motion, published, now)
        places = self._places = _Places(self.position, self.movers.segments)
        everyone, before = np.zeros(len(self.movers.held_segments), bool), self.movers.count
        everyone[places.segments[places.first]] = True
        movers = self.movers = Movers(self.position, everyone)
        self.start = np.concatenate([np.zeros(movers.count), self.start[before:]])
        self.scales = np.concatenate([np.full(movers.count, self.position.size), self.scales[before:]])
        self._columns = self._by_bus[:, movers.bus] * movers.side
        self.late, self._unsampled = motion.late, list[float]()  # the times of switches
        self._write_rows(now, motion.buses)

    def _write_rows(self, now: float, late_buses: Ints) -> None:
        """Each quantity here is the row that gives it from y."""
        movers, count, size = self.movers, self.movers.count, len(self.start)
        y = np.eye(size + len(late_buses) + 1)
        states, one, inputs = y[:, :size], y[-1], self._inputs(y[:, :size])
        outputs = self._law(inputs).swapaxes(1, 2)
        prices = outputs[0] + self._bases[:, None] * one
        wrong_sign = self._sides[:, None] * prices[self._islands :] / self._price_scale
        # An overloaded line that has had no price yet may wait at zero too.
        waiting = ~self._anchored & (wrong_sign[:, :size] @ self.start + wrong_sign[:, -1] > ACTS_FROM)
        prices[self._islands :][self._idle | waiting] = 0
        self.sends = self._by_bus[:, late_buses].T @ prices
        if self.late:
            heard = y[size + late_buses.searchsorted(movers.bus)]
        elif self._published.immediate:
            heard = self._by_bus[:, movers.bus].T @ prices
        else:
            heard = self._published.heard(now, np.empty(0).copy)[movers.bus, None] * one
        heard += (self._by_bus[:, movers.bus] * (movers.side > 0)).T @ outputs[1]
        self._velocity_rows, self._guard_rows = self._places.rows(heard, self._price_scale)

        velocities = self._velocity_rows[self._places.present]
        self.matrix = np.vstack([velocities, self._columns @ velocities, *outputs[2:]])
        bounded = np.vstack([prices / (RUNAWAY * self._price_scale), y[count:size] / self._input_bounds[:, None]])
        bounds = np.repeat([1 + ACTS_FROM, 2], [len(prices), size - count])[:, None] * one
        guards = [
            self._guard_rows[self._places.present].reshape(2 * count, len(y)),
            bounds - bounded,
            bounds + bounded,
            TOUCHING * one - np.where(self._idle | waiting, -1, 1)[:, None] * wrong_sign,
            TOUCHING * one + (self._sides * self._overloads(inputs)).T[waiting] / self.position.size,
        ]
        if len(self._watched):
            changes = self._flow_changes(states)[:, self._watched].T
            for room, inward in zip(self._flow_room, (1, -1), strict=True):
                rows = TOUCHING * one + (room[:, None] * one + inward * changes) / self.position.size
                guards.append(rows[np.isfinite(room)])
        self.guard_matrix = np.vstack(guards)

    def advance(self, start: float, end: float, recorder: Recorder) -> float:
        self._recorder = recorder
        return super().advance(start, end, recorder)

    def steps(self, start: float, end: float) -> Iterator[Step]:
        return switched_steps(self, self.start, self.scales, start, end)

    def notable(self, step: Step) -> Floats:
        times, self._unsampled = self._unsampled, []
        return np.array(times)

    def switch(self, time: float, y: Floats, failed: list[int]) -> bool:
        places, count, recorder = self._places, self.movers.count, self._recorder
        if failed[-1] >= 2 * count:
            return False
        for guard in failed:
            unit, way = divmod(guard, 2)
            place = places.present[unit] + 2 * way - 1
            if (corner := places.corners[place]) == np.inf:
                return False
            if corner == corner:
                y[unit] = corner
                if self._guard_rows[place, way].dot(y) < 0:  # pushed on past the corner
                    place += 2 * way - 1
            places.present[unit], self.matrix[unit] = place, self._velocity_rows[place]
            self.guard_matrix[2 * unit : 2 * unit + 2] = self._guard_rows[place]
        self.matrix[count : count + len(self._columns)] = self._columns.dot(self.matrix[:count])
        recorder.switched(time, SWITCH_WORK)
        if recorder.logs:
            held = replace(self.held, segments=places.held_segments())
            recorder.limits(time, self.position.state, held, self.movers.quantities(y))
            self._unsampled += [time] if len(recorder.events) <= EVENT_SAMPLES else []
        return not recorder.stopped
