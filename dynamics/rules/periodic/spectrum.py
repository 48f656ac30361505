"""The modes under `periodic` pricing. A multiplier z per interval h is the eigenvalue ln(z)/h."""

from functools import cached_property

import numpy as np
from scipy.special import exprel

from dynamics.numerics.eigenvectors import Eigenvectors
from dynamics.rules.periodic.clearing_map import ClearingMap
from dynamics.rules.periodic.stranded import obstacle
from dynamics.rules.spectrum import ALL_MODES_UP_TO, LARGEST_EXPONENT, Derivatives, Spectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Pricing
from equilibrium.solvers.arrays import Complexes, Ints, max_abs
from equilibrium.solvers.tolerances import ZERO

VANISHED = 1e-15  # a multiplier this small, relative to the largest, is zero
SMALL_EXPONENT = 1e-4  # below this, a series keeps more digits than the closed form


def map_of(linear: Linearisation, pricing: Pricing, delay: int, merge: bool = True) -> ClearingMap:
    """The map that these participants would follow, with a `delay` in whole intervals."""
    return ClearingMap(
        linear.chasers.reduced(merge), linear.dispatch.stiffness, pricing.interval or 1.0, pricing.smoothing, delay
    )


class PeriodicSpectrum(Spectrum):
    def __init__(self, linear: Linearisation, pricing: Pricing, brief: bool = False) -> None:
        memory = (pricing.smoothing < 1) + int(pricing.delay)
        count = len(linear.chasers.free) + memory * len(linear.rows)
        everything = count <= ALL_MODES_UP_TO and not brief
        self._map = step = map_of(linear, pricing, int(pricing.delay), merge=not everything)
        prices = [f"price ({row})" for row in linear.row_names if memory]
        super().__init__(linear, step.chasers, linear.chasers.names + prices)
        if self.blocked:
            return
        self.count, matrix = count, step.matrix()
        self._vectors = Eigenvectors(matrix, None if memory else np.sqrt(exprel(step.exponents)))
        values = self._vectors.values
        self._kept = np.flatnonzero(np.abs(values) > VANISHED * max_abs(np.abs(values), np.exp(step.exponents)))
        self._rank_multipliers(values, self._kept, step.interval, ZERO / step.interval, everything)

    @property
    def blocked(self) -> bool:
        return bool(len(self.linear.stranded))

    @cached_property
    def obstacle(self) -> str | None:
        return obstacle(self.linear)

    def _coupled_projector(self, coupled: Ints) -> Complexes:
        left, right = self._vectors.pair(self._kept[coupled])
        count = len(self.reduced.poles)
        market = (self.reduced.lifted(left[:count]) * self.reduced.lifted(right[:count])).sum(axis=1)
        memory = (left[count:] * right[count:]).sum(axis=1)
        return np.concatenate([market, memory.reshape(-1, len(self.linear.rows)).sum(axis=0) if len(memory) else []])

    def derivatives(self, modes: Ints) -> Derivatives:
        """Each is first that of the multiplier z; ds = dz/(z·h)."""
        linear, step, root = self.linear, self._map, self.eigenvalues[modes[0]]
        coupled, h, alpha = self._kept[self._coupled(modes)], step.interval, step.smoothing
        chasers, chases = linear.chasers, linear.chases
        by_tau, by_stiffness = np.zeros((2, len(linear.free)), complex)

        # A hidden mode is a chaser's own, s = −K/τ, whatever the interval.
        hidden = self._hidden_projector(modes) / chasers.inertia
        by_tau[chases], by_stiffness[chases] = -root * hidden, -hidden
        by_pricing = {"interval": np.zeros(len(modes), complex), "smoothing": np.zeros(len(modes), complex)}
        if not len(coupled):
            return Derivatives(by_tau, by_stiffness, by_pricing)

        # Row k is y' = a y + ψ·price with ψ = (h/τ) exprel(u) and u = −K h/τ; along the mode, ψ·price = (z − a) y.
        z = self._vectors.values[coupled[0]]
        share = self._coupled_projector(self._coupled(modes))[: len(chasers.free)] / (z * h)
        u = np.minimum(-chasers.stiffness.diagonal * h / chasers.inertia, LARGEST_EXPONENT)
        a, small = np.exp(u), np.abs(u) < SMALL_EXPONENT
        log_slope = np.where(small, 0.5 + u / 12, (a / exprel(u) - 1) / np.where(small, 1, u))  # d ln exprel/du
        by_u = a + (z - a) * log_slope
        by_stiffness[chases] -= share * by_u * h / chasers.inertia
        by_tau[chases] -= share * (by_u * u + (z - a)) / chasers.inertia

        # A dispatched participant's K_kk changes M by the outer product of its own dispatch.
        kept, priced, last, measured = step.parts()
        left, right = self._vectors.pair(coupled)
        count = int((~chases).sum())
        dispatch = np.array([linear.dispatch.solve(np.zeros(count), gap)[0] for gap in np.eye(len(linear.rows))]).T
        moved = (dispatch @ (priced.T @ left)) * (dispatch @ (measured @ right))
        by_stiffness[~chases] = -alpha * moved.sum(axis=1) / (z * h)

        count, decay = len(step.chasers.poles), np.exp(step.exponents)
        by_interval = np.zeros(kept.shape)
        by_interval[:count] = (
            decay[:, None] * step.chasers.columns @ ((1 - alpha) * last - alpha * step.slope @ measured)
        )
        by_interval[:count, :count] -= np.diag(step.chasers.poles * decay)
        # Without smoothing the last price is no state; along the mode it is the new price over z.
        previous = last if alpha < 1 else -step.slope @ measured / z
        by_smoothing = -priced @ (previous + step.slope @ measured)
        for key, change, offset in (("interval", by_interval, -root / h), ("smoothing", by_smoothing, 0)):
            by_pricing[key][: len(coupled)] = self._vectors.branches(coupled, change, len(coupled)) / (z * h) + offset
        return Derivatives(by_tau, by_stiffness, by_pricing)
