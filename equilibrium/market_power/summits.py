"""Where to look for the highest profit along a residual demand, which may have many peaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from equilibrium.market_power.parametric import Position
from equilibrium.market_power.residual_demand import ResidualDemand, Until
from equilibrium.solvers.arrays import Floats, Ints, groups
from equilibrium.solvers.tolerances import TOUCHING

SCALES = (0.8, 0.6, 0.4, 0.2, 0.0), (1.1, 1.25, 1.5, 2.0, 4.0)  # the corners of the paths that scale all outputs
JOINT_MOVES = 12  # paths towards seeded random corners of the units' limits
CLIMBS = 2, 16  # the highest peaks of the paths from which a narrow and a wide search go on uphill
PASSES = 3  # times that a wide search starts again from a better point
BETTER = 1e-3  # the share by which profit must have risen for that
RUINOUS = 0.2  # a narrow search stops raising output once that has cost this share of profit


class Width(Enum):
    NARROW = "a few paths, which find most gains"
    WIDE = "all the paths that a certificate needs"
    THRIFTY = "wide where the lines are screened, which is about as quick as narrow; else narrow"


@dataclass(frozen=True, eq=False)
class Summit:
    position: Position
    exact: bool  # no higher one exists; otherwise none was found
    simple: bool  # and that would be so whatever the others offered
    wide: bool
    paths: int


def highest_summit(demand: ResidualDemand, width: Width, hints: Sequence[Floats] = ()) -> Summit:
    """With one unit, one price in each island, or no line that can fill, the units' merit order holds the answer.

    Otherwise profit is climbed from the peaks of several paths: the merit order, all outputs
    scaled, the way to each of the `hints`, and in a wide search each unit alone and joint moves too.
    """
    state = demand.state
    owner = state.curves.owner[demand.segments]
    movers = [own for own in groups(owner) if (demand.lower[own] < demand.upper[own]).any()]
    one_price = not state.components and not np.isfinite(state.flow_range).any()
    rising = bool((demand.cost_slope >= 0).all())
    simple = len(movers) < 2 or (one_price and rising)
    if not (simple or one_price):
        demand.screen_lines()
    exact = simple or bool(rising and demand.screen and demand.screen.is_empty)
    wide = width is Width.WIDE or (width is Width.THRIFTY and demand.screen is not None)
    best, peaks, count = demand.start, [demand.start], 0
    for island in groups(state.network.island[state.participants.bus[owner]]):
        down, up = _merit_paths(demand, best, island)
        until = _glutted(demand, island) if exact else None if wide else _ruined(demand, best)
        peaks, count = peaks + demand.walk(best, down) + demand.walk(best, up, until), count + 2
        best = max(peaks, key=demand.profit) if exact else best
    # If no line fills along the merit order, it holds the best of all moves that fill none, and no climb leaves it.
    screen = demand.screen if wide and rising and not demand.met_a_line else None

    def climb(at: Position) -> Position:
        return at if screen and not demand.is_congested(at) else demand.climb(at)

    def walk(at: Position, corners: list[Floats], until: Until | None = None) -> list[Position]:
        known = screen and screen.clears(np.array([demand.fills(at), *corners]))
        return [] if known else demand.walk(at, corners, until)

    for _ in range(0 if exact else PASSES if wide else 1):
        before = demand.profit(best)
        peaks.append(climb(best))
        down, up = _scaled_paths(demand, best)
        peaks += walk(best, down) + walk(best, up, None if wide else _ruined(demand, best))
        others = [*([fills] for fills in hints), *(_wide_paths(demand, best, movers) if wide else ())]
        peaks += [peak for corners in others for peak in walk(best, corners)]
        count += 2 + len(others)
        best = max(map(climb, _highest(demand, peaks)[: CLIMBS[wide]]), key=demand.profit)
        peaks = [best]
        if demand.unbounded or demand.profit(best) <= before + BETTER * abs(before):
            break
    return Summit(best, exact, simple, wide, count)


def _highest(demand: ResidualDemand, peaks: list[Position]) -> list[Position]:
    """The highest peak of each piece, by falling profit."""
    profits = list(map(demand.profit, peaks))
    by_piece = {peaks[i].key: i for i in sorted(range(len(peaks)), key=profits.__getitem__)}
    return [peaks[i] for i in sorted(by_piece.values(), key=profits.__getitem__, reverse=True)]


def _glutted(demand: ResidualDemand, chosen: Ints) -> Until:
    """Their one price only falls as these segments fill, so more cannot pay once it is below their costs."""

    def reached(at: Position, profit: float) -> bool:
        full = demand.fills(at)[chosen] >= demand.upper[chosen] - TOUCHING * demand.size
        losing = (demand.margins(at)[chosen] < 0) & (demand.cost_slope[chosen] >= 0)
        return bool((full | losing).all() and demand.exposure(at)[chosen].sum() >= 0)

    return reached


def _ruined(demand: ResidualDemand, start: Position) -> Until:
    floor = demand.profit(start) - RUINOUS * abs(demand.profit(start)) - demand.noise
    return lambda _, profit: profit < floor


def _merit_paths(demand: ResidualDemand, at: Position, chosen: Ints) -> list[list[Floats]]:
    """From the present total of these segments down to their least and up to their most, always at least cost."""
    lower, upper, fills = demand.lower[chosen], demand.upper[chosen], demand.fills(at)
    first, last = (demand.cost[chosen] + np.maximum(demand.cost_slope[chosen], 0) * end for end in (lower, upper))
    costs = np.unique([first, last])[:, None]
    rising = np.clip((costs - first) / np.where(last > first, last - first, np.inf), 0, 1)
    shares = np.stack([np.where(last > first, rising, full) for full in (costs > first, costs >= first)], axis=1)
    corners = lower + shares.reshape(-1, len(chosen)) * (upper - lower)
    totals, distinct = np.unique(corners.sum(axis=1), return_index=True)
    corners, total = corners[distinct], fills[chosen].sum()
    place, share = divmod(np.interp(total, totals, np.arange(len(totals))), 1)
    here = corners[int(place)] + share * (corners[int(place) + (share > 0)] - corners[int(place)])
    paths = []
    for side in (corners[totals < total][::-1], corners[totals > total]):
        whole = np.tile(fills, (len(side) + 1, 1))
        whole[:, chosen] = [here, *side]
        paths.append(list(whole))
    return paths


def _scaled_paths(demand: ResidualDemand, at: Position) -> Iterator[list[Floats]]:
    state, quantities = demand.state, demand.quantities(at)
    for scales in SCALES:
        corners = (state.curves.fills(scale * quantities)[demand.segments] for scale in scales)
        yield [np.clip(corner, demand.lower, demand.upper) for corner in corners]


def _wide_paths(demand: ResidualDemand, at: Position, movers: list[Ints]) -> Iterator[list[Floats]]:
    fills, mover = demand.fills(at), np.full(len(demand.segments), -1)
    ends = np.array([demand.lower, fills, demand.upper])
    for i, own in enumerate(movers):
        mover[own] = i
        if len(own) > 1:
            yield from _merit_paths(demand, at, own)
        else:
            yield from ([np.where(mover == i, end, fills)] for end in ends[::2])
    for picks in np.random.default_rng(0).integers(3, size=(JOINT_MOVES, len(movers))):
        yield [np.where(mover < 0, fills, np.choose(picks[mover], ends))]
