"""Each fast path against the plain dense one, with ties, zero and negative slopes, blocks and dependent rows."""

import numpy as np
import pytest
from markets import crowd, grid_file, only_point, random_case
from scipy import linalg

from dynamics import analyse
from dynamics.numerics.projected_pencil import ProjectedPencil
from dynamics.numerics.reduced_model import ReducedModel
from dynamics.numerics.relaxation import Relaxation
from dynamics.rules.instant import jumps
from equilibrium import Case, Scenario, load_case, solve
from equilibrium.case.schema import Changes
from equilibrium.clearing import market_clearing as clearing
from equilibrium.components.market_state import MarketState
from equilibrium.market_power import conjectures
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import RowSpace, independent, independent_given


def awkward_matrix(rng, size, kind):
    diagonal = 10 ** rng.uniform(-2, 1, size)
    if kind in ("ties", "all"):
        diagonal[: size // 2] = rng.choice(diagonal[:4], size // 2)
    if kind in ("signs", "all"):
        diagonal[-6:] = [0, 0, 0, -0.3, -0.3, -1]
    blocks = [(units, np.diag(diagonal[units]) + 0.4) for units in np.split(rng.permutation(size)[:24], 4)]
    return BlockDiagonal.from_blocks(diagonal, blocks if kind in ("firms", "all") else [])


@pytest.mark.parametrize("count", [5, 400], ids=["slowest", "all"])
@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("kind", ["plain", "ties", "signs", "firms", "all"])
def test_restricted_spectra(kind, rows, count):
    rng = np.random.default_rng(rows)
    matrix, columns = awkward_matrix(rng, 400, kind), rng.uniform(0.1, 3, (400, rows))
    basis = linalg.null_space(columns.T)
    expected = np.linalg.eigvalsh(basis.T @ matrix.dense() @ basis)
    reduced = ReducedModel(matrix, columns, np.zeros(400, int))
    fast = ProjectedPencil(reduced.poles, reduced.columns, count)
    assert (fast._secular is not None) == (rows == 1)
    np.testing.assert_allclose(np.sort([*fast.values, *reduced.hidden])[:count], expected[:count], atol=1e-11)
    vectors = reduced.lifted(fast.vectors(np.arange(5)))
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(5), atol=1e-9)
    np.testing.assert_allclose(basis @ (basis.T @ (matrix @ vectors)), vectors * fast.values[:5], atol=1e-9)


def test_a_participant_that_hardly_feels_the_row():
    poles, column = np.arange(1.0, 61), np.where(np.arange(60) == 3, 1e-12, 1.0)[:, None]
    basis = linalg.null_space(column.T)
    np.testing.assert_allclose(ProjectedPencil(poles, column, 59).values, np.linalg.eigvalsh(basis.T * poles @ basis))


@pytest.mark.parametrize("kind", ["plain", "all"])
def test_merged_bands_keep_the_frequency_response(kind):
    rng = np.random.default_rng(0)
    matrix, columns = awkward_matrix(rng, 900, kind), rng.standard_normal((900, 2))
    merged = ReducedModel(matrix, columns, np.zeros(900, int), merge=True)
    assert len(merged.poles) < 250
    for s in 1j * np.geomspace(1e-3, 1e2, 6):
        expected = columns.T @ np.linalg.solve(s * np.eye(900) + matrix.dense(), columns)
        np.testing.assert_allclose(
            merged.columns.T / (s + merged.poles) @ merged.columns, expected, atol=1e-9 * np.abs(expected).max()
        )


@pytest.mark.parametrize("seed", range(20))
def test_row_spaces(seed):
    rng = np.random.default_rng(seed)
    count, size, rank = rng.integers(1, 9, 3)
    matrix = (rng.standard_normal((count, rank)) @ rng.standard_normal((rank, size)))[
        rng.integers(count, size=count + 2)
    ]
    space = RowSpace(matrix)
    np.testing.assert_allclose(space.basis @ space.inverse.T, np.linalg.pinv(matrix, 1e-10), atol=1e-9)
    assert space.null.shape[1] == len(matrix) - np.linalg.matrix_rank(matrix)
    np.testing.assert_array_equal(independent_given(space.null), independent(matrix))


@pytest.mark.parametrize("seed", range(30))
def test_the_merit_start_and_lazy_rows_agree_with_the_sparse_form(seed, monkeypatch):
    case = random_case(seed, flat=True, blocks=seed % 2 == 1, fixed_load=seed % 3 == 0)
    twins = [line.model_copy(update={"name": f"{line.name}b"}) for line in case.lines[:2]]
    state = MarketState.of(Case(**dict(case) | {"lines": [*case.lines, *twins]}))
    response = conjectures.cournot(state) if seed % 4 else conjectures.price_taker(state)
    fast = clearing.settle_prices(clearing.clear(state, response))[0]
    monkeypatch.setattr(clearing, "merit_start", lambda *_: None)
    plain = clearing.settle_prices(clearing.clear(state, response))[0]
    np.testing.assert_allclose(fast.quantities, plain.quantities, atol=1e-7)
    np.testing.assert_allclose(fast.prices, plain.prices, atol=1e-7)


@pytest.mark.thorough
def test_warm_starts_agree_with_cold_ones():
    case = load_case(grid_file("case_ACTIVSg500"), ["grid.elasticity=0.2"])
    hours = [
        Scenario(name=f"h{i}", load_scale=x) for i, x in enumerate(np.random.default_rng(0).uniform(0.6, 1.1, 200))
    ]
    market = solve(Case(**dict(case) | {"scenarios": hours}))
    for hour in hours[3::20]:
        alone = solve(Case(**dict(case) | {"scenarios": [hour]}))
        np.testing.assert_allclose(market.points[hour.name].quantities, alone.quantities.iloc[0], atol=1e-7)
        np.testing.assert_allclose(market.points[hour.name].prices, alone.prices.iloc[0], atol=1e-8)


@pytest.mark.parametrize("rows", [0, 1, 4])
@pytest.mark.parametrize("kind", ["plain", "ties", "signs", "firms", "all"])
def test_the_sum_of_exponentials_is_the_matrix_exponential(kind, rows):
    rng = np.random.default_rng(rows)
    matrix, velocity = awkward_matrix(rng, 150, kind), rng.standard_normal(150)
    normals, basis = np.hsplit(np.linalg.qr(rng.standard_normal((150, 150)))[0], [rows])
    system = np.zeros((151 - rows,) * 2)  # the last state is the constant 1
    system[:-1] = np.column_stack([-basis.T @ matrix.dense() @ basis, basis.T @ velocity])
    times = np.array([0, 0.01, 1, 5])
    expected = np.column_stack([basis @ linalg.expm(system * t)[:-1, -1] for t in times])
    flow = Relaxation.of(matrix, normals, velocity, 150, 5, 1e-10)
    np.testing.assert_allclose(flow.shapes @ flow.amplitudes(times), expected, atol=1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_sharing_an_imbalance_is_the_least_move(seed, monkeypatch):
    rest = only_point(
        solve(random_case(seed, "cournot", flat=True, blocks=seed % 2 == 1, fixed_load=True))
    ).description.clearing
    state = rest.state.changed(Changes(load_scale=0.9 if seed % 3 else 1.1))
    fast = jumps.nearest_allowed(state, rest.quantities)
    monkeypatch.setattr(jumps, "_rebalanced", lambda _, quantities: quantities)
    np.testing.assert_allclose(fast, jumps.nearest_allowed(state, rest.quantities), atol=1e-7)


@pytest.mark.parametrize(("rows", "unfelt"), [(1, False), (3, False), (3, True)])
def test_eigenvectors_from_eigenvalues_are_the_dense_ones(rows, unfelt):
    rng = np.random.default_rng(rows)
    poles, columns = 30 ** rng.random(150), rng.standard_normal((150, rows))
    columns[0] *= not unfelt  # its pole is then an eigenvalue itself
    along = np.linalg.qr(columns, mode="complete")[0][:, rows:]
    dense = along @ np.linalg.eigh(along.T @ (poles[:, None] * along))[1]
    assert ProjectedPencil(poles, columns, 150).vectors(np.arange(150 - rows)) ** 2 == pytest.approx(dense**2, abs=1e-9)


@pytest.mark.parametrize("lines", [False, True])
def test_each_modes_driver_leads_its_participation(lines):
    result = analyse(solve(crowd(120, lines=lines))).worst
    assert list(result.modes["driver"]) == list(result.participation.idxmax(axis=1))
    assert result.modes["share"].to_numpy() == pytest.approx(result.participation.max(axis=1).to_numpy())
