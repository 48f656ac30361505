"""Motion under `periodic` pricing: a full dispatch at each clearing, whose prices some chase in between.

Links keep their dispatched flows until the next clearing. A dispatch moves no one by more than its
ramp limit allows in one interval.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.special import exprel

from dynamics.rules.movers import Movers, Position
from dynamics.rules.periodic.clearing_map import LARGEST_EXPONENT
from dynamics.rules.periodic.known_dispatches import Dispatch, KnownDispatches
from dynamics.rules.phases import IntegratedPhase, follow
from dynamics.rules.publication import SAME_TICK
from dynamics.rules.recorder import Recorder
from equilibrium import NoEquilibrium, Pricing
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing, clear, settle_prices
from equilibrium.clearing.program import marginal_profit_at_zero
from equilibrium.components.curves import Curves
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import number
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import TOUCHING

RATIONING_MARGIN = 1e-6  # beyond the highest price, relative, so that rationing never ties with an offer
ENDLESS_BID_AT = 0.01  # a curve that ends in an infinite value is read this far from there to its equilibrium
NEARLY_ONE = 1 - np.finfo(float).epsneg  # of the way to an exponential's asymptote, which takes a finite time


class PeriodicMotion:
    """With `exact` off, straight curves are integrated like others, and every dispatch goes to the solver."""

    balances = True

    def __init__(
        self, rest: Clearing, pricing: Pricing, exact: bool = True, known: KnownDispatches | None = None
    ) -> None:
        """`known` are the dispatches that earlier runs found in the state of rest."""
        self._known_at_rest = known
        self.state, self.quantities, self._rest, self._pricing = rest.state, rest.quantities, rest, pricing
        self._prices, self._dispatch, self._cleared = rest.prices, rest, 0
        self.others, self._held, self._exact = rest.others, rest.active, exact
        self._measured = deque([rest.quantities] * int(pricing.delay))
        self._chases = rest.state.participants.chases_clearings
        self._rationing, self._samples = False, list[tuple[float, Floats, Floats, Floats]]()
        self._meet(rest.state)
        limits = rest.state.ramp_limits
        self._capped = limits is not None and bool(np.isfinite(limits[:, self._chases]).any())

    def displace(self, quantities: Floats, named: Bools) -> bool:
        self.quantities = quantities
        return True

    def shock(self, state: MarketState) -> None:
        self.state, self.quantities = state, np.clip(self.quantities, state.lower, state.upper)
        self._meet(state)
        if state.components:
            self.others, limits = state.within_limits(self.others), state.others
            held = active_limits(self.others, limits.lower, limits.upper, TOUCHING * self._rest.size)
            self._held = replace(self._held, others=held)

    def _meet(self, state: MarketState) -> None:
        self._weights = state.consumption_shares(self._rest.quantities)
        known = self._known_at_rest if state is self._rest.state else None
        self._known = known or KnownDispatches(state, self._rest.response, self._chases)
        self._straight = _StraightChasers.of(state, self._rest.response, self._chases)

    def run(self, start: float, end: float, recorder: Recorder) -> None:
        self._run(start, end, recorder)
        if self._samples:
            times, quantities, prices, others = (np.array(column).T for column in zip(*self._samples, strict=True))
            recorder.add(times, quantities, prices, self._flows(quantities, others))
            self._samples = []

    def _run(self, start: float, end: float, recorder: Recorder) -> None:
        now, interval = start, self._pricing.interval or np.nan
        while now < end and not (recorder.stopped or recorder.runaway(now, self.state, self.quantities)):
            if self._cleared * interval <= now + SAME_TICK * interval:
                try:
                    self._clear(now, recorder)
                except NoEquilibrium as error:
                    recorder.stop(now, f"the operator found no dispatch ({error})")
                    return
            following = self._cleared * interval
            until = end if following > end - SAME_TICK * interval else following
            if self._exact and self.state.curves.is_linear and not self._capped:
                self._follow_exactly(now, until, recorder)
            else:
                follow(self._phase, now, until, recorder)
            now = until

    @property
    def _position(self) -> Position:
        return Position(self.state, self._rest.response, self.quantities, self._rest.size)

    def _phase(self, now: float) -> "_ChasingPhase":
        def leave(quantities: Floats) -> None:
            self.quantities = quantities

        flows = self._flows(self.quantities[:, None], self.others[:, None])[:, 0]
        return _ChasingPhase(self._position, self._chases, self._prices, self._held, flows, self._weights, leave)

    def _flows(self, quantities: Floats, others: Floats) -> Floats:
        """The lines', then the links' variables. All have a column per time."""
        network = self.state.network
        if not network.lines:
            return others
        injections = np.array(list(map(self.state.injections, quantities.T, others.T))).T
        injections -= self._weights[:, None] * (network.rows(np.zeros(0, int)) @ injections)[network.island]
        return np.vstack([network.transfers(injections) + network.loop_flows[:, None], others])

    def _follow_exactly(self, now: float, until: float, recorder: Recorder) -> None:
        for time in recorder.due(now, until).tolist():
            self._chase(time - now)
            now = time
            self._record(now, recorder)
        self._chase(until - now)

    def _clear(self, now: float, recorder: Recorder) -> None:
        """Dispatch the others around what the chasers were measured at, and publish the smoothed prices."""
        self._measured.append(self.quantities)
        measured = self._measured.popleft()
        if dispatch := self._known.find(measured):
            self._rationing = False
        else:
            dispatch = self._solved(measured, now, recorder)
        self._dispatch, self._held, self.others = dispatch.like, dispatch.like.active, dispatch.others
        alpha = self._pricing.smoothing
        self._prices = (1 - alpha) * self._prices + alpha * dispatch.prices
        self.quantities = np.where(self._chases, self.quantities, dispatch.quantities)
        self._cleared += 1
        recorder.jump()

    def _solved(self, measured: Floats, now: float, recorder: Recorder) -> Dispatch:
        state, chases = self.state.within_ramps(self.quantities, self._pricing.interval or 0.0), self._chases
        fixed = replace(
            state, minimum=np.where(chases, measured, state.minimum), upper=np.where(chases, measured, state.upper)
        )
        dispatch, near = None, self._dispatch if self._rationing else None
        if not self._rationing:  # an attempt that fails is slow, so the way that served last time goes first
            with suppress(NoEquilibrium):
                dispatch = clear(fixed, self._rest.response, self._dispatch)
        if dispatch and self._exact:
            self._known.learn(dispatch)
        dispatch = dispatch or clear(self._rationed(measured, state), self._rest.response, near)
        missed = np.abs(dispatch.quantities - measured)[chases].sum()
        rationing = bool(missed > TOUCHING * self._rest.size)
        if rationing and not self._rationing:
            recorder.note(now, f"the dispatch misses the measured demand by {number(missed)} MW")
        self._rationing = rationing
        return Dispatch(dispatch.quantities, settle_prices(dispatch, self._prices)[0].prices, dispatch.others, dispatch)

    def _rationed(self, measured: Floats, ramped: MarketState) -> MarketState:
        """Demand that cannot be met is valued at the highest bid or offer; surplus, at zero or the lowest."""
        state, chases, side = self.state, self._chases, self.state.participants.side
        ends = state.lower, np.where(np.isfinite(state.upper), state.upper, measured)
        first, last = (self._offers(quantities) for quantities in ends)
        dispatched, supplies = ~chases[state.curves.owner], side[state.curves.owner] > 0
        top = last[supplies].max(initial=first.max())
        bottom = np.minimum(first, last)[dispatched | supplies].min(initial=0.0)
        far, margin = np.full(len(measured), np.inf), RATIONING_MARGIN * abs(top)
        prices = np.array([top + margin, bottom - margin])
        steps = Curves(
            np.repeat(np.arange(len(measured)), 2),
            np.column_stack([-far, measured]).ravel(),
            np.column_stack([measured, far]).ravel(),
            np.where(side[:, None] < 0, prices, prices[::-1]).ravel(),
            np.zeros(2 * len(measured)),
        )
        limits = {end: np.where(chases, getattr(state, end), getattr(ramped, end)) for end in ("minimum", "upper")}
        return replace(state, curves=state.curves.only(~chases, steps), **limits)

    def _offers(self, quantities: Floats) -> Floats:
        """The price at which each segment's owner would stay at these quantities."""
        state, quantities = self.state, quantities.copy()
        if smooth := state.curves.smooth:
            endless = smooth.owners[~np.isfinite(smooth.exactly(quantities[smooth.owners])[0])]
            at_rest = np.clip(self._rest.quantities, state.lower, state.upper)
            quantities[endless] += ENDLESS_BID_AT * (at_rest - quantities)[endless]
        profit = self._position.profit_at(quantities)
        return -profit.value / profit.by_price

    def _moving(self) -> tuple[MarginalProfit, Bools]:
        """The forces, and the segments along which the chasers move."""
        state = self.state
        forces = MarginalProfit.at(state, self._rest.response, self.quantities, self._prices)
        down, up = self._position.room
        tolerance = TOUCHING * max_abs(self._prices)
        moves = (up & down) | (up & (forces.value > tolerance)) | (down & (forces.value < -tolerance))
        return forces, moves & self._chases[state.curves.owner]

    def _chase(self, duration: float) -> None:
        """Each chaser follows an exponential along its segment, and goes on along the next when that ends."""
        if duration and self._straight:
            self.quantities = self._straight.after(duration, self.quantities, self._prices)
            return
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
            growth = np.maximum(rate[ends] * steady, -NEARLY_ONE)
            taken = steady * np.divide(np.log1p(growth), growth, out=np.ones(len(growth)), where=growth != 0)
            self.quantities = self.quantities.copy()
            self.quantities[who] += allowed
            left, before = np.zeros(len(left)), left
            left[who[ends]] = np.maximum(before[who[ends]] - taken, 0)
        self.quantities = np.clip(self.quantities, state.lower, state.upper)

    def _record(self, now: float, recorder: Recorder) -> None:
        state, x = self.state, self.quantities
        if recorder.logs:
            inside = active_limits(state.curves.fills(x), *state.fill_range, TOUCHING * self._rest.size) == 0
            recorder.limits(now, state, ActiveSet(np.where(inside, 0, 1), self._held.lines, self._held.others), x)
        self._samples.append((now, x, self._prices, self.others))


@dataclass(frozen=True, eq=False)
class _StraightChasers:
    """Chasers with one straight curve each, and no sisters: ẋ = drift + rate · x + pull · price, within the limits."""

    state: MarketState
    drift: Floats  # these three are zero for those who are dispatched
    rate: Floats
    pull: Floats

    @classmethod
    def of(cls, state: MarketState, response: BlockDiagonal, chases: Bools) -> Self | None:
        curves = state.curves
        shared = any(chases[units].any() for units, _ in response.couplings)
        if shared or not (curves.is_linear and state.tau[chases].all()) or chases[curves.owner].sum() > chases.sum():
            return None
        profit = marginal_profit_at_zero(state, response)
        terms = profit.value, profit.by_quantity, profit.by_price
        return cls(
            state, *(np.divide(t[curves.first], state.tau, out=np.zeros(len(chases)), where=chases) for t in terms)
        )

    def after(self, duration: float, quantities: Floats, prices: Floats) -> Floats:
        speed = self.drift + self.rate * quantities + self.pull * prices[self.state.participants.bus]
        moved = quantities + speed * duration * exprel(np.minimum(self.rate * duration, LARGEST_EXPONENT))
        return np.minimum(np.maximum(moved, self.state.lower), self.state.upper)


class _ChasingPhase(IntegratedPhase):
    """Those who chase follow their true curves towards prices that are held."""

    def __init__(
        self,
        position: Position,
        chases: Bools,
        prices: Floats,
        held: ActiveSet,
        flows: Floats,
        weights: Floats,
        leave: Callable[[Floats], None],
    ) -> None:
        self._prices, self._flows, self._weights, self._leave = prices, flows, weights, leave
        free = position.free_at(prices[position.state.participants.bus], max_abs(prices) or 1.0)
        super().__init__(Movers(position, free, chases), held.lines, held.others)
        self._pull = self.movers.pull * prices[self.movers.bus]

    def rates(self, time: float, z: Floats) -> Floats:
        return self.movers.capped(self.movers.drift(z) + self._pull)

    def jacobian(self, time: float, z: Floats) -> Any:
        return self.movers.unless_capped(partial(self.rates, time, z), -self.movers.decay(z))

    def guards(self, times: Floats, states: Floats) -> Floats:
        return self.movers.room_guards(states)  # a chaser that is held stays so, as nothing that it feels changes

    def prices_and_flows(self, states: Floats) -> tuple[Floats, Floats]:
        return np.tile(self._prices, (len(states), 1)), self._flows + self.movers.flow_changes(states, self._weights)

    def leave(self, z: Floats) -> None:
        self._leave(self.movers.quantities(z))
