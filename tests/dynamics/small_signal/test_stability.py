"""Modes and participation under `instant` pricing."""

import numpy as np
import pytest
from markets import Dense, crowd, one_bus, only_point, random_case, regular_market, two_buses
from scipy import linalg

from dynamics import analyse
from dynamics.rules.registry import rule_of
from equilibrium import Supplier, load_case, solve


@pytest.mark.parametrize("seed", range(25))
def test_eigenvalues_are_those_of_the_pencil(seed):
    case = random_case(seed, ["cournot", "price-taker"][seed % 2], flat=seed % 3 == 0, blocks=seed % 5 == 0)
    point = only_point(solve(case))
    worst = analyse(point).worst
    held = rule_of(case.pricing).spectrum(worst.sides[0])  # a later side releases limits that cost nothing
    np.testing.assert_allclose(held.eigenvalues, Dense(case).eigenvalues(point), atol=1e-10)
    assert worst.spectrum.instability >= held.instability


@pytest.mark.parametrize("case", [load_case("five-bus-firms"), *(regular_market(seed)[0] for seed in range(6))])
def test_participation_is_the_spectral_projector(case):
    point = only_point(solve(case))
    result, (tau, stiffness, rows) = analyse(point).worst, Dense(case).linearised(point)
    basis = linalg.null_space(rows)
    values, vectors = linalg.eigh(basis.T @ stiffness @ basis, basis.T @ np.diag(tau) @ basis)
    shares = tau * (basis @ vectors).T ** 2
    expected = [shares[np.isclose(values, value, rtol=1e-9)].mean(axis=0) for value in values]
    np.testing.assert_allclose(result.participation, expected, atol=1e-9)
    np.testing.assert_allclose(result.modes["time_constant"], 1 / values)
    assert result.drivers.index[0] == result.modes["driver"][0]


@pytest.mark.parametrize("seed", range(20))
def test_the_exact_criterion_for_one_row_whatever_the_speeds(seed):
    rng = np.random.default_rng(seed)
    slopes = rng.uniform(0.2, 2, 4) * np.where(np.arange(4) < seed % 3, -rng.uniform(0.1, 1), 1)
    stable = (slopes > 0).all() or ((slopes < 0).sum() == 1 and (1 / slopes).sum() < 0)
    units = [
        Supplier(name=f"G{i}", intercept=30 - 10 * c, slope=c, tau=10 ** rng.uniform(-3, 3))
        for i, c in enumerate(slopes)
    ]
    assert analyse(one_bus(units, 40, conjecture="price-taker")).verdict == ("stable" if stable else "unstable")


def test_tied_flat_units_are_marginal_at_any_scale():
    for tau in (1e-6, 1e6):
        units = [Supplier(name=name, intercept=20, slope=0, max=100, tau=tau) for name in "AB"]
        result = analyse(
            one_bus([*units, Supplier(name="C", intercept=5, slope=1, tau=tau)], 80, conjecture="price-taker")
        )
        assert (result.verdict, result.growth_rate) == ("marginal", 0)


def test_a_pinned_market_is_stable_and_says_why():
    result = analyse(one_bus([Supplier(name="G", intercept=5, slope=1)], 80, conjecture="price-taker"))
    assert (result.verdict, result.growth_rate, len(result.modes)) == ("stable", None, 0)
    assert any("no modes" in note for note in result.assumptions)


def test_a_duplicated_row_loses_no_mode():
    units = [
        Supplier(name=f"G{i}", bus="AB"[i % 2], intercept=10 + 30 * (i % 2), slope=0.1, tau=i + 1) for i in range(4)
    ]
    result = analyse(solve(two_buses(units, (0, 200), [40, 40])))
    assert result.worst.eigenvalues == pytest.approx([-0.2 / 6, -0.2 / 4])


def test_a_kink_takes_its_least_stable_side():
    result = analyse(solve(load_case("limit-pricing", {"supplier.Fringe.tau": 50})))
    assert result.worst.drivers.index[0] == "Fringe"


@pytest.mark.thorough
def test_a_large_market_lists_its_least_stable_modes():
    case = crowd(2200, lines=True)
    point = only_point(solve(case))
    result, (tau, stiffness, rows) = analyse(point).worst, Dense(case).linearised(point)
    basis = linalg.null_space(rows / np.sqrt(tau))
    values, vectors = linalg.eigh(basis.T @ ((stiffness.diagonal() / tau)[:, None] * basis), subset_by_index=(0, 19))
    np.testing.assert_allclose(result.eigenvalues, -values, rtol=1e-9)
    np.testing.assert_allclose(result.participation.iloc[0], (basis @ vectors[:, 0]) ** 2, atol=1e-8)


def test_market_power_trades_welfare_for_speed():
    result = analyse(solve(load_case("pair-monopoly"))).worst
    plain = result.without_market_power
    assert (result.growth_rate, plain.growth_rate) == pytest.approx((-3, -2))
    assert plain.point.mean_price == pytest.approx(6)
    assert plain.point.welfare - result.point.welfare == pytest.approx((8 - 19 / 3) ** 2 / 2)
