"""Sensitivities against finite differences, and remedies against a fresh analysis."""

from dataclasses import replace

import numpy as np
import pytest
from markets import only_point, regular_market

from dynamics import analyse
from dynamics.rules.registry import rule_of
from equilibrium import Case, Consumer, Pricing, Scenario, Supplier, load_case, solve

RULES = [
    Pricing(),
    Pricing(rule="imbalance", tau=2000, gain=0.03),
    Pricing(rule="imbalance", tau=2000, gain=0.03, delay=4),
    Pricing(rule="periodic", interval=9),
    Pricing(rule="periodic", interval=9, smoothing=0.5, delay=2),
]


def nudged(result, path, step):
    """The critical eigenvalue with one parameter moved, and all else held."""
    linear, pricing = result.spectrum.linear, result.pricing
    table, *name, key = path.split(".")
    if table == "pricing":
        pricing = pricing.model_copy(update={key: (getattr(pricing, key) or 0) + step})
    else:
        change = step * (np.array(linear.names) == name[0])
        if key == "tau":
            linear = replace(linear, tau=linear.tau + change)
        else:
            sign = 1 if (table, key) == ("supplier", "slope") else -1
            linear = replace(linear, stiffness=linear.stiffness.plus_diagonal(sign * change))
    return rule_of(pricing).spectrum(linear).eigenvalues[0]


def check_one_sided(result):
    table, here = result.sensitivities, result.eigenvalues[0]
    scale = table["effect"].abs().max()
    assert (np.diff(table["effect"].abs()) <= 1e-9 * scale).all()
    for path, row in table.iterrows():
        size = abs(row["value"]) or (20 if path == "pricing.delay" else 0.01)
        for sign, column in ((1, "if_raised"), (-1, "if_lowered")):
            if path.startswith("pricing") and (row["value"], sign, path) in {
                (0, -1, path),
                (1, 1, "pricing.smoothing"),
            }:
                continue
            step = sign * 1e-5 * size
            slope = (4 * nudged(result, path, step) - nudged(result, path, 2 * step) - 3 * here) / (2 * step)
            assert slope.real == pytest.approx(row[column], abs=1e-4 * scale / size), (path, column)
            if row["if_raised"] == row["if_lowered"]:
                assert slope.imag == pytest.approx(row["derivative_imag"], abs=1e-4 * abs(here) / size), path


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("pricing", RULES)
@pytest.mark.parametrize("seed", [1, 4, 7])
def test_sensitivities_match_finite_differences(seed, pricing):
    result = analyse(regular_market(seed)[1], pricing).worst
    assert len(result.sensitivities) > 3
    check_one_sided(result)


@pytest.mark.parametrize("pricing", [Pricing(), Pricing(rule="periodic", interval=0.2)])
def test_a_repeated_eigenvalue_has_one_sided_sensitivities(pricing):
    result = analyse(solve(load_case("five-bus-firms")), pricing).worst
    assert result.modes["multiplicity"][0] == 3
    row = result.sensitivities.loc["consumer.C3.tau"]
    assert row["if_raised"] > 0 == row["if_lowered"]
    check_one_sided(result)


def test_a_sensitivity_is_what_changing_the_case_does():
    case = load_case("imbalance-damped", {"supplier.G.rho": -0.1})
    table = analyse(solve(case)).worst.sensitivities
    assert len(table) == 8
    for path, row in table[table["value"] != 0].iterrows():
        up, down = (analyse(solve(load_case(case, {path: row["value"] * f}))).growth_rate for f in (1.00001, 0.99999))
        assert (up - down) / 2e-5 == pytest.approx(row["effect"], rel=1e-6)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("name", "settings", "paths"),
    [
        ("imbalance-undamped", {}, {"pricing.gain"}),
        ("imbalance-damped", {"pricing.delay": 6}, {"pricing.gain", "pricing.tau"}),
        ("periodic-monopoly", {}, {"pricing.interval", "pricing.smoothing"}),
        ("periodic-five-bus", {}, {"pricing.interval", "pricing.smoothing"}),
    ],
)
def test_remedies_work_and_are_the_smallest(name, settings, paths):
    case = load_case(name, settings)
    remedies = [remedy for remedy in analyse(solve(case)).remedies if remedy.path.startswith("pricing.")]
    assert {remedy.path for remedy in remedies} == paths
    for remedy in remedies:
        again = analyse(solve(load_case(case, {remedy.path: remedy.value})))
        assert (again.verdict, again.growth_rate) == ("stable", pytest.approx(remedy.growth_rate))
        assert remedy.value == pytest.approx(remedy.boundary, rel=0.012)
        for share in (0.2, 0.6, 0.9999):
            short = remedy.present + share * (remedy.boundary - remedy.present)
            assert analyse(solve(load_case(case, {remedy.path: short}))).verdict == "unstable"


def test_a_remedy_serves_every_scenario():
    # At 40 minutes the slow consumer's scenario grows fastest, but the quick one's needs the shorter interval.
    case = Case(
        pricing=Pricing(rule="periodic", interval=40),
        suppliers=[Supplier(name="G", intercept=10, slope=0.5, strategic=False)],
        consumers=[
            Consumer(name="slow", intercept=100, slope=-0.1, response_time=20),
            Consumer(name="quick", intercept=100, slope=-0.4, response_time=1),
        ],
        scenarios=[Scenario(name="a", max={"quick": 0}), Scenario(name="b", max={"slow": 0})],
    )
    stability = analyse(solve(case))
    assert stability.worst.point.name == "a"
    (remedy,) = (remedy for remedy in stability.remedies if remedy.path == "pricing.interval")
    assert remedy.boundary == pytest.approx(2 * np.arctanh(0.4 / 0.5), rel=1e-6)


def test_stable_markets_and_falling_costs_have_no_remedy():
    assert analyse(solve(load_case("periodic-competitive"))).remedies == ()
    stability = analyse(only_point(solve(load_case("scale-economies-unstable"))))
    assert stability.remedies == ()
    assert "No change of speed can help" in str(stability)
