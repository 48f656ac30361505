"""The two-settlement model: published figures, closed forms, caps, inputs and reports."""

import json
import pickle
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import brentq
from two_settlement_markets import one_bus

from dynamics import analyse
from equilibrium import Case, CaseError, Consumer, Market, NoEquilibrium, Scenario, Supplier, load_case, solve
from equilibrium.runtime.progress import listening

CYCLING = {"supplier.B1.bus": "Port", "market.starts": 1}


@pytest.mark.parametrize("name", ["allaz-vila", "spot-cap", "forward-cap", "belgium"])
def test_reference(check_reference, name):
    check_reference(name)


@pytest.mark.parametrize("firms", range(1, 7))
@pytest.mark.parametrize("capacity", [100, None])
def test_allaz_vila_formula(firms, capacity):
    market = solve(one_bus(firms, capacity=capacity))
    assert market.positions["all"].tolist() == pytest.approx([90 * (firms - 1) / (firms**2 + 1)] * firms, abs=1e-7)
    assert market.forward_prices["all"] == pytest.approx(10 + 90 / (firms**2 + 1))
    assert market.expected_profits.tolist() == pytest.approx([firms * (90 / (firms**2 + 1)) ** 2] * firms)
    assert market.is_equilibrium
    assert market.equilibria["starts"].tolist() == [5]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("settings", "prices"),
    [
        ({}, [402.1, 829.1, 203.1, 402.1, 403.8, 407.7]),
        ({"market.forward_cap": 425}, [367.4, 820.7, 184.5, 399.8, 401.6, 404.8]),
    ],
)
def test_belgium_cases_3_and_4(settings, prices):
    market = solve(load_case("belgium", {"market.max_position": 1} | settings))
    # The expected figures are to one decimal, by way of two: 407.649 is given as 407.7.
    assert (np.floor(np.round(100 * market.zonal_prices["Z1"]) / 10 + 0.5) / 10).tolist() == prices
    assert market.zonal_prices["Z1"].tolist() == pytest.approx(belgian_prices(market.case), abs=1e-5)
    assert market.positions.to_numpy() == pytest.approx(market.position_limits.to_numpy())
    assert "At the bound: 4 of 4 positions" in str(analyse(market))
    if settings:
        assert market.forward_prices.tolist() == pytest.approx([425, 425], rel=1e-11)


def belgian_prices(case):
    """Each state's price by root finding, with every position at its bound and one η for both zones."""
    buses, slopes = {bus.name: bus for bus in case.buses}, {c.bus: -c.slope for c in case.consumers}
    sold = Counter()
    for unit in case.suppliers:
        sold[unit.firm, buses[unit.bus].zone] += unit.max

    def surplus(price, state, eta):
        total = -sum((state.intercept.get(c.name, c.intercept) - price) / -c.slope for c in case.consumers)
        for unit in case.suppliers:
            bus = buses[unit.bus]
            forward = bus.weight * (sold[unit.firm, bus.zone] + state.probability * eta)
            total += np.clip(
                (price - unit.intercept) / slopes[unit.bus] + forward, 0, state.max.get(unit.name, unit.max)
            )
        return total

    def prices(eta):
        return [brentq(surplus, 0, 1000, (state, eta)) for state in case.scenarios]

    chances, cap = [state.probability for state in case.scenarios], case.market.forward_cap
    return prices(brentq(lambda eta: np.dot(chances, prices(eta)) - cap, 0, 1e5) if cap else 0)


def test_belgium_runs_all_capacity_at_the_spot_cap():
    case = load_case("belgium", {"market.spot_cap": 600})
    market = solve(case)
    demand = sum((1000 - 600) / -consumer.slope for consumer in case.consumers)
    assert market.outcomes.loc["peak", ["output", "unserved"]].tolist() == pytest.approx([13273, demand - 13273])
    assert market.prices.loc["peak"].tolist() == [600] * 53
    assert market.outcomes["unserved"].drop("peak").sum() == 0
    assert any("At peak" in text and "rationing" in text for text in market.warnings)


def test_a_spot_cap_reports_true_costs_and_no_price_response():
    market = solve(one_bus(slope=0.2, spot_cap=30, max_position=0))
    point = market.points["base"]
    cost = 2 * (10 * 35 + 0.1 * 35**2)
    assert (point.cost, point.welfare) == pytest.approx((cost, 100 * 70 - 70**2 / 2 - cost))
    assert market.expected_profits.sum() == pytest.approx(30 * 70 - cost)
    assert point.markups.tolist() == pytest.approx([30 - 17] * 2)
    assert point.rho.tolist() == point.rho_residual.tolist() == [0, 0]
    assert (point.capped_buses, point.at_limit, point.unserved.sum()) == (["market"], [], 0)
    assert analyse(market).worst.without_market_power.point.prices["market"] == pytest.approx(10 + 9 / 1.1)


def test_units_stop_where_their_cost_reaches_the_spot_cap():
    market = solve(one_bus(slope=1, spot_cap=30))
    assert market.quantities.loc["base"].tolist() == pytest.approx([20, 20, 40])
    assert market.unserved.loc["base", "market"] == pytest.approx(30)
    assert "hold back G1 and G2" in market.warnings[0]


def test_a_spot_cap_below_every_cost_leaves_all_demand_unserved():
    market = solve(one_bus(spot_cap=5))
    assert market.expected[["output", "unserved"]].tolist() == pytest.approx([0, 95])
    assert len(market.warnings) == 1
    assert "cannot be met" in market.warnings[0]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["market.forward_cap=20", "supplier.*.max=20"], "forward cap of 20 $/MWh cannot be met"),
        (["market.forward_cap=39.999", "supplier.*.max=20"], "stays at 40 $/MWh in zone Z"),
        (["market.spot_cap=5", "bus.market.load=10"], "spot cap of 5 $/MWh cannot be met"),
        (["market.spot_cap=50", "bus.market.load=1000"], "no equilibrium: infeasible"),
        (["consumer.D.blocks=[[50, 100]]"], "no consumer with a slope is in the island of G1"),
    ],
)
def test_what_has_no_equilibrium_says_why(run, settings, words):
    result = run("analyse", "allaz-vila", *(f"--set={setting}" for setting in settings))
    assert result.exit_code == 3
    assert words in result.stderr


def test_a_forward_cap_raises_contracting_and_has_many_equilibria():
    """Any split of 60 MW stands in which each firm has at least its uncapped best response, which is 10 MW."""
    market = solve(one_bus(forward_cap=20))
    assert market.positions["all"].tolist() == pytest.approx([30, 30])
    assert market.equilibria["total_position"].tolist() == pytest.approx([60] * len(market.equilibria))
    assert len(market.equilibria) > 1
    assert market.equilibrium_positions["all"].min() >= 10 - 1e-4
    assert "several equilibria" in market.warnings[0]


def test_equal_firms_get_equal_positions_where_a_spot_cap_allows_many():
    """At a price of 15 each firm runs 5 MW more than its position, and demand is 85 MW."""
    market = solve(one_bus(3, spot_cap=15))
    assert len(market.equilibria) > 1
    assert market.positions["all"].tolist() == pytest.approx([70 / 3] * 3, abs=1e-3)


def test_the_forward_multiplier_counts_by_probability():
    """p = (a + 20 − 2 Pr η)/3 in each state, so a mean of 40 against 46⅔ needs η = 10/Σ Pr²."""
    states = [Scenario(name="low", probability=0.8), Scenario(name="high", probability=0.2, intercept={"D": 200})]
    market = solve(one_bus(scenarios=states, forward_cap=40, max_position=0))
    eta = 10 / 0.68
    assert market.forward_cap_multipliers["all"] == pytest.approx(eta)
    assert market.prices["market"].tolist() == pytest.approx([(120 - 1.6 * eta) / 3, (220 - 0.4 * eta) / 3])


def test_a_forward_cap_below_cost_is_met_at_a_loss():
    assert any("only at a loss" in text for text in solve(one_bus(forward_cap=8, max_position=0)).warnings)


def test_caps_that_do_not_bind_change_nothing():
    free, capped = (solve(load_case("two-zones", o)) for o in ([], ["market.spot_cap=500", "market.forward_cap=500"]))
    for table in ("positions", "prices", "quantities", "rho", "profits"):
        assert getattr(capped, table).to_numpy() == pytest.approx(getattr(free, table).to_numpy(), abs=1e-6)
    assert analyse(capped).modes["real"].tolist() == pytest.approx(analyse(free).modes["real"].tolist())


def test_contracts_settle_at_zonal_prices_and_cancel_in_expectation():
    market = solve(load_case("two-zones"))
    point = market.points["cable-out"]
    prices, output = point.prices, point.quantities
    south = 0.75 * prices["City"] + 0.25 * prices["Isle"]
    assert point.zonal_prices["South"] == pytest.approx(south)
    assert output["Diesel"] == pytest.approx(output["D-Isle"])
    spot = output["A1"] * (prices["Hills"] - 10 - 0.02 * output["A1"])
    spot += output["A2"] * (prices["City"] - 35 - 0.04 * output["A2"])
    settled = market.positions.loc["A"] @ (market.forward_prices - point.zonal_prices)
    assert market.profits.loc["cable-out", "A"] == pytest.approx(spot + settled)


def test_a_unit_with_no_consumer_at_its_bus_faces_the_nearest():
    """Three firms behind their own lines play the game that they would play at the load's bus."""
    case = Case(
        market=Market(model="two-settlement"),
        buses=[{"name": name} for name in ("load", "1", "2", "3")],
        lines=[{"name": f"L{i}", "from": str(i), "to": "load", "reactance": 0.1} for i in (1, 2, 3)],
        suppliers=[Supplier(name=f"G{i}", bus=str(i), intercept=10, slope=0, max=100) for i in (1, 2, 3)],
        consumers=[Consumer(name="D", bus="load", intercept=100, slope=-1)],
        scenarios=[Scenario(name="whole", probability=1), Scenario(name="cut", probability=0, outage=["L3"])],
    )
    market = solve(case)
    assert market.positions["all"].tolist() == pytest.approx([18] * 3)
    assert market.quantities.loc["cut"].tolist() == pytest.approx([36, 36, 0, 72])
    assert any("nearest bus" in text for text in market.assumptions)


def test_weights_are_scaled_or_follow_demand():
    scaled = solve(load_case("two-zones", ["bus.*.weight*=10", "market.max_position=0"]))
    default = solve(load_case("two-zones", ["bus.*.weight=none", "market.max_position=0"]))
    for market, city, words in ((scaled, 0.75, "scaled from a sum of 10"), (default, 6 / 7, "has no weights")):
        prices = market.prices.loc["cable-out"]
        assert market.zonal_prices.loc["cable-out", "South"] == pytest.approx(
            city * prices["City"] + (1 - city) * prices["Isle"]
        )
        assert any(words in text for text in market.assumptions)


def test_price_takers_sell_nothing_forward():
    report = analyse(solve(load_case("allaz-vila", ["supplier.*.strategic=false", "market.forward_cap=50"])))
    assert report.equilibrium.forward_prices["Z"] == pytest.approx(10)
    assert report.to_dict()["positions"] == {}
    assert "no one sells forward" in str(report)


@pytest.mark.thorough
def test_a_cycle_is_never_called_an_equilibrium():
    market = solve(load_case("two-zones", CYCLING))
    report = analyse(market)
    assert not market.is_equilibrium
    assert market.equilibria.empty
    assert market.deviation_gain > 1
    assert str(report).startswith("This is not an equilibrium")
    assert "not an equilibrium" in repr(market)
    assert "not an equilibrium" in market.warnings[0]
    assert "not an equilibrium" in market.points["peak"].warnings[0]
    assert (report.to_dict()["is_equilibrium"], report.to_dict()["equilibria"]) == (False, [])


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("market.conjecture=residual", "market, conjecture"),
        ("market.delivery=physical", "financial"),
        ("market.real_time=true", "market, real_time"),
        ("market.starts=0", "starts"),
        ("market.max_position=-1", "max_position"),
        ("supplier.A1.forward=10", "supplier 'A1', forward"),
        ("supplier.A1.concern=1", "supplier 'A1', concern"),
        ("supplier.A1.slope=-0.01", "supplier 'A1', slope"),
        ("bus.Isle.zone=none", "bus 'Isle': 'zone' is missing"),
        ("bus.*.weight=0", "zone 'North'"),
    ],
)
def test_bad_settings_are_refused(run, setting, words):
    result = run("analyse", "two-zones", "--set", setting)
    assert result.exit_code == 2
    assert words in result.stderr


def test_sizes_beyond_use_are_refused():
    with pytest.raises(CaseError, match="201 pairs"):
        solve(one_bus(201))
    with pytest.raises(CaseError, match="1,001 scenarios"):
        solve(one_bus(scenarios=[Scenario(name=f"s{i}") for i in range(1001)]))


def test_a_failing_state_is_named():
    with pytest.raises(NoEquilibrium, match="scenario 'short'"):
        solve(one_bus(scenarios=[Scenario(name="short", load={"market": 500})]))


@pytest.mark.thorough
def test_json_matches_the_tables(run):
    data = json.loads(run("analyse", "two-zones", "--set", "market.spot_cap=40", "--json", "-").stdout)
    market = solve(load_case("two-zones", ["market.spot_cap=40"]))
    assert data["positions"] == data["equilibria"][0]["positions"] == market.positions.to_dict("index")
    assert data["forward_prices"] == market.forward_prices.to_dict()
    assert data["search"]["firms"]["A"]["pieces"] >= data["search"]["firms"]["A"]["lines"] > 2
    unserved = sum(point["probability"] * sum(point["unserved"].values()) for point in data["points"])
    assert data["expected"]["unserved"] == pytest.approx(unserved)
    assert unserved > 0


def test_a_written_case_solves_alike(run, tmp_path):
    assert run("new", tmp_path / "own.toml", "--from", "belgium").exit_code == 0
    assert np.array_equal(solve(load_case(tmp_path / "own.toml")).prices, solve(load_case("belgium")).prices)


def test_progress_is_reported_and_results_can_be_pickled():
    steps = []
    with listening(lambda task, done, total: steps.append((done, total)) if "start" in task else None):
        market = solve(one_bus(starts=3, spot_cap=50))
    assert steps == [(0, 3), (1, 3), (2, 3), (3, 3)]
    assert pickle.loads(pickle.dumps(market)).prices.equals(market.prices)
