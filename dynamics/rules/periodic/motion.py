"""Motion under `periodic` pricing: a full dispatch at each clearing, and consumers who chase its prices in between."""

from collections import deque
from dataclasses import replace

import numpy as np
from scipy.special import exprel

from dynamics.rules.movers import Position
from dynamics.rules.periodic.clearing_map import LARGEST_EXPONENT
from dynamics.rules.recorder import Recorder
from dynamics.symbolic.linearisation import shared_flows
from equilibrium import NoEquilibrium, Pricing
from equilibrium.clearing.market_clearing import ActiveSet, Clearing, clear, settle_prices
from equilibrium.components.curves import Curves
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.tolerances import TOUCHING


class PeriodicMotion:
    def __init__(self, rest: Clearing, pricing: Pricing) -> None:
        self.state, self.quantities, self._rest, self._pricing = rest.state, rest.quantities, rest, pricing
        self._prices, self._dispatch, self._cleared = rest.prices, rest, 0
        self._lines = rest.active.lines
        self._measured = deque([rest.quantities] * int(pricing.delay))
        self._consumes = rest.state.participants.side < 0
        self._weights = rest.state.consumption_shares(rest.quantities)
        self._rationing = False

    def displace(self, quantities: Floats, named: Bools) -> bool:
        self.quantities = quantities
        return True

    def shock(self, state: MarketState) -> None:
        self.state, self.quantities = state, np.clip(self.quantities, state.lower, state.upper)
        self._weights = state.consumption_shares(self._rest.quantities)

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        now, interval = start, self._pricing.interval or np.nan
        while now < end and not recorder.runaway(now, self.state, self.quantities):
            if self._cleared * interval <= now + 1e-9 * interval:
                try:
                    self._clear(now, recorder)
                except NoEquilibrium as error:
                    recorder.stop(now, f"the operator found no dispatch ({error})")
                    return
            following = self._cleared * interval
            until = end if following > end - 1e-9 * interval else following
            for time in recorder.due(now, until):
                self._chase(time - now)
                now = time
                self._record(now, recorder)
            self._chase(until - now)
            now = until

    def _clear(self, now: float, recorder: Recorder) -> None:
        """Dispatch the suppliers to meet the measured demand, and publish the smoothed prices."""
        state, consumes = self.state, self._consumes
        self._measured.append(self.quantities)
        measured = self._measured.popleft()
        fixed = replace(
            state, minimum=np.where(consumes, measured, state.minimum), upper=np.where(consumes, measured, state.upper)
        )
        ways = [fixed, self._rationed(measured)]
        try:  # an attempt that fails is slow, so the way that served last time goes first
            dispatch = clear(ways[self._rationing], self._rest.response, self._dispatch)
        except NoEquilibrium:
            dispatch = clear(ways[1], self._rest.response)
        missed = np.abs(dispatch.quantities - measured)[consumes].sum()
        rationing = bool(missed > TOUCHING * self._rest.size)
        if rationing and not self._rationing:
            recorder.note(now, f"the dispatch misses the measured demand by {missed:,.4g} MW")
        self._dispatch, self._rationing, self._lines = dispatch, rationing, dispatch.active.lines
        alpha = self._pricing.smoothing
        self._prices = (1 - alpha) * self._prices + alpha * settle_prices(dispatch, self._prices)[0].prices
        self.quantities = np.where(consumes, self.quantities, dispatch.quantities)
        self._cleared += 1
        recorder.jump()

    def _rationed(self, measured: Floats) -> MarketState:
        """Demand that cannot be met is valued at the highest bid or offer; surplus, at zero or the lowest."""
        state, curves = self.state, self.state.curves
        ends = [state.lower, np.where(np.isfinite(state.upper), state.upper, measured)]
        profits = [MarginalProfit.at(state, self._rest.response, x, np.zeros(len(state.load))) for x in ends]
        offers = [(-forces.value / forces.by_price) for forces in profits]
        supplies = ~self._consumes[curves.owner]
        top = max(offers[0].max(), offers[1][supplies].max())
        bottom = min(0.0, offers[0][supplies].min())
        buyers, edge, far = (
            np.flatnonzero(self._consumes),
            measured[self._consumes],
            np.full(self._consumes.sum(), np.inf),
        )
        steps = Curves(
            np.concatenate([curves.owner[supplies], np.repeat(buyers, 2)]),
            np.concatenate([curves.start[supplies], np.column_stack([-far, edge]).ravel()]),
            np.concatenate([curves.end[supplies], np.column_stack([edge, far]).ravel()]),
            np.concatenate(
                [curves.intercept[supplies], np.tile([top + 1e-6 * abs(top), bottom - 1e-6 * abs(top)], len(buyers))]
            ),
            np.concatenate([curves.slope[supplies], np.zeros(2 * len(buyers))]),
        )
        return replace(state, curves=steps)

    def _moving(self) -> tuple[MarginalProfit, Bools]:
        """The forces, and the segments along which consumers move."""
        state = self.state
        forces = MarginalProfit.at(state, self._rest.response, self.quantities, self._prices)
        down, up = Position(state, self._rest.response, self.quantities, self._rest.size).room
        tolerance = TOUCHING * max_abs(self._prices)
        moves = (up & down) | (up & (forces.value > tolerance)) | (down & (forces.value < -tolerance))
        return forces, moves & self._consumes[state.curves.owner]

    def _chase(self, duration: float) -> None:
        """Each consumer follows an exponential along its segment, and goes on along the next when that ends."""
        state, left = self.state, np.full(len(self.quantities), duration)
        while left.any():
            forces, moving = self._moving()
            segments = np.flatnonzero(moving & (left[state.curves.owner] > 0) & (forces.value != 0))
            who = state.curves.owner[segments]
            speed, rate = forces.value[segments] / state.tau[who], forces.by_quantity[segments] / state.tau[who]
            step = speed * left[who] * exprel(np.minimum(rate * left[who], LARGEST_EXPONENT))
            fills = state.curves.fills(self.quantities)[segments]
            allowed = np.clip(step, state.fill_range[0][segments] - fills, state.fill_range[1][segments] - fills)
            ends = allowed != step
            steady = allowed[ends] / speed[ends]  # the time it would take at its first speed
            growth = np.maximum(rate[ends] * steady, -1 + 1e-16)
            taken = steady * np.divide(np.log1p(growth), growth, out=np.ones(len(growth)), where=growth != 0)
            self.quantities = self.quantities.copy()
            self.quantities[who] += allowed
            left, before = np.zeros(len(left)), left
            left[who[ends]] = np.maximum(before[who[ends]] - taken, 0)
        self.quantities = np.clip(self.quantities, state.lower, state.upper)

    def _record(self, now: float, recorder: Recorder) -> None:
        state, x = self.state, self.quantities
        inside = active_limits(state.curves.fills(x), *state.fill_range, TOUCHING * self._rest.size) == 0
        recorder.limits(now, state, ActiveSet(np.where(inside, 0, 1), self._lines), x)
        recorder.add(np.array([now]), x[:, None], self._prices[:, None], shared_flows(state, self._weights, x)[:, None])
