"""A limit that holds with a zero multiplier does not bind, so both of its sides are judged."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from dynamics import analyse, equations, simulate
from dynamics.rules.registry import rule_of
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Bus, Case, Consumer, Line, Market, Pricing, Supplier, solve

TAKERS = Market(conjecture="price-taker")
PERIODIC = Pricing(rule="periodic", interval=30)


def market_of(suppliers, consumers=(), load=0, pricing=None):
    buses = [Bus(name="m", load=load)]
    return solve(
        Case(market=TAKERS, pricing=pricing or Pricing(), buses=buses, suppliers=suppliers, consumers=consumers)
    )


def test_a_falling_cost_at_its_entry_price():
    market = market_of(
        [
            Supplier(name="A", intercept=10, slope=0.1, tau=1),
            Supplier(name="B", intercept=20, slope=-0.3, max=100, tau=1),
        ],
        load=100,
    )
    assert analyse(market).growth_rate == pytest.approx(0.1)
    assert float(equations(market).eigenvalue) == pytest.approx(0.1)
    assert simulate(market, 20, start={"B": 0.01}).quantities["B"].iloc[-1] == pytest.approx(0.01 * np.exp(2))


def test_a_limit_that_is_pressed_ever_so_little_binds():
    suppliers = [Supplier(name="A", intercept=10, slope=0.1), Supplier(name="B", intercept=20.0001, slope=0.3)]
    assert [side.names for side in analyse(market_of(suppliers, load=100)).worst.sides] == [["A"]]


def test_a_line_that_is_just_full():
    case = Case(
        market=TAKERS,
        buses=[Bus(name="a"), Bus(name="b", load=100)],
        lines=[Line(name="tie", from_bus="a", to_bus="b", reactance=1, limit=60)],
        suppliers=[
            Supplier(name="A", bus="a", intercept=10, slope=0.1, tau=1),
            Supplier(name="B", bus="b", intercept=28, slope=-0.3, tau=1),
        ],
    )
    market = solve(case)
    assert market.points["base"].binding_lines == ["tie"]
    assert analyse(market).growth_rate == pytest.approx(0.1)


@pytest.mark.parametrize("split", [False, True])
def test_a_corner_of_the_offer_curve_is_judged_on_its_steep_side(split):
    demand = [Consumer(name="D", intercept=40, slope=-0.2, response_time=5)]
    suppliers = [Supplier(name="G", points=[(0, 10), (100, 20), (200, 80)])]
    if split:  # one unit ends where the other begins, so they are never both held
        suppliers = [Supplier(name="G", intercept=10, slope=0.1, max=100), Supplier(name="H", intercept=20, slope=0.6)]
    point = analyse(market_of(suppliers, demand, pricing=PERIODIC)).worst
    assert point.spectral_radius == pytest.approx(3 - 4 * np.exp(-6))
    assert point.margins.interval == pytest.approx(2 * 5 * np.arctanh(1 / 3))


def test_a_corner_of_demand_is_judged_on_its_flat_side():
    demand = [Consumer(name="D", points=[(0, 120), (100, 20), (300, 10)], tau=0.25)]
    point = analyse(market_of([Supplier(name="G", intercept=10, slope=0.1)], demand, pricing=PERIODIC)).worst
    assert point.margins.interval == pytest.approx(2 * 5 * np.arctanh(1 / 2))


def at_entry(count, seed=0):
    """Suppliers and consumers who would all start to trade at the price of 20."""
    rng = np.random.default_rng(seed)
    suppliers = [
        Supplier(name=f"G{i}", intercept=20, slope=rng.uniform(0.1, 1), tau=rng.uniform(1, 9)) for i in range(count)
    ]
    consumers = [
        Consumer(name=f"D{i}", intercept=20, slope=-rng.uniform(0.1, 0.2), tau=rng.uniform(1, 9)) for i in range(count)
    ]
    return market_of([Supplier(name="G", intercept=10, slope=0.1), *suppliers], consumers, load=100)


@pytest.mark.parametrize("pricing", [Pricing(), PERIODIC], ids=["instant", "periodic"])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_sides_are_as_bad_as_the_worst_of_all(pricing, seed):
    market, rule = at_entry(3, seed), rule_of(pricing)
    rest = market.points["base"].description.clearing
    every = [
        Linearisation.about(rest, replace(rest.active, segments=np.array([0, *held])))
        for held in product((0, -1), repeat=6)
    ]
    point = analyse(market, pricing=pricing).worst
    assert point.margins.interval_bound == pytest.approx(min(rule.margins(side).interval_bound for side in every))
    assert point.verdict == rule.worst_spectrum(every).verdict


def test_hundreds_of_such_limits_make_few_sides():
    point = analyse(at_entry(300)).worst
    assert len(point.sides) <= 6
    assert max(len(side.free) for side in point.sides) == 601
