"""The table of firms, and what the reports say of large moves."""

import json
from pathlib import Path

import numpy as np
import pytest
from markets import one_bus, only_point, random_case
from openpyxl import load_workbook
from pytest import approx

from dynamics import analyse
from equilibrium import Case, Consumer, Market, Scenario, Supplier, load_case, solve
from equilibrium.io.writing import write_case

THREE_FIRMS = Path(__file__).parents[2] / "reference" / "three-firms.toml"
COLUMNS = ["units", "capacity", "output", "share", "profit", "lerner", "rsi", "deviation_gain"]
DEMAND = Consumer(name="D", intercept=100, slope=-0.1)


def point_of(*suppliers, conjecture="cournot"):
    return only_point(solve(Case(market=Market(conjecture=conjecture), suppliers=suppliers, consumers=[DEMAND])))


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(word))


@pytest.mark.parametrize("name", ["load-pocket", "withholding", "three-firms"])
def test_reference(check_reference, name):
    check_reference(name)


@pytest.mark.parametrize("seed", range(4))
def test_the_figures_follow_their_definitions(seed):
    case = random_case(seed, "cournot")
    point = only_point(solve(case))
    x, total = point.quantities, point.quantities[[unit.name for unit in case.suppliers]].sum()
    assert list(point.firms) == COLUMNS
    for firm, row in point.firms.iterrows():
        units = [unit for unit in case.suppliers if (unit.firm or unit.name) == firm]
        revenue = sum(point.prices[unit.bus] * x[unit.name] for unit in units)
        cost = sum(u.fixed_cost + u.intercept * x[u.name] + u.slope * x[u.name] ** 2 / 2 for u in units)
        marginal = sum((u.intercept + u.slope * x[u.name]) * x[u.name] for u in units)
        assert (row.units, row.capacity) == (len(units), approx(sum(unit.capacity for unit in units)))
        assert row.share == approx(x[[unit.name for unit in units]].sum() / total)
        assert row.profit == approx(revenue - cost)
        assert row.lerner == approx(1 - marginal / revenue if revenue else np.nan, nan_ok=True)
        assert row.rsi == approx(sum(unit.capacity for unit in case.suppliers if unit not in units) / total)
    assert point.hhi == approx(((100 * point.firms["share"]) ** 2).sum())


def test_a_cournot_firms_lerner_index_is_its_share_over_the_elasticity_on_any_curve():
    point = point_of(
        Supplier(name="smooth", curve="10 + (q/40)^2"),
        Supplier(name="bent", points=[[0, 5], [100, 8], [900, 60]]),
        Supplier(name="steps", blocks=[[50, 5], [900, 20]]),
    )
    elasticity = point.mean_price / (0.1 * point.quantities["D"])
    assert point.firms["lerner"].to_numpy() == approx(point.firms["share"].to_numpy() / elasticity)


def test_at_the_edge_of_a_block_the_marginal_cost_is_that_of_the_last_megawatt():
    point = point_of(Supplier(name="G", blocks=[[100, 10], [100, 95]], fixed_cost=7), conjecture="price-taker")
    assert point.firms.loc["G", ["output", "lerner", "profit"]].tolist() == approx([100, 1 - 10 / 90, 8000 - 7])


def test_an_idle_unit_shows_no_markup_and_an_idle_firm_no_lerner_index():
    point = point_of(
        Supplier(name="base", firm="A", intercept=10, slope=0.01),
        Supplier(name="peak", firm="A", intercept=50, slope=0.01, max=100),
        Supplier(name="dear", intercept=99, slope=0.01, max=50),
    )
    assert point.quantities["peak"] == 0 == point.markups["peak"] < point.markups["base"]
    firms = strict(analyse(point).json_text())["points"][0]["firms"]
    assert firms["A"]["capacity"] is firms["dear"]["rsi"] is firms["dear"]["lerner"] is None
    assert firms["A"]["rsi"] == approx(50 / firms["A"]["output"])


def test_a_market_with_no_output_has_no_shares():
    stability = analyse(point_of(Supplier(name="G", intercept=200, slope=1)))
    point = strict(stability.json_text())["points"][0]
    assert point["hhi"] is point["firms"]["G"]["share"] is None
    assert "Nothing is supplied." in str(stability)


@pytest.mark.parametrize("name", ["forward-five-bus", "futures-three-area", "allaz-vila", "long-term-cournot"])
def test_every_model_has_the_table(name):
    stability = analyse(solve(load_case(name)))
    table = stability.tables["firms"]
    assert table.groupby("point")["share"].sum().to_numpy() == approx(1)
    assert "The HHI is" in str(stability)
    for point in strict(stability.json_text())["points"]:
        assert all(list(firm) == COLUMNS for firm in point["firms"].values())


def test_the_models_that_reshape_offers_report_true_costs_and_paid_prices():
    market = solve(load_case("long-term-cournot"))
    point = only_point(market)
    assert point.firms["profit"][market.profits.columns].to_numpy() == approx(market.profits.iloc[0].to_numpy())
    market = solve(load_case(THREE_FIRMS.with_name("spot-cap.toml")))
    point, unit = only_point(market), market.case.suppliers[0]
    cost, cap = unit.intercept + unit.slope * point.quantities[unit.name], market.case.market.spot_cap
    assert point.firms.iloc[0][["capacity", "lerner"]].tolist() == approx([unit.capacity, 1 - cost / cap])


@pytest.mark.usefixtures("unrendered")
def test_every_medium_shows_the_table(run, tmp_path):
    page, book = tmp_path / "r.html", tmp_path / "r.xlsx"
    text = run("analyse", THREE_FIRMS, "--full", "--report", page, "--xlsx", book).stdout
    for shown in (text, page.read_text("utf-8")):
        assert "The HHI is 3,400. A and B are pivotal" in shown and "31,932" in shown
    assert [cell.value for cell in load_workbook(book)["firms"][1]] == ["point", "firm", *COLUMNS]
    assert run("analyse", THREE_FIRMS, "--csv", "-", "--table", "firms").stdout.count("\nbase,") == 3


def test_a_crowd_of_price_takers_gets_no_table_but_keeps_its_data():
    units = [Supplier(name=f"G{i}", intercept=i, slope=1) for i in range(30)]
    stability = analyse(one_bus(units, load=900, conjecture="price-taker"))
    assert "HHI" not in str(stability)
    assert len(stability.to_dict()["points"][0]["firms"]) == 30


@pytest.mark.usefixtures("unrendered")
def test_a_large_move_that_pays_is_named_near_the_top(run, tmp_path):
    result = run("analyse", "withholding", "--check", "--report", tmp_path / "r.html")
    header = (tmp_path / "r.html").read_text("utf-8").partition("</header>")[0]
    for shown in (" ".join(result.stdout.partition("\n\n")[0].split()), header):
        assert "Big would gain 20,300 $/h" in shown and "from 25.9 to 156 $/MWh" in shown
    assert result.exit_code == 0
    assert run("analyse", "withholding", "--check", "--nash").exit_code == 1
    assert run("analyse", THREE_FIRMS, "--check", "--nash").exit_code == 0


def test_only_the_worst_exact_point_is_examined_unless_asked(run, tmp_path):
    scenarios = [Scenario(name=f"s{i}", load_scale=1 + i / 20) for i in range(3)]
    case = Case(**dict(load_case("withholding")) | {"scenarios": scenarios})
    stability = analyse(solve(case))
    gains = stability.tables["firms"].dropna(subset="deviation_gain")
    assert gains["point"].tolist() == [stability.worst.point.name]
    points = stability.to_dict()["points"]
    assert [point["nash"] for point in points].count(None) == 2
    assert all(point.firms.loc["Big", "deviation_gain"] > 0 for point in stability.equilibrium.points.values())
    assert [point["nash"] for point in stability.to_dict()["points"]] == [False] * 3
    assert "A large move also pays at s0 and s1" in str(stability)


def test_a_very_large_market_is_not_examined_unasked(monkeypatch):
    monkeypatch.setattr("dynamics.studies.analysis.MOST_EXAMINED", 2)
    stability = analyse(solve(load_case("withholding")))
    assert "was not examined" in str(stability)
    assert stability.to_dict()["points"][0]["nash"] is None


def test_a_gain_without_limit_is_null_and_says_so():
    units = [Supplier(name="Big", intercept=10, slope=0.01), *load_case("withholding").suppliers[1:]]
    stability = analyse(solve(Case(buses=[{"name": "market", "load": 1400}], suppliers=units)))
    point = strict(stability.json_text())["points"][0]
    assert (point["nash"], point["deviations"]["Big"]["unlimited"]) == (False, True)
    assert point["firms"]["Big"]["deviation_gain"] is None
    assert "Big could raise the price without limit" in str(stability).partition("\n\n")[0]


@pytest.mark.usefixtures("unrendered")
def test_a_kink_that_is_no_equilibrium_leads_the_report_and_fails_the_check(run, tmp_path):
    units = [
        Supplier(name="G", intercept=4, slope=0.01),
        Supplier(name="Fringe", intercept=40, slope=0.01, max=500, strategic=False),
    ]
    write_case(tmp_path / "case.toml", Case(buses=[{"name": "market", "load": 600}], suppliers=units))
    result = run(
        "analyse", tmp_path / "case.toml", "--check", "--report", tmp_path / "r.html", "--json", tmp_path / "r"
    )
    header = (tmp_path / "r.html").read_text("utf-8").partition("<h1>")[0]
    for shown in (" ".join(result.stdout.split()[:30]), header):
        assert "No equilibrium was found" in shown and "G could raise the price without limit" in shown
    point = strict((tmp_path / "r").read_text())["points"][0]
    assert (result.exit_code, point["status"], point["nash"], point["price_range"]["low"]) == (1, "kink", False, None)
    assert "only local" not in result.stdout


@pytest.mark.thorough
@pytest.mark.usefixtures("unrendered")
def test_a_kink_shows_the_range_of_prices(run, tmp_path):
    text = run("analyse", "load-pocket", "--full", "--report", tmp_path / "r.html").stdout
    found = strict(run("analyse", "load-pocket", "--json", "-").stdout)["points"][0]["price_range"]
    assert found["price_taking"] == approx(150 - 0.1 * (300 + 90 / 0.11))
    assert found["price_taking"] < found["low"] <= found["high"]
    for shown in (" ".join(text.split()), (tmp_path / "r.html").read_text("utf-8")):
        assert "beside 38.2 under price taking and 77.1 under Cournot" in shown
