"""The sides of limits that hold with a zero multiplier. Nothing presses on such a limit, so it does not bind.

There are 2ⁿ ways to release n of them, but few are needed. Two are what a rise and a fall of the price do. One is the
worst under `instant` pricing, where more freedom and flatter curves can only add to the growth rate. One is the worst
under `periodic` clearing, where the loop gain grows with the chasers' freedom and falls with the dispatch's.
"""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING


def periodic_chasers(clearing: Clearing) -> Bools:
    """Who chases the price between periodic clearings. A supplier with market power cannot."""
    return clearing.state.participants.chases_clearings & (clearing.response.diagonal == 0)


@dataclass(frozen=True, eq=False)
class IdleLimits:
    """The segments, lines and other variables that lie on a limit which costs nothing."""

    clearing: Clearing
    segments: Ints
    stiffness: Floats  # K on each of those segments
    lines: Ints
    others: Ints

    @classmethod
    def of(cls, clearing: Clearing, profit: MarginalProfit) -> "IdleLimits | None":
        """None if there are none, as is usual."""
        state, active, noise = clearing.state, clearing.active, LARGEST_RESIDUAL * (max_abs(clearing.prices) or 1.0)
        segments, lines, others = np.flatnonzero(active.segments * (np.abs(profit.value) <= noise)), active.binding, []
        if len(segments):
            curves, (low, high), near = state.curves, state.fill_range, TOUCHING * clearing.size
            x = clearing.quantities[curves.owner]
            segments = segments[((x >= curves.start - near) & (x <= curves.end + near) & (high - low > near))[segments]]
        if len(lines):
            lines = lines[((np.abs(clearing.line_prices) <= noise) & np.less(*state.flow_range))[lines]]
        if active.others.any():
            idle = (np.abs(clearing.reduced_costs) <= noise) & (state.variables.lower < state.variables.upper)
            others = np.flatnonzero(active.others * idle[len(active.segments) :]).tolist()
        if not (len(segments) or len(lines) or others):
            return None
        return cls(clearing, segments, -profit.by_quantity[segments], lines, np.array(others, int))

    @property
    def names(self) -> list[str]:
        state = self.clearing.state
        variables = state.variable_names(np.concatenate([self.segments, len(state.curves.owner) + self.others]))
        return variables + [f"line {state.network.lines[line]}" for line in self.lines]

    @property
    def sides(self) -> list[ActiveSet]:
        """At a corner of a curve, its owner is on one of the two segments in each."""
        state, active = self.clearing.state, self.clearing.active
        owner = state.curves.owner[self.segments]
        rising = state.participants.side[owner] * active.segments[self.segments] < 0  # a higher price releases it
        order = np.lexsort((self.stiffness, owner))
        flattest = np.isin(np.arange(len(owner)), order[np.unique(owner[order], return_index=True)[1]])

        # Among the dispatched who share a price, the way in which they give least.
        chases, buses = periodic_chasers(self.clearing)[owner], state.participants.bus[owner]
        place = buses if active.lines.any() or active.others.any() else state.pool[buses]
        depth = np.divide(1, self.stiffness, out=np.full(len(owner), np.inf), where=self.stiffness > 0)
        up, down = (sums(place, np.where(way & ~chases, depth, 0), len(state.load)) for way in (rising, ~rising))
        hardest = np.where(chases, flattest, rising == (up < down)[place])

        held = [self._released(segments, False) for segments in (~rising, rising, hardest)]
        sides = dict.fromkeys(held + [self._released(segments, True) for segments in (~rising, rising, flattest)])
        return sorted(sides, key=lambda side: side != active)

    def _released(self, chosen: Bools, branches: bool) -> ActiveSet:
        active = self.clearing.active
        segments, lines, others = active.segments.copy(), active.lines.copy(), active.others.copy()
        segments[self.segments[chosen]] = 0
        if branches:
            lines[self.lines], others[self.others] = 0, 0
        return replace(active, segments=segments, lines=lines, others=others)


def sides_of(clearing: Clearing, at_kink: tuple[ActiveSet, ...], profit: MarginalProfit) -> tuple[ActiveSet, ...]:
    """The active sets to judge, given the sides that the equilibrium itself found."""
    idle = IdleLimits.of(clearing, profit)
    return tuple(dict.fromkeys([*at_kink * (len(at_kink) > 1), *idle.sides])) if idle else at_kink
