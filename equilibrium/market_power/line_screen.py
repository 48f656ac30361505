"""Which lines some units could fill, by any outputs, before any other line is full.

Until a line is full there is one price, so everyone else responds to the units' total alone. A line's
flow is then a known function of that total, plus the units' own part. For each total, their part is
largest when they fill in the order of their PTDFs. Both are piecewise linear, so their corners are enough.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class LineScreen:
    """No line is full at fills with factors · fills < room. Each row is a line that some fills could fill."""

    factors: Floats
    room: Floats

    @classmethod
    def of(
        cls, state: MarketState, segments: Ints, lower: Floats, upper: Floats, outcomes: Floats, margin: float
    ) -> Self:
        """For these segments of one island. A line counts as full within `margin` of a limit.

        `outcomes` has everyone's fills at each corner of the one-price residual demand, by the segments' rising total.
        """
        movable, widths = lower < upper, (upper - lower)[lower < upper]
        totals = (outcomes[:, segments] - lower).sum(axis=1)
        outcomes = outcomes.copy()
        outcomes[:, segments] = lower
        own, others = _flows(state, segments[movable], outcomes)
        # The others' mean response goes with the units' part, which leaves little to a bound that takes the two apart.
        mean = (others[:, -1:] - others[:, :1]) / (totals[-1] - totals[0] or 1.0)
        own += mean
        others -= mean * totals
        rising, rows, rooms = np.maximum(own, 0) @ widths, [], []
        sides = (-1, rising - own @ widths, -others.min(axis=1)), (1, rising, others.max(axis=1))
        for (sign, most_own, most_others), limits in zip(sides, state.flow_range, strict=True):
            room = sign * (limits - state.network.loop_flows) - margin
            for line in np.flatnonzero(most_own + most_others >= room):
                if _most(sign * own[line], widths, totals, sign * others[line]) >= room[line]:
                    rows.append(sign * own[line])
                    rooms.append(room[line] - most_others[line])
        factors = np.zeros((len(rows), len(segments)))
        factors[:, movable] = np.reshape(rows, (len(rows), len(widths)))
        return cls(factors, rooms + factors @ lower)

    @property
    def is_empty(self) -> bool:
        return not len(self.room)

    def clears(self, fills: Floats) -> bool:
        """Whether no line is full at these fills, or at any between those of several rows."""
        return self.is_empty or bool((fills.dot(self.factors.T) < self.room).all())


def _flows(state: MarketState, segments: Ints, outcomes: Floats) -> tuple[Floats, Floats]:
    """On each line: per MW of each segment, and at each outcome."""
    people, owner, count = state.participants, state.curves.owner, len(state.load)
    buses, signs = people.bus[owner], people.side[owner]
    own_buses, places = np.unique(buses[segments], return_inverse=True)
    own = state.network.transfers(1.0 * (np.arange(count) == own_buses[:, None]).T)
    injections = np.array([np.bincount(buses, signs * x, count) for x in outcomes]) - state.net_load
    return own.take(places, axis=1), state.network.transfers(injections.T)


def _most(factors: Floats, widths: Floats, totals: Floats, others: Floats) -> float:
    """The largest flow on one line."""
    order = np.argsort(-factors)
    corners, part = (np.cumsum(np.append(0, values[order])) for values in (widths, factors * widths))
    every = np.clip(np.concatenate([corners, totals]), totals[0], totals[-1])
    return float((np.interp(every, corners, part) + np.interp(every, totals, others)).max())
