"""A study goes on past the points that have no answer, and says what it leaves out."""

import json

import pytest
from openpyxl import load_workbook
from pytest import approx

from dynamics import analyse, compare
from equilibrium import Bus, Case, Consumer, Market, NoEquilibrium, Scenario, Supplier, load_case, solve
from equilibrium.io.writing import write_case
from equilibrium.runtime.checkpoint import Checkpoint

SCENARIOS = [
    Scenario(name="short", probability=0.1, load={"market": 9000}),
    Scenario(name="calm", probability=0.4),
    Scenario(name="pivotal", probability=0.2, max={"Fringe": 0}),
    Scenario(name="busy", probability=0.3, load={"market": 900}),
]


def study(scenarios=SCENARIOS, **market):
    return Case(
        market=Market(**market),
        buses=[Bus(name="market", load=600)],
        suppliers=[
            Supplier(name="Big", intercept=10, slope=0.02, max=2000),
            Supplier(name="Fringe", intercept=12, slope=0.03, max=2000, strategic=False),
        ],
        scenarios=scenarios,
    )


@pytest.fixture
def file(tmp_path):
    write_case(tmp_path / "study.toml", study())
    return tmp_path / "study.toml"


def test_the_rest_are_as_they_are_alone():
    market = solve(study(), keep_going=True)
    assert list(market.points) == ["calm", "busy"] and list(market.unsolved) == ["short", "pivotal"]
    assert "pivotal" in market.unsolved["pivotal"].reason and "MW" in market.unsolved["short"].reason
    alone = solve(study([s.model_copy(update={"probability": None}) for s in SCENARIOS[1::2]]))
    assert market.prices.to_numpy() == approx(alone.prices.to_numpy())
    assert [point.probability for point in market.points.values()] == approx([0.4, 0.3])


def test_the_error_suggests_it_only_where_it_would_help(run, file):
    result = run("analyse", file)
    assert result.exit_code == 3 and "scenario 'short'" in result.stderr and "--keep-going" in result.stderr
    with pytest.raises(NoEquilibrium) as caught:
        solve(study())
    assert "keep_going=True" in caught.value.__notes__[0]
    for flags in ((), ("--keep-going",)):
        result = run("analyse", "pivotal", *flags)
        assert result.exit_code == 3 and "keep" not in result.stderr


@pytest.mark.thorough
@pytest.mark.usefixtures("unrendered")
def test_every_medium_names_the_points_and_their_causes(run, file, tmp_path):
    page, book = tmp_path / "r.html", tmp_path / "r.xlsx"
    result = run("analyse", file, "--keep-going", "--full", "--report", page, "--xlsx", book)
    lead = "There is no answer at 2 of 4 points (short and pivotal), with 30% of the probability."
    text = " ".join(result.stdout.split())
    assert result.exit_code == 0 and text.startswith(lead)
    for shown in (text, page.read_text("utf-8")):
        assert lead in shown and "At pivotal: supplier Big is pivotal" in shown and "not counting the 30%" in shown
    rows = list(load_workbook(book)["summary"].values)[1:]
    assert [row[:3] for row in rows][::2] == [("short", 0.1, "unsolved"), ("pivotal", 0.2, "unsolved")]
    assert "pivotal" in rows[2][-1] and rows[1][-1] is None
    assert run("analyse", file, "--keep-going", "--check").exit_code == 1


def test_json_keeps_every_point_in_its_place(run, file):
    report = json.loads(run("analyse", file, "--keep-going", "--json", "-").stdout)
    assert [point["name"] for point in report["points"]] == [scenario.name for scenario in SCENARIOS]
    lost, solved = report["points"][:2]
    assert set(lost) == {*solved, "reason"}
    assert {key for key, value in lost.items() if value is not None} == {"name", "probability", "status", "reason"}
    assert (report["unsolved"], report["probability_unsolved"]) == (["short", "pivotal"], approx(0.3))
    assert "no answer" in report["summary"][0] and "no answer" in report["warnings"][0]


def test_with_no_answer_anywhere_it_is_an_error(run, file):
    result = run("analyse", file, "--keep-going", "--set", "supplier.Fringe.max=0")
    assert result.exit_code == 3 and "none of the 4 points" in result.stderr and "keep" not in result.stderr


@pytest.mark.usefixtures("unrendered")
def test_one_point_left_is_not_called_the_only_one(tmp_path):
    stability = analyse(solve(study([Scenario(name="a"), Scenario(name="b", max={"Fringe": 0})]), keep_going=True))
    stability.to_html(tmp_path / "r.html")
    assert "The market is stable at a under" in str(stability)
    assert "only one" not in (tmp_path / "r.html").read_text("utf-8")


def test_means_are_over_the_rest_and_say_so():
    result = compare(study(), study(conjecture="price-taker"), keep_going=True)
    prices = result.a.equilibrium.prices["market"]
    assert result.table.loc["mean_price", "a"] == approx((0.4 * prices["calm"] + 0.3 * prices["busy"]) / 0.7)
    assert "2 of 4 points" in str(result).splitlines()[1] and "1 of 4 points" in str(result).splitlines()[2]


@pytest.mark.parametrize("command", ["simulate", "equations"])
def test_a_command_on_one_point_needs_only_that_point(run, file, command):
    assert run(command, file, "--keep-going", "--point", "calm").exit_code == 0
    result = run(command, file, "--keep-going")
    assert result.exit_code == 3 and "'short'" in result.stderr


def test_saved_work_serves_with_and_without_it(tmp_path):
    case = study(SCENARIOS[1:] + SCENARIOS[:1])
    with pytest.raises(NoEquilibrium, match="'pivotal'"):
        solve(case, checkpoint=tmp_path)
    first = solve(case, keep_going=True, checkpoint=(saved := Checkpoint(tmp_path)))
    assert saved.reused == 1
    again = solve(case, keep_going=True, checkpoint=(saved := Checkpoint(tmp_path)))
    assert saved.reused == 4 and again.unsolved == first.unsolved
    with pytest.raises(NoEquilibrium, match="'pivotal'"):
        solve(case, checkpoint=tmp_path)


@pytest.mark.thorough
@pytest.mark.parametrize("market", [{"model": "forward"}, {"model": "futures", "trading_days": [0]}])
@pytest.mark.usefixtures("unrendered")
def test_real_time_markets_go_on_and_the_contracts_keep_every_scenario(market, tmp_path):
    # Where the consumer is at its max, no one can answer the monopolist in real time.
    case = Case(
        market=Market(real_time=True, delivery="financial", **market),
        buses=[Bus(name="market", load=100)],
        suppliers=[Supplier(name="G", intercept=10, slope=0.02)],
        consumers=[Consumer(name="D", intercept=100, slope=-0.1)],
        scenarios=[Scenario(name="rigid", max={"D": 0}), Scenario(name="free")],
    )
    with pytest.raises(NoEquilibrium, match="real-time market at"):
        solve(case)
    result = solve(case, keep_going=True)
    assert all("rigid" in name for name in result.unsolved) and all("free" in name for name in result.points)
    assert result.players.equals(solve(load_case(case, {"market.real_time": False})).players)
    assert result.without_contracts.unsolved.keys() == result.unsolved.keys()
    analyse(result).to_html(tmp_path / "r.html")
    assert len(analyse(result).to_dict()["points"]) == len(result.day_ahead.points)


def long_term(**market):
    return Case(
        market=Market(model="long-term", **market),
        buses=[Bus(name="market", load=20)],
        suppliers=[Supplier(name="G", blocks=[[200, 10]]), Supplier(name="F", blocks=[[50, 75]], strategic=False)],
        consumers=[Consumer(name="D", blocks=[[50, 80], [50, 70], [50, 60]])],
        scenarios=[
            Scenario(name="short", load={"market": 900}),
            Scenario(name="calm"),
            Scenario(name="pivotal", load={"market": 120}, max={"D": 0, "F": 0}),
        ],
    )


@pytest.mark.usefixtures("unrendered")
def test_long_term_periods_go_on(tmp_path):
    market = solve(long_term(), keep_going=True)
    assert list(market.unsolved) == ["short", "pivotal"] and "no limit" in market.unsolved["pivotal"].reason
    alone = solve(Case(**dict(long_term()) | {"scenarios": []}))
    assert market.offers.to_numpy() == approx(alone.offers.to_numpy())
    analyse(market).to_html(tmp_path / "r.html")
    assert [point["status"] for point in analyse(market).to_dict()["points"]] == ["unsolved", "exact", "unsolved"]


@pytest.mark.parametrize("model", ["forward", "two-settlement", "meta-game"])
def test_points_that_are_solved_together_say_why_they_cannot(model):
    case = long_term(offer_grid=[0.5, 1])
    if model != "meta-game":
        demand = [Consumer(name="D", intercept=100, slope=-0.1)]
        case = Case(**dict(study(model=model)) | {"consumers": demand})
    with pytest.raises(NoEquilibrium, match="cannot keep going, as this model solves all its points together"):
        solve(case, keep_going=True)
    with pytest.raises(NoEquilibrium) as caught:
        solve(case)
    assert not hasattr(caught.value, "__notes__")


def test_an_exchanges_crossings_go_on():
    line = {"window": 0.05, "price": 50, "supply_slope": 0.01, "demand_slope": -0.01}
    case = Case(
        suppliers=[Supplier(name="S", intercept=40, slope=0.01, strategic=False)],
        consumers=[Consumer(name="D", intercept=60, slope=-0.01)],
        crossings=[
            {"name": "h1", "volume": 1000, **line},
            {"name": "h2", "volume": 1000, **line, "supply_line": (10, 0), "demand_line": (60, 0)},
        ],
    )
    market = solve(case, keep_going=True)
    assert "without limit" in market.unsolved["h2"].reason
    assert len(market.crossings) == 2 and "At h2" in str(analyse(market))
