"""The interior-point start."""

import numpy as np
import pytest
from scipy import sparse

from equilibrium.solvers.active_set import Program
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.interior import Constraints, interior_guess, solve_convex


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


def test_a_dense_start_allows_variables_that_cost_nothing():
    """The third takes all that it can, and the others share the rest by their weights."""
    lower, upper = np.array([0.0, 0, 0, 10]), np.array([9.0, 9, 4, 10])
    guess = interior_guess(Program(BlockDiagonal(np.array([1.0, 2, 0])), np.zeros(3), np.ones((1, 3)), lower, upper))
    assert guess.x == pytest.approx([4, 2, 4], abs=1e-5)
    assert list(guess.status[:3]) == [0, 0, 1]
