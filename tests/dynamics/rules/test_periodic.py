"""`periodic` pricing: multipliers and margins."""

import json

import numpy as np
import pytest
from markets import crowd, only_point, periodic_multipliers, regular_market

from dynamics import analyse
from equilibrium import CaseError, Pricing, load_case, solve


def rule(**settings):
    return Pricing(rule="periodic", **settings)


@pytest.mark.parametrize("name", ["periodic-competitive", "periodic-monopoly", "periodic-five-bus"])
def test_reference(check_reference, name):
    check_reference(name)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(30))
def test_multipliers_and_margins_match_the_dense_map(seed):
    case, point = regular_market(seed)
    settings = {"interval": 3 + seed, "smoothing": [1, 0.6][seed % 2], "delay": [0, 0, 1, 0, 3][seed % 5]}
    result, expected = analyse(point, rule(**settings)).worst, periodic_multipliers(case, point, rule(**settings))
    if expected is None:
        assert (result.verdict, result.spectral_radius, result.margins.interval) == ("unstable", None, None)
        return

    def radius(**changes):
        return abs(periodic_multipliers(case, point, rule(**settings | changes))[0])

    count = (np.abs(expected) > 0.02).sum()  # the dense map has a defective zero, which blurs those near it
    np.testing.assert_allclose(np.abs(result.multipliers[:count]), np.abs(expected[:count]), atol=1e-9)
    assert result.growth_rate == pytest.approx(np.log(radius()) / settings["interval"])
    assert result.verdict == ("stable" if radius() < 1 else "unstable")
    margins = result.margins
    longest = 1e4 if margins.bears_any_interval else margins.interval * (1 - 1e-6)
    assert max(radius(interval=h) for h in np.geomspace(longest / 1e4, longest, 25)) < 1
    assert margins.bears_any_interval or radius(interval=margins.interval * (1 + 1e-6)) > 1
    if margins.delay:
        assert [radius(delay=d) > 1 for d in range(int(margins.delay) + 1)] == [False] * int(margins.delay) + [True]


@pytest.mark.parametrize("pricing", ["instant", "periodic"])
@pytest.mark.parametrize(("conjecture", "ratio"), [("price-taker", 1.5), ("residual", 2.5)])
def test_longest_interval_of_one_pair(pricing, conjecture, ratio):
    case = load_case("periodic-monopoly", {"market.conjecture": conjecture, "pricing.rule": pricing})
    assert analyse(solve(case)).margins.interval == pytest.approx(2 / 0.1 * np.arctanh(1 / ratio), rel=1e-10)


def test_a_negative_multiplier_swings_every_two_intervals():
    result = analyse(solve(load_case("periodic-monopoly"))).worst
    a = np.exp(-1.5)
    assert result.multipliers == pytest.approx([a - (1 - a) * 2.5])
    assert (result.verdict, result.frequency) == ("unstable", pytest.approx(1 / 30))


@pytest.mark.parametrize(
    "settings",
    [
        [f"pricing.interval={10 * np.log(5 / 3):.17g}"],
        ["supplier.G.slope=0", "pricing.interval=1e5", "pricing.delay=2"],
    ],
)
def test_a_zero_multiplier_is_stable_and_gives_strict_json(run, settings):
    result = run("analyse", "periodic-competitive", "--json", "-", *(f"--set={setting}" for setting in settings))
    (point,) = json.loads(result.stdout, parse_constant=pytest.fail)["points"]
    assert point["verdict"] == "stable"
    assert point["spectral_radius"] < 1e-12


def test_supply_that_cannot_follow_is_named(run):
    result = run("analyse", "periodic-competitive", "--set", "supplier.G.max=100", "--check")
    assert result.exit_code == 1
    assert " ".join(result.stdout.split()).startswith(
        "The market is unstable under periodic pricing: the free suppliers cannot follow the demand at bus market."
    )
    assert "bid instead of chase" in " ".join(result.stdout.split())


def test_merged_bands_give_the_margin_of_the_whole_market():
    case = crowd(600, lines=True)
    point = only_point(solve(case))
    for settings in ({}, {"delay": 1, "smoothing": 0.7}):
        margin = analyse(point, rule(interval=1, **settings)).margins.interval
        radii = [
            abs(periodic_multipliers(case, point, rule(interval=margin * f, **settings))[0])
            for f in (1 - 1e-6, 1 + 1e-6)
        ]
        assert radii[0] < 1 < radii[1]


@pytest.mark.parametrize(
    ("settings", "message"), [({"pricing.interval": None}, "needs an interval"), ({"pricing.delay": 0.5}, "whole")]
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(CaseError, match=message):
        analyse(solve(load_case("periodic-monopoly", settings)))
