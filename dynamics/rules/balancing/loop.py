"""The loop through the grid, whose areas swing against each other hundreds of times faster than a market moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dynamics.numerics.delay_roots import delay_roots
from dynamics.numerics.eigenvectors import Eigenvectors
from dynamics.numerics.fast_roots import with_roots_near
from dynamics.numerics.open_loop import FEWEST_NODES
from dynamics.numerics.sampled_map import SampledMap
from dynamics.rules.loop_spectrum import ContinuousSpectrum
from dynamics.rules.price_loop import ALIASED, PriceLoop
from dynamics.rules.spectrum import rounding_of_rates
from equilibrium.solvers.arrays import Complexes, Ints, max_abs

CARRIED_PHASE = 40.0  # radians that a root may turn during the delay, and still be sought among nodes
SURELY_CARRIED = 4.0  # radians for which the fewest nodes are enough


@dataclass(frozen=True, eq=False)
class GridLoop(PriceLoop):
    """A swing on which the price has little hold cannot be made to grow, so it sets no trial and needs no nodes."""

    @cached_property
    def tolerance(self) -> float:
        """From the quickest pair of states, which spares a search the eigenvalues."""
        closed = self.open.closed()
        return rounding_of_rates(max(self.market.scale, np.sqrt(max_abs(closed * closed.T))))

    def sampled(self, delay: float, interval: float, nodes: int = 0) -> SampledMap:
        """A short memory is kept whole, so the bandwidth need not be known."""
        whole = SampledMap.of(self.open, interval, delay)
        return whole if whole.memory <= FEWEST_NODES else super().sampled(delay, interval, nodes)

    @cached_property
    def _swings(self) -> tuple[Complexes, Complexes]:
        """The lightly damped poles, and the largest loop gain at each."""
        poles = self._poles[self._poles.imag > np.abs(self._poles.real) + self.tolerance]
        if not len(poles) or not self.feeds_back:
            return poles, np.zeros(len(poles), complex)
        return poles, self._loop_gains(poles.imag + self.tolerance)[:, -1]

    @cached_property
    def _resonances(self) -> Complexes:
        poles, gains = self._swings
        return poles[np.abs(gains) > ALIASED]

    @property
    def holds_swings(self) -> bool:
        return bool(len(self._resonances))

    def fast_starts(self, delay: float) -> list[complex]:
        """Near the leading roots of each quick swing: its own pole, or the s at which ℓ · exp(−s · delay) = −1."""
        poles, gains = self._swings
        starts = [pole for pole in poles.tolist() if pole.imag * delay > SURELY_CARRIED]
        grid, sizes = self._scan[0], self._scan[1][:, -1]
        frequencies = np.array([grid[sizes.argmax()], *(crossing.frequency for crossing in self.crossings)])
        poles, gains = (
            np.append(poles, 1j * frequencies - np.inf),
            np.append(gains, self._loop_gains(frequencies)[:, -1]),
        )
        for pole, gain in zip(poles, gains, strict=True):
            if gain and pole.imag * delay > SURELY_CARRIED and (exponent := np.log(-gain)).real > pole.real * delay - 1:
                turns = round((pole.imag * delay - exponent.imag) / (2 * np.pi))
                starts += [(exponent + 2j * np.pi * (turns + more)) / delay for more in (-1, 0, 1)]
        return starts

    def excess(self, delay: float, interval: float | None) -> float:
        """Above zero if the loop is unstable, and as smooth near zero as can be had cheaply."""
        if interval:
            return self._excess(delay, interval)
        if not delay:
            return float(max([*self.roots.real, *-self.market.hidden]) - self.tolerance)
        nearest = min((abs(1 - crossing.first / delay) for crossing in self.crossings), default=1.0)
        return min(nearest, 1.0) * (1 if self.unstable_roots(delay) else -1)


class GridSpectrum(ContinuousSpectrum):
    """Under a delay, the slow roots come from nodes, and the quick ones from Newton's method."""

    _loop: GridLoop

    def _delayed_roots(self, quickest: float) -> tuple[Complexes, Eigenvectors, Ints]:
        loop, delay = self._loop, self._delay
        slow = delay_roots(loop.open, delay, min(loop.bandwidth(), CARRIED_PHASE / delay), quickest)
        return with_roots_near(loop.fast_starts(delay), loop.open, delay, slow)
