"""Pulses of extra fixed load: which steps and limits they reach, and how much of one can be served."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from equilibrium import NoEquilibrium
from equilibrium.clearing.market_clearing import Clearing, clear
from equilibrium.clearing.program import angle_constraints
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats

NUDGE = 1e-7  # of consumption: a hundred times the distance at which a limit counts as reached
NO_CHANGE = 1e-13  # relative, over a nudge: rounding error, which leads to no edge
CURVED_STEPS = 20  # of bisection, where smooth curves bend the way to an edge


@dataclass(frozen=True)
class Headroom:
    """The MW by which load can fall and rise before a step or a limit is reached or left. None if it never is."""

    down: float | None
    """As load falls."""
    up: float | None
    """As it rises."""


@dataclass(frozen=True, eq=False)
class Pulses:
    """A pulse is a signed share of consumption, spread like it. Those who do not `take` it stay where they are."""

    rest: Clearing
    take: Bools

    @cached_property
    def _spread(self) -> Floats:
        return self.rest.state.consumption(self.rest.quantities)

    @cached_property
    def consumption(self) -> float:
        return float(self._spread.sum())

    def applied(self, share: float, state: MarketState | None = None) -> MarketState:
        state = state or self.rest.state
        return replace(state, load=state.load + share * self._spread)

    @cached_property
    def headroom(self) -> Headroom:
        shares = (self._first_edge(sign) if self.consumption else np.inf for sign in (-1, 1))
        return Headroom(*(share * self.consumption if share < np.inf else None for share in shares))

    def past_edges(self, end: float) -> Iterator[float]:
        """The pulses that just pass each step or limit in turn, on the way to this pulse."""
        share, here, sign = 0.0, self.rest, 1 if end > 0 else -1
        try:
            while (share := share + sign * (self._to_edge(here, share, sign) + NUDGE)) * sign < abs(end):
                yield share
                here = self._cleared(share, here)
        except NoEquilibrium:
            return

    def servable(self, share: float) -> float:
        """This pulse, or the largest of its sign that the market could serve with everyone's help."""
        try:
            clear(self.applied(share), self.rest.response, self.rest)
        except NoEquilibrium:
            return share * self._servable_part(share)
        return share

    def _servable_part(self, share: float) -> float:
        from scipy.optimize import LinearConstraint, milp

        limits = angle_constraints(self.rest.state, 1.0)
        extra = angle_constraints(self.applied(share), 1.0).targets - limits.targets
        size = limits.equalities.shape[1]
        rows = sparse.block_array([[limits.equalities, -sparse.csc_array(extra[:, None])], [limits.inequalities, None]])
        sides = (np.concatenate([limits.targets, bounds[size:]]) for bounds in (limits.lower, limits.upper))
        result = milp(
            np.append(np.zeros(size), -1),
            constraints=LinearConstraint(rows, *sides),
            bounds=(np.append(limits.lower[:size], 0), np.append(limits.upper[:size], 1)),
        )
        return float(result.x[-1]) if result.success else 1.0

    @cached_property
    def _held(self) -> MarketState:
        state, x = self.rest.state, self.rest.quantities
        if self.take.all():
            return state
        return replace(state, minimum=np.where(self.take, state.minimum, x), upper=np.where(self.take, state.upper, x))

    def _cleared(self, share: float, near: Clearing) -> Clearing:
        return clear(self.applied(share, self._held), self.rest.response, near)

    def _first_edge(self, sign: int) -> float:
        try:
            share = self._to_edge(self.rest, 0.0, sign)
        except NoEquilibrium:
            return 0.0
        if self.rest.state.curves.is_linear or not 0 < share < np.inf:
            return share
        inside, beyond = 0.0, np.inf
        for _ in range(CURVED_STEPS):
            try:
                same = self._same_limits(self.rest, self._cleared(sign * share, self.rest))
            except NoEquilibrium:
                same = False
            inside, beyond = (share, beyond) if same else (inside, share)
            share = min(2 * share, (inside + beyond) / 2)
        return inside if beyond < np.inf else np.inf

    def _same_limits(self, first: Clearing, second: Clearing) -> bool:
        one, other, variables = first.active, second.active, self._held.variables
        changed = np.concatenate([one.segments != other.segments, one.others != other.others])
        return not (changed[variables.lower < variables.upper].any() or (one.lines != other.lines).any())

    def _to_edge(self, here: Clearing, share: float, sign: int) -> float:
        """How much further the pulse can grow. Until then, all that must stay positive changes in a straight line."""
        there = self._cleared(share + sign * NUDGE, here)
        if not self._same_limits(here, there):
            return 0.0
        before, after = self._slacks(here, here), self._slacks(there, here)
        finite = np.isfinite(before)
        before, fall = before[finite], before[finite] - after[finite]
        return float(NUDGE * np.maximum(before[fall > NO_CHANGE] / fall[fall > NO_CHANGE], 0).min(initial=np.inf))

    def _slacks(self, clearing: Clearing, like: Clearing) -> Floats:
        """Each free variable's and line's room, and each held one's multiplier, relative to the market's scale."""
        variables, flow_range, active = self._held.variables, self._held.flow_range, like.active
        lower = np.concatenate([variables.lower, flow_range[0]])
        upper = np.concatenate([variables.upper, flow_range[1]])
        values = np.concatenate([clearing.solution.x, clearing.flows])
        status = np.concatenate([active.segments, active.others, active.lines])
        multipliers = -status * np.concatenate([clearing.reduced_costs, clearing.line_prices])
        free, price = status == 0, np.abs(like.prices).max() or 1.0
        rooms = np.concatenate([(values - lower)[free], (upper - values)[free]])
        return np.concatenate([rooms / like.size, multipliers[~free & (lower < upper)] / price])
