"""The quick way to the combinations of rows that vanish, against pivoted QR."""

import numpy as np
import pytest

from equilibrium.solvers.rank import RowSpace, null_rows


@pytest.mark.parametrize("nearly", [0, 1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize(
    ("count", "size", "rank"), [(80, 200, 80), (80, 200, 75), (90, 70, 70), (70, 9, 0), (70, 0, 0)]
)
def test_the_same_rows_vanish(count, size, rank, nearly):
    rng = np.random.default_rng(count + rank)
    spanning = rng.uniform(-1, 1, (rank, size))
    if nearly and rank:
        spanning[:3] = spanning[3:6] + nearly * spanning[:3]
    matrix = rng.permutation(np.vstack([spanning, rng.uniform(-0.2, 0.2, (count - rank, rank)) @ spanning]))
    null, expected = null_rows(matrix), RowSpace(matrix).null
    assert null.shape == expected.shape == (count, count - rank)
    np.testing.assert_allclose(null.T @ matrix, 0, atol=1e-12)
    np.testing.assert_allclose(null @ null.T, expected @ expected.T, atol=1e-7)
