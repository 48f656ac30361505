"""The feedback loop of `imbalance` pricing (Alvarado, 1999), and its exact margins.

    diag(τ) ẋ = −K x + Aᵀ μ(t − delay) − gain · [suppliers only] Aᵀ E,    Ė = A x,    tau · μ̇ = −E

With H(s) = A (sτ + K)⁻¹ Aᵀ, and H_s the suppliers' part of it, the roots s solve

    det( s I + gain · H_s + exp(−s · delay) H / (tau · s) ) = 0
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dynamics.numerics.axis_crossings import frequency_grid, zero_crossings
from dynamics.numerics.reduced_model import ReducedModel
from equilibrium.solvers.arrays import Complexes, Floats, max_abs
from equilibrium.solvers.rank import thin_svd
from equilibrium.solvers.tolerances import ZERO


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
class Loop:
    market: ReducedModel  # of kind 1 for suppliers, 0 for consumers
    tau: float
    gain: float

    @property
    def blocks(self) -> tuple[slice, slice, slice]:
        """Where the quantities, the errors and the prices lie in the state."""
        count, rows = self.market.columns.shape
        return slice(0, count), slice(count, count + rows), slice(count + rows, count + 2 * rows)

    @cached_property
    def supply_columns(self) -> Floats:
        return self.market.columns * self.market.kinds[:, None]

    def matrix(self, closed: bool = True) -> Floats:
        """The state matrix without delay; unless `closed`, participants do not see the prices."""
        x, error, price = self.blocks
        matrix = np.zeros((price.stop, price.stop))
        matrix[x, x] = np.diag(-self.market.poles)
        matrix[x, error] = -self.gain * self.supply_columns
        matrix[x, price] = self.market.columns * closed
        matrix[error, x] = self.market.columns.T
        matrix[price, error] = -np.eye(price.stop - price.start) / self.tau
        return matrix

    @cached_property
    def roots(self) -> Complexes:
        """The coupled eigenvalues without delay."""
        return np.linalg.eigvals(self.matrix()).astype(complex)

    @property
    def tolerance(self) -> float:
        return ZERO * max(self.market.scale, float(np.abs(self.roots).max(initial=0)))

    @property
    def unstable_roots(self) -> int:
        """Without delay, hidden modes included."""
        return int((self.roots.real > self.tolerance).sum() + (self.market.hidden < -self.tolerance).sum())

    def _responses(self, frequencies: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """s·I, H_s and H/(tau·s), one of each per frequency."""
        s, columns = 1j * frequencies[:, None, None], self.market.columns
        whole, supply = np.zeros((2, len(s), columns.shape[1], columns.shape[1]), complex)
        for part in np.array_split(np.arange(len(s)), 1 + len(s) * columns.size // 2_000_000):
            weighted = columns.T / (s[part] + self.market.poles)
            whole[part], supply[part] = weighted @ columns, weighted @ self.supply_columns
        return s * np.eye(columns.shape[1], dtype=complex), supply, (whole / (self.tau * s)).astype(complex)

    def _grid(self, resonances: Complexes, reach: float) -> Floats:
        rates = np.abs(np.concatenate([self.roots, self.market.poles, resonances]))
        rates = rates[rates > self.tolerance]
        return frequency_grid(rates.min() / reach, rates.max() * reach, resonances)

    def _loop_gains(self, frequencies: Floats) -> Complexes:
        """The eigenvalues ℓ of the loop through the price, by rising modulus. A root has ℓ · exp(−s · delay) = −1."""
        s, supply, priced = self._responses(frequencies)
        inverses = np.linalg.eigvals(np.linalg.solve(priced, s + self.gain * supply))  # H is never singular
        values = 1 / np.where(inverses == 0, 1e-300, inverses)
        return np.take_along_axis(values, np.abs(values).argsort(axis=1), axis=1).astype(complex)

    @cached_property
    def crossings(self) -> list[Crossing]:
        """Roots cross where |ℓ| = 1: to the right where |ℓ| falls with frequency, and back where it rises."""
        if not self.market.columns.size:
            return []
        grid = self._grid(np.linalg.eigvals(self.matrix(closed=False)).astype(complex), reach=30)
        found = []
        for frequency, index, slope in zero_crossings(lambda w: np.log(np.abs(self._loop_gains(w)) + 1e-300), grid):
            phase = float(np.angle(-self._loop_gains(np.array([frequency]))[0, index]))
            if abs(phase) < 1e-11:  # on the axis already without delay, and not yet counted as unstable
                phase = 0.0 if slope < 0 else 2 * np.pi
            found.append(Crossing(frequency, (phase + 2 * np.pi * (phase < 0)) / frequency, slope < 0))
        return found

    def unstable_roots_at(self, delay: float) -> int:
        crossings = self.crossings if delay else []
        return self.unstable_roots + sum((2 if c.destabilises else -2) * c.passed(delay) for c in crossings)

    def delay_margin(self) -> float:
        """The delay at which stability is first lost: 0 if there is none to lose, ∞ if it never is."""
        if self.unstable_roots:
            return 0.0
        return min((crossing.first for crossing in self.crossings if crossing.destabilises), default=np.inf)

    def gain_margin(self) -> float:
        """The smallest gain that is stable without delay; ∞ if none is."""
        idle = replace(self, gain=0.0)
        if not idle.unstable_roots:
            return 0.0
        gains, at = idle._critical_gains(), 0
        while at < len(gains):
            above = np.sqrt(gains[at] * gains[at + 1]) if at + 1 < len(gains) else 2 * gains[at]
            unstable = replace(self, gain=above).unstable_roots
            if not unstable:
                return gains[at]
            at += max(unstable // 2, 1)  # each critical gain moves one pair at most
        return np.inf

    def _critical_gains(self) -> list[float]:
        """The gains that put a root on the axis: 1/gain is then a real eigenvalue of −(s + H/(tau·s))⁻¹ H_s."""
        reached = thin_svd(self.supply_columns.T / (max_abs(self.supply_columns) or 1.0))[0]
        if not reached.size:
            return []

        def inverse_gains(frequencies: Floats) -> Complexes:
            s, supply, priced = self._responses(frequencies)
            values = np.linalg.eigvals(-reached.T @ np.linalg.solve(s + priced, supply @ reached))
            return np.take_along_axis(values, np.sin(np.angle(values)).argsort(axis=1), axis=1).astype(complex)

        crossings = zero_crossings(lambda w: np.sin(np.angle(inverse_gains(w))), self._grid(self.roots, reach=1e3))
        values = (inverse_gains(np.array([frequency]))[0, index] for frequency, index, _ in crossings)
        return sorted(1 / value.real for value in values if value.real > 0 and abs(value.imag) < 1e-6 * value.real)
