"""Sweeps: boundaries, branches, maps and rows without an equilibrium."""

import io

import numpy as np
import pandas as pd
import pytest
from markets import grid_file

from dynamics import analyse, sweep
from dynamics.numerics.root_tracking import track
from equilibrium import Case, CaseError, Consumer, Supplier, load_case, solve


def test_a_boundary_is_refined_without_solving_again():
    result = sweep(load_case("periodic-monopoly"), {"pricing.interval": np.linspace(1, 20, 7)})
    assert result.solves == 1
    (boundary,) = result.boundaries.itertuples()
    assert (boundary.before, boundary.after) == ("stable", "unstable")
    assert boundary.value == pytest.approx(20 * np.arctanh(0.4), rel=1e-7)
    a = np.exp(-0.1 * result.branches.index.to_numpy())
    np.testing.assert_allclose(result.branches[1], a - (1 - a) * 2.5)


@pytest.mark.parametrize(
    ("vary", "solves"),
    [
        ({"pricing.interval": [2, 9], "supplier.P1.slope": [0.01, 0.02, 0.03]}, 3),
        ({"consumer.*.response_time": [3, 30], "line.*.limit*": [0.5, 1]}, 2),
        ({"consumer.C5.tau*": [0.5, 4, 9], "pricing.delay": [0, 2]}, 1),
    ],
)
def test_a_map_equals_separate_analyses(vary, solves):
    case = load_case("periodic-five-bus")
    result = sweep(case, vary)
    assert result.solves == solves
    for _, row in result.table.iterrows():
        alone = analyse(solve(load_case(case, {path: row[path] for path in vary})))
        assert row["verdict"] == alone.verdict
        assert row["growth_rate"] == pytest.approx(alone.growth_rate or np.nan, nan_ok=True)


def test_rows_without_an_equilibrium_and_changes_of_the_active_set():
    result = sweep(
        load_case("scale-economies-stable", {"supplier.G1.slope": 0.5}), {"bus.market.load": [10, 45, 60, 80, 30]}
    )
    assert result.table["verdict"].tolist() == ["stable"] * 3 + ["none", "stable"]
    assert "5 MW short" in result.table["reason"][3]
    assert result.table["active_set_change"][1] == "G1"


def test_grid_options_can_be_swept():
    case = load_case(grid_file("case30"), {"grid.elasticity": 0.3})
    prices = sweep(case, {"grid.firms": [1, 2, 6]}).table["mean_price"]
    assert prices[0] > prices[1] > prices[2]


def test_branches_keep_their_identity_when_they_cross():
    values = np.linspace(0, 1, 11)
    lines = np.column_stack([-values, values - 0.93]).astype(complex)
    tracks = track(values, [np.sort(row)[::-1] for row in lines])
    np.testing.assert_allclose(tracks, lines)


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "one or two"),
        ({"pricing.intervall": [1, 2]}, "did you mean 'interval'"),
        ({"supplier.X.slope": [1]}, "no supplier is named"),
        ({"pricing.interval": [np.nan]}, "finite"),
        ({"pricing.interval": range(1, 1000), "pricing.delay": range(1000)}, "at most"),
    ],
)
def test_bad_sweeps_are_refused(vary, message):
    with pytest.raises(CaseError, match=message):
        sweep(load_case("periodic-monopoly"), vary)


@pytest.mark.parametrize("more", [[], ["--vary", "supplier.G.max=100:400:3"]], ids=["locus", "map"])
def test_the_command_writes_a_table_and_a_plot(run, tmp_path, more):
    result = run(
        "sweep",
        "periodic-monopoly",
        "--vary",
        "pricing.interval=2:20:4",
        *more,
        "--csv",
        "-",
        "--plot",
        tmp_path / "s.png",
    )
    table = pd.read_csv(io.StringIO(result.stdout))
    assert list(table.columns[: 3 + len(more) // 2]) == [
        "pricing.interval",
        *["supplier.G.max"][: len(more)],
        "verdict",
        "growth_rate",
    ]
    assert len(table) == (12 if more else 4)
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "vary", ["pricing.interval", "pricing.interval=1:2", "pricing.interval=1:2:0", "pricing.interval=1:2:99999999999"]
)
def test_a_bad_range_is_bad_input(run, vary):
    result = run("sweep", "periodic-monopoly", "--vary", vary)
    assert (result.exit_code, result.stderr[:6]) == (2, "error:")


def test_a_curves_response_time_refers_to_its_tangent():
    consumer = Consumer(name="D", curve="100 - 0.01*q^2", max=90, response_time=10)
    case = Case(suppliers=[Supplier(name="G", intercept=5, slope=0.5, tau=1, strategic=False)], consumers=[consumer])
    path, minutes = "consumer.D.response_time", [2, 10, 30]
    expected = [analyse(solve(load_case(case, {path: value}))).growth_rate for value in minutes]
    assert len(set(expected)) == 3
    assert sweep(case, {path: minutes}).table["growth_rate"].tolist() == pytest.approx(expected)
