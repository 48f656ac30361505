"""Motion under a linear law on straight curves, where a unit that meets a limit changes one row of a matrix."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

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
from equilibrium.components.market_state import MarketState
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
        self.exact = True
        self._last: LawPhase | None = None

    def shock(self, state: MarketState) -> None:
        super().shock(state)
        self._last = None

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        state = self.state
        movable = state.lower < state.upper
        linear = self.law.is_linear and state.curves.is_linear and state.ramp_limits is None
        exact = linear and movable.sum() + len(self.buses) <= DENSE_UP_TO
        self.exact = exact and not (self.late and (not self.exact or self._is_stiff(movable, end - start)))
        super().run(start, end, recorder)

    def _is_stiff(self, movable: Bools, minutes: float) -> bool:
        state, owner = self.state, self.state.curves.owner
        slopes = Position(state, self.rest.response, self.quantities, self.rest.size).profit.by_quantity
        own = self.law.slopes(np.zeros((len(self.law.scales), 1)))[2:, 1:, 0].diagonal()
        fastest = max_abs((slopes / state.tau[owner])[movable[owner]], own)
        return fastest > QUICKEST_RATE or fastest * minutes > LONGEST_RUN

    def phase(self, published: Publication, now: float) -> LawPhase:
        if not (self.exact and self._last and self._last.resumes(now)):
            self._last = self._new_phase(published, now)
        return self._last

    def _new_phase(self, published: Publication, now: float) -> LawPhase:
        return (SwitchingPhase if self.exact else LawPhase)(self, published, now)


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


class SwitchingPhase(LawPhase):
    """It lasts while the same lines are priced, whatever the units do. All that have room count as its movers."""

    sends: Floats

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
        self._late_buses, self._written = motion.buses, False

    def _rows(self, function: Callable[[Floats], Floats]) -> Floats:
        """The matrix that gives, from y, what an affine function gives from states, less any endless rows."""
        values = function(np.vstack([np.diag(self.scales), np.zeros(len(self.scales))]))
        slopes, late = (values[:-1] - values[-1]).T / self.scales, np.zeros((values.shape[1], len(self._late_buses)))
        return np.column_stack([slopes, late, values[-1]])[np.isfinite(values[-1])]

    def _write_rows(self, now: float) -> None:
        """Within the phase, each line's price is either held at zero or free to move."""
        first, (floor, ceiling) = self._law(self._inputs(self.start)), (self._floor, self._ceiling)
        raw = self._bases + first[0]
        held = np.abs(raw - np.clip(raw, floor, ceiling)) > ACTS_FROM * self._price_scale
        self._floor, self._ceiling = np.where(held, 0, -np.inf), np.where(held, 0, np.inf)
        self._write_velocities(now)
        units = self._guard_rows[self._places.present].reshape(-1, self.matrix.shape[1])
        others = self._rows(partial(self._other_guards, self._wrong_sign(first) > ACTS_FROM))
        self.guard_matrix, self._floor, self._ceiling = np.vstack([units, others]), floor, ceiling

    def _write_velocities(self, now: float) -> None:
        movers, late, size = self.movers, self._late_buses, len(self.start)

        def outputs(states: Floats) -> Floats:
            return self._law(self._inputs(states))

        signals = self._by_bus[:, movers.bus] * (movers.side > 0)
        heard = self._rows(lambda states: outputs(states)[1] @ signals)
        if self.late:
            self.sends = self._rows(lambda states: self._bus_prices(outputs(states))[:, late])
            heard[np.arange(movers.count), size + late.searchsorted(movers.bus)] = 1
        elif self._published.immediate:
            heard += self._rows(lambda states: self._bus_prices(outputs(states))[:, movers.bus])
        else:
            heard[:, -1] += self._published.heard(now, np.empty(0).copy)[movers.bus]
        self._velocity_rows, self._guard_rows = self._places.rows(heard, self._price_scale)
        velocities = self._velocity_rows[self._places.present]
        rates = self._rows(lambda states: outputs(states)[2:].swapaxes(0, 1).reshape(len(states), -1))
        self.matrix = np.vstack([velocities, self._columns @ velocities, rates])

    def _other_guards(self, at_zero: Bools, states: Floats) -> Floats:
        """Those of `guards` that end the phase, each as affine parts. `at_zero` marks the lines without a price."""
        inputs = self._inputs(states)
        outputs, size = self._law(inputs), self.position.size
        prices = self._row_prices(outputs) / (RUNAWAY * self._price_scale)
        own = states[:, self.movers.count :] / self._input_bounds
        guards = [1 + ACTS_FROM - prices, 1 + ACTS_FROM + prices, 2 - own, 2 + own]
        if len(self._lines):
            guards.append(TOUCHING - np.where(at_zero, -1, 1) * self._wrong_sign(outputs))
            guards.append(TOUCHING + (self._sides * self._overloads(inputs))[:, at_zero & ~self._anchored] / size)
        if len(self._watched):
            changes = self._flow_changes(states)[:, self._watched]
            guards.append(TOUCHING + np.hstack([self._flow_room[0] + changes, self._flow_room[1] - changes]) / size)
        return np.hstack(guards)

    def advance(self, start: float, end: float, recorder: Recorder) -> float:
        self._recorder = recorder
        return super().advance(start, end, recorder)

    def steps(self, start: float, end: float) -> Iterator[Step]:
        if not self._written:
            self._write_rows(start)
            self._written = True
        return switched_steps(self, self.start, self.scales, start, end)

    def resumes(self, now: float) -> bool:
        """A sampled price changes its rows, and a log needs its position."""
        if self.paused_at is None or self._recorder.logs or not (self.late or self._published.immediate):
            return False
        self.start = self.paused_at
        self._published.begin(now, self._bus_prices(self._law(self._inputs(self.start))))
        return True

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
