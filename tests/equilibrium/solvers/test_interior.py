"""The interior-point start."""

import numpy as np
import pytest
from scipy import sparse

from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.interior import Constraints, solve_convex


@pytest.mark.parametrize(("uneven", "totals"), [(0, 2), (0.1, 1)])
def test_a_firms_total_stands_for_its_block(uneven, totals):
    rng, index = np.random.default_rng(0), np.arange(30)
    blocks = [(index[k::3], 0.5 + np.diag(rng.uniform(0, 1, 10))) for k in range(2)]
    blocks[1][1][[2, 3], [3, 2]] += uneven
    hessian, linear = BlockDiagonal.from_blocks(np.ones(30), blocks), rng.uniform(0, 1, 30)
    assert len(hessian.with_totals()[1]) == totals
    free, balance = np.full(30, np.inf), np.ones((1, 30))
    limits = Constraints(sparse.csc_array(balance), np.array([7.0]), sparse.csc_array((0, 30)), -free, free)
    found = solve_convex(hessian, linear, limits)
    exact = np.linalg.solve(np.block([[hessian.dense(), -balance.T], [balance, 0]]), np.append(-linear, 7))
    assert np.append(found.x, found.multipliers) == pytest.approx(exact, abs=1e-7)
