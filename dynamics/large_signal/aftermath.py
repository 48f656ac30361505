"""Follow one pulse until it is plain whether the market returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dynamics.large_signal.cycles import count_swings, period_of
from dynamics.large_signal.departure import Departure, Samples
from dynamics.large_signal.pulses import Pulses
from dynamics.rules.base import PricingRule
from dynamics.rules.phases import Motion
from dynamics.rules.publication import SAME_TICK
from dynamics.rules.recorder import Recorder
from dynamics.rules.spectrum import Spectrum
from equilibrium import NoEquilibrium, OperatingPoint
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import number
from equilibrium.solvers.arrays import Floats

AT_REST = 1e-6  # of the market's scale: a thousand times the integrator's error, and invisible in any report
UNMOVED = 1e-8  # of the market's scale: a distance this small may grow, by the integrator's error
NEARLY_LINEAR = 1e-3  # of the market's scale: this near to rest, a smooth curve or law is its tangent
UNDIMINISHED = 0.99  # of the swing a quarter of the run before
BETWEEN_SAMPLES = 0.8  # of a swing's peak: the least that its samples are taken to show
SAME_PRICES = 10  # decimals, relative to the prices' scale

# A run is judged by windows: half a swing of the least stable mode that swings, and at least two intervals.
IRREGULAR_AFTER = 60
SWINGING = 0.2  # radians per time constant: a mode that turns less has faded before it comes round
MOST_WINDOWS, MOST_TIME_CONSTANTS = 1000, 30  # a run may last the longer of these
MOST_WORK = 1000  # of one run, in swings or pairs of intervals, each of which takes some milliseconds
MOST_SWITCHING = 1000  # the same work, spent on limits that switch; a run is then cut short
SAFE_STRAIN = 1 / 3  # a fading swing that could be three times as large and meet no limit will meet none
CALM_WINDOWS = 6  # nor will one that has met none in these, and in the last half of the run
GROWTH = 0.25  # of the run so far: the length of its next stretch
SAMPLES_PER_SWING, MOST_SAMPLES = 48, 1000  # the most is per stretch
# In time constants of the least stable mode, so that a slow return is not taken for none.
REPEATING_AFTER, UNDIMINISHED_AFTER = 0.2, 10
CYCLE_SAMPLES = 200
# A held pulse lasts this many plain ones, and these minutes unless that takes too many intervals.
HELD_PULSES, HELD_MINUTES, MOST_HELD_INTERVALS = 3, 45.0, 100

Fate = Literal["returns", "fails", "undecided"]


@dataclass(frozen=True)
class Cycle:
    """What a market that does not return ends in. One that comes to rest elsewhere has `low` equal to `high`."""

    period: float | None
    """Minutes from one swing to the next. None if it is irregular."""
    low: float
    """The lowest mean price, $/MWh."""
    high: float
    """The highest."""
    cost: float
    """The welfare lost, $/h."""


class _Watcher(Recorder):
    """Samples at the times asked for only, and logs nothing."""

    logs = False

    def __init__(self, rest: Clearing, horizon: float) -> None:
        super().__init__(rest, np.array([0, horizon]))
        self.wanted: Floats = np.zeros(0)
        self.reason, self.work = "", 0.0

    def due(self, now: float, end: float) -> Floats:
        first, last = self.wanted.searchsorted((now * (1 - SAME_TICK), end * (1 - SAME_TICK)))
        return np.maximum(self.wanted[first:last], now)

    def limits(self, time: float, state: MarketState, held: ActiveSet, quantities: Floats) -> None:
        pass

    def switched(self, time: float, work: float = 1.0) -> None:
        self.work += work
        if self.work > MOST_SWITCHING:
            self.stop(time, f"its limits switch so often that it was followed for only {number(time)} minutes")

    def stop(self, time: float, reason: str) -> None:
        super().stop(time, reason)
        self.reason = reason


class Run:
    """A market in motion after a pulse that starts at time zero."""

    def __init__(self, trials: "Trials", share: float) -> None:
        self.share, self.now, self._trials = share, 0.0, trials
        self.fate: Fate = "undecided"
        self.period: float | None = None
        self.strain = 0.0  # the most since the pulse ended
        self.swing: float | None = None  # minutes, roughly, in the latest stretch
        self._motion: Motion = trials.rule.motion(trials.rest)
        self._watcher = _Watcher(trials.rest, trials.horizon)
        self._shock(trials.pulses.applied(share))
        self.during = self.advance(trials.minutes)
        self._shock(trials.rest.state)

    @property
    def stopped(self) -> str:
        """Why the motion could not be followed further, if so."""
        return self._watcher.reason

    def _shock(self, state: MarketState) -> None:
        try:
            self._motion.shock(state)
        except NoEquilibrium as error:
            self._watcher.stop(self.now, str(error))

    def advance(self, length: float, times: Floats | None = None) -> tuple[Samples, Floats] | None:
        """The samples and the flows of the next stretch. None if the motion stopped."""
        watcher, end, spent = self._watcher, self.now + length, self._watcher.work
        watcher.wanted, watcher.samples = self._trials.sample_times(self.now, end) if times is None else times, []
        if not self.stopped:
            self._motion.run(self.now, end, watcher)
        self.now = end
        self._trials.switching += watcher.work - spent
        if self.stopped or not watcher.samples:
            return None
        times, quantities, prices, flows = (np.concatenate(p, axis=-1).T for p in zip(*watcher.samples, strict=True))
        return Samples(times, quantities, prices), flows

    @cached_property
    def cycle(self) -> Cycle | None:
        """Read from one more period, or from a further stretch if there is none."""
        if self.fate != "fails":
            return None
        trials, length = self._trials, self.period or GROWTH * self.now
        tick = trials.rule.sampling_interval
        count = CYCLE_SAMPLES if self.period else 5 * CYCLE_SAMPLES
        if tick:  # equally many in every interval
            count = max(round(length / tick), 1) * int(np.ceil(count * tick / length))
        if not (stretch := self.advance(length, self.now + (np.arange(count) + 0.5) * length / count)):
            return None
        prices, lost = trials.mean_prices(stretch[0]), map(trials.departure.welfare_lost, stretch[0].quantities)
        prices = np.where(np.abs(prices) > UNMOVED * trials.departure.price_scale, prices, 0.0)
        return Cycle(self.period, float(prices.min()), float(prices.max()), float(np.mean(list(lost))))


class Trials:
    """Tries pulses on one point under one rule. They last as the rule says, or longer if they are `held`."""

    def __init__(self, point: OperatingPoint, rule: PricingRule, spectrum: Spectrum, held: bool = False) -> None:
        self.rest, self.rule, self._paid = point.description.clearing, rule, point.description.paid
        self.pulses = Pulses(self.rest, rule.takes_pulse(self.rest.state))
        self.departure = Departure(self.rest)
        self.work = self.switching = 0.0  # of all the runs so far
        self._stable, self._tick = spectrum.verdict == "stable", rule.sampling_interval
        state = self.rest.state
        self._linear = rule.is_linear_on(self.rest.state) and state.curves.is_linear and state.ramp_limits is None
        self._seen: dict[bytes, Run] = {}
        self._strains: dict[float, float] = {}  # while each pulse lasted
        modes = spectrum.eigenvalues[spectrum.eigenvalues != 0]
        self._time_constant = float(1 / abs(modes[0].real)) if len(modes) and modes[0].real else 0.0
        turns = np.abs(modes.imag)[np.abs(modes.imag) > SWINGING * np.abs(modes.real)]
        half_swing = float(np.pi / turns[0]) if len(turns) else 0.0
        if self._tick:
            self.window = self._whole(max(half_swing, rule.memory + self._tick))
        else:
            self.window = max(half_swing, min(self._time_constant or np.inf, rule.pulse_minutes), 2 * rule.memory)
        self._longest = max(MOST_WINDOWS * self.window, MOST_TIME_CONSTANTS * self._time_constant)
        self.minutes = rule.pulse_minutes
        if held:
            longest = MOST_HELD_INTERVALS * self._tick if self._tick else np.inf
            self.minutes = self._whole(max(HELD_PULSES * self.minutes, min(HELD_MINUTES, longest)))
        self.horizon = self.minutes + 2 * (self._longest + self.window)

    def _whole(self, length: float) -> float:
        return self._tick * float(np.ceil(length / self._tick * (1 - SAME_TICK))) if self._tick else length

    def sample_times(self, start: float, end: float) -> Floats:
        if self._tick:
            return self._tick * np.arange(*np.ceil(np.array([start, end]) / self._tick * (1 - SAME_TICK)))
        count = min(int(np.ceil(SAMPLES_PER_SWING * (end - start) / self.window)), MOST_SAMPLES)
        return np.linspace(start, end, count, endpoint=False)

    def mean_prices(self, samples: Samples) -> Floats:
        """The prices that are paid, weighted by consumption at rest."""
        weights = self.rest.state.consumption(self.rest.quantities)
        return np.average(self._paid(samples.prices), axis=1, weights=weights if weights.any() else None)

    def __call__(self, share: float) -> Run:
        """The run after this pulse, or after an earlier one with the same sequel, with its fate."""
        run = Run(self, share)
        self._strains[share] = self.departure.strain(*run.during) if run.during and self._linear else np.inf
        if self.rule.pulse_leaves_only_prices and run.during:
            prices = (run.during[0].prices / self.departure.price_scale).round(SAME_PRICES) + 0.0
            if (known := self._seen.setdefault(prices.tobytes(), run)) is not run:
                return known
        run.fate = self._follow(run)
        if "ran away" in run.stopped:
            run.fate = "fails"
        return run

    def linear_up_to(self, share: float, run: Run) -> float:
        """The size up to which pulses of either sign meet no limit, and so are scaled copies of this one's run."""
        strain = max(self._strains[share], run.strain) / BETWEEN_SAMPLES
        if run.fate != "returns" or not self._stable or strain >= 1:
            return 0.0
        return abs(share) / strain if strain else np.inf

    def _follow(self, run: Run) -> Fate:
        start, parts, before = run.now, list[Samples](), np.zeros(2)
        strained_at, allowed, last = start, self.work + MOST_WORK, False
        while not last:
            if not (stretch := self._next_stretch(run, run.now - start)):
                return "undecided"
            samples, elapsed = stretch[0], run.now - start
            distance = self.departure.distances(samples).max(axis=0)
            strain, fading = self.departure.strain(*stretch), (distance <= np.maximum(before, UNMOVED)).all()
            run.strain = max(run.strain, strain)
            strained_at, before, middle = strained_at if strain < 1 else run.now, distance, run.now - elapsed / 2
            calm = strain < SAFE_STRAIN or strained_at <= min(middle, run.now - CALM_WINDOWS * self.window)
            linear = self._stable and calm and (self._linear or distance.max() < NEARLY_LINEAR)
            if fading and (distance.max() <= AT_REST or linear):
                return "returns"
            parts = [part for part in [*parts, samples] if part.times[-1] >= middle]
            last, strained = elapsed >= self._longest or self.work >= allowed, strained_at > middle
            could_persist = (strained or not (self._stable and self._linear)) and distance.max() > AT_REST
            if (
                parts
                and could_persist
                and self._persists(run, Samples.joined(parts).since(middle), elapsed, last and strained)
            ):
                return "fails"
        return "undecided"

    def _next_stretch(self, run: Run, elapsed: float) -> tuple[Samples, Floats] | None:
        """Stretches grow with the run. Without a clock, the samples are kept close enough to show any swing."""
        length = self._whole(max(self.window, GROWTH * elapsed))
        if self._tick:
            self.work += length / self._tick / 2
            return run.advance(length)
        if run.swing:
            length = max(min(length, MOST_SAMPLES / SAMPLES_PER_SWING * run.swing), self.window)
        count = np.ceil(SAMPLES_PER_SWING * length / min(run.swing or np.inf, 2 * self.window))
        stretch = run.advance(length, np.linspace(run.now, run.now + length, int(min(count, MOST_SAMPLES)), False))
        swings = count_swings(stretch[0].prices, AT_REST * self.departure.price_scale) if stretch else 0
        self.work, run.swing = self.work + 1 + swings, length / swings if swings else None
        return stretch

    def _persists(self, run: Run, half: Samples, elapsed: float, last: bool) -> bool:
        """Whether the last half of the run repeats itself, or has long ceased to fade."""
        if len(half.times) < 4 or (elapsed < REPEATING_AFTER * self._time_constant and not last):
            return False
        states = np.hstack([half.quantities / self.rest.size, half.prices / self.departure.price_scale])
        if np.ptp(states, axis=0).max() > AT_REST:
            run.period = period_of(half.times, states, self._tick)
            if run.period:
                return True
        if not last and elapsed < max(IRREGULAR_AFTER * self.window, UNDIMINISHED_AFTER * self._time_constant):
            return False
        earlier, later = np.array_split(self.departure.distances(half).max(axis=1), 2)
        return bool(later.max() >= UNDIMINISHED * earlier.max())
