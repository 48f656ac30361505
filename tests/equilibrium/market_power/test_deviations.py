"""Each firm's gain from its best other outputs, against closed forms and a search that shares no code."""

import numpy as np
import pytest
from markets import one_bus, only_point, random_case, two_buses
from outside_deviations import OutsideMarket
from scipy.optimize import brentq, minimize_scalar

from equilibrium import Consumer, Market, Supplier, load_case, solve
from equilibrium.market_power.best_response import best_response

DEMAND = [Consumer(name="D", intercept=100, slope=-0.1)]


def withholding():
    big = Supplier(name="Big", intercept=10, slope=0.01, max=1500)
    fringe = Supplier(name="Fringe", intercept=20, slope=0.01, max=1000, strategic=False)
    return one_bus([big, fringe], consumers=[Consumer(name="D", intercept=1000, slope=-0.7)])


def test_an_exact_point_stays_although_a_large_move_pays():
    point = withholding()
    assert (point.status, point.mean_price, point.gains_known) == ("exact", pytest.approx(25.9061478), False)
    output = 290 / 1.41  # against 300 − 0.7 q, once the fringe is full
    big = point.deviations.loc["Big"]
    assert (big["gain"], big["output"], big["price"]) == pytest.approx((20290.2873, output, 300 - 0.7 * output))
    assert (point.nash, point.gains_known, big["exact"]) == (False, True, True)
    assert np.isnan(point.deviations["gain"]["Fringe"])


def test_a_price_taker_forgoes_the_monopoly_profit():
    point = one_bus([Supplier(name="G", intercept=10, slope=0)], consumers=DEMAND, conjecture="price-taker")
    assert (point.nash, point.deviations["gain"]["G"]) == (False, pytest.approx(45 * 450))


@pytest.mark.parametrize("conjecture", ["cournot", "nodal-cournot"])
def test_no_cournot_firm_gains_with_one_price(conjecture):
    units = [Supplier(name=f"G{i}", intercept=10 + 5 * i, slope=0.02, strategic=i < 2) for i in range(3)]
    point = one_bus(units, consumers=DEMAND, conjecture=conjecture)
    assert (point.nash, point.deviations["gain"].max()) == (True, 0)
    assert all(offer.holds_quantity for offer in point.offers.values())


def test_a_firm_that_the_fixed_load_needs_gains_without_limit():
    point = only_point(solve(load_case("fixed-demand", ["supplier.G2.max=600", "supplier.G3.max=600"])))
    assert point.nash is False
    assert np.isinf(point.deviations["gain"]).to_dict() == {"G1": True, "G2": False, "G3": False}


def test_a_price_that_is_not_unique_after_a_move_is_the_one_that_the_firm_can_approach():
    """At 50 MW the cheap block is just full, and any price from 20 to 60 clears. A little less gets 60."""
    rival = Supplier(name="rival", blocks=[(50, 20), (500, 60)], strategic=False)
    point = one_bus([Supplier(name="G", intercept=10, slope=0, max=80), rival], load=100, conjecture="price-taker")
    move = point.deviations.loc["G"]
    assert (move["gain"], move["output"], move["price"]) == pytest.approx((50 * 50 - 80 * 10, 50, 60))


def test_a_firm_behind_a_full_line_gains_by_just_freeing_it():
    units = [
        Supplier(name="G", bus="A", intercept=5, slope=0),
        Supplier(name="local", bus="B", intercept=30, slope=0.1, strategic=False),
    ]
    point = only_point(solve(two_buses(units, (0, 300), [100])))
    assert point.deviations["gain"]["G"] == pytest.approx(100 * (50 - 5))


def test_gains_are_measured_on_the_true_curves():
    units = [
        Supplier(name="G", curve="10 + 1e-4*q^2"),
        Supplier(name="fringe", curve="20 + 2*sqrt(q)", max=150, strategic=False),
    ]
    point = one_bus(units, consumers=[Consumer(name="D", curve="150*exp(-q/600)")], conjecture="price-taker")

    def profit(q):
        price = brentq(lambda p: q + min(max(p - 20, 0) ** 2 / 4, 150) + 600 * np.log(p / 150), 1, 150)
        return price * q - 10 * q - 1e-4 * q**3 / 3

    grid = np.linspace(1, 800, 200)
    near = grid[np.argmax([profit(q) for q in grid])]
    best = -minimize_scalar(lambda q: -profit(q), bounds=(near - 5, near + 5)).fun
    assert point.deviations["gain"]["G"] == pytest.approx(best - profit(point.quantities["G"]), rel=1e-6)


def test_what_cannot_be_examined_is_not_called_an_equilibrium():
    falling = only_point(solve(load_case("scale-economies-stable", {"supplier.*.strategic": True})))
    assert falling.deviations["gain"].isna().any()
    assert falling.nash is not True
    no_firms = one_bus([Supplier(name="G", intercept=10, slope=0.1, strategic=False)], consumers=DEMAND)
    assert (no_firms.nash, no_firms.gains_known) == (None, True)
    assert only_point(solve(load_case("long-term-cournot"))).nash is None


def test_two_firms_together_gain_what_a_monopolist_would():
    point = one_bus(
        [Supplier(name=name, intercept=10, slope=0) for name in "AB"], consumers=DEMAND, conjecture="cournot"
    )
    joint = best_response(point.description.clearing, np.arange(2), point.holders)
    assert (joint.gain, joint.clearing.prices[0]) == pytest.approx((45 * 450 - 30 * 600, 55))


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(24))
def test_no_outside_search_finds_more(seed):
    conjecture = ("residual", "residual", "price-taker", "cournot")[seed % 4]
    case = random_case(seed, conjecture, flat=seed % 3 > 0, blocks=seed % 5 < 3, fixed_load=seed % 7 < 3)
    point = only_point(solve(case))
    outside = OutsideMarket(case, point)
    for firm, move in point.deviations.dropna(subset="gain").iterrows():
        assert outside.best_gain(firm, steps=4, joint=6) <= move["gain"] + 0.01 * move["tolerance"]


@pytest.mark.parametrize("seed", range(8))
def test_the_gain_is_there_when_an_outside_solver_clears_the_move(seed):
    case = random_case(seed, "price-taker", blocks=seed % 2 == 1)
    point = only_point(solve(case))
    outside, clearing = OutsideMarket(case, point), point.description.clearing
    for firm, gain in point.deviations["gain"].dropna().items():
        units = outside.units(firm)
        outputs = best_response(clearing, units, point.holders).clearing.quantities[units]
        outputs = outputs - 1e-4 * (outputs - outside.lower[units])  # off any edge at which prices are not unique
        before = outside.profit(units, outside.x[units], point.prices.to_numpy())
        after = outside.profit(units, outputs, outside.prices(units, outputs))
        assert after - before == pytest.approx(gain, abs=1e-3 * abs(after) + 1e-3)


def test_offers_cover_each_firms_units():
    point = only_point(solve(load_case("five-bus-firms").model_copy(update={"scenarios": (), "market": Market()})))
    for firm, offer in point.offers.items():
        assert {s.firm or s.name for s in point.case.suppliers if s.name in offer.response.index} == {firm}
        assert np.diag(offer.response).tolist() == point.rho[offer.response.index].tolist()
    assert sum(len(offer.response) for offer in point.offers.values()) == len(point.case.suppliers)
