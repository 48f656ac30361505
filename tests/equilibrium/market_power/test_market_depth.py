"""The depth's fixed point, against its scalar form."""

import numpy as np
from scipy.optimize import brentq

from equilibrium.market_power.market_depth import Firms, solve_depth


def test_slopes_that_span_sixteen_orders_leave_the_small_ones_their_digits():
    """Three firms share their directions, so each direction is a market of its own."""
    random = np.random.default_rng(0)
    directions = np.linalg.qr(random.normal(size=(9, 9)))[0]
    slopes = np.array([random.permutation(np.logspace(-2, 14, 9)) for _ in range(3)])

    def gap(depth, own):
        return 1 + (2 * depth / (2 + own * depth + np.hypot(2, own * depth))).sum() - depth

    depth = solve_depth(np.eye(9), [Firms(np.array([directions] * 3), slopes)], 1e-3)
    expected = np.array([brentq(gap, 1, 1e4, args=(own,), xtol=1e-14) for own in slopes.T])
    assert depth.converged
    np.testing.assert_allclose(depth.whiten.T @ depth.whiten, (directions / expected) @ directions.T, atol=1e-10)
