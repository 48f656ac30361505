"""How the outputs of a linear system approach their final values after a step."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from dynamics.numerics.eigenvectors import Eigenvectors
from equilibrium.solvers.arrays import Complexes, Floats, max_abs

SETTLED = 0.02  # of the largest departure from the final values, or of the step itself if that is larger
SAMPLES = 128  # for each doubling of the time
FIRST_STEP = 0.1  # of the shortest time constant
FADED = 1e-5  # of the same: what is left adds nothing to the area
MOST_DOUBLINGS = 45  # after as many squarings, rounding error has taken over
STILL = 1e-11  # of the terms that make up the outputs: a smaller departure is their rounding
VANISHED = 1e-12  # a multiplier this small is zero, and has no eigenvalue


@dataclass(frozen=True, eq=False)
class StepResponse:
    """The outputs are final + reads · z, where ż = matrix · z from `start`; or with a `step`, z' = matrix · z.

    A `matrix` with one axis is a diagonal. `held` outputs keep each value for a whole step.
    """

    matrix: Floats
    start: Floats
    reads: Floats
    final: Floats
    step: float = 0.0
    held: bool = False
    unresolved: float = 0.0  # what happens within this time counts as the step itself
    noise: float = 0.0  # a departure that is known to be only the model's own error

    @classmethod
    def driven(
        cls,
        matrix: Floats,
        push: Floats,
        reads: Floats,
        direct: Floats,
        step: float,
        held: bool,
        unresolved: float = 0.0,
    ) -> "StepResponse":
        """From rest, with a constant `push` added to the motion and `direct` to the outputs."""
        change = matrix - np.eye(len(matrix)) * bool(step)
        scales = np.abs(change).max(axis=1, initial=0)
        scales[scales == 0] = 1
        rest = np.linalg.lstsq(change / scales[:, None], -push / scales)[0] if len(push) else push
        return cls(matrix, -rest, reads, reads @ rest + direct, step, held, unresolved)

    @cached_property
    def _path(self) -> tuple[Floats, Floats] | None:
        """Times, and the largest departure at each. The stride doubles as time does. None if they do not fade."""
        noise = max(self.noise, STILL * max_abs(self.final, np.abs(self.reads) @ np.abs(self.start)))
        rate = max_abs(np.abs(self.matrix).reshape(len(self.start), -1).sum(axis=1)) if len(self.start) else 0.0
        if not (len(self.start) and noise and (self.step or rate)):
            return np.zeros(1), np.zeros(1)
        stride = self.step or max(FIRST_STEP / rate, self.unresolved)
        diagonal = self.matrix.ndim == 1
        times_by = np.multiply if diagonal else np.matmul
        leap = self.matrix if self.step else np.exp(stride * self.matrix)[:, None] if diagonal else None
        leap = expm(stride * self.matrix) if leap is None else leap
        states = self.start[:, None]
        while states.shape[1] < SAMPLES:
            states, leap = np.hstack([states, times_by(leap, states)]), times_by(leap, leap)
        times, gaps = [stride * np.arange(SAMPLES)], [np.abs(self.reads @ states).max(axis=0)]
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(MOST_DOUBLINGS):
                later = times_by(leap, states)
                times.append(stride * np.arange(SAMPLES, 2 * SAMPLES))
                gaps.append(np.abs(self.reads @ later).max(axis=0))
                if gaps[-1].max() <= max(FADED * max_abs(*gaps), noise) < np.inf:
                    departures = np.concatenate(gaps)
                    return np.concatenate(times), np.where(departures > noise, departures, 0.0)
                states, leap, stride = np.hstack([states, later])[:, ::2], times_by(leap, leap), 2 * stride
        return None

    @cached_property
    def settling_time(self) -> float:
        """When every output has entered the band for good. ∞ if they never do."""
        if self._path is None:
            return np.inf
        times, gaps = self._path
        band = SETTLED * max_abs(gaps, self.final)
        if not len(outside := np.flatnonzero(gaps > band)):
            return 0.0
        last = outside[-1]
        if self.held:
            return float(times[last + 1])
        time = float(np.interp(-band, -gaps[last : last + 2], times[last : last + 2]))
        return time if time > self.unresolved else 0.0

    @property
    def area(self) -> float:
        """Under the largest departure, over all time."""
        if self._path is None:
            return np.inf
        times, gaps = self._path
        spans = np.diff(times)
        halves = (spans - self.step * self.held) / 2
        return float((spans - halves) @ gaps[:-1] + halves @ gaps[1:])

    @cached_property
    def modes(self) -> tuple[Complexes, Floats]:
        """The eigenvalues that the outputs show, with one of each conjugate pair, and their residues, largest first."""
        if self.matrix.ndim == 1:
            values, sizes = self.matrix.astype(complex), np.abs(self.reads * self.start).max(axis=0, initial=0)
        elif len(self.start):
            vectors = Eigenvectors(self.matrix)
            kept = np.flatnonzero(np.abs(vectors.values) > VANISHED * bool(self.step))
            (left, right), values = vectors.pair(kept), vectors.values[kept]
            sizes = np.abs((self.reads @ right) * (self.start @ left)).max(axis=0, initial=0) * (1 + (values.imag > 0))
            values, sizes = values[values.imag >= 0], sizes[values.imag >= 0]
            values = np.log(values.real + 1j * (values.imag + 0.0)) / self.step if self.step else values
        else:
            return np.zeros(0, complex), np.zeros(0)
        shown = (sizes > max(self.noise, STILL * max_abs(sizes, self.final))) & (values.real * self.unresolved > -1)
        order = np.flatnonzero(shown)[np.argsort(-sizes[shown], kind="stable")]
        return values[order], sizes[order]
