"""Motion under a linear law on straight curves, where a unit that meets a limit changes one row of a matrix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dynamics.numerics.events import DENSE_UP_TO, Step
from dynamics.numerics.switched_path import switched_steps
from dynamics.rules.law_motion import LawMotion, LawPhase
from dynamics.rules.movers import ACTS_FROM, Movers, Position
from dynamics.rules.publication import Publication
from dynamics.rules.recorder import EVENT_SAMPLES, RUNAWAY, Recorder
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.tolerances import TOUCHING

SLACK = 1e-12  # of the market's size: a limit just left counts as reached again only this far beyond itself
SWITCH_WORK = 0.03  # of one switch here, where the start of a phase is 1


class SwitchingMotion(LawMotion):
    """Its phases are solved exactly where their equations are linear and few."""

    def phase(self, published: Publication, now: float) -> LawPhase:
        state, rows = self.state, self.rows
        size = (state.lower < state.upper).sum() + len(self.law.scales) * len(rows.bases)
        linear = self.law.is_linear and state.curves.is_linear and state.ramp_limits is None
        exact = linear and not published.reads_history and size <= DENSE_UP_TO
        return (_SwitchingPhase if exact else LawPhase)(self, published, now)


class _Places:
    """Where each unit with room can be, in the order of its quantity: at a corner, on a segment, at the next corner…

    Each place has a row for the unit's velocity, and two guards that send it to the place before and the one after.
    Rows act on the state followed by a one, and the state starts with these units' moves.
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

    def advance(self, start: float, end: float, recorder: Recorder) -> float:
        # A line that has had no price yet keeps its row on either of two conditions, which is no linear guard.
        proven = (self._motion.rows.has_had_price[self._lines] | self._anchored).all()
        self._exact = bool(proven and (self.guards(np.array([start]), self.start[None]) >= 0).all())
        self._unsampled = list[float]()  # the times of switches
        if self._exact:
            self._recorder = recorder
            self._take_everyone()
            self._write_rows(start)
        return super().advance(start, end, recorder)

    def _take_everyone(self) -> None:
        places = self._places = _Places(self.position, self.movers.segments)
        everyone, before = np.zeros(len(self.movers.held_segments), bool), self.movers.count
        everyone[places.segments[places.first]] = True
        movers = self.movers = Movers(self.position, everyone)
        self.start = np.concatenate([np.zeros(movers.count), self.start[before:]])
        self.scales = np.concatenate([np.full(movers.count, self.position.size), self.scales[before:]])
        self._columns = self._by_bus[:, movers.bus] * movers.side

    def _write_rows(self, now: float) -> None:
        movers, count, size = self.movers, self.movers.count, len(self.start)
        states, one = np.eye(size + 1, size), np.eye(size + 1)[-1]
        outputs = self._law(self._inputs(states)).swapaxes(1, 2)  # outputs by rows by states
        prices = outputs[0] + self._bases[:, None] * one
        wrong_sign = self._sides[:, None] * prices[self._islands :] / self._price_scale
        prices[self._islands :][self._idle] = 0
        if self._published.immediate:
            heard = self._by_bus[:, movers.bus].T @ prices
        else:
            heard = self._published.heard(now, np.empty(0).copy)[movers.bus, None] * one
        heard += (self._by_bus[:, movers.bus] * (movers.side > 0)).T @ outputs[1]
        self._velocity_rows, self._guard_rows = self._places.rows(heard, self._price_scale)

        velocities = self._velocity_rows[self._places.present]
        self.matrix = np.vstack([velocities, self._columns @ velocities, *outputs[2:], 0 * one])
        bounded = np.vstack([prices / (RUNAWAY * self._price_scale), states.T[count:] / self._input_bounds[:, None]])
        bounds = np.repeat([1 + ACTS_FROM, 2], [len(prices), size - count])[:, None] * one
        guards = [
            self._guard_rows[self._places.present].reshape(2 * count, size + 1),
            bounds - bounded,
            bounds + bounded,
            TOUCHING * one - np.where(self._idle, -1, 1)[:, None] * wrong_sign,
        ]
        if len(self._watched):
            changes = self._flow_changes(states)[:, self._watched].T
            for room, inward in zip(self._flow_room, (1, -1), strict=True):
                rows = TOUCHING * one + (room[:, None] * one + inward * changes) / self.position.size
                guards.append(rows[np.isfinite(room)])
        self.guard_matrix = np.vstack(guards)

    def steps(self, start: float, end: float) -> Iterator[Step]:
        return switched_steps(self, self.start, self.scales, start, end) if self._exact else super().steps(start, end)

    def passed(self, step: Step) -> None:
        if not self._exact:
            super().passed(step)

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
