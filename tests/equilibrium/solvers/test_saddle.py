"""Steps with coupled variables: by LU where they are regular, by the general method where not, or on a tether."""

from dataclasses import replace

import numpy as np
import pytest

from equilibrium.solvers import active_set
from equilibrium.solvers.active_set import Program, Solution, descend
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.saddle import DiagonalSaddle, RegularSaddle, Saddle, factorised


def hessian(random, flat):
    """A block of rank two on three variables, four variables that stand alone, and some flat ones."""
    root = random.normal(size=(3, 2))
    diagonal = np.concatenate([random.uniform(0.01, 10, 7), np.zeros(flat)])
    return BlockDiagonal.from_blocks(diagonal, [(np.array([0, 2, 5]), root @ root.T)])


@pytest.mark.parametrize("seed", range(6))
def test_both_give_one_step(seed):
    random = np.random.default_rng(seed)
    matrix, rows = hessian(random, flat=1), random.normal(size=(3, 8))
    quick, sides = factorised(matrix, rows), (random.normal(size=8), random.normal(size=3))
    assert isinstance(quick, RegularSaddle)
    np.testing.assert_allclose(*(np.concatenate(each.solve(*sides)) for each in (quick, Saddle(matrix, rows))))


def test_flat_directions_and_dependent_rows_go_to_the_general_method():
    random = np.random.default_rng(0)
    rows = random.normal(size=(2, 9))
    assert factorised(hessian(random, flat=2), rows).ray(np.ones(9)).any()
    assert factorised(hessian(random, flat=0), rows[[0, 1, 0], :7]).dependencies.shape == (3, 1)


def test_a_tether_gives_the_answer_where_the_plain_descent_fails(monkeypatch):
    matrix = hessian(np.random.default_rng(0), flat=1)
    program = Program(matrix, np.arange(8.0), np.ones((1, 8)), np.r_[np.zeros(8), 6], np.r_[np.full(8, 2), 6])
    answer = descend(program, Solution.at(program, np.full(8, 0.75)))
    monkeypatch.setattr(active_set, "descend", lambda given, *rest: None if given is program else descend(given, *rest))
    polished = active_set.polish(program, replace(answer, x=answer.x + 1e-5), 20)
    np.testing.assert_allclose(polished.x, answer.x, atol=1e-10)


def test_a_positive_diagonal_gives_the_general_step_unless_its_rows_are_dependent():
    random = np.random.default_rng(0)
    matrix, rows = BlockDiagonal(10 ** random.uniform(-3, 3, 8)), random.normal(size=(3, 8))
    quick, sides = DiagonalSaddle.or_general(matrix, rows), (random.normal(size=8), random.normal(size=3))
    assert isinstance(quick, DiagonalSaddle)
    np.testing.assert_allclose(*(np.concatenate(each.solve(*sides)) for each in (quick, Saddle(matrix, rows))))
    for last in (rows[0] + rows[1], 1e-15 * rows[2]):
        assert DiagonalSaddle.or_general(matrix, np.vstack([rows[:2], last])).dependencies.shape == (3, 1)


def test_columns_are_solved_as_each_would_be_alone():
    random = np.random.default_rng(0)
    saddle = Saddle(hessian(random, flat=2), random.normal(size=(4, 9)))
    gradients, gaps = random.normal(size=(9, 4)), random.normal(size=(4, 4))
    alone = [np.concatenate(saddle.solve(*sides)) for sides in zip(gradients.T, gaps.T, strict=True)]
    np.testing.assert_allclose(np.concatenate(saddle.solve(gradients, gaps)).T, alone, atol=1e-12)
