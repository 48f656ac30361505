"""Tables and plots give way to a sentence where that says as much."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from dynamics import analyse, plots, simulate
from dynamics.report.condensed import condensed
from dynamics.report.content import Section
from dynamics.report.mode_plots import mode_panels
from dynamics.report.pictures import picture
from dynamics.report.sequence_plots import sequence_panels
from dynamics.report.time_series import run_panels
from equilibrium import Case, Consumer, Scenario, Shock, Supplier, load_case, solve

pytestmark = pytest.mark.usefixtures("unrendered")


def buses(count, **columns):
    return Section("Buses", table=pd.DataFrame({"bus": [f"B{i}" for i in range(count)], **columns}), noun="bus")


def test_identical_rows_become_a_sentence():
    found = condensed(buses(12, **{"price ($/MWh)": 40 + 1e-12 * np.arange(12), "gap": np.nan}))
    assert (found.table, found.text) == (None, ["The same for all 12 buses: price = 40 $/MWh."])


def test_constant_and_empty_columns_go():
    found = condensed(buses(2, price=[1.0, 2.0], held="", gap=[None, np.nan], **{"share (%)": 50.0}))
    assert list(found.table) == ["bus", "price"]
    assert found.bullets == ["The same for both buses: share = 50%."]


def test_a_single_row_and_a_gap_are_content():
    assert list(condensed(buses(1, price=3.0, held="")).table) == ["bus", "price"]
    assert list(condensed(buses(3, price=[3.0, 3.0, np.nan])).table) == ["bus", "price"]


def test_rows_that_repeat_are_merged_only_if_that_halves_the_table():
    found = condensed(buses(6, price=[1.0, 2.0, 1.0, 1.0, 1.0, 1.0]))
    assert found.table.to_numpy().tolist() == [["B0, B2, B3, B4 and B5, each", 1.0], ["B1", 2.0]]
    assert len(condensed(buses(6, price=[1.0, 2.0, 3.0, 4.0, 1.0, 1.0])).table) == 6


def facts(panels, subject):
    return [found.text for draw, text in panels(subject) if not (found := picture(draw, subject, text)).source]


def test_flat_series_become_a_sentence():
    demand = [Consumer(name="D", intercept=50, slope=-1)]
    case = Case(suppliers=[Supplier(name="G", intercept=10, slope=0)], consumers=demand)
    run = simulate(solve(load_case(case, ["market.conjecture=price-taker"])), 5, shocks=[Shock(at=1, load_scale=1)])
    assert facts(run_panels, run)[0] == "The price stays at 10 $/MWh throughout."
    hours = {"scenarios": [Scenario(name="a"), Scenario(name="b")]}
    day = analyse(solve(Case(**dict(load_case("pair-price-taker", ["market.sequence=true"])) | hours)))
    assert len(facts(sequence_panels, day)) == len(sequence_panels(day))


def test_one_mode_needs_no_plot_and_several_do():
    assert facts(mode_panels, analyse(solve(load_case("pair-monopoly"))).worst)[0].startswith("The only mode")
    assert facts(mode_panels, analyse(solve(load_case("five-bus-firms"))).worst) == []


def test_a_uniform_price_has_no_colour_scale():
    for factor, axes in ((1, 2), (9, 1)):
        assert len(plots.network(solve(load_case("five-bus-firms", [f"line.*.limit*={factor}"]))).axes) == axes


def test_prices_that_lie_far_apart_are_drawn_as_changes():
    run = simulate(solve(load_case("five-bus-firms")), samples=20)
    ax = run.plot(Figure().add_subplot()).axes[0]
    assert ax.get_ylabel().startswith("Change")
    assert ax.lines[0].get_ydata() == pytest.approx((run.prices - run.point.prices).iloc[:, 0].to_numpy())
