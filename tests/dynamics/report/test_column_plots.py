"""A sweep plots any of its columns."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from dynamics import sweep
from equilibrium import CaseError, load_case

CASE = "periodic-monopoly"
VARY = ["--vary", "pricing.interval=2,16"]


def axes(result, column):
    return result.plot(Figure().add_subplot(), column=column).axes


def test_one_value_gives_a_curve_in_rising_order_with_the_unstable_rows_marked():
    result = sweep(load_case(CASE), {"supplier.G.slope": [0.9, 0.01, 0.5]})
    table = result.table.sort_values("supplier.G.slope")
    curve, crosses = axes(result, "mean_price")[0].lines
    assert curve.get_xydata().tolist() == table[["supplier.G.slope", "mean_price"]].to_numpy().tolist()
    assert list(crosses.get_xdata()) == table.query("verdict == 'unstable'")["supplier.G.slope"].tolist()


def test_two_values_give_a_few_curves_or_else_a_map():
    slopes = [0.1, 0.2]
    few = sweep(load_case(CASE), {"pricing.interval": [1, 2, 3], "supplier.G.slope": slopes})
    for line, (_, rows) in zip(
        axes(few, "growth_rate")[0].lines[:2], few.table.groupby("supplier.G.slope"), strict=True
    ):
        assert list(line.get_ydata()) == rows["growth_rate"].tolist()
    many = sweep(load_case(CASE), {"supplier.G.slope": slopes, "pricing.interval": np.arange(1, 7)})
    plot, _scale = axes(many, "growth_rate")
    assert plot.collections[0].get_array().T.ravel().tolist() == many.table["growth_rate"].tolist()


@pytest.mark.parametrize("second", [{}, {"pricing.smoothing": np.linspace(0.5, 1, 6)}], ids=["one", "two"])
def test_every_column_can_be_drawn(second):
    result = sweep(load_case(CASE), {"pricing.interval": [-1, 2, 30, 30]} | second)
    for column in result.table:
        ax = axes(result, column)[0]
        assert ax.has_data() and column in ax.get_title(loc="left")
    assert len(axes(result, "mean_price")) == 1, "one price needs no colour scale"
    with pytest.raises(CaseError, match=r"no column 'price'.*growth_rate, .*mean_price"):
        result.plot(column="price")


def test_the_command_draws_the_column(run, tmp_path):
    assert run("sweep", CASE, *VARY, "--plot", tmp_path / "p.svg", "--column", "loop_gain").exit_code == 0
    assert "Loop gain" in (tmp_path / "p.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("column", "message"),
    [("price", "pricing.interval, verdict, growth_rate"), ("shock_margin", "--recovery"), ("damping", "add --plot")],
)
def test_a_wrong_column_is_refused_before_the_work(run, monkeypatch, column, message):
    monkeypatch.setattr("dynamics.api.sweeps.sweep", None)
    result = run("sweep", CASE, *VARY, "--column", column)
    assert result.exit_code == 2 and message in result.stderr
