"""Forward contracts, against the paper's objectives and tables, closed forms and the spot model."""

import json
from itertools import pairwise

import numpy as np
import pytest
from contract_markets import as_spot, changed, forward_round, random_market
from markets import grid_file
from pytest import approx
from scipy.optimize import least_squares

from dynamics import analyse, simulate
from equilibrium import (
    Bus,
    Case,
    CaseError,
    Consumer,
    Line,
    Market,
    NoEquilibrium,
    Scenario,
    Supplier,
    load_case,
    solve,
)
from equilibrium.case.wind import Wind
from equilibrium.components.market_state import MarketState
from equilibrium.models.contracts import bargaining
from equilibrium.models.contracts.forward import concern_weights
from equilibrium.models.contracts.pairs import TradingPairs
from equilibrium.solvers.complementarity import METHODS


@pytest.fixture(scope="module")
def five_bus():
    return solve(load_case("forward-five-bus"))


def pair(*rivals, delivery="physical", **supplier):
    return Case(
        market=Market(model="forward", delivery=delivery),
        suppliers=[Supplier(**{"name": "G", "intercept": 10, "slope": 0.1} | supplier), *rivals],
        consumers=[Consumer(name="D", intercept=100, slope=-0.2)],
    )


def test_reference(check_reference):
    check_reference("forward-five-bus")


@pytest.mark.thorough
@pytest.mark.parametrize(
    "settings",
    [
        [],
        ["line.*.limit*=0.7", "market.concern_weight=0.4"],
        ["supplier.P2.max=900", "supplier.P4.intercept=53", "consumer.C3.concern=0", "supplier.P1.concern=0"],
    ],
)
def test_no_player_gains_by_equations_7_and_14(settings):
    paper = forward_round(solve(load_case("forward-five-bus", settings)))
    assert paper.interior
    # Zero from both sides: nobody gains, and the search is good enough to find the equilibrium's profit.
    assert [paper.gain(k) for k in range(9)] == approx([0] * 9, abs=1e-9)


@pytest.mark.thorough
def test_a_wrong_bid_would_show_as_a_gain(five_bus):
    paper = forward_round(five_bus)
    paper.alpha = paper.alpha + 0.2 * np.eye(4, 5)
    assert paper.gain(0) > 1e-6


def test_tables_5_and_6_of_the_paper():
    """Fit U and V to the nine published quantities and the mean price; the nine prices must follow."""
    pairs = TradingPairs.of(MarketState.of(load_case("forward-five-bus")))
    totals = np.array([1160, 2091, 1490, 820, 1047, 1320, 739, 1321, 1151])

    def contracts(worth):
        nothing, ones = np.zeros(20), np.ones(20)
        gap = pairs.gaps(nothing, worth, totals, 1.0)
        quantities = gap / (gap - pairs.gaps(ones, worth, totals, 1.0))
        return quantities, pairs.prices(quantities, worth, totals, 1.0)

    def misfit(worth):
        quantities, prices = contracts(worth)
        return [*(pairs.totals(quantities, 9) - totals), 1e3 * (np.average(prices, weights=quantities) - 50.75)]

    quantities, prices = contracts(least_squares(misfit, [50] * 4 + [55] * 5).x)
    published = [50.25, 51.25, 50.91, 49.95, 50.73, 50.39, 51.24, 50.76, 50.87]
    assert pairs.totals(quantities * prices, 9) / pairs.totals(quantities, 9) == approx(published, abs=0.03)


def test_one_pair_in_closed_form():
    """(c + d) Q = d (x − Q) and 90 − (c + d) x = d (x − Q), so Q = 0.4 x and x = 90 / 0.42."""
    market, x = solve(pair()), 90 / 0.42
    (contract,) = market.contracts.itertuples()
    price = 100 - 0.2 * x
    assert (contract.quantity, contract.price) == approx((0.4 * x, price + 0.08 * x))
    assert contract.supplier_intercept + 0.1 * contract.quantity == approx(contract.price)
    assert contract.consumer_intercept - 0.2 * contract.quantity == approx(contract.price)
    paid = contract.price * 0.4 * x + price * 0.6 * x
    assert market.profits.loc["base"].tolist() == approx([paid - 10 * x - 0.05 * x**2, 100 * x - 0.1 * x**2 - paid])
    assert market.without_contracts.quantities["G"].item() == approx(180)


def test_a_supplier_sold_out_gets_what_the_consumers_offer():
    """With G full at 20 MW and H free, G's price is V − c Q however cheap G is."""
    rival = Supplier(name="H", intercept=30, slope=0.1)
    market = solve(pair(rival, max=20))
    point = market.points["base"]
    worth = point.prices.item() + 0.2 * (point.quantities["D"] - point.forward["D"])
    assert market.contracts.loc[0, ["quantity", "price"]].tolist() == approx([20, worth - 0.1 * 20])
    assert "Sold out: G." in str(analyse(market))
    assert solve(pair(rival, max=20, delivery="financial")).forward["G"].item() > 21


def test_a_supplier_that_does_not_trade_asks_its_cost():
    market = solve(pair(Supplier(name="H", intercept=95, slope=0.1)))
    idle = market.contracts.loc[1]
    assert (idle.quantity, idle.price, idle.supplier_intercept) == approx((0, 95, 95))
    assert idle.consumer_intercept < 95
    assert json.loads(json.dumps(analyse(market).to_dict(), allow_nan=False))["players"][1]["price"] is None


@pytest.mark.parametrize(
    "dear", [{"intercept": 85, "slope": 0.01, "min": 30}, {"blocks": [(30, 5), (100, 85)]}], ids=["min", "block edge"]
)
def test_a_position_can_stop_where_the_cost_jumps(dear):
    assert solve(pair(Supplier(name="H", **dear))).forward["H"].item() == approx(30)


def test_prices_that_are_not_unique_are_those_that_support_the_contracts():
    """Both sides are at their max, so any price from 20 − 0.2 Q to 90 clears."""
    case = changed(pair(max=50), consumers=[Consumer(name="D", intercept=100, slope=-0.2, max=50)])
    market = solve(case)
    (contract,) = market.contracts.itertuples()
    assert contract.quantity == approx(20)
    assert contract.price == approx(market.prices.iloc[0, 0] + 0.2 * 20)
    assert not market.points["base"].unique_prices


def test_contracts_are_restricted_to_what_a_line_can_carry():
    case = Case(
        market=Market(model="forward"),
        buses=[Bus(name="far"), Bus(name="city")],
        lines=[Line(name="L", from_bus="far", to_bus="city", reactance=0.1, limit=40)],
        suppliers=[Supplier(name="G", bus="far", intercept=10, slope=0.1)],
        consumers=[Consumer(name="D", bus="city", intercept=100, slope=-0.2)],
    )
    market = solve(case)
    assert market.forward["G"].item() == approx(40 * 0.9999)
    assert market.contracts["price"].item() == approx(92 - 0.1 * 40, abs=0.01)
    assert "G would sell more than the grid" in market.warnings[0]


def test_a_supplier_that_an_outage_can_cut_off_sells_nothing():
    far = Supplier(name="H", bus="far", intercept=10, slope=0.1, strategic=False)
    case = Case(
        market=Market(model="forward"),
        buses=[Bus(name="far"), Bus(name="city")],
        lines=[Line(name="L", from_bus="far", to_bus="city", reactance=0.1)],
        suppliers=[far, Supplier(name="G", bus="city", intercept=10, slope=0.1)],
        consumers=[Consumer(name="D", bus="city", intercept=100, slope=-0.2)],
        scenarios=[Scenario(name="whole"), Scenario(name="cut", outage=["L"])],
    )
    market = solve(case)
    assert market.forward["H"].tolist() == [0, 0]
    assert market.quantities["H"]["whole"] > 100


def test_a_supplier_that_can_consume_contracts_financially():
    store = Supplier(name="S", intercept=95, slope=0.1, min=-40, max=40)
    case = pair(store)
    market = solve(changed(case, suppliers=case.suppliers[::-1]))
    assert market.quantities["S"].item() == approx(-40)
    assert market.contracts["quantity"].min() > 0
    assert any("Those of S are financial" in text for text in market.assumptions)


def test_islands_contract_apart():
    case = Case(
        market=Market(model="forward"),
        buses=[Bus(name="a"), Bus(name="b")],
        suppliers=[Supplier(name=f"G{bus}", bus=bus, intercept=10, slope=0.1) for bus in "ab"],
        consumers=[Consumer(name=f"D{bus}", bus=bus, intercept=100, slope=-0.2) for bus in "ab"],
    )
    market = solve(case)
    assert market.contracts["quantity"].tolist() == approx([36 / 0.42] * 2)
    assert any(text.startswith("2 pairs cannot contract") for text in market.assumptions)


def test_a_copper_plate_is_a_grid_without_limits():
    plate, wide = (solve(load_case("forward-five-bus", [s])) for s in ("market.copper_plate=true", "line.*.limit=none"))
    assert plate.contracts["quantity"].to_numpy() == approx(wide.contracts["quantity"].to_numpy())


def test_units_do_not_matter(five_bus):
    settings = [f"{side}.*.{key}*=1e5" for side in ("supplier", "consumer") for key in ("intercept", "slope")]
    dear = solve(load_case("forward-five-bus", settings)).contracts
    assert dear[["quantity", "price"]].to_numpy() == approx(
        five_bus.contracts[["quantity", "price"]].to_numpy() * [1, 1e5]
    )


def test_weights():
    chances, prices = np.array([0.5, 0.25, 0.25, 0]), np.array([30.0, 10, 20, 5])
    weights = concern_weights(chances, prices, np.array([np.log(2), -np.log(2), 0, 1e4]), 1.0)
    assert approx(np.array([[1 / 4, 1 / 2, 1 / 4, 0], [8 / 11, 1 / 11, 2 / 11, 0], chances, [0, 1, 0, 0]])) == weights.T
    tied = concern_weights(np.full(3, 1 / 3), np.array([10.0, 10, 20]), np.array([np.log(2)]), 1.0)
    assert tied.ravel() == approx([3 / 7, 3 / 7, 1 / 7])


def test_profits_sum_to_welfare_less_what_wind_and_lines_earn(five_bus):
    for scenario, (name, point) in zip(five_bus.case.scenarios, five_bus.points.items(), strict=True):
        others = (
            sum(point.prices[bus] * mw for bus, mw in scenario.wind.items()) + point.line_prices @ point.flows.abs()
        )
        sold = np.repeat([1, -1], [4, 5]) * point.forward.to_numpy()
        uncharged = -sold @ point.prices[[player.bus for player in five_bus.case.participants]].to_numpy()
        assert five_bus.profits.loc[name].sum() == approx(point.welfare - others + uncharged)
    assert five_bus.players["deviation"].to_numpy() == approx(five_bus.profits.std(ddof=0).to_numpy())


def test_limit_changes_are_where_the_modes_change(five_bus):
    with_, without = analyse(five_bus).points, analyse(five_bus.without_contracts).points
    moved = [name for name in with_ if with_[name].eigenvalues.tolist() != approx(without[name].eigenvalues.tolist())]
    assert moved and five_bus.limit_changes["point"].unique().tolist() == moved
    for change in five_bus.limit_changes.query("kind == 'participant'").itertuples():
        assert (change.name in five_bus.points[change.point].at_limit) == (change.with_contracts != "free")


@pytest.mark.parametrize("delivery", ["physical", "financial"])
def test_real_time_is_a_spot_market_with_the_schedule_as_positions(five_bus, delivery):
    market = solve(load_case("forward-five-bus", {"market.real_time": True, "market.delivery": delivery}))
    case, schedule = market.case, market.day_ahead.quantities.loc["s2"]
    assert schedule.to_numpy() == approx(five_bus.quantities.loc["s2"].to_numpy())
    positions = {f"{type(p).__name__.lower()}.{p.name}.forward": schedule[p.name] for p in case.participants}
    spot = solve(load_case(changed(case, market=Market(delivery=delivery), scenarios=case.scenarios[1:2]), positions))
    assert market.points["s2"].conjecture == market.without_contracts.points["s2"].conjecture == "residual"
    assert market.prices.loc["s2"].to_numpy() == approx(spot.prices.loc["s2"].to_numpy())
    stability = analyse(market)
    assert stability.points["s2"].eigenvalues == approx(analyse(spot).worst.eigenvalues)
    assert stability.to_dict()["day_ahead_prices"]["s2"] == approx(five_bus.prices.loc["s2"].to_dict())


def test_contracts_can_steady_a_market_with_falling_costs():
    """Without them A is free at a saddle; with them it runs at its max."""
    case = Case(
        market=Market(model="forward"),
        suppliers=[
            Supplier(name="A", intercept=40, slope=-0.03, max=500, strategic=False),
            Supplier(name="B", intercept=30, slope=0.01, max=900, strategic=False),
        ],
        consumers=[Consumer(name="D", intercept=100, slope=-0.1)],
    )
    market = solve(case)
    assert analyse(market.without_contracts).probability_unstable == 1
    assert analyse(market).probability_unstable == 0
    assert market.limit_changes.loc[0].tolist() == ["base", "participant", "A", "free", "max"]
    assert "need not be its best choice" in market.warnings[0]


def test_every_point_is_at_rest(five_bus):
    path = simulate(five_bus.points["s10"], until=60, shocks=[])
    assert path.quantities.iloc[-1].to_numpy() == approx(five_bus.quantities.loc["s10"].to_numpy())


@pytest.mark.parametrize("method", METHODS)
def test_each_method_alone_finds_the_reference(five_bus, method, monkeypatch):
    for other in set(METHODS) - {method}:
        monkeypatch.setitem(METHODS, other, lambda problem: np.zeros(len(problem.constant)))
    market = solve(five_bus.case)
    assert market.contracts["price"].to_numpy() == approx(five_bus.contracts["price"].to_numpy(), rel=1e-9)
    assert f"Found by {method}" in str(analyse(market))


def test_an_answer_that_fails_its_check_is_not_returned(monkeypatch):
    exact = METHODS["block pivoting"]
    monkeypatch.setattr(bargaining, "METHODS", {"a rough method": lambda problem: exact(problem) * (1 + 1e-6)})
    monkeypatch.setattr(bargaining, "lemke", lambda problem, charged: 0 * problem.constant)
    with pytest.raises(NoEquilibrium, match=r"by a rough method, had a residual of \d.\de-0\d against the 1e-08"):
        solve(load_case("forward-five-bus"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("market.conjecture=residual", "day-ahead market is 'cournot'"),
        ("market.interest=0.04", "market, interest: the forward model does not use this"),
        ("market.spot_cap=400", "market, spot_cap: the forward model does not use this"),
        ("supplier.P1.forward=100", "remove those given for P1"),
        ("consumer.*.blocks=[[100,60]]", "needs a supplier and a consumer whose bids can cross"),
    ],
)
def test_refusals(run, setting, message):
    result = run("analyse", "forward-five-bus", "--set", setting)
    assert result.exit_code == 2
    assert message in result.stderr


def test_real_time_is_refused_in_a_spot_market():
    with pytest.raises(CaseError, match="real_time: only the forward and futures"):
        load_case("oligopoly", ["market.real_time=true"])


def test_a_huge_market_is_refused_at_once():
    case = changed(pair(), suppliers=[Supplier(name=i, intercept=1, slope=1) for i in range(4000)])
    with pytest.raises(CaseError, match=r"4,001 participants.*at most 4,000"):
        solve(case)


def check_random_markets(seeds, awkward):
    seen = dict.fromkeys(["sold out", "no trade", "twins"] + ["best replies"] * (not awkward), 0)
    for seed in seeds:
        case = random_market(seed, awkward=awkward)
        try:
            market = solve(case)
        except NoEquilibrium as error:
            assert "infeasible" in str(error), seed
            with pytest.raises(NoEquilibrium, match="infeasible"):
                solve(changed(case, market=Market(conjecture="cournot")))
            assert awkward
            continue
        assert max(market.contract_residual, *(point.residual for point in market.points.values())) <= 1e-8, seed
        positions, consumers = market.forward.iloc[0], [consumer.name for consumer in case.consumers]
        spot = as_spot(case, positions, case.scenarios)
        assert market.quantities[consumers].to_numpy() == approx(spot.quantities[consumers].to_numpy(), abs=1e-5), seed
        seen["sold out"] += any(positions[s.name] == approx(s.capacity) for s in case.suppliers)
        seen["no trade"] += (market.contracts["quantity"] == 0).any()
        for one, other in pairwise(case.participants):
            if dict(one) | {"name": other.name} == dict(other) and not awkward:
                seen["twins"] += 1
                assert positions[one.name] == approx(positions[other.name], abs=1e-6), seed
        if not awkward and (paper := forward_round(market)).interior:
            seen["best replies"] += 1
            assert max(map(paper.gain, range(len(positions)))) < 1e-8, seed
    return seen


@pytest.mark.thorough
def test_random_markets():
    assert min(check_random_markets(range(25), awkward=False).values()) >= 3


@pytest.mark.thorough
def test_awkward_random_markets():
    assert check_random_markets([*range(25), 330, 519, 590], awkward=True)["sold out"] >= 3


@pytest.mark.slow
@pytest.mark.parametrize("awkward", [False, True])
def test_200_random_markets(awkward):
    assert check_random_markets(range(200), awkward)["sold out"] >= 50


@pytest.mark.parametrize("count", [40, pytest.param(500, marks=pytest.mark.slow)])
def test_many_wind_scenarios(count):
    wind = Wind(capacity={"A2": 1500, "A4": 2500, "A5": 2000}, correlation=0.7, scenarios=count)
    market = solve(changed(load_case("forward-five-bus"), scenarios=(), wind=wind))
    assert len(market.points) == count
    assert market.contract_residual <= 1e-8
    assert (market.players["deviation"] < market.players["deviation_without"]).all()


@pytest.mark.parametrize(
    ("grid", "count"), [("case30pwl", 3), ("case24_ieee_rts", 3), pytest.param("case118", 50, marks=pytest.mark.slow)]
)
def test_imported_grids(grid, count):
    settings = {"grid.elasticity": 0.2, "grid.firms": 4, "market.model": "forward", "supplier.*.concern": 0.3}
    case = load_case(grid_file(grid), settings | {"wind.capacity": {"10": 40, "15": 30}, "wind.scenarios": count})
    market = solve(case)
    assert len(market.points) == count
    assert market.contract_residual <= 1e-8
    assert market.contracts["quantity"].sum() > 10
    assert analyse(market).verdict in ("stable", "marginal")
