"""No sentence calls a market safe beyond what was shown, or misnames what holds it."""

import numpy as np
import pytest

from dynamics import analyse, simulate
from dynamics.report.headline import key_facts
from dynamics.report.sections import lead_sentences
from dynamics.report.wording import duration
from dynamics.rules.margins import rounded_down, rounded_up
from equilibrium import Bus, Case, Consumer, Pricing, Supplier, load_case, solve

EVERY_15 = Pricing(rule="periodic", interval=15)


def market_of(suppliers, consumers, pricing=EVERY_15, load=0):
    return solve(Case(pricing=pricing, buses=[Bus(name="m", load=load)], suppliers=suppliers, consumers=consumers))


def lead(market):
    return " ".join(lead_sentences(analyse(market)))


@pytest.mark.parametrize("slope", [0.5, 0.1])
def test_a_deadbeat_market_dies_in_one_clearing(slope):
    market = market_of(
        [Supplier(name="G", intercept=10, slope=slope, strategic=False)],
        [Consumer(name="D", intercept=100, slope=-0.5, tau=5)],
        Pricing(rule="periodic", interval=10 * np.log(1 + 0.5 / slope)),
    )
    assert "a disturbance dies in one clearing" in lead(market)
    assert "pin every" not in str(analyse(market))


def test_a_margin_just_short_of_the_interval_is_not_rounded_up_to_it():
    market = market_of(
        [
            Supplier(name="Coal", intercept=20, slope=0.15, max=900, ramp=8),
            Supplier(name="Gas", intercept=30, slope=0.25, max=600, ramp=25),
        ],
        [Consumer(name="Industry", intercept=120, slope=-0.08, response_time=10)],
    )
    stability = analyse(market)
    assert stability.verdict == "unstable"
    assert "up to 14.9 minutes" in " ".join(lead_sentences(stability))
    assert "Clear at least every 14.9 minutes" in [fact.value for fact in key_facts(stability)]


def test_rounding_goes_towards_safety_but_not_for_rounding_error():
    assert [duration(m, down=True) for m in (14.999, 4 - 1e-13, 0.09999, 719.9)] == [
        "14.9 minutes",
        "4 minutes",
        "5.99 seconds",
        "11.9 hours",
    ]
    assert (rounded_down(np.inf, 3), rounded_up(0.12301, 3)) == (np.inf, 0.124)


@pytest.mark.parametrize(
    ("offers", "step"),
    [
        ({"Gas": [(1000, 50), (500, 120)]}, "Gas's offer,"),
        ({"Coal": [(1000, 50)], "Gas": [(500, 120)]}, "Coal's and Gas's offers,"),
    ],
)
def test_demand_that_sets_the_price_at_a_step(offers, step):
    suppliers = [Supplier(name=name, blocks=blocks, strategic=False) for name, blocks in offers.items()]
    market = market_of(suppliers, [Consumer(name="Smelter", blocks=[(300, 75)], ramp=30)], load=900)
    assert f"demand sets the price, at a step of {step} so the price will jump between 50 and 120 $/MWh" in lead(market)
    assert "cannot follow" not in str(analyse(market))
    assert ("at a step\n" in str(analyse(market))) == (len(offers) == 1)
    assert set(simulate(market, 150, start={"Smelter": 101}).prices["m"].round(6)) == {50, 120}


@pytest.mark.parametrize("pricing", [EVERY_15, Pricing()], ids=["periodic", "instant"])
def test_a_flat_step_is_safe_only_locally(pricing):
    suppliers = [Supplier(name="G", blocks=[(990, 10), (30, 50), (1000, 140)], strategic=False)]
    market = market_of(suppliers, [Consumer(name="D", intercept=150, slope=-0.1, response_time=5)], pricing)
    stability = analyse(market)
    assert stability.margins.bears_any_interval
    facts = " ".join(f"{fact.label} {fact.value} {fact.note}" for fact in key_facts(stability))
    assert "ear any" not in str(stability) + facts
    assert "Bears any" not in facts
    first = " ".join(lead_sentences(stability))
    assert "locally unstable" in first
    assert f"only up to {duration(stability.proved_interval, down=True)} is proved safe" in first
    assert first.startswith("The market is stable against small") == (pricing is EVERY_15)


def test_any_interval_is_said_where_it_is_proved():
    market = market_of(
        [Supplier(name="G", intercept=0, slope=0.1, strategic=False)], [Consumer(name="D", intercept=100, slope=-0.5)]
    )
    assert "it could bear any clearing interval, whatever the speeds: that is proved" in lead(market)


@pytest.mark.parametrize(
    ("speed", "ends", "words"),
    [
        ({}, (1, 30), "Speeds are defaults for D; times and margins rest on them. Over response times from 1 to 30"),
        ({"response_time": 4, "response_time_range": (2, 20)}, (2, 20), "Over the case's own range of response times"),
    ],
)
def test_uncertain_speeds_give_a_range_of_margins(speed, ends, words):
    supplier = Supplier(name="G", intercept=10, slope=0.2, strategic=False)
    market = market_of([supplier], [Consumer(name="D", intercept=100, slope=-0.1, **speed)])
    quick, slow = (duration(2 * minutes * np.arctanh(0.5), down=True) for minutes in ends)
    assert words in lead(market)
    assert f"the local interval margin runs from {quick} to {slow}" in lead(market)
    assert "unstable at the quick end and stable at the slow" in lead(market)


def test_the_default_speed_of_one_who_is_dispatched_goes_unmentioned():
    assert analyse(solve(load_case("periodic-monopoly", {"supplier.G.tau": None}))).speed_range is None
