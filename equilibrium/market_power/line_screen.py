"""Which lines some units could fill, by any outputs, before any other line is full.

Until a line is full there is one price, so everyone else responds to the units' total alone. A line's
flow is then a known function of that total, plus the units' own part. For each total, their part is
largest when they fill in the order of their PTDFs. Both are piecewise linear, so their corners are enough.
"""

import numpy as np

from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints


def fillable_lines(
    state: MarketState, segments: Ints, lower: Floats, upper: Floats, outcomes: Floats, margin: float
) -> Ints:
    """The lines that come within `margin` of a limit for some fills of these segments, which share an island.

    `outcomes` has all the fills at each corner of the one-price residual demand, in order of the segments' total.
    """
    people, owner, network = state.participants, state.curves.owner, state.network
    buses, count = people.bus[owner], len(state.load)
    totals = outcomes[:, segments].sum(axis=1)
    signs = people.side[owner].astype(float)
    signs[segments] = 0
    others = network.transfers(np.array([np.bincount(buses, signs * x, count) - state.net_load for x in outcomes]).T)
    own_buses, at = np.unique(buses[segments], return_inverse=True)
    own = network.transfers(1.0 * (np.arange(count)[:, None] == own_buses))[:, at]
    # The others' mean response goes with the units' part, which leaves little for a bound that takes the two apart.
    mean = (others[:, -1:] - others[:, :1]) / (totals[-1] - totals[0] or 1.0)
    own, others, widths = own + mean, others - mean * totals, upper - lower
    others += (network.loop_flows + own @ lower)[:, None]
    fillable = set()
    for sign, limits in zip((-1, 1), state.flow_range, strict=True):
        room, factors = sign * limits - margin, sign * own
        most = others.max(axis=1) if sign > 0 else -others.min(axis=1)
        for line in np.flatnonzero(most + np.maximum(factors, 0) @ widths >= room):
            order = np.argsort(-factors[line])
            corners = lower.sum() + np.cumsum(np.append(0, widths[order]))
            part = np.cumsum(np.append(0, (factors[line] * widths)[order]))
            every = np.clip(np.concatenate([corners, totals]), totals[0], totals[-1])
            if (np.interp(every, corners, part) + sign * np.interp(every, totals, others[line])).max() >= room[line]:
                fillable.add(line)
    return np.array(sorted(fillable), int)
