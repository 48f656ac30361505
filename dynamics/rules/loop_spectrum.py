"""The modes of a market under any price law: continuous, delayed, or sampled and held."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dynamics.numerics.delay_roots import delay_roots
from dynamics.numerics.eigenvectors import Eigenvectors
from dynamics.numerics.sampled_map import SampledMap
from dynamics.rules.price_loop import PriceLoop
from dynamics.rules.spectrum import Derivatives, Spectrum, rounding_of_rates
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import CaseError, NoEquilibrium
from equilibrium.solvers.arrays import Complexes, Ints, max_abs

UNFELT = 1e-9  # radians that the quickest root turns in a delay that changes no digit we report
UNDECIDED = 1e-8  # a damping ratio so small that the count of crossings may differ from the root's sign
VANISHED = 1e-12  # a multiplier this small, relative to the largest or to one, is the matrix exponential's rounding
WHOLE_PAST_UP_TO = 300  # past prices; a longer memory is projected, and only its leading modes are found
MOST_INTERVALS_LATE = 100_000  # the projection is built over every one


class LoopSpectrum(Spectrum):
    """The states are the participants, the law's states, and the prices on their way to the participants."""

    _vectors: Eigenvectors  # over the loop's state, followed by the prices' past
    _kept: Ints  # which of them belong to the coupled modes

    def __init__(self, linear: Linearisation, loop: PriceLoop, remembers: bool) -> None:
        self._loop, controller = loop, loop.controller
        labels = controller.state_labels
        # The past of a price that is itself a state counts with that state.
        first = len(labels) if controller.price_state is None else controller.price_state * len(controller.places)
        self._prices = first + np.arange(loop.open.signals)
        if remembers and controller.price_state is None:
            labels += [("published price", row) for row in linear.row_names]
        super().__init__(linear, loop.market, [*linear.names, *(f"{state} ({place})" for state, place in labels)])

    def _coupled_projector(self, coupled: Ints) -> Complexes:
        left, right = self._vectors.pair(self._kept[coupled])
        count, size = len(self.reduced.poles), self._loop.open.size
        market = (self.reduced.lifted(left[:count]) * self.reduced.lifted(right[:count])).sum(axis=1)
        products, law = (left * right).sum(axis=1), np.zeros(len(self.states) - len(market), complex)
        law[: size - count] = products[count:size]
        if len(products) > size:
            law[self._prices] += products[size:].reshape(-1, len(self._prices)).sum(axis=0)
        return np.concatenate([market, law])

    def _pair(self, modes: Ints) -> tuple[Complexes, Complexes]:
        """The eigenvectors of those modes that are coupled, over the loop's own state."""
        left, right = self._vectors.pair(self._kept[self._coupled(modes)])
        return left[: self._loop.open.size], right[: self._loop.open.size]


def _branches(change: Complexes, modes: Ints) -> Complexes:
    """How each branch of a repeated eigenvalue moves. Those of hidden modes stay put."""
    return np.pad(np.linalg.eigvals(change), (0, len(modes) - len(change))).astype(complex)


class ContinuousSpectrum(LoopSpectrum):
    """A delay gives endlessly many modes. The leading ones must agree with the count of exact crossings."""

    def __init__(self, linear: Linearisation, loop: PriceLoop, delay: float, everything: bool) -> None:
        quickest = max_abs(np.abs(loop.roots)) if delay else 0.0
        self._delay = delay if loop.feeds_back and delay * quickest > UNFELT else 0.0
        super().__init__(linear, loop, remembers=self._delay > 0)
        if not self._delay:
            self.count, self._vectors = len(self.states), Eigenvectors(loop.open.closed())
            self._kept = np.arange(loop.open.size)
            values = self._vectors.values
            self._rank(values, rounding_of_rates(max(loop.market.scale, max_abs(np.abs(values)))), everything)
            return
        self.count = None
        roots, self._vectors, self._kept = self._delayed_roots(quickest)
        self._rank(roots, loop.tolerance, everything=False)
        by_count, rate = loop.unstable_roots(delay) > 0, self.growth_rate
        if rate is None or (by_count != (rate > 0) and abs(rate) > UNDECIDED * abs(self.eigenvalues[0])):
            raise NoEquilibrium("the roots under this delay failed their check against the exact crossings")

    def _delayed_roots(self, quickest: float) -> tuple[Complexes, Eigenvectors, Ints]:
        return delay_roots(self._loop.open, self._delay, self._loop.bandwidth(), quickest)

    def derivatives(self, modes: Ints) -> Derivatives:
        """With the eigenvectors paired over the past too, ds = leftᵀ d(own + hears · sends · exp(−s · delay)) right."""
        loop, root, (left, right) = self._loop.open, self.eigenvalues[modes[0]], self._pair(modes)
        heard = left.T @ loop.hears * np.exp(-root * self._delay) if right.size else left.T @ loop.hears
        changes = {key: (left.T @ by.own + heard @ by.sends) @ right for key, by in self._loop.changes().items()}
        changes["delay"] = -root * heard @ loop.sends @ right
        by_pricing = {key: _branches(change, modes) for key, change in changes.items()}
        return Derivatives(*self._inertial_derivatives(modes), by_pricing)


class DeferredSpectrum(ContinuousSpectrum):
    """All the modes of a large market with no delay, which cost the cube of their number, found only when read.

    The growth rate, and so the verdict, is that of the least stable ones alone.
    """

    def __init__(self, least_stable: Spectrum, whole_loop: Callable[[], PriceLoop]) -> None:
        self.linear, self._growth_rate, self._whole_loop = least_stable.linear, least_stable.growth_rate, whole_loop

    @property
    def growth_rate(self) -> float | None:
        return self._growth_rate

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_whole_loop" not in vars(self):
            raise AttributeError(name)
        whole = ContinuousSpectrum(self.linear, self._whole_loop(), 0.0, everything=True)
        del self._whole_loop
        vars(self).update(vars(whole))
        return getattr(self, name)


class SampledSpectrum(LoopSpectrum):
    """A multiplier z of the exact map over one interval h is the eigenvalue ln(z)/h."""

    def __init__(self, linear: Linearisation, loop: PriceLoop, delay: float, interval: float, everything: bool) -> None:
        if delay > MOST_INTERVALS_LATE * interval:
            raise CaseError(
                f"pricing: the delay is more than {MOST_INTERVALS_LATE:,} intervals; "
                "leave the interval out, as such a price is as good as continuous"
            )
        self._map = step = loop.sampled(delay, interval, WHOLE_PAST_UP_TO // max(loop.open.signals, 1))
        super().__init__(linear, loop, remembers=step.memory > 0)
        if not np.isfinite(step.matrix).all():
            raise CaseError(
                f"pricing: within one interval of {interval:g} minutes a disturbance grows beyond any number, "
                "so the market is unstable and its modes cannot be given; shorten the interval"
            )
        self.count = len(linear.free) + len(loop.controller.state_labels) + step.memory * loop.open.signals
        self._vectors, everything = Eigenvectors(step.matrix), everything and step.complete
        values = self._vectors.values
        lasting = np.flatnonzero(np.abs(values) > VANISHED * max(max_abs(np.abs(values)), 1.0))
        self._kept = lasting[step.genuine(values[lasting])]
        self._rank_multipliers(values, self._kept, interval, loop.sampled_tolerance(interval), everything)
        if not step.complete and self.verdict != "unstable" and not self._resolves(step, delay):
            raise NoEquilibrium("the roots under this delay failed their check: it spans too many swings and intervals")

    def _resolves(self, step: SampledMap, delay: float) -> bool:
        return len(self._kept) > 0 and self._loop.bandwidth() * delay < step.nodes

    def derivatives(self, modes: Ints) -> Derivatives:
        """Each is first that of the multiplier z; ds = dz/(z·h)."""
        step, root, tau = self._map, self.eigenvalues[modes[0]], self.linear.inertia
        hidden = self._hidden_projector(modes) / tau  # such a mode is s = −K/τ, whatever the interval
        if not len(coupled := self._coupled(modes)):
            keys = (*self._loop.controller.by_parameter, "delay", "interval")
            return Derivatives(-root * hidden, -hidden + 0j, dict.fromkeys(keys, np.zeros(len(modes), complex)))
        z, pair = self._vectors.values[self._kept[coupled[0]]], self._pair(modes)
        mode, scale = step.mode(z, *pair), 1 / (z * step.interval)

        # K_kk is one entry of the state matrix, and τ_k divides a whole row.
        count, gradient = len(self.reduced.poles), scale * mode.gradient()
        rows = np.hstack([step.loop.own, step.loop.hears])[:count]
        by_stiffness = -hidden - self._diagonal(gradient[:count, :count]) / tau
        by_tau = -root * hidden - self._diagonal(gradient[:count] @ rows.T) / tau
        changes = {key: scale * mode.by_change(by.own, by.sends) for key, by in self._loop.changes().items()}

        def by_timing(step: SampledMap) -> dict[str, Complexes]:
            """The stretches last delay − lag·h and (lag + 1)·h − delay."""
            first, second = step.mode(z, *pair).by_minutes()
            by_interval = scale * ((step.lag + 1) * second - step.lag * first - np.eye(len(first)) * z * root)
            return {"delay": scale * (first - second), "interval": by_interval}

        # At a whole number of intervals the growth rate has a corner: a longer interval acts like a shorter delay.
        later = earlier = by_timing(step)
        if step.lag and not step.offset:
            earlier = by_timing(replace(step, lag=step.lag - 1, offset=step.interval))
        raised = changes | {"delay": later["delay"], "interval": earlier["interval"]}
        lowered = {"delay": earlier["delay"], "interval": later["interval"]}
        by_pricing, if_lowered = ({key: _branches(c, modes) for key, c in side.items()} for side in (raised, lowered))
        return Derivatives(by_tau, by_stiffness, by_pricing, if_lowered)

    def _diagonal(self, matrix: Complexes) -> Complexes:
        """Of a matrix over the market's coordinates, once it is written over the participants."""
        return (self.reduced.lifted(matrix) * self.reduced.lifted(np.eye(len(matrix)))).sum(axis=1)
