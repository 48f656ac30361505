"""The complementarity solvers, on problems with no economics."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, sparse

from equilibrium.solvers.bordered import BorderedMatrix
from equilibrium.solvers.complementarity import METHODS, ComplementarityProblem


def bordered_matrix(rng):
    """Non-symmetric and positive definite: four blocks of three, five singles, and a border of two."""
    blocks = [a @ a.T + a - a.T + np.eye(3) for a in rng.normal(size=(4, 3, 3))]
    matrix = linalg.block_diag(*blocks, np.diag(rng.uniform(1, 2, 7)))
    matrix[:17, 17:] = rng.normal(size=(17, 2))
    matrix[17:, :17] = -matrix[:17, 17:].T
    return matrix


def test_block_elimination_matches_a_dense_solve():
    rng = np.random.default_rng(0)
    matrix, shift, values = bordered_matrix(rng), rng.uniform(size=19), rng.normal(size=19)
    solve = BorderedMatrix(sparse.csr_array(matrix), 12, 5).solver(shift)
    assert solve(values) == approx(np.linalg.solve(matrix + np.diag(shift), values))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(5))
def test_a_planted_degenerate_solution_is_found(method, seed):
    rng = np.random.default_rng(seed)
    matrix, z, place = bordered_matrix(rng), rng.normal(size=19), rng.integers(-1, 2, 19)
    lower = np.where(place < 0, z, z - rng.choice([1, np.inf], 19))
    upper = np.where(place > 0, z, z + rng.choice([1, np.inf], 19))
    values = -place * rng.choice([0, 1], 19)  # half of the bounds hold with no force
    problem = ComplementarityProblem(BorderedMatrix(sparse.csr_array(matrix), 12, 5), values - matrix @ z, lower, upper)
    assert METHODS[method](problem) == approx(z, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_with_no_solution_ends_with_a_residual(method):
    system = BorderedMatrix(sparse.csr_array(np.diag([1.0, 1.0, -1.0])), 1, 1)
    problem = ComplementarityProblem(system, -np.ones(3), np.zeros(3), np.full(3, np.inf))
    assert problem.residual(METHODS[method](problem)) >= 0.99
