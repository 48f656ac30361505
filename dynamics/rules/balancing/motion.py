"""Motion of the market and the grid together, with the participants' limits, the controls' limits and reserve steps."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from dynamics.numerics.affine_path import Block, affine_steps, delay_line
from dynamics.numerics.events import DENSE_UP_TO, Step
from dynamics.rules.balancing.bends import bends_of
from dynamics.rules.balancing.equations import ANGLE, FREQUENCY, PRIMARY, RESERVE, STATES
from dynamics.rules.balancing.findings import SECONDS
from dynamics.rules.balancing.power_system import PowerSystem
from dynamics.rules.movers import ACTS_FROM, OVERRUN, Movers, Position
from dynamics.rules.phases import IntegratedPhase, follow
from dynamics.rules.publication import Publication, publication
from dynamics.rules.recorder import Recorder
from equilibrium import NoEquilibrium
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.grid.network import Network
from equilibrium.solvers.arrays import Bools, Floats, max_abs

SIGNALS = ("frequency", "export", "primary", "reserve")
COLLAPSE = 0.2  # of the nominal frequency: no grid survives half as much, and the equations mean nothing there
STRIDE, LONGEST_STRIDE = 0.8, 0.01  # between looks at the limits: radians of the quickest swing, and minutes
FEWEST_DELAY_STATES, MOST_DELAY_STATES = 12, 48  # for each price that is late
DELAY_STATES_PER_RADIAN = 0.75  # of the quickest swing's phase over the delay; a half is the least that can carry it
# Minutes after a shock at which the grid is sampled too, as it moves in seconds; and after how many shocks.
CLOSE_UP, MOST_CLOSE_UPS = np.concatenate([np.arange(1, 600) / 20, np.arange(150, 900) / 5]) / SECONDS, 8
PEAK_SAMPLES = 33  # around a new extreme of the frequency
_PLACES = {state: place for place, state in enumerate(STATES)}


def delay_states(system: PowerSystem, delay: float) -> int:
    """How many carry a late price with every swing of the grid."""
    return int(FEWEST_DELAY_STATES + DELAY_STATES_PER_RADIAN * max_abs(system.modes.imag) * delay)


class BalancingMotion:
    """With straight curves, no ramp limits and few states, each phase is solved exactly, unless `exact` is off.

    A continuous price's delay is then a Padé approximant. Links stay on schedule.
    """

    balances = False  # reserves carry a lasting change

    def __init__(
        self, rest: Clearing, system: PowerSystem, delay: float, interval: float | None, exact: bool = True
    ) -> None:
        self.rest, self.state, self.quantities, self.others = rest, rest.state, rest.quantities, rest.others
        self.price_scale, self.bends = max_abs(rest.prices) or 1.0, bends_of(system)
        self.stride = min(STRIDE / (max_abs(system.modes.imag) or 1.0), LONGEST_STRIDE)
        stepped = np.array([bool(area.reserve_blocks) for area in system.records])
        late = np.eye(system.count)[system.priced | stepped][: system.count if delay and not interval else 0]
        order = min(delay_states(system, delay), MOST_DELAY_STATES)
        people = rest.state.participants
        movable = system.members[system.priced | stepped][:, people.bus].any(axis=0)
        movable[rest.active.free(rest.state)] = True
        size = (movable & people.chases).sum() + len(STATES) * system.count + order * len(late)
        self.exact = exact and rest.state.curves.is_linear and rest.state.ramp_limits is None and size <= DENSE_UP_TO
        late = late[: len(late) * self.exact]
        own, entry = delay_line(order)
        # The delay line's own rates, its rates by the prices that are set, and the prices that come out of it.
        self.line = np.kron(np.eye(len(late)), own / (delay or 1)), np.kron(late, entry[:, None] / (delay or 1))
        self.line_end = np.kron(late.T, np.ones(order))
        self.states: Floats = np.zeros(len(STATES) * system.count + order * len(late))
        self._publish = partial(publication, np.zeros(system.count), 0.0 if len(late) else delay, interval)
        self._publication: Publication | None = None

        self.injections = rest.state.injections(rest.quantities, rest.others)
        self.schedules = system.members @ self.injections  # each area's export over the lines
        self._angles_at_rest = system.angles(system.network.transfers(self.injections))
        self.system, self.matrix, self.export_offsets = system, system.matrix(), np.zeros(system.count)
        self.limited: set[tuple[str, str]] = set()
        self.extremes = np.zeros((2, system.count))
        self.close_up: np.ndarray = np.zeros(0)
        self._disturbed, self._close_ups = True, 0
        self._last: _GridPhase | None = None

    def part(self, state: Any) -> slice:
        """Where one of the `STATES` is, for all areas."""
        return slice((first := _PLACES[state] * self.system.count), first + self.system.count)

    def displace(self, quantities: Floats, named: Bools) -> bool:
        self.quantities, self._last = quantities, None
        return True

    def shock(self, state: MarketState) -> None:
        if not np.array_equal(state.network.in_service, self.system.network.in_service):
            self._switch(state.network)
        self.state, self.quantities = state, np.clip(self.quantities, state.lower, state.upper)
        self.others, self._disturbed, self._last = state.within_limits(self.rest.others), True, None

    def _switch(self, network: Network) -> None:
        """The angles stay, so the exports jump. Islands are joined again when they are in step, with no jump."""
        before, angles = self.system, self.states[self.part(ANGLE)]
        for name, members in zip(before.names, before.members * (self.injections != 0) + before.weights, strict=True):
            if len(set(network.island[members > 0])) > 1:
                raise NoEquilibrium(
                    f"area '{name}' falls into islands, and an area has one frequency; make each an area"
                )
        exports = before.ties @ angles + self.export_offsets
        self.system = system = replace(before, network=network)
        within = network.transfers(self.injections - system.weights.T @ self.schedules)
        self.export_offsets = system.ties @ (self._angles_at_rest - system.angles(within)) - self.schedules
        self.matrix = system.matrix()
        if len(set(system.island)) < len(set(before.island)):
            angles[:] = np.linalg.lstsq(system.ties, exports - self.export_offsets)[0]

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        self._publication = self._publication or self._publish(recorder.horizon)
        recorder.signal_names = [f"{signal}:{name}" for signal in SIGNALS for name in self.system.names]
        if self._disturbed and self._close_ups < MOST_CLOSE_UPS:
            self.close_up, self._close_ups = start + CLOSE_UP, self._close_ups + 1
        self._disturbed = False
        follow(partial(self._phase, self._publication, recorder), start, end, recorder)

    def _phase(self, published: Publication, recorder: Recorder, now: float) -> "_GridPhase":
        if not (self.exact and self._last and self._last.resumes(now)):
            self._last = _GridPhase(self, published, recorder, now)
        return self._last


class _GridPhase(IntegratedPhase):
    """The same units are held, and each bend stays on one straight piece.

    The state is the moves, the areas' states, and the delay line's. All but the participants' own curves is affine:
    the matrices here act on that state followed by a one.
    """

    def __init__(self, motion: BalancingMotion, published: Publication, recorder: Recorder, now: float) -> None:
        self._motion, self._published, self._system = motion, published, motion.system
        self.longest_step, self.extrapolates = published.longest_step, published.extrapolates
        state, rest, members = motion.state, motion.rest, motion.system.members
        position = Position(state, rest.response, motion.quantities, rest.size)
        self._injections = state.injections(motion.quantities, motion.others)
        outputs, by_surplus = self._straightened(recorder, now)
        size, count, present = len(STATES) * len(members), len(members), np.append(motion.states, 1)
        outputs[:, -1] += by_surplus @ members @ (self._injections - motion.injections)
        prices = outputs[size : size + count]
        published.begin(now, prices @ present)
        if motion.line_end.size:
            heard = np.hstack([np.zeros((count, size)), motion.line_end, np.zeros((count, 1))])
        elif published.immediate:
            heard = prices
        else:
            heard = np.zeros(prices.shape)
            heard[:, -1] = published.heard(now, lambda: prices @ present)
        self._reads_history = not (published.immediate or motion.exact)

        buses = state.participants.bus
        movers = Movers(
            position, position.free_at((rest.prices + heard @ present @ members)[buses], motion.price_scale)
        )
        super().__init__(movers, rest.active.lines, rest.active.others)
        self.start = np.concatenate([self.start, motion.states])
        self.scales = np.concatenate([self.scales, self._scales()])
        line = motion.line[1] @ prices
        line[:, size:-1] += motion.line[0]
        self._prices, self._heard, self._demands, self._own = (
            np.hstack([np.zeros((len(rows), movers.count)), rows])
            for rows in (prices, heard, outputs[size + count :][self._bent], np.vstack([outputs[:size], line]))
        )
        self._own[:size, : movers.count] = by_surplus[:size] @ (members[:, movers.bus] * movers.side)
        self._pulls, self._pull_at_rest = members[:, movers.bus] * movers.pull, movers.pull * rest.prices[movers.bus]
        self._waiting = members[:, buses[movers.waiting]], rest.prices[buses[movers.waiting]]
        self._collapse, self._since = COLLAPSE * motion.system.figures["frequency"][0], now

    def _straightened(self, recorder: Recorder, now: float) -> tuple[Floats, Floats]:
        """The areas' outputs on the present pieces of the bends: by the motion's states and a one; and by surplus."""
        motion, count = self._motion, self._system.count
        size = len(STATES) * count
        by_state, by_surplus, by_export, by_bend = np.split(motion.matrix, size + count * np.arange(3), axis=1)
        outputs = np.zeros((len(by_state), len(motion.states) + 1))
        outputs[:, :size], outputs[:, -1] = by_state, by_export @ motion.export_offsets
        self._bent = [bend.demand for bend in motion.bends]
        demands = outputs[size + count :][self._bent]
        levels = demands @ np.append(motion.states, 1)
        pieces = [bend.piece(level) for bend, level in zip(motion.bends, levels, strict=True)]
        self._low, self._high, slopes, offsets = np.reshape(pieces, (-1, 4)).T
        bends = demands * slopes[:, None]
        bends[:, -1] += offsets
        limited = {
            (self._system.names[bend.demand % count], bend.label)
            for bend, slope in zip(motion.bends, slopes, strict=True)
            if bend.label and slope
        }
        for name, label in sorted(limited ^ motion.limited):
            verb = "reaches" if (name, label) in limited else "leaves"
            recorder.events.append((now, "area", name, f"{verb} the limit of its {label}"))
        motion.limited = limited
        return outputs + by_bend[:, [bend.place for bend in motion.bends]] @ bends, by_surplus

    def _scales(self) -> Floats:
        motion = self._motion
        scales = np.full(len(motion.states), motion.rest.size)
        scales[motion.part(FREQUENCY)] = scales[motion.part(ANGLE)] = 1.0
        return scales

    def _areas(self, states: Floats, state: Any) -> Floats:
        return states[..., self.movers.count :][..., self._motion.part(state)]

    def _heard_at(self, time: float, z: Floats) -> Floats:
        if self._reads_history:
            return self._published.heard(time, lambda: _read(self._prices, z))
        return _read(self._heard, z)

    def _velocities(self, time: float, z: Floats) -> Floats:
        return self.movers.drift(z[: self.movers.count]) + self._pull_at_rest + self._heard_at(time, z) @ self._pulls

    def rates(self, time: float, z: Floats) -> Floats:
        return np.concatenate([self.movers.capped(self._velocities(time, z)), _read(self._own, z)])

    def jacobian(self, time: float, z: Floats) -> Any:
        count = self.movers.count
        heard = self._published.present_share(time) * self._prices if self._reads_history else self._heard
        parts = -self.movers.decay(z[:count]), self._pulls.T @ heard[:, count:-1]
        top = [self.movers.unless_capped(partial(self._velocities, time, z), part) for part in parts]
        if len(z) <= DENSE_UP_TO:
            return np.vstack([np.hstack(top), self._own[:, :-1]])
        return sparse.vstack([sparse.hstack(list(map(sparse.coo_array, top))), self._own[:, :-1]], format="csc")

    def fastest_rate(self, z: Floats) -> float:
        own = self._own[:, self.movers.count :].diagonal()
        return max_abs(super().fastest_rate(z), own, STRIDE / self._motion.stride)

    def steps(self, start: float, end: float) -> Iterator[Step]:
        if not self._motion.exact:
            return super().steps(start, end)
        push = self.rates(start, np.zeros(len(self.start)))
        return affine_steps(self, self._matrix, push, self._motion.stride, start, end)

    @cached_property
    def _matrix(self) -> Floats:
        matrix = self.jacobian(0.0, np.zeros(len(self.start)))
        return matrix.toarray() if sparse.issparse(matrix) else matrix

    def resumes(self, now: float) -> bool:
        """Also after a new price is published, unless that frees someone."""
        if self.paused_at is None:
            return False
        self.start = self.paused_at
        if not self._published.immediate:
            self._published.begin(now, prices := _read(self._prices, self.start))
            self._heard[:, -1] = self._published.heard(now, prices.copy)
        return bool((self.guards(np.array([now]), self.start[None]) >= 0).all())

    def guards(self, times: Floats, states: Floats) -> Floats:
        movers = self.movers
        guards = [movers.room_guards(states), 1 + ACTS_FROM - np.abs(self._areas(states, FREQUENCY)) / self._collapse]
        if self._bent:
            demands = _read(self._demands, states)
            guards.append(OVERRUN + np.minimum(demands - self._low, self._high - demands) / self.position.size)
        if len(movers.waiting):
            if self._reads_history:
                heard = np.array([self._heard_at(time, z) for time, z in zip(times, states, strict=True)])
            else:
                heard = _read(self._heard, states)
            prices = heard @ self._waiting[0] + self._waiting[1]
            guards.append(movers.waiting_guards(states, prices, self._motion.price_scale))
        return np.concatenate(guards, axis=1)

    def passed(self, step: Step) -> None:
        self._published.extend(step.end, lambda time: _read(self._prices, step.at(time)))

    def notable(self, step: Step) -> Floats:
        """The first seconds after a shock, and each new extreme of a frequency."""
        motion, since, self._since = self._motion, self._since, step.end
        times, states = (
            (step.times, step.states) if isinstance(step, Block) else (np.array([step.end]), step.state[None])
        )
        found = [motion.close_up[slice(*motion.close_up.searchsorted([since, step.end]))]]
        signed = np.stack([sign * self._areas(states, FREQUENCY) for sign in (-1, 1)])
        for side, area in np.argwhere(signed.max(axis=1) > motion.extremes + OVERRUN):
            peak = times[signed[side, :, area].argmax()] + motion.stride * np.linspace(-1, 1, PEAK_SAMPLES)
            peak = np.clip(peak, since, np.nextafter(step.end, since))
            values = (2 * side - 1) * self._areas(step.at(peak), FREQUENCY)[:, area]
            motion.extremes[side, area] = values.max()
            if isinstance(step, Block) or values.argmax() < len(values) // 2:
                found.append(peak[[values.argmax()]])
        return np.concatenate(found)

    def ends_by(self, end: float) -> float:
        return self._published.next_jump(end)

    def runaway(self, z: Floats) -> str | None:
        if (gone := np.abs(self._areas(z, FREQUENCY))).max() > self._collapse:
            name = self._system.names[gone.argmax()]
            return f"the frequency of {name} ran away, by more than {self._collapse:g} Hz"
        return None

    def _exports(self, states: Floats) -> Floats:
        return self._areas(states, ANGLE) @ self._system.ties + self._motion.export_offsets

    def prices_and_flows(self, states: Floats) -> tuple[Floats, Floats]:
        """What an area's masses, controls and damping give is spread over its buses like its consumption."""
        motion, system, movers = self._motion, self._system, self.movers
        prices = motion.rest.prices + self._published.posted(_read(self._prices, states)) @ system.members
        injections = np.tile(self._injections, (len(states), 1))
        np.add.at(injections.T, movers.bus, (states[:, : movers.count] * movers.side).T)
        injections += (motion.schedules + self._exports(states) - injections @ system.members.T) @ system.weights
        flows = system.network.transfers(injections.T).T + system.network.loop_flows
        return prices, np.hstack([flows, np.tile(motion.others, (len(states), 1))])

    def signals(self, states: Floats) -> Floats:
        frequency, primary, reserve = (self._areas(states, state) for state in (FREQUENCY, PRIMARY, RESERVE))
        return np.hstack([frequency, self._exports(states), primary, reserve])

    def leave(self, z: Floats) -> None:
        self._motion.quantities, self._motion.states = self.movers.quantities(z), z[self.movers.count :].copy()


def _read(matrix: Floats, states: Floats) -> Floats:
    return states @ matrix[:, :-1].T + matrix[:, -1]
