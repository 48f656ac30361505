"""Stability and simulation of two-settlement markets, under every pricing rule."""

import numpy as np
import pytest
from two_settlement_markets import one_bus

from dynamics import analyse, simulate
from equilibrium import Scenario, Shock, load_case, solve

RULES = {
    "instant": {},
    "imbalance": {"pricing.rule": "imbalance", "pricing.tau": 10, "pricing.gain": 0.5},
    "periodic": {"pricing.rule": "periodic", "pricing.interval": 2},
}
rules = pytest.mark.parametrize("rule", RULES)


def stability(case, rule):
    return analyse(solve(load_case(case, RULES[rule])))


def test_positions_move_the_point_but_not_the_modes():
    """Units against each other: −(c − ρ)/τ. All against demand: −(c − ρ + 3|c_d|)/(τ + 3 τ_d)."""
    for bound in (0, 1):
        report = stability(one_bus(3, slope=0.2, max_position=bound), "instant")
        assert report.worst.eigenvalues == pytest.approx([-4.2 / 32, -0.6, -0.6])


@rules
def test_a_cap_that_does_not_bind_leaves_the_modes_of_a_plant_alone(rule):
    owners = {"supplier.G[12].firm": "A"}
    free, capped = (stability(load_case(one_bus(3, slope=0.2, spot_cap=cap), owners), rule) for cap in (None, 90))
    assert capped.worst.eigenvalues == pytest.approx(free.worst.eigenvalues)
    assert "binds nowhere" in str(capped)


@pytest.mark.parametrize("firms", [2, 4])
def test_k_units_at_the_cap_have_k_minus_one_modes_at_zero(firms):
    report = stability(one_bus(firms, slope=0.1, spot_cap=22, max_position=0), "instant")
    assert report.verdict == "marginal"
    assert (report.worst.eigenvalues == 0).sum() == firms - 1
    assert "ρ is 0" in " ".join(str(report).split())


def test_the_cap_removes_the_suppliers_stiffness_from_the_common_mode():
    report = stability(one_bus(slope=0.1, spot_cap=30, max_position=0), "instant")
    assert report.worst.eigenvalues == pytest.approx([0, -2 / (2 + 2 * 10)])


@pytest.mark.parametrize("gain", [0.5, 50])
def test_no_gain_steadies_imbalance_pricing_at_the_cap(gain):
    """With k/τ = 1 and tau = 10, the modes are zero and the roots of (10 s³ + 10 gain s + 1)(10 s + 1) + s."""
    settings = RULES["imbalance"] | {"pricing.gain": gain}
    free, capped = (analyse(solve(load_case(one_bus(spot_cap=cap, max_position=0), settings))) for cap in (None, 30))
    roots = np.roots(np.polyadd(np.polymul([10, 0, 10 * gain, 1], [10, 1]), [1, 0]))
    assert (free.verdict, capped.verdict) == ("stable", "unstable")
    assert np.sort_complex(capped.worst.eigenvalues) == pytest.approx(np.sort_complex([0, *roots]))
    assert capped.to_dict()["points"][0]["margins"]["gain"] is None


def test_a_cap_steadies_periodic_pricing():
    """A monopolist's offer is steeper than demand, so long intervals swing; a flat offer publishes one price."""
    slow = {"pricing.rule": "periodic", "pricing.interval": 60}
    free, capped = (analyse(solve(load_case(one_bus(1, slope=0.5, spot_cap=cap), slow))) for cap in (None, 50))
    assert (free.verdict, capped.verdict) == ("unstable", "stable")
    assert capped.growth_rate == pytest.approx(-1 / 10)


def test_rationed_demand_cannot_be_followed_by_periodic_pricing():
    case = one_bus(capacity=20, spot_cap=30)
    assert stability(case, "instant").growth_rate is None
    assert stability(case, "periodic").verdict == "unstable"


@pytest.mark.quick_cases(2)
@rules
@pytest.mark.parametrize("owners", [{}, {"supplier.G[12].firm": "A"}])
@pytest.mark.parametrize(("before", "after"), [(100, 140), (140, 100), (100, 105)])
def test_a_shock_carries_the_market_across_the_cap_to_its_new_rest(rule, owners, before, after):
    def market(intercept):
        states = [Scenario(name="s", intercept={"D": intercept})]
        case = one_bus(3, slope=0.2, scenarios=states, spot_cap=46, max_position=0)
        return solve(load_case(case, RULES[rule] | owners))

    path, end = simulate(market(before), 240, shocks=[Shock(at=1, intercept={"D": after})]), market(after)
    assert path.prices.max(axis=None) <= 46
    if analyse(end).verdict == "unstable" and not owners:  # a plant of several units keeps its ρ, and settles
        assert (rule, after) == ("imbalance", 140)
        assert path.prices.loc[120:].max(axis=None) == 46
        assert np.ptp(path.quantities.loc[200:, "D"]) > 1
        return
    assert path.prices.iloc[-1].tolist() == pytest.approx(end.prices.loc["s"].tolist(), abs=1e-3)
    assert path.quantities["D"].iloc[-1] == pytest.approx(end.quantities.loc["s", "D"], abs=1e-3)


@pytest.mark.quick_cases(1)
@rules
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("two-zones", {"market.spot_cap": 60}),
        ("two-zones", {"market.forward_cap": 55}),
        ("belgium", {"market.spot_cap": 600, "market.max_position": 1}),
    ],
)
def test_every_state_is_analysed_and_stays_at_rest_until_it_is_shocked(rule, name, settings):
    market = solve(load_case(name, settings | RULES[rule] | {"market.starts": 1}))
    assert list(analyse(market).points) == list(market.points)
    for point in market.points.values():
        path = simulate(point, 6, shocks=[Shock(at=3, load_scale=1.02)], samples=13)
        assert path.quantities.loc[2.5].tolist() == pytest.approx(point.quantities.tolist(), abs=1e-5)
        assert path.prices.loc[2.5].tolist() == pytest.approx(point.prices.tolist(), abs=1e-5)
        assert path.prices.max(axis=None) <= settings.get("market.spot_cap", np.inf)
