"""The feedback loop between a market and a price law, and its margins.

With H(s) = A (sτ + K)⁻¹ Aᵀ, H_s the suppliers' part of it, and C and C_s the law's responses to an
imbalance in the price and in the suppliers' signal, the roots s of a continuous price solve

    det( I − H_s C_s − exp(−s · delay) H C ) = 0
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.numerics.axis_crossings import frequency_grid, zero_crossings
from dynamics.numerics.first_loss import first_loss, geometric_trials
from dynamics.numerics.open_loop import OpenLoop
from dynamics.numerics.reduced_model import ReducedModel
from dynamics.numerics.sampled_map import SampledMap
from dynamics.numerics.step_response import StepResponse
from dynamics.rules.controller import Controller
from dynamics.rules.spectrum import rounding_of_rates
from equilibrium.solvers.arrays import Complexes, Floats, max_abs
from equilibrium.solvers.tolerances import ZERO

BLOCK = 2_000_000  # complex numbers held at once while summing responses
TINY = np.finfo(float).tiny  # keeps the logarithm of a zero gain finite
ON_AXIS = 1e-11  # radians: a crossing's phase that is only the root finder's error
GRID_REACH = 30.0  # beyond every pole by this factor, a loop's gain follows its asymptote
BELOW_GRID = np.array([1e-3, 1e-2, 1e-1])  # where a steady gain barely above one crosses, relative to the grid
ALIASED = 0.25  # sampling can lift a smaller loop gain, but not to one
FIRST_TRIAL = 0.1  # radians that the fastest swing turns in the first interval or delay tried
BRIEFEST = 1e-8  # of the first trial: a market that loses stability sooner has none to lose
SETTLED = 40.0  # time constants after which a mode has left no trace in a float
UNSETTLED = 1e3  # how much further to look when some state never settles by itself
LONGEST_LAG = 50  # intervals beyond the continuous loop's crossings; the delay margin is sought no further
FINEST = 20_000  # intervals in a delay; finer sampling differs from a plain delay by about 1/FINEST²
STEPS_PER_DELAY = 256  # of a continuous price's path after a step; its error falls with their square
MOST_RINGING_TRIALS = 100  # for one resonance, an eighth of its period apart


@dataclass(frozen=True)
class Crossing:
    """A pair of roots lies at ±i·frequency when the delay is `first`, and again every period."""

    frequency: float
    first: float
    destabilises: bool

    def passed(self, delay: float) -> int:
        """How many times this has happened below `delay`."""
        return max(int(np.ceil((delay - self.first) * self.frequency / (2 * np.pi))), 0)


@dataclass(frozen=True, eq=False)
class PriceLoop:
    """The state is the market's coordinates, then the controller's states."""

    market: ReducedModel  # of kind 1 for those who hear the suppliers' signal
    controller: Controller

    @cached_property
    def supply_columns(self) -> Floats:
        return self.market.columns * self.market.kinds[:, None]

    @property
    def _participants(self) -> OpenLoop:
        return OpenLoop(np.diag(-self.market.poles), self.market.columns, self.market.columns.T)

    @cached_property
    def open(self) -> OpenLoop:
        """Cut where the price is published."""
        return self.controller.around(self._participants, self.supply_columns)

    def changes(self) -> dict[str, OpenLoop]:
        """The derivatives of `open` by the law's parameters."""
        return self.controller.changes(self._participants, self.supply_columns)

    @cached_property
    def roots(self) -> Complexes:
        """The coupled eigenvalues when the price is continuous and on time."""
        return np.linalg.eigvals(self.open.closed()).astype(complex)

    @cached_property
    def _poles(self) -> Complexes:
        """The coupled eigenvalues while the price stands still."""
        return np.linalg.eigvals(self.open.own).astype(complex)

    @cached_property
    def tolerance(self) -> float:
        """A growth rate below this is rounding error."""
        return rounding_of_rates(max(self.market.scale, max_abs(np.abs(self.roots))))

    @property
    def feeds_back(self) -> bool:
        return bool(self.open.sends.any() and self.open.hears.any())

    def responses(self, frequencies: Floats) -> tuple[Complexes, Complexes]:
        """H C and H_s C_s, one of each per frequency."""
        s, columns = 1j * frequencies, self.market.columns
        whole, supply = np.zeros((2, len(s), columns.shape[1], columns.shape[1]), complex)
        for part in np.array_split(np.arange(len(s)), 1 + len(s) * columns.size // BLOCK):
            weighted = columns.T / (s[part, None, None] + self.market.poles)
            whole[part], supply[part] = weighted @ columns, weighted @ self.supply_columns
        price, signal = self.controller.responses(s)
        return whole @ price, supply @ signal

    def _rates(self, resonances: Complexes) -> Floats:
        rates = np.abs(np.concatenate([self.roots, self.market.poles, resonances]))
        return rates[rates > self.tolerance] if (rates > self.tolerance).any() else np.ones(1)

    def grid(self, resonances: Complexes, reach: float) -> Floats:
        """Frequencies from below the slowest rate to above the fastest, by the factor `reach`."""
        rates = self._rates(resonances)
        return frequency_grid(rates.min() / reach, rates.max() * reach, resonances)

    def _loop_gains(self, frequencies: Floats) -> Complexes:
        """The eigenvalues ℓ of the loop through the price, by rising modulus. A root has ℓ · exp(−s · delay) = −1."""
        priced, signalled = self.responses(frequencies)
        values = np.linalg.eigvals(np.linalg.solve(signalled - np.eye(priced.shape[1]), priced))
        return np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1).astype(complex)

    def _log_gains(self, frequencies: Floats) -> Floats:
        return np.log(np.abs(self._loop_gains(frequencies)) + TINY)

    @cached_property
    def _scan(self) -> tuple[Floats, Floats]:
        """Frequencies, and ln |ℓ| at each."""
        grid = self.grid(self._poles, GRID_REACH)
        grid = np.concatenate([grid[0] * BELOW_GRID, grid])
        return grid, self._log_gains(grid)

    @cached_property
    def crossings(self) -> list[Crossing]:
        """Roots cross where |ℓ| = 1: to the right where |ℓ| falls with frequency, and back where it rises."""
        if not self.feeds_back:
            return []
        found = []
        for frequency, index, slope in zero_crossings(self._log_gains, *self._scan):
            phase = float(np.angle(-self._loop_gains(np.array([frequency]))[0, index]))
            if abs(phase) < ON_AXIS:  # there already without delay, and not yet counted as unstable
                phase = 0.0 if slope < 0 else 2 * np.pi
            found.append(Crossing(frequency, (phase + 2 * np.pi * (phase < 0)) / frequency, slope < 0))
        return found

    @cached_property
    def _resonances(self) -> Complexes:
        return self._poles[self._poles.imag > np.abs(self._poles.real) + self.tolerance]

    def bandwidth(self, gain: float = 1.0) -> float:
        """The highest frequency at which a slow root may swing: where the loop has this gain, peaks or resonates."""
        if not self.feeds_back:
            return 0.0
        grid, largest = self._scan[0], self._scan[1][:, -1]
        reached = grid[largest >= min(np.log(gain), largest.max())]
        return float(max([reached[-1], *self._resonances.imag, *(crossing.frequency for crossing in self.crossings)]))

    def unstable_roots(self, delay: float = 0.0) -> int:
        """Of a continuous price, hidden modes included. Under a delay they are counted by their crossings."""
        count = int((self.roots.real > self.tolerance).sum() + (self.market.hidden < -self.tolerance).sum())
        crossings = self.crossings if delay else []
        return count + sum((2 if crossing.destabilises else -2) * crossing.passed(delay) for crossing in crossings)

    def sampled(self, delay: float, interval: float, nodes: int = 0) -> SampledMap:
        """The map over one interval, with enough of the price's past for the slow roots, and at least `nodes`."""
        needed = self.open.nodes_for(self.bandwidth(ALIASED) * delay) if delay else 0
        return SampledMap.of(self.open, interval, delay, max(needed, nodes))

    def step_response(
        self, demand: Floats, buses: Floats, delay: float, interval: float | None, unresolved: float
    ) -> StepResponse:
        """Of the prices before any delay, to a lasting `demand` on the rows. That is one more state, held at 1."""
        market, one = self._participants, len(self.market.poles)
        hears, supplied = (np.pad(columns, ((0, 1), (0, 0))) for columns in (market.hears, self.supply_columns))
        driven = OpenLoop(np.pad(market.own, (0, 1)), hears, np.column_stack([market.sends, -demand]))
        loop, step = self.controller.around(driven, supplied), interval or delay / STEPS_PER_DELAY
        if step:  # a price that is held for a step is late by half of it
            nodes = self.open.nodes_for(self.bandwidth(ALIASED) * delay) if delay else 0
            matrix = SampledMap.of(loop, step, delay if interval else delay - step / 2, 2 * nodes).matrix
        else:
            matrix = loop.closed()
        reads, rest = np.pad(buses @ loop.sends, ((0, 0), (0, len(matrix) - loop.size))), np.arange(len(matrix)) != one
        parts = matrix[rest][:, rest], matrix[rest, one], reads[:, rest], reads[:, one]
        return StepResponse.driven(*parts, step, held=bool(interval), unresolved=unresolved)

    def sampled_tolerance(self, interval: float) -> float:
        """A growth rate below this is the rounding error of a multiplier."""
        return self.tolerance + ZERO / interval

    def _excess(self, delay: float, interval: float) -> float:
        """Above zero if the sampled loop is unstable, and at most one."""
        if (self.market.hidden < -self.tolerance).any():
            return 1.0
        if delay > FINEST * interval:  # a price held for h is late by h/2 on average, which is all that matters here
            delay, interval = delay + (interval - delay / FINEST) / 2, delay / FINEST
        radius = self.sampled(delay, interval).spectral_radius()
        return min(np.log(radius + TINY) - self.sampled_tolerance(interval) * interval, 1.0)

    def is_unstable(self, delay: float, interval: float | None) -> bool:
        return self._excess(delay, interval) > 0 if interval else self.unstable_roots(delay) > 0

    def delay_margin(self, interval: float | None = None) -> float:
        """The delay at which stability is first lost: 0 if there is none to lose, ∞ if it never is."""
        if self.is_unstable(0.0, interval):
            return 0.0
        if not interval or not self.feeds_back:
            return min((crossing.first for crossing in self.crossings if crossing.destabilises), default=np.inf)
        periods = [2 * np.pi / crossing.frequency for crossing in self.crossings]
        longest = 2 * max(periods, default=0.0) + LONGEST_LAG * interval
        shortest = max(self._first_trial, FIRST_TRIAL * interval)
        return first_loss(lambda delay: self._excess(delay, interval), [0.0, *self._trials(shortest, longest)])

    def interval_margin(self, delay: float = 0.0) -> float:
        """The publication interval at which stability is first lost: 0 if there is none to lose, ∞ if it never is."""
        if self.unstable_roots(delay):
            return 0.0
        if not self.feeds_back:
            return np.inf
        shortest = self._first_trial
        while self._excess(delay, shortest) > 0:
            if (shortest := shortest / 10) < BRIEFEST * self._first_trial:
                return 0.0
        decays = -self._poles.real
        slowest = decays[decays > self.tolerance].min(initial=self._rates(self._poles).min())
        longest = (SETTLED / slowest + delay) * (1 if (decays > self.tolerance).all() else UNSETTLED)
        return first_loss(lambda interval: self._excess(delay, interval), self._trials(shortest, longest))

    @cached_property
    def _first_trial(self) -> float:
        return FIRST_TRIAL / max(self.bandwidth(ALIASED), self._rates(self._poles).min())

    def _trials(self, shortest: float, longest: float) -> list[float]:
        """Rising minutes: even in logarithm, and in step with each resonance for as long as it rings."""
        parts = [geometric_trials(shortest, max(longest, 2 * shortest))]
        for pole in self._resonances:
            times = np.arange(1, MOST_RINGING_TRIALS) * np.pi / 4 / pole.imag
            parts.append(times[(times > shortest) & (times < longest) & (times * -pole.real < np.pi)])
        return np.unique(np.concatenate(parts)).tolist()
