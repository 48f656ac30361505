"""Motion under any `PriceLaw`, in a market with links.

The islands that free links join are one area, with one copy of the law, and those links share its
imbalance out as lines would. A link that reaches a limit splits its area. It is free again once
the prices no longer push it there, and neither would that sharing. If only the sharing does, the
link is `level`: its two ends keep their own copies of the law, and hear the mean of their prices.

A swinging price may pass below zero, where losing power pays. No idle link is started for that.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dynamics.rules.law_motion import LawMotion, LawPhase
from dynamics.rules.law_switching import SwitchingMotion, SwitchingPhase
from dynamics.rules.movers import ACTS_FROM
from dynamics.rules.price_law import PriceLaw
from dynamics.rules.publication import Publication
from dynamics.rules.routing import TIE_SLACK, Routing, has_loops, rerouted
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.directions import PriceDirections
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats
from equilibrium.solvers.tolerances import RANK_TOLERANCE, TOUCHING

CHANGES_PER_VARIABLE = 4  # in settling which links are held; more would be a cycle
# Minutes before a link that was freed can be freed again. A price that reads the imbalance jumps when areas join
# or split, which could otherwise switch a link on and off its limit without end.
DWELL = 0.1


def law_motion(rest: Clearing, law: PriceLaw) -> LawMotion:
    return LinkedLawMotion(rest, law) if rest.state.components else SwitchingMotion(rest, law)


class LinkedLawMotion(SwitchingMotion):
    """`status` is the limit that holds each of the links' variables, at least until `held_until`."""

    def __init__(self, rest: Clearing, law: PriceLaw) -> None:
        super().__init__(rest, law)
        self.status, self.held_until = rest.active.others.copy(), np.zeros(len(rest.others))

    def shock(self, state: MarketState) -> None:
        before, limits = self.state, state.others
        super().shock(state)
        same = state.network is before.network and np.array_equal(state.limit, before.limit)
        if same and np.array_equal(state.links.flow_range, before.links.flow_range):
            return
        if has_loops(state):
            flows = np.concatenate([self.rows.flows(self.quantities), self.others])
            self.rows.others = rerouted(state, flows, self.rest.size, max(self.rest.prices.mean(), 0.0))
        self.status = active_limits(self.others, limits.lower, limits.upper, TOUCHING * self.rest.size)

    def _new_phase(self, published: Publication, now: float) -> LawPhase:
        return (_LinkedSwitchingPhase if self.exact else _LinkedPhase)(self, published, now)


class _Areas:
    """The price directions with the given links free. The rows' prices are `offset` + prices · Zᵀ."""

    def __init__(self, motion: LawMotion, held: ActiveSet) -> None:
        self.held = held
        directions = PriceDirections(motion.state, held.binding, np.flatnonzero(held.others == 0), motion.rows.demand)
        self.rows, self.by_bus = directions.rows, directions.by_bus
        self.basis, self.sharing = directions.combinations, directions.sharing
        uptake = np.eye(len(self.rows)) - self.sharing @ self.basis.T
        self.routing = Routing(motion.state, held, self.rows, uptake)
        self.offset = directions.offset(motion.state.other_costs)
        terminals, area = motion.state.others.terminals, directions.area[motion.state.network.island]
        self.lossless_columns = sum(self.rows[:, buses] * np.sign(factors) for buses, factors in terminals)
        self.within_an_area = area[terminals[0][0]] == area[terminals[-1][0]]

    def row_prices(self, prices: Floats) -> Floats:
        return self.offset + prices @ self.basis.T


class _LinkedPhase(LawPhase):
    """The law's rows are the price directions here, and not the islands and lines that `LawRows` keeps."""

    def __init__(self, motion: LinkedLawMotion, published: Publication, now: float) -> None:
        self._status, self._level, self._now = motion.status, list[int](), now
        self._held_until = np.where(motion.held_until > now, motion.held_until, np.inf)  # ∞ where there is no wait
        super().__init__(motion, published, now)
        motion.held_until = np.where(np.isfinite(self._held_until), self._held_until, 0.0)
        self.held = replace(self.held, others=self._status.copy())
        self._sound: Bools | slice = slice(None)
        self._sound = self._link_guards(self.start[None])[0] >= 0  # one that a cycle left broken would stop time

    def _choose_rows(self) -> tuple[Floats, Bools]:
        """Change one limit at a time, until the links and the lines all agree with the flows and the prices."""
        rows = self._motion.rows
        for _ in range(CHANGES_PER_VARIABLE * (len(self._status) + len(rows.lines) + 2)):
            inputs, lines = self._read_rows(), rows.side.copy()
            if self._hold_a_link():
                continue
            inputs, covered = self._price_lines(inputs)
            if (lines == rows.side).all() and not self._let_go_of_a_tie() and not self._free_a_link(inputs):
                break
        else:
            inputs, covered = self._read_rows(), np.zeros(len(rows.side), bool)
        if self._law.integrates:  # it can hold any price, so the bases need not remember the rest point
            rows.rebase(self._areas.row_prices(self._bases))
        return inputs, covered

    def _read_rows(self) -> Floats:
        motion, rows, limits = self._motion, self._motion.rows, self._motion.state.others
        areas = self._areas = self._with_free([])
        self._routing, self._level = areas.routing, []
        rows.others = np.where(self._status == 0, 0.0, np.where(self._status > 0, limits.upper, limits.lower))
        imbalances = rows.imbalances(motion.quantities, rows.flows(motion.quantities))
        rows.others = rows.others + areas.routing.answer @ imbalances
        self._flows, self._lines = rows.flows(motion.quantities), rows.lines
        self._sides, self._anchored = rows.side[self._lines], rows.anchored[self._lines]
        self._by_bus, self._bases = areas.by_bus, rows.bases @ areas.sharing
        self._offset = areas.offset @ areas.rows
        # A line's price is kept from the wrong sign where it is one direction's alone.
        parts = np.abs(areas.basis[self._islands :])
        alone = (parts > 1 - RANK_TOLERANCE) & (parts.sum(axis=1, keepdims=True) < 1 + RANK_TOLERANCE)
        self._set_signs((self._sides * (np.abs(areas.offset[self._islands :]) < RANK_TOLERANCE)) @ alone)
        self._set_level([])
        states = np.where(self._law.in_price[:, None], rows.states @ areas.sharing, rows.states @ areas.basis)
        return np.vstack([imbalances @ areas.basis, states])

    def _with_free(self, links: list[int]) -> _Areas:
        status = self._status.copy()
        status[links] = 0
        return _Areas(self._motion, ActiveSet(np.zeros(0, int), self._motion.rows.side.copy(), status))

    def _hold_a_link(self) -> bool:
        others, limits = self._motion.others, self._motion.state.others
        excess = others - np.clip(others, limits.lower, limits.upper)
        worst = np.abs(excess).argmax()
        if beyond := abs(excess[worst]) > ACTS_FROM * self._motion.rest.size:
            self._status[worst] = np.sign(excess[worst])
        return bool(beyond)

    def _let_go_of_a_tie(self) -> bool:
        which, pulls = self._areas.routing.ties
        firmness, lines = pulls @ self._motion.others, len(self._flows)
        if firmness.min(initial=0) > -TIE_SLACK / 2:
            return False
        if (weakest := which[firmness.argmin()]) < lines:
            self._motion.rows.release(np.array([weakest]))
        else:
            self._status[weakest - lines] = 0
        return True

    def _free_a_link(self, inputs: Floats) -> bool:
        """Of the links that the prices push off their limits, free one, or else make them all level."""
        prices = super()._row_prices(self._law(inputs))
        while True:
            pushes = np.where(self._pressed, self._pushes(self._levelled(prices)), 0.0)
            if pushes[link := int(pushes.argmin())] > -ACTS_FROM:
                return False
            if np.isinf(self._held_until[link]) and inputs[0] @ self._overflow(link) < -ACTS_FROM:
                self._status[link], self._held_until[link] = 0, self._now + DWELL
                return True
            self._set_level([*self._level, link])

    def _set_level(self, links: list[int]) -> None:
        limits = self._motion.state.others
        self._level, self._mean = links, self._with_free(links) if links else None
        bypassed = (self._mean or self._areas).routing.bypassed
        idle = (self._status < 0) & (limits.lower == 0)
        self._spare = idle & (self._mean or self._areas).within_an_area
        self._pressed = (self._status != 0) & (limits.lower < limits.upper) & ~bypassed
        self._pressed &= ~(idle & self._motion.state.links.opposed(~idle))
        self._level_guards = [
            (link, self._overflow(link), self._with_free(others) if others else None)
            for link, others in ((link, [other for other in links if other != link]) for link in links)
        ]

    def _overflow(self, link: int) -> Floats:
        """From the imbalances: how far beyond its limit a held link would go if it were free; zero if it must wait."""
        if np.isfinite(self._held_until[link]):
            return np.zeros(len(self._bases))
        answer = self._with_free([link]).routing.answer[link]
        return self._status[link] * (answer @ self._areas.sharing) / self._motion.rest.size

    def _averaged(self, mean: _Areas | None, prices: Floats) -> Floats:
        if mean is None:
            return prices
        return mean.row_prices(self._areas.row_prices(prices) @ mean.sharing) @ self._areas.sharing

    def _levelled(self, prices: Floats) -> Floats:
        return self._averaged(self._mean, prices)

    def _pushes(self, prices: Floats) -> Floats:
        """How firmly these prices hold each variable at its limit."""
        return np.maximum(*self._both_pushes(prices))

    def _both_pushes(self, prices: Floats) -> tuple[Floats, Floats]:
        """As the links are, and as if the spare ones had no losses. Either is enough to hold one."""
        prices, areas = self._areas.row_prices(prices), self._areas
        worth, costs = prices @ areas.routing.columns, self._motion.state.other_costs
        lossless = np.where(self._spare, prices @ areas.lossless_columns, worth)
        return self._status * (worth - costs) / self._price_scale, self._status * (lossless - costs) / self._price_scale

    def _row_prices(self, outputs: Floats) -> Floats:
        return self._levelled(super()._row_prices(outputs))

    def _wrong_sign(self, outputs: Floats) -> Floats:
        prices = self._areas.row_prices(self._bases + outputs[0])
        return self._sides * prices[..., self._islands :] / self._price_scale

    def _overloads(self, inputs: Floats) -> Floats:
        return inputs[0] @ self._areas.sharing[self._islands :].T

    def ends_by(self, end: float) -> float:
        return min(super().ends_by(end), float(self._held_until[self._status != 0].min(initial=np.inf)))

    def guards(self, times: Floats, states: Floats) -> Floats:
        return np.concatenate([super().guards(times, states), self._link_guards(states)], axis=1)

    def _link_guards(self, states: Floats) -> Floats:
        inputs, limits, free = self._inputs(states), self.position.state.others, self._areas.routing.free
        others, prices = self._carried(states)[:, len(self._flows) :], super()._row_prices(self._law(inputs))
        rooms = others - limits.lower, limits.upper - others
        guards: list[Floats] = [room[:, free] / self.position.size for room in rooms]
        guards.append(self._firmer(*self._both_pushes(self._levelled(prices)))[:, self._pressed])
        for link, overflow, mean in self._level_guards:
            guards.append(inputs[0] @ overflow[:, None])
            guards += [-pushes[:, [link]] for pushes in self._both_pushes(self._averaged(mean, prices))]
        ties = TIE_SLACK + others @ self._areas.routing.ties[1].T
        return np.concatenate([TOUCHING + np.concatenate(guards, axis=1), ties], axis=1)[:, self._sound]

    def _firmer(self, lossy: Floats, lossless: Floats) -> Floats:
        return np.maximum(lossy, lossless)

    def leave(self, z: Floats) -> None:
        motion, areas, states = self._motion, self._areas, self._inputs(z)[1:]
        motion.quantities, motion.rows.others = self.movers.quantities(z), self._carried(z[None])[0, len(self._flows) :]
        motion.rows.store(np.where(self._law.in_price[:, None], states @ areas.basis.T, states @ areas.sharing.T))


class _LinkedSwitchingPhase(_LinkedPhase, SwitchingPhase):
    """Its guards must be affine. So of a link's two pushes it watches the one that is firmer at the start."""

    @cached_property
    def _lossy_is_firmer(self) -> Bools:
        lossy, lossless = self._both_pushes(self._row_prices(self._law(self._inputs(self.start))))
        return lossy >= lossless

    def _firmer(self, lossy: Floats, lossless: Floats) -> Floats:
        return np.where(self._lossy_is_firmer, lossy, lossless)

    def resumes(self, now: float) -> bool:
        return bool(np.isinf(self._held_until).all()) and super().resumes(now)

    def _other_guards(self, at_zero: Bools, states: Floats) -> Floats:
        return np.hstack([super()._other_guards(at_zero, states), self._link_guards(states)])
