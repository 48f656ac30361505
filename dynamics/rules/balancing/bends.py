"""The limits of the two controls and the reserve's stepped offer, as functions that are straight between knots."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dynamics.rules.balancing.power_system import PowerSystem
from equilibrium import Area
from equilibrium.solvers.arrays import Floats

STEP_WIDTH = 0.01  # of a block, over which the price climbs to it; on a sheer step the price would chatter without end


@dataclass(frozen=True, eq=False)
class Bend:
    """One of `equations.BENDS` in one area, by the MW that are demanded of its control."""

    place: int  # among the bends of all areas
    demand: int  # among the primary and then the secondary demands of all areas
    knots: Floats
    values: Floats
    outer_slope: float
    label: str = ""  # what reaches its limit beyond the outer knots

    @classmethod
    def cut(cls, place: int, demand: int, down: float, up: float, label: str) -> Self:
        return cls(place, demand, np.array([-down, up]), np.zeros(2), 1.0, label)

    def piece(self, demand: float) -> tuple[float, float, float, float]:
        """The ends of the straight piece at this demand, its slope, and its value at zero."""
        if demand < self.knots[0]:
            return -np.inf, self.knots[0], self.outer_slope, self.values[0] - self.outer_slope * self.knots[0]
        if demand > self.knots[-1]:
            return self.knots[-1], np.inf, self.outer_slope, self.values[-1] - self.outer_slope * self.knots[-1]
        at = max(int(self.knots.searchsorted(demand)), 1)
        (low, high), (first, last) = self.knots[at - 1 : at + 1], self.values[at - 1 : at + 1]
        slope = (last - first) / (high - low) if last != first else 0.0
        return low, high, slope, first - (slope and slope * low)


def is_bent(area: Area) -> bool:
    limits = area.reserve_up, area.reserve_down, area.reserve_blocks
    return area.primary_limit is not None or (area.has_secondary and limits != (None,) * 3)


def bends_of(system: PowerSystem) -> list[Bend]:
    found, count = [], system.count
    for i, (area, share) in enumerate(zip(system.records, system.shares, strict=True)):
        if area.primary_limit is not None:
            found.append(Bend.cut(i, i, share * area.primary_limit, share * area.primary_limit, "primary control"))
        if not area.has_secondary:
            continue
        offered = sum(size for size, _ in area.reserve_blocks) if area.reserve_blocks else np.inf
        down, up = (share * min(offered, np.inf if mw is None else mw) for mw in (area.reserve_down, area.reserve_up))
        if min(down, up) < np.inf:
            found.append(Bend.cut(count + i, count + i, down, up, "reserve"))
        if area.reserve_blocks:
            sizes, prices = np.array(area.reserve_blocks).T
            starts = np.cumsum(sizes) - sizes
            knots = share * np.column_stack([starts, starts + STEP_WIDTH * sizes]).ravel()
            values = np.column_stack([np.append(0, prices[:-1]), prices]).ravel()
            knots, values = (np.concatenate([-half[:0:-1], half]) for half in (knots, values))
            within = np.unique(np.clip(knots, -down, up))
            within = within if len(within) > 1 else np.repeat(within, 2)
            found.append(Bend(2 * count + i, count + i, within, np.interp(within, knots, values), 0.0))
    return found
