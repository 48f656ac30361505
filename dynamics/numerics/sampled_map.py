"""The exact map over one interval of a loop whose signal is sampled, delayed and held."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import block_diag, expm, expm_frechet

from dynamics.numerics.open_loop import OpenLoop, carried
from equilibrium.solvers.arrays import Bools, Complexes, Floats

WHOLE = 1e-9  # a delay this near a whole number of intervals is that number: 0.3 is three times 0.1


@dataclass(frozen=True, eq=False)
class SampledMap:
    """The signal is sampled every `interval`, and arrives `lag` whole intervals and `offset` minutes later.

    So an interval has two stretches: for `offset` minutes the sample of age lag + 1 is in force, and
    then that of age `lag`. The map's state is the loop's, followed by the past samples, newest first.
    If there are more than `nodes` of those, they are projected on that many polynomials in their age.
    That is exact for slow modes, and being a contraction it adds no growth of its own.
    See Åström and Wittenmark, Computer-Controlled Systems, section 2.3.
    """

    loop: OpenLoop
    interval: float
    lag: int
    offset: float
    nodes: float = np.inf

    @classmethod
    def of(cls, loop: OpenLoop, interval: float, delay: float, nodes: float = np.inf) -> "SampledMap":
        lag = int(delay / interval + WHOLE)
        offset = delay - lag * interval
        return cls(loop, interval, lag, offset if offset > WHOLE * interval else 0.0, nodes)

    @property
    def memory(self) -> int:
        """The age of the oldest sample that is still needed."""
        return self.lag + (self.offset > 0)

    @property
    def complete(self) -> bool:
        return self.memory <= self.nodes

    @cached_property
    def _basis(self) -> Floats:
        """The past samples by their coordinates, which are orthonormal."""
        if self.complete:
            return np.eye(self.memory)
        return np.linalg.qr(chebvander(np.linspace(-1, 1, self.memory), int(self.nodes) - 1))[0]

    def _recall(self, age: int) -> Floats:
        """From the present sample and the past's coordinates, to the sample of this age."""
        return np.append(0.0, self._basis[age - 1]) if age else np.eye(1 + self._basis.shape[1])[0]

    @cached_property
    def _history(self) -> Floats:
        """From the same, to those coordinates one interval later."""
        return np.hstack([self._basis[:1].sum(axis=0)[:, None], self._basis[1:].T @ self._basis[:-1]])

    @cached_property
    def _generator(self) -> Floats:
        """The state matrix with the held signal appended."""
        return np.pad(np.hstack([self.loop.own, self.loop.hears]), ((0, self.loop.signals), (0, 0)))

    @cached_property
    def _stretches(self) -> list[tuple[float, int, Floats]]:
        """Each one's minutes, the age of the sample in force, and its transition matrix."""
        spans = (self.offset, self.lag + 1), (self.interval - self.offset, self.lag)
        with np.errstate(over="ignore", invalid="ignore"):
            return [(minutes, age, expm(self._generator * minutes)[: self.loop.size]) for minutes, age in spans]

    @cached_property
    def matrix(self) -> Floats:
        """Not finite if the loop outgrows the floats within one interval."""
        signals, each = self.loop.with_past(len(self._history)), np.eye(self.loop.signals)
        state = np.eye(self.loop.size, signals.shape[1])
        for minutes, age, transition in self._stretches:
            if minutes:
                with np.errstate(over="ignore", invalid="ignore"):
                    state = transition @ np.vstack([state, np.kron(self._recall(age), each) @ signals])
        return np.vstack([state, np.kron(self._history, each) @ signals])

    def spectral_radius(self) -> float:
        if not np.isfinite(self.matrix).all():
            return np.inf
        return float(np.abs(np.linalg.eigvals(self.matrix)).max(initial=0))

    def genuine(self, multipliers: Complexes) -> Bools:
        """Which multipliers are the loop's own, rather than the projection's."""
        if self.complete:
            return np.ones(len(multipliers), bool)
        good = np.abs(self.memory * np.log(multipliers)) < self.nodes
        slow = multipliers[good]
        good[good] = carried(self._history, self._basis[-1], slow, slow ** -float(self.memory))
        return good

    def mode(self, multiplier: complex, left: Complexes, right: Complexes) -> "SampledMode":
        """Follow a multiplier's eigenvectors, given over the loop's own state, through one interval."""
        (_, old, first), (_, new, second) = self._stretches
        size, signal = self.loop.size, self.loop.sends @ right
        start = np.vstack([right, signal * multiplier**-old])
        middle = np.vstack([first @ start, signal * multiplier**-new])
        ends = second[:, :size].T @ left, left
        paths = [
            _Stretch(minutes, transition, multiplier**-age, begins, end)
            for (minutes, age, transition), begins, end in zip(self._stretches, (start, middle), ends, strict=True)
        ]
        return SampledMode(self._generator, right, paths)


@dataclass(frozen=True, eq=False)
class _Stretch:
    minutes: float
    transition: Floats
    lag: complex  # the held signal, relative to the newest sample
    start: Complexes  # the right eigenvectors with the held signal, as the stretch begins
    end: Complexes  # the left eigenvectors as it ends


@dataclass(frozen=True, eq=False)
class SampledMode:
    """The derivatives of a multiplier, perhaps repeated: its branches move by the eigenvalues of these matrices."""

    generator: Floats
    right: Complexes
    stretches: list[_Stretch]

    def by_minutes(self) -> list[Complexes]:
        """By the length of each stretch."""
        return [part.end.T @ part.transition @ self.generator @ part.start for part in self.stretches]

    def by_change(self, own: Floats, sends: Floats) -> Complexes:
        """When the loop's matrices change so."""
        size, total = len(own), np.zeros((self.right.shape[1],) * 2, complex)
        change = block_diag(own, np.zeros((len(sends),) * 2))
        for part in self.stretches:
            moved = expm_frechet(self.generator * part.minutes, change * part.minutes, compute_expm=False)[:size]
            total += part.end.T @ (moved @ part.start + part.lag * part.transition[:, size:] @ sends @ self.right)
        return total

    def gradient(self) -> Complexes:
        """Of the branches' sum, by each entry of `own` and, in the last columns, of `hears`."""
        size, total = len(self.right), np.zeros(self.generator.shape, complex)
        for part in self.stretches:
            outer = np.pad(part.end @ part.start.T, ((0, len(total) - size), (0, 0)))
            total += expm_frechet(self.generator.T * part.minutes, outer * part.minutes, compute_expm=False)
        return total[:size]
