"""Participants who respond at once, with τ zero or as good as zero.

They are given the least inertia that the arithmetic can carry beside the others'. That takes the limit τ → 0 in
the same way under every rule, also where it is singular, as on a flat curve.
"""

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.arrays import Floats, max_abs

AT_ONCE = 1e-8  # minutes: the root of the rounding error, which balances that error against the one of not being zero
UNRESOLVED = 1e3  # times that; a time constant or a margin as short as this says only "at once"
FLAT = 1e-2  # of the market's price over its size: the slope by which a flatter curve's response is timed


def timing_slopes(clearing: Clearing, slopes: Floats) -> Floats:
    """What each τ is divided by to give minutes."""
    return np.maximum(np.abs(slopes), FLAT * (max_abs(clearing.prices) or 1.0) / clearing.size)
