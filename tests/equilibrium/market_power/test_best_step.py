"""A piece's summit meets its optimality conditions, with few variables and with many."""

import numpy as np
import pytest

from equilibrium.market_power.best_step import best_step


@pytest.mark.parametrize("count", [3, 40])
@pytest.mark.parametrize("seed", range(8))
def test_no_small_move_improves_the_step(seed, count):
    random = np.random.default_rng(seed)
    rows, gradient = random.normal(size=(2, count)), 5 * random.normal(size=count)
    bend = rows.T @ rows + np.diag(random.uniform(0.1, 1, count))
    normals, room = random.normal(size=(6, count)), random.choice([0, 0.5, 3], 6)
    down, up = random.choice([0, 0, 1, 5], (2, count)).astype(float)
    step, pressures = best_step(gradient, bend, normals, room, down, up, 1e-6)
    pull = gradient - bend @ step - pressures @ normals
    np.testing.assert_allclose(np.clip(step + pull, -down, up), step, atol=1e-9)
    np.testing.assert_allclose(np.minimum(pressures, room - normals @ step), 0, atol=1e-9)
