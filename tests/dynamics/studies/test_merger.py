"""A merger's three figures, against closed forms and against the same merger made by hand."""

import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from markets import grid_file, only_point
from openpyxl import load_workbook
from pytest import approx

from dynamics import analyse, merger
from equilibrium import Bus, Case, CaseError, Consumer, NoEquilibrium, Scenario, Supplier, load_case, solve

THREE_FIRMS = Path(__file__).parents[2] / "reference" / "three-firms.toml"
DEMAND = Consumer(name="D", intercept=100, slope=-0.1)


def equal_firms(count, slope=0.05, consumers=(DEMAND,), load=0, scenarios=(), **unit):
    suppliers = [Supplier(name=f"G{i}", intercept=10, slope=slope, **unit) for i in range(1, count + 1)]
    return Case(buses=[Bus(name="market", load=load)], suppliers=suppliers, consumers=consumers, scenarios=scenarios)


def test_cournot_with_flat_costs_has_its_closed_form():
    """With n equal firms the margin is 90/(n + 1); and the merger does not pay (Salant, Switzer and Reynolds)."""
    table = merger(equal_firms(4, slope=0), "G1", "G2").table.loc["cournot"]
    assert table.loc["mean_price"].tolist() == approx([10 + 90 / 5, 10 + 90 / 4, 4.5])
    assert table.loc["hhi"].tolist() == approx([2500, 1e4 / 3, 1e4 / 3 - 2500])
    assert table.loc["hhi_added", "change"] == approx(2 * 25 * 25)
    assert table.loc["profit"].tolist()[:2] == approx([2 * 18**2 / 0.1, 22.5**2 / 0.1])
    assert table.loc["welfare", "change"] == approx((18**2 - 22.5**2) / 0.2)


def test_the_best_response_is_the_peak_on_the_residual_demand():
    figure = merger(equal_firms(3), ["G1", "G2"]).figures["best_response"]
    ((before, after),) = figure.pairs
    rival = 0.05 - before.rho["G3"]  # the slope of its offer
    outputs = np.linspace(0, 900, 900_001)
    prices = (1000 + 10 / rival - outputs) / (10 + 1 / rival)
    profits = (prices - 10) * outputs - 0.05 * outputs**2 / 4
    assert after.mean_price == approx(prices[profits.argmax()], rel=1e-5)
    assert figure.table.loc["profit", "after"] == approx(profits.max())
    assert after.rho["G3"] == before.rho["G3"] and after.residual < 1e-8


@pytest.mark.parametrize("conjecture", ["residual", "cournot"])
def test_a_new_equilibrium_is_that_of_the_merger_made_by_hand(conjecture):
    rule = {"pricing.rule": "periodic", "pricing.interval": 5}
    table = merger(load_case(THREE_FIRMS, rule), "B", "C").table.loc[conjecture]
    for when, owner in (("before", "C"), ("after", "B")):
        case = load_case(THREE_FIRMS, rule | {"market.conjecture": conjecture, "supplier.C1.firm": owner})
        stability = analyse(solve(case))
        point, found = stability.worst.point, table[when]
        assert found[["mean_price", "welfare", "hhi"]].tolist() == approx([point.mean_price, point.welfare, point.hhi])
        assert found["growth_rate"] == approx(stability.growth_rate)
        assert found["interval_margin"] == approx(stability.margins.interval_bound)


def test_a_monopoly_is_the_same_on_all_three_figures():
    result = merger(equal_firms(3), "G1", "G2", "G3")
    assert result.table.xs("mean_price", level="measure")["after"].tolist() == approx([100 - 9 / (0.2 + 0.05 / 3)] * 3)


def test_it_says_when_the_figures_disagree_and_why():
    result = merger(load_case("load-pocket"), "GN", "GS")
    assert result.disagreement is None and "disagree" not in str(result)
    # The fringe's entry cost holds the price, but not in the eyes of a Cournot firm.
    units = [Supplier(name=name, intercept=4, slope=0.02) for name in "AB"]
    fringe = Supplier(name="Fringe", intercept=15, slope=0.001, strategic=False)
    result = merger(Case(suppliers=[*units, fringe], consumers=[DEMAND]), "A", "B")
    assert result.disagreement == "direction" and result.price_changes["residual"] == 0
    assert "has no clear effect" in str(result) and "at a kink before and after" in result.to_dict()["explanations"][-2]


def test_a_figure_with_no_answer_says_why():
    result = merger(equal_firms(3, consumers=(), load=900), "G1", "G2")
    assert result.price_changes.keys() == {"best_response"}
    assert result.figures["residual"].reason.startswith("after the merger") and "pivotal" in str(result)
    assert "no consumer with a slope" in result.figures["cournot"].reason
    assert result.csv_text().count("no_answer") == 2
    result = merger(equal_firms(3, consumers=(), load=900, max=500), "G1", "G2")
    assert "G1+G2 is pivotal" in result.figures["best_response"].reason
    assert str(result).startswith("Merging G1 and G2 leaves none of the three figures with an answer.")
    assert result.to_dict()["figures"]["residual"]["change"] is None and result.xlsx_bytes()
    with pytest.raises(NoEquilibrium, match="before the merger"):
        merger(load_case("pivotal"), "G1", "G2")


def test_scenarios_are_compared_only_where_both_sides_have_an_answer():
    scenarios = [
        Scenario(name="low", probability=0.5, load={"market": 600}),
        Scenario(name="outage", probability=0.2, max={"G4": 0}),
        Scenario(name="high", probability=0.3),
    ]
    result = merger(equal_firms(4, consumers=(), load=900, scenarios=scenarios), "G1", "G2")
    figure = result.figures["residual"]
    assert list(figure.unsolved) == ["outage"] and not result.figures["best_response"].unsolved
    prices = figure.before.equilibrium.prices["market"]
    assert figure.table.loc["mean_price", "before"] == approx((0.5 * prices["low"] + 0.3 * prices["high"]) / 0.8)
    assert "leaving out 1 of 3 points" in str(result) and "20% of the probability" in str(result)
    points = result.to_dict()["figures"]["residual"]["points"]
    assert [point["reason"] is None for point in points] == [True, False, True]


def test_the_reason_is_that_of_a_point_that_had_an_answer():
    scenarios = [Scenario(name="short", load={"market": 9000}), Scenario(name="calm")]
    result = merger(equal_firms(3, consumers=(), load=900, scenarios=scenarios, max=2000), "G1", "G2")
    assert result.figures["residual"].reason.startswith("at calm, after the merger")


def test_a_price_taking_firm_that_is_bought_is_run_strategically():
    result = merger(load_case("withholding"), "Big", "Fringe")
    monopoly = load_case("withholding", {"supplier.Fringe.firm": "Big", "supplier.Fringe.strategic": True})
    assert result.table.loc[("residual", "mean_price"), "after"] == approx(only_point(solve(monopoly)).mean_price)
    assert "had no strategic unit" in str(result)


def test_in_a_sequence_the_best_response_keeps_to_ramp_limits_and_the_stores_schedule():
    periods = [Scenario(name=f"h{i}", load_scale=scale) for i, scale in enumerate([0.6, 1.2, 0.8])]
    case = equal_firms(3, scenarios=periods, max=900, ramp_limit=1)
    case = Case(**dict(case) | {"market": {"sequence": True}, "storage": [{"name": "S", "power": 20, "energy": 40}]})
    result = merger(case, "G1", "G2")
    pairs = result.figures["best_response"].pairs
    assert all(after.quantities["S"] == approx(before.quantities["S"]) for before, after in pairs)
    assert abs(pairs[0][1].quantities["G1"] - pairs[1][0].quantities["G1"]) <= 60 + 1e-6
    assert all(point.firms["capacity"].sum() == 2700 for pair in pairs for point in pair)
    assert result.price_changes["cournot"] > 0 and "in each period alone" in str(result)


def test_a_gain_that_was_there_before_is_not_put_down_to_the_merger():
    assert "Big would gain 20,300 $/h by a large move alone" in " ".join(
        str(merger(load_case("withholding"), "Big", "Fringe")).split()
    )


def test_a_unit_that_its_owner_leaves_out_of_its_strategy_stays_out():
    result = merger(load_case(THREE_FIRMS, {"supplier.A1.strategic": False}), "A", "B")
    assert all(figure.pairs[0][1].rho["A1"] == 0 for figure in result.figures.values())
    assert "does not run A1 strategically" in str(result)


@pytest.mark.parametrize(
    ("firms", "message"),
    [
        (["F1"], "two firms or more; the case has F1, F2, F3 and F4"),
        (["F1", "F1"], "'F1' is named more than once"),
        (["F1", "F22"], "no firm is named 'F22'; did you mean 'F2'"),
        (["F1", "G2"], "'G2' is a unit, not a firm"),
    ],
)
def test_firms_that_cannot_merge(run, firms, message):
    result = run("merger", grid_file("case30"), *firms, "--set", "grid.firms=4")
    assert result.exit_code == 2 and message in result.stderr


def test_other_models_are_refused():
    with pytest.raises(CaseError, match="screened in the spot market"):
        merger(load_case("allaz-vila"), "A", "B")


def test_the_command_on_an_imported_grid(run, tmp_path):
    grid = grid_file("case30"), "F1", "F2", "--set", "grid.firms=4", "--set", "grid.elasticity=0.3"
    result = run("merger", *grid, "--json", "-", "--xlsx", tmp_path / "m.xlsx", "--csv", tmp_path / "m.csv")
    report = json.loads(result.stdout, parse_constant=lambda word: pytest.fail(word))
    assert list(report["figures"]) == ["best_response", "residual", "cournot"]
    assert all(figure["change"]["mean_price"] > 0 < figure["change"]["hhi"] for figure in report["figures"].values())
    assert load_workbook(tmp_path / "m.xlsx").sheetnames == ["merger", "points", "prices", "notes"]
    assert (tmp_path / "m.csv").read_text().startswith("figure,measure,before,after,change\n")


@pytest.mark.slow
def test_every_merger_on_case118_raises_the_cournot_price():
    case = load_case(grid_file("case118"), {"grid.elasticity": 0.2, "grid.firms": 6})
    rises = [merger(case, f"F{i}", f"F{j}").price_changes["cournot"] for i, j in combinations(range(1, 7), 2)]
    assert (min(rises), max(rises)) == approx((4.3, 5.2), abs=0.06)
