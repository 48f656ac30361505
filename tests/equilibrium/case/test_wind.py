"""Generated wind scenarios."""

import numpy as np
import pytest
from contract_markets import changed
from pytest import approx
from scipy import stats

from equilibrium import CaseError, Scenario, load_case, solve
from equilibrium.case.market_case import weighted_scenarios
from equilibrium.io.toml import toml_text

FARMS = {"wind.capacity": {"A2": 150, "A4": 250, "A5": 200}}
MATRIX = [[1, 0.7, 0.85], [0.7, 1, 0.6], [0.85, 0.6, 1]]


def drawn(**keys):
    case = load_case("five-bus-firms", FARMS | {f"wind.{key}": value for key, value in keys.items()})
    return np.array([list(scenario.wind.values()) for scenario, _ in weighted_scenarios(case)]) / [150, 250, 200]


def test_the_draws_have_the_marginals_and_the_copula_asked_for():
    shares = drawn(correlation=MATRIX, scenarios=5000, mean=0.3, deviation=0.15)
    beta = stats.beta(2.5, 35 / 6)
    assert (beta.mean(), beta.std()) == approx((0.3, 0.15))
    assert min(stats.kstest(column, beta.cdf).pvalue for column in shares.T) > 0.01
    assert stats.spearmanr(shares).statistic == approx(6 / np.pi * np.arcsin(np.array(MATRIX) / 2), abs=0.03)


def test_the_seed_fixes_the_draws():
    assert drawn(scenarios=30)[:16] == approx(drawn())
    assert not np.allclose(drawn(seed=1), drawn())


def test_full_correlation():
    assert np.ptp(drawn(correlation=1), axis=1).max() < 1e-12


def test_the_spot_model_uses_them():
    market = solve(load_case("five-bus-firms", FARMS | {"wind.scenarios": 3}))
    assert list(market.points) == ["w1", "w2", "w3"]
    surplus = market.quantities.filter(like="C").sum(axis=1) - market.quantities.filter(like="P").sum(axis=1)
    load = sum(bus.load for bus in market.case.buses)
    assert surplus.to_numpy() + load == approx(drawn(scenarios=3) @ [150, 250, 200])


def test_they_split_the_cases_own_scenarios():
    own = [Scenario(name="peak", hours=2, load_scale=1.1, wind={"A1": 5}), Scenario(name="night", hours=6)]
    split = weighted_scenarios(changed(load_case("five-bus-firms", FARMS | {"wind.scenarios": 2}), scenarios=own))
    assert [(s.name, s.hours, s.load_scale, len(s.wind), p) for s, p in split] == [
        ("peak/w1", 1, 1.1, 4, 0.125),
        ("peak/w2", 1, 1.1, 4, 0.125),
        ("night/w1", 3, None, 3, 0.375),
        ("night/w2", 3, None, 3, 0.375),
    ]


def test_a_case_with_wind_reads_back(tmp_path):
    case = load_case("five-bus-firms", FARMS | {"wind.correlation": MATRIX})
    (tmp_path / "case.toml").write_text(toml_text(case))
    assert load_case(tmp_path / "case.toml") == case


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"capacity": {"A9": 1}}, "wind, capacity: unknown bus 'A9'"),
        ({"capacity": {}}, "capacity should name from 1 to"),
        ({"correlation": [[1, 0], [0, 1]]}, "should be 3 by 3"),
        ({"correlation": [[1, 0, 0], [0.5, 1, 0], [0, 0, 1]]}, "should be symmetric"),
        ({"correlation": -0.9}, "contradict each other"),
        ({"correlation": 2}, r"^[^\n]*wind, correlation: should be less than or equal to 1 \(got 2\)$"),
        ({"correlation": [[1, 2], [2, 1]]}, r"^[^\n]*wind, correlation, item 1, item 2: should be less"),
        ({"deviation": 0.6}, "below 0.49"),
        ({"scenarios": 10**9}, "less than or equal to 20000"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(CaseError, match=message):
        drawn(**keys)


def test_wind_is_not_given_twice():
    with pytest.raises(CaseError, match="scenario 's1' gives the wind at bus 'A2' too"):
        load_case("forward-five-bus", FARMS)
