"""The grid's and the market's own verdicts, each mode's kind, and how much coupling they can bear."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from dynamics.numerics.bracketed_root import bracketed_root
from dynamics.rules.balancing.area_market import AreaMarket, area_market, power_system
from dynamics.rules.balancing.equations import STATE_NAMES
from dynamics.rules.balancing.findings import FREQUENCY, KINDS, MARKET, RESERVE, SWING, Alone, Bound
from dynamics.rules.balancing.loop import GridLoop
from dynamics.rules.balancing.power_system import PowerSystem
from dynamics.rules.spectrum import Spectrum, rounding_of_rates
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Pricing
from equilibrium.solvers.arrays import Floats, Ints, max_abs

_KIND_OF_STATE = dict(zip(STATE_NAMES, (FREQUENCY,) * 3 + (RESERVE,) * 2 + (FREQUENCY,), strict=True))
SWING_SHARE = 0.2  # that the angles and the frequencies each have in a swing; in a pure one, half
STEP, MOST_STEPS = 2.0, 24  # of the search for a margin, which so ends ten million times from where it began
PRECISION = 1e-7  # relative, of a margin


@dataclass(frozen=True, eq=False, repr=False)
class Coupling:
    """The market and the grid at one point. At a kink, each result is that of the worse side."""

    _pricing: Pricing
    _sides: Sequence[Linearisation]

    def __repr__(self) -> str:
        return f"<Coupling: the grid alone is {self.grid.verdict}, the market alone {self.market.verdict}>"

    @cached_property
    def system(self) -> PowerSystem:
        return power_system(self._sides[0].about_point[0], self._pricing.frequency)

    @cached_property
    def _markets(self) -> list[AreaMarket]:
        return [area_market(side, self._pricing.frequency) for side in self._sides]

    @property
    def coupled(self) -> bool:
        """Whether anyone who is free to move chases a price that answers the grid."""
        return any(market.rows[self.system.priced].any() for market in self._markets)

    @property
    def grid(self) -> Alone:
        """The grid's own verdict, as an `Alone`."""
        return Alone.of(self.system.modes)

    @cached_property
    def market(self) -> Alone:
        """The market's own, as an `Alone`. A flat offer has no mode of its own: it moves only when the price does."""
        models = [market.reduced(apart=False) for market in self._markets]
        poles = np.concatenate([part for model in models for part in (model.poles, model.hidden)])
        return Alone.of(-poles[np.abs(poles) > rounding_of_rates(max_abs(poles))] + 0j)

    @cached_property
    def reserve_slope(self) -> Bound | None:
        """The `Bound` on the price of reserve, in $/MWh per MW. None without secondary control."""
        return self._slope_bound("reserve_slope", self.system.secondary / self.system.shares, 1.0)

    @cached_property
    def frequency_price(self) -> Bound | None:
        """The `Bound` on the price of frequency, in $/MWh per Hz, or None."""
        return self._slope_bound("frequency_price", np.ones(self.system.count), 1000.0)

    @cached_property
    def chasing_demand(self) -> Bound | None:
        """The `Bound` on the MW of consumers who chase a price that moves, all resized together. None without any."""
        bounds = []
        for market in self._markets:
            chasing = market.free[~market.supplies & market.rows[self.system.priced].any(axis=0)]
            if megawatts := float(np.abs(market.about_point[0].quantities[chasing]).sum()):
                bounds.append(Bound(megawatts, megawatts * self._boundary(self._resized(market))))
        return min(bounds, key=lambda bound: bound.limit / bound.present, default=None)

    def _resized(self, market: AreaMarket) -> Callable[[float], GridLoop]:
        model, controller = market.balanced(apart=True), self.system.controller()

        def loop(factor: float) -> GridLoop:
            resized = copy(model)
            resized.columns = model.columns * np.where(model.kinds, 1, np.sqrt(factor))[:, None]
            return GridLoop(resized, controller)

        return loop

    def _slope_bound(self, key: str, possible: Floats, usual: float) -> Bound | None:
        """Where no area has the slope, it rises from zero in all that can have it, and the search starts at `usual`."""
        if not possible.any():
            return None
        present = self.system.figures[key]
        if not present.any():
            unstable = any(self._excess(GridLoop(m.balanced(), self.system.controller())) > 0 for m in self._markets)
            return Bound(0.0, 0.0 if unstable else usual * self.factor_borne(key, usual * possible))
        as_given = np.divide(present, possible, out=np.zeros(len(present)), where=possible > 0)
        steepest = int(as_given.argmax())
        value = float(as_given[steepest])
        return Bound(value, value * self.factor_borne(key, present), self.system.records[steepest].name)

    def factor_borne(self, key: str, slopes: Floats, fixed: Floats | float = 0.0) -> float:
        """The factor on these slopes, on top of the fixed ones, at the edge of stability that is nearest to 1."""

        def system(factor: float) -> PowerSystem:
            return self.system.with_figures(**{key: fixed + factor * slopes})

        def loops(market: AreaMarket) -> Callable[[float], GridLoop]:
            return lambda factor: GridLoop(market.balanced(), system(factor).controller())

        same = (system(1).priced == self.system.priced).all()
        markets = self._markets if same else [AreaMarket.of(side, system(1)) for side in self._sides]
        return min(self._boundary(loops(market)) for market in markets)

    def _excess(self, loop: GridLoop) -> float:
        return loop.excess(self._pricing.delay, self._pricing.interval)

    def _boundary(self, loop: Callable[[float], GridLoop]) -> float:
        excess = cache(lambda factor: self._excess(loop(factor)))
        unstable, factor = excess(1.0) > 0, 1.0
        if unstable and excess(STEP**-MOST_STEPS) > 0:
            return 0.0
        for _ in range(MOST_STEPS if loop(1.0).feeds_back else 0):
            before, factor = factor, factor / STEP if unstable else factor * STEP
            if (excess(factor) > 0) != unstable:
                return bracketed_root(excess, before, factor, PRECISION * min(before, factor))
        return 0.0 if unstable else np.inf

    def mode_kind(self, spectrum: Spectrum, modes: Ints) -> str:
        """By the states that take the largest part. Prices on their way count with the market, except in a swing."""
        weights, first = spectrum.weights(modes), len(spectrum.linear.free)
        states = np.array(self.system.controller().states)
        own = {state: weights[first : first + len(states)][states == state].sum() for state in STATE_NAMES}
        if min(own["frequency"], own["angle"]) > SWING_SHARE * weights[: first + len(states)].sum():
            return SWING
        shares = dict.fromkeys(KINDS[1:], 0.0) | {MARKET: 1 - sum(own.values())}
        for state, kind in _KIND_OF_STATE.items():
            shares[kind] += own[state]
        return max(shares, key=shares.__getitem__)
