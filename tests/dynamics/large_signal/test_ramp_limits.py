"""`ramp_limit` caps how fast a quantity moves, under every rule."""

import numpy as np
import pytest
from pytest import approx

from dynamics import simulate
from equilibrium import Case, Pricing, Shock, solve

RULES = {
    "instant": Pricing(),
    "imbalance": Pricing(rule="imbalance", tau=20, gain=0.5),
    "custom": Pricing(rule="custom", states={"E": "imbalance"}, price="-0.05*E - 0.2*imbalance"),
}


def market(supplier=(), consumer=(), other=()):
    return solve(
        Case.parse(
            {
                "market": {"conjecture": "price-taker"},
                "supplier": [
                    {"name": "G", "intercept": 10, "slope": 0.1, "tau": 0.5} | dict(supplier),
                    {"name": "H", "intercept": 20, "slope": 0.2, "tau": 0.5} | dict(other),
                ],
                "consumer": [{"name": "D", "intercept": 100, "slope": -0.2, "tau": 1} | dict(consumer)],
            }
        )
    )


def speeds(run, name):
    series = run.quantities[name]
    steps = np.diff(series.index)
    return np.diff(series)[steps > 1e-3] / steps[steps > 1e-3]


@pytest.mark.parametrize("rule", RULES)
def test_no_one_moves_faster_and_the_market_ends_at_the_same_place(rule):
    shocks = [Shock(at=1, intercept={"G": -5}), Shock(at=200, intercept={"G": 25})]
    limits = {"ramp_limit_up": 2, "ramp_limit_down": 3}, {"ramp_limit": 1.5}
    free, capped = (simulate(market(*given), 700, shocks=shocks, pricing=RULES[rule]) for given in ((), limits))
    assert speeds(free, "G").max() > 4
    assert (speeds(capped, "G").min(), speeds(capped, "G").max()) == approx((-3, 2), 1e-4)
    assert np.abs(speeds(capped, "D")).max() <= 1.5 * (1 + 1e-4)
    assert capped.quantities.iloc[-1].to_numpy() == approx(free.quantities.iloc[-1].to_numpy(), abs=1e-2)


def test_instant_pricing_follows_the_closed_form():
    """With H held, G and D move as one with τ = 1.5 and K = 0.3: at the limit until the gap is 3, then freely."""
    start = market({"ramp_limit": 2}, (), {"max": 0})
    run = simulate(start, 40, shocks=[Shock(at=0, intercept={"G": -5})])
    t = run.quantities.index.to_numpy()
    expected = np.where(t < 20, 300 + 2 * t, 350 - 10 * np.exp(-(t - 20) / 5))
    assert run.quantities["G"].to_numpy() == approx(expected, abs=1e-4)
    ramping = (t > 0) & (t < 20)
    assert run.prices["market"].to_numpy()[ramping] == approx((100 - 0.2 * expected - 2)[ramping], abs=1e-4)


def test_equal_limits_and_a_limit_of_zero():
    start = market({"ramp_limit": 2}, {"ramp_limit": 0}, {"ramp_limit": 2})
    run = simulate(start, 100, shocks=[Shock(at=1, intercept={"G": -5})])
    assert np.ptp(run.quantities["D"]) == 0 and not run.stopped
    assert speeds(run, "G").max() == approx(2) and speeds(run, "H").min() == approx(-2)
    assert (run.quantities["G"].iloc[-1] - run.quantities["G"].iloc[0]) == approx(50, 1e-4)


def test_a_jump_is_left_to_those_without_ramp_limits_if_they_can_make_it():
    shocks = [Shock(at=0, load={"market": 30})]
    run = simulate(market({"ramp_limit": 1}), 5, shocks=shocks)
    moved = run.quantities["G"] - run.point.quantities["G"]
    assert (moved.abs() <= moved.index + 1e-6).all()
    everyone = simulate(market(*[{"ramp_limit": 1}] * 3), 5, shocks=shocks).quantities
    assert everyone.eval("G + H - D").iloc[-1] == approx(30)


def test_periodic_pricing_caps_chasers_and_each_dispatch():
    pricing, shocks = Pricing(rule="periodic", interval=2), [Shock(at=1, intercept={"G": -5})]
    free = simulate(market(), 200, shocks=shocks, pricing=pricing)
    capped = simulate(market({"ramp_limit": 2}, {"ramp_limit": 0.5}), 200, shocks=shocks, pricing=pricing)
    assert speeds(free, "D").max() > 2 and speeds(capped, "D").max() == approx(0.5, 1e-4)
    assert free.quantities["G"].diff().max() > 40 and capped.quantities["G"].diff().max() == approx(4)
    assert capped.quantities.iloc[-1].to_numpy() == approx(free.quantities.iloc[-1].to_numpy(), abs=1e-2)
