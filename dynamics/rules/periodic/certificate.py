"""The intervals at which periodic clearing provably returns from every shock.

Take an island with one price. Let u be that price's deviation, E the chasers' net extra demand, and L the
steepest chord of the dispatched offer curve from the rest point, so that u² ≤ L u E. Over an interval h, a chaser's
e²/s grows by at most 2 (c u² − u e), with s = (1 − exp(−h K/τ))/K and

    c = tanh(h K/2τ)/K on a straight curve, at a limit or not;    c = s on any other whose slope is at least K.

So Σ e²/s falls until u is zero, if L Σ c < 1. A delay or smoothing breaks that argument, but not its limit for a
long interval, L Σ 1/K < 1: each round trip through the price then shrinks the largest deviation.
"""

import numpy as np
from scipy.special import exprel

from dynamics.numerics.bracketed_root import bracketed_root
from dynamics.numerics.first_loss import PRECISION
from dynamics.rules.convexity import is_convex_descent, least_slopes, movable_segments
from dynamics.rules.periodic.motion import RATIONING_MARGIN
from equilibrium import OperatingPoint
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import limited_lines
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

SHORTEST, LONGEST = 1e-9, 1e9  # minutes between which a proved interval is sought
CLEAR_OF_ONE = 1 - 1e-9  # a gain of exactly one swings for ever, and rounding must not put it below


def proved_interval(point: OperatingPoint, chases: Bools, remembers: bool) -> float:
    """Every shorter interval returns: ∞ if all do, 0 if nothing is proved. With a delay or smoothing it `remembers`."""
    rest = point.description.clearing
    state, movable = rest.state, rest.state.lower < rest.state.upper
    if not is_convex_descent(point):
        return 0.0
    if not (chases & movable).any():
        return np.inf
    if any(min(participant.ramp_limits) < np.inf for participant in point.case.participants):
        return 0.0
    smooth = state.curves.smooth.owners if state.curves.smooth else np.zeros(0, int)
    coupled = any(block.any() for _, block in rest.response.couplings)
    if state.components or len(limited_lines(state)) or coupled or (movable & ~chases)[smooth].any():
        return 0.0
    island, slopes = state.network.island[state.participants.bus], least_slopes(state) - rest.response.diagonal
    straight = state.curves.totals(1.0 * movable_segments(state)) == 1
    straight[smooth] = False
    longest = np.inf
    for own in (island == i for i in np.unique(island[chases & movable])):
        who = own & chases & movable
        chord = max(_steepest_chord(rest, own & ~chases, who, sign) for sign in (1, -1))
        longest = min(longest, _longest_interval(chord, slopes[who], state.tau[who], straight[who]))
    return 0.0 if remembers and longest < np.inf else longest


def _longest_interval(chord: float, slopes: Floats, tau: Floats, straight: Bools) -> float:
    """The h at which L Σ c reaches one."""
    if chord == 0 or ((slopes > 0).all() and chord * (1 / slopes).sum() < CLEAR_OF_ONE):
        return np.inf
    slow = tau > 0
    if chord == np.inf or not (slopes[~slow] > 0).all():
        return 0.0

    def excess(log_interval: float) -> float:
        pace = np.exp(log_interval) / tau[slow]
        steps = pace * exprel(-pace * slopes[slow])
        shares = np.where(straight[slow], 1 / (1 + np.exp(-pace * slopes[slow])), 1.0)
        return float(chord * (steps @ shares + (1 / slopes[~slow]).sum()) - CLEAR_OF_ONE)

    low, high = np.log([SHORTEST, LONGEST])
    if excess(low) >= 0:
        return 0.0
    return LONGEST if excess(high) < 0 else float(np.exp(bracketed_root(excess, low, high, PRECISION)))


def _steepest_chord(rest: Clearing, dispatched: Bools, chasers: Bools, sign: int) -> float:
    """The most that the price moves per MW, as far as the chasers can raise (+1) or lower (−1) the net demand."""
    state, x = rest.state, rest.quantities
    curves, tolerance = state.curves, TOUCHING * rest.size
    reach = np.where(sign * state.participants.side < 0, state.upper - x, x - state.lower)[chasers].sum()
    if reach <= tolerance:
        return 0.0

    # Each segment, as a ramp of `room` MW that starts at a price `start` away and rises by `slope` per MW.
    profit, way = rest.marginal_profit, sign * state.participants.side[curves.owner]
    start = -way * (profit.value + profit.by_output * (curves.offset + rest.fills - x[curves.owner]))
    slope = -profit.by_quantity
    room, behind = np.abs(np.where(way > 0, state.fill_range[::-1], state.fill_range) - rest.fills)
    offered = dispatched[curves.owner] & (room > tolerance)
    noise = LARGEST_RESIDUAL * (max_abs(rest.prices) or 1.0)
    megawatts, prices, last_slope = _summed(start[offered], slope[offered], room[offered], noise)

    if last_slope is None and megawatts[-1] < reach - tolerance:  # demand can be rationed, at the outermost price
        if curves.smooth or state.network.islands > 1:
            return np.inf
        level = rest.prices[0]
        ends = start + slope * np.nan_to_num([room, -behind], posinf=0, neginf=0)
        if sign < 0:  # a surplus is priced at zero, or at the lowest offer
            ends = np.append(ends[:, dispatched[curves.owner] | (way < 0)], level)
        outermost = ends.max() + RATIONING_MARGIN * (abs(level) + max_abs(ends))
        megawatts, prices = np.append(megawatts, megawatts[-1]), np.append(prices, outermost)

    within = megawatts < reach - tolerance
    with np.errstate(divide="ignore"):
        corners = (prices[within & (prices > 0)] / megawatts[within & (prices > 0)]).max(initial=0)
    if not within.all():
        last = slice(within.sum() - 1, within.sum() + 1)
        return float(max(corners, np.interp(reach, megawatts[last], prices[last]) / reach))
    rise = last_slope or 0.0
    return float(max(corners, rise + (prices[-1] - rise * megawatts[-1]) / reach))


def _summed(start: Floats, slope: Floats, room: Floats, noise: float) -> tuple[Floats, Floats, float | None]:
    """The corners of the ramps' sum, in MW and price from the origin, and its slope after them; None if it ends."""
    start = np.where(start > noise, start, 0.0)
    rise = np.where(slope > 0, room, 0) * slope
    flat, ending = rise <= noise, (rise > noise) & (room < np.inf)
    prices, at = np.unique(np.concatenate([[0], start, (start + rise)[ending]]), return_inverse=True)
    starts, ends = np.split(at[1:], [len(start)])
    steps = np.bincount(starts[flat], room[flat], len(prices))
    depth = np.bincount(starts[~flat], 1 / slope[~flat], len(prices)) - np.bincount(
        ends, 1 / slope[ending], len(prices)
    )
    ramps = np.append(0, np.maximum(depth.cumsum()[:-1], 0) * np.diff(prices))
    megawatts, prices = np.column_stack([ramps, steps]).ravel().cumsum(), prices.repeat(2)
    if not (finite := megawatts < np.inf).all():
        return megawatts[finite], prices[finite], 0.0
    endless = ~flat & ~ending
    return megawatts, prices, float(1 / (1 / slope[endless]).sum()) if endless.any() else None
