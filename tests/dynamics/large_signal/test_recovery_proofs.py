"""The proofs of recovery, against closed forms and against simulation."""

import numpy as np
import pytest
from support.markets import TAKERS, only_point, random_case
from support.pulses import after_pulse, last_gap, stepped_market

from dynamics import analyse
from equilibrium import Bus, Case, Consumer, Pricing, Supplier, load_case, solve


def judged(case, **settings):
    return analyse(solve(load_case(case, settings))).worst


def test_the_proved_interval_follows_the_steepest_chord():
    """From 45 $/MWh, the step to 140 lies 100 MW away."""
    assert judged("recovers").proved_interval == pytest.approx(2 * 3 * np.arctanh(0.15 / 0.95))


@pytest.mark.parametrize("name", ["periodic-competitive", "periodic-monopoly"])
def test_on_straight_curves_the_proof_reaches_the_local_margin(name):
    result = judged(name)
    assert result.margins.interval * (1 - 1e-6) < result.proved_interval < result.margins.interval


def test_a_step_that_the_chasers_cannot_reach_does_not_count():
    narrow = {"consumer.D.min": 430, "consumer.D.max": 590}
    assert judged("stable-but-cycles", **narrow).proved_interval == np.inf
    assert judged("stable-but-cycles", **narrow | {"consumer.D.max": 610}).proved_interval < 1


def test_a_consumer_at_its_limit_counts():
    case = load_case("recovers")
    idle = Consumer(name="idle", intercept=40, slope=-0.15, max=300, response_time=3)
    result = judged(Case(**dict(case) | {"consumers": [*case.consumers, idle]}))
    assert "idle" in result.point.at_limit
    assert result.proved_interval == pytest.approx(2 * 3 * np.arctanh(0.15 / 0.95 / 2))


def test_the_price_of_rationing_counts():
    """The offer is flat, but 10 MW more demand cannot be met, and is priced at the highest bid."""
    case = Case(
        market=TAKERS,
        pricing=Pricing(rule="periodic", interval=15),
        buses=[Bus(name="market", load=500)],
        suppliers=[Supplier(name="G", intercept=20, slope=0, max=590)],
        consumers=[Consumer(name="D", intercept=100, slope=-1, response_time=5)],
    )
    assert judged(case).proved_interval == pytest.approx(10 * np.arctanh(1 / 8), rel=1e-4)


@pytest.mark.parametrize("setting", [{"pricing.smoothing": 0.5}, {"pricing.delay": 3}, {"consumer.D.ramp_limit": 5}])
def test_the_proof_for_a_short_interval_needs_a_plain_clearing(setting):
    assert judged("recovers", **setting).proved_interval == 0


def test_a_delay_can_break_a_market_that_is_proved_without_it():
    result = judged("recovers", **{"pricing.interval": 0.9, "pricing.delay": 8})
    assert judged("recovers", **{"pricing.interval": 0.9}).recovery.status == "proved"
    assert (result.verdict, result.recovery.status) == ("stable", "fails")


@pytest.mark.thorough
def test_nothing_is_proved_where_a_line_can_fill_or_a_cost_falls():
    assert judged("periodic-five-bus").proved_interval == 0
    assert judged("scale-economies-stable").recovery.status == "searched"
    curve = {"supplier.G.curve": "10 + 0.5*q - 0.002*q^2", "supplier.G.max": 400, "pricing.rule": "instant"}
    assert judged("periodic-competitive", **curve).recovery.status != "proved"
    rising = curve | {"supplier.G.curve": "10 + 0.002*q^2"}
    assert judged("periodic-competitive", **rising).recovery.status == "proved"


@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 120), marks=pytest.mark.slow)])
def test_a_proved_periodic_market_returns_from_large_shocks(seeds):
    """Just inside the proved interval. Some have a supplier that chases, demand that bids, smoothing or a delay."""
    proved = 0
    for seed in seeds:
        settings = [{}, {"supplier.peak.chases": True}, {"consumer.D0.chases": False}, {}][seed % 4]
        memory = [{}, {}, {}, {"smoothing": 0.5}, {"delay": 1}][seed % 5]
        result = judged(stepped_market(seed, **memory), **settings)
        if not (interval := min(0.98 * result.proved_interval, 60)):
            continue
        pricing, proved = Pricing(rule="periodic", interval=interval, **memory), proved + 1
        assert analyse(result.point, pricing).recovery.status == "proved"
        for share in (-0.5, 0.6):
            runs = (after_pulse(result.point, share, 3 * interval, n * interval, pricing) for n in (40, 400, 4000))
            assert any(last_gap(run) < 1e-4 for run in runs), seed
    assert proved >= len(seeds) / 3


@pytest.mark.parametrize("seed", range(4))
def test_a_proved_instant_market_returns_from_large_shocks(seed):
    point = only_point(solve(random_case(seed, "cournot", blocks=True, fixed_load=True)))
    assert analyse(point).recovery.status == "proved"
    assert last_gap(after_pulse(point, -0.3, 15, 5000)) < 1e-5
