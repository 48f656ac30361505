"""τ = 0 responds at once, and a tiny τ is no different."""

import numpy as np
import pytest
from markets import crowd
from scipy import linalg

from dynamics import analyse, equations, simulate, sweep
from equilibrium import Bus, Case, Consumer, Market, Pricing, Shock, Supplier, load_case, solve

TAKERS = Market(conjecture="price-taker")
TINY = [0, 1e-300, 1e-20, 1e-12, 1e-9]
RULES = [
    Pricing(),
    Pricing(rule="imbalance", tau=200, gain=0.05),
    Pricing(rule="imbalance", tau=200, gain=0.05, delay=1),
    Pricing(rule="imbalance", tau=200),
    Pricing(rule="periodic", interval=5),
    Pricing(rule="custom", states={"E": "imbalance"}, price="-0.01*E - 0.02*imbalance"),
    Pricing(rule="custom", states={"E": "imbalance"}, price="-0.01*E - 0.02*imbalance", delay=1),
    Pricing(rule="custom", states={"E": "imbalance"}, price="-0.01*E - 0.02*imbalance", interval=2, delay=1),
]


def trio(tau, consumer=5, pricing=None, slope=0.1):
    return Case(
        market=TAKERS,
        pricing=pricing or Pricing(),
        suppliers=[
            Supplier(name="G1", intercept=10, slope=slope, tau=tau),
            Supplier(name="G2", intercept=12, slope=0.2, tau=2),
        ],
        consumers=[Consumer(name="D", intercept=100, slope=-0.5, tau=consumer)],
    )


@pytest.mark.parametrize("tau", TINY)
def test_one_who_responds_at_once_sets_the_price(tau):
    market = solve(trio(tau))
    assert analyse(market).verdict == "stable"
    assert analyse(market).worst.eigenvalues == pytest.approx([-0.1, -0.17], rel=1e-9)
    assert analyse(solve(trio(tau, tau))).worst.eigenvalues == pytest.approx([-(0.2 + 1 / 12) / 2], rel=1e-9)
    derived = equations(market)
    assert sorted(np.linalg.eigvals(np.array(derived.T.inv() * derived.C, float))) == pytest.approx([-0.17, -0.1])


@pytest.mark.parametrize("pricing", RULES, ids=range(len(RULES)))
def test_every_rule_takes_the_limit_of_small_inertia(pricing):
    small = analyse(solve(trio(1e-5, 1e-5, pricing))).worst
    for tau in (0, 1e-12):
        point = analyse(solve(trio(tau, tau, pricing))).worst
        assert point.verdict == small.verdict
        assert point.growth_rate == pytest.approx(small.growth_rate, rel=2e-3)
        for key in ("gain", "delay", "interval"):
            found, near = (getattr(p.margins, key) or 0 for p in (point, small))
            assert found == pytest.approx(near, rel=2e-3, abs=1e-4), key


@pytest.mark.parametrize("pricing", RULES, ids=range(len(RULES)))
def test_in_simulation_one_without_inertia_is_always_on_its_curve(pricing):
    run = simulate(
        solve(trio(1, 0, pricing.model_copy(update={"delay": 0.0}))), 21, shocks=[Shock(at=0, load={"market": 5})]
    )
    steady = run.prices.index.to_series().diff().gt(0.01) & (run.prices.index % 1 > 0.01)
    assert run.prices["market"].max() - run.prices["market"].min() > 0.01
    assert (100 - 0.5 * run.quantities["D"][steady]).to_numpy() == pytest.approx(run.prices["market"][steady], abs=1e-4)


def test_demand_that_responds_at_once_makes_a_cobweb():
    point = analyse(solve(load_case("periodic-monopoly", {"consumer.*.response_time": 0}))).worst
    case = point.point.case
    gain = (case.suppliers[0].slope - point.point.rho.iloc[0]) / -case.consumers[0].slope
    assert point.multipliers == pytest.approx([-gain], rel=1e-12)
    assert point.margins.interval is None
    assert not point.margins.bears_any_interval


@pytest.mark.parametrize("tau", [0, 1e-12])
def test_falling_costs_run_away_however_small_the_inertia(tau):
    case = Case(
        market=TAKERS,
        buses=[Bus(name="m", load=100)],
        suppliers=[
            Supplier(name="A", intercept=10, slope=0.1, tau=tau),
            Supplier(name="B", intercept=30, slope=-0.3, tau=tau),
            Supplier(name="C", intercept=10, slope=1, tau=1),
        ],
    )
    assert analyse(solve(case)).verdict == "unstable"


def test_a_flat_unit_without_inertia_pins_the_price():
    case = load_case(trio(0, slope=0), {"supplier.G1.intercept": 20})
    assert analyse(solve(case)).worst.eigenvalues == pytest.approx([-0.1, -0.1], rel=1e-9)
    assert analyse(solve(case)).worst.settling_time == 0
    run = simulate(solve(case), 10, shocks=[Shock(at=1, load_scale=1.1)])
    assert run.prices["market"].to_numpy() == pytest.approx(20, abs=1e-6)


def test_a_market_that_is_quick_throughout_keeps_its_modes():
    quick = load_case(trio(1), {"supplier.*.tau*": 1e-12, "consumer.*.tau*": 1e-12})
    assert analyse(solve(quick)).worst.eigenvalues == pytest.approx(1e12 * analyse(solve(trio(1))).worst.eigenvalues)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("count", "every"), [(60, 3), (400, 9), (2400, 7), (2400, 1.004)])
@pytest.mark.parametrize("lines", [False, True])
def test_many_participants_with_tiny_inertia(count, every, lines):
    case = crowd(count, lines=lines)
    quick = set((np.arange(0, len(case.participants), every)).astype(int).tolist())
    people = [
        p.model_copy(update={"tau": TINY[k % 4], "response_time": None, "ramp": None}) if k in quick else p
        for k, p in enumerate(case.participants)
    ]
    split = len(case.suppliers)
    point = analyse(solve(case.model_copy(update={"suppliers": people[:split], "consumers": people[split:]}))).worst
    (linear,) = point.sides
    slow, stiffness, rows = linear.tau > 1e-10, linear.stiffness.diagonal, linear.rows
    spring = np.linalg.inv((rows / stiffness)[:, ~slow] @ rows[:, ~slow].T)
    root = linear.tau[slow] ** -0.5
    matrix = root * (np.diag(stiffness[slow]) + rows[:, slow].T @ spring @ rows[:, slow]) * root[:, None]
    assert point.verdict == "stable"
    assert -point.eigenvalues[:3] == pytest.approx(linalg.eigvalsh(matrix, subset_by_index=(0, 2)), rel=1e-8)


def test_a_sweep_may_start_from_no_inertia():
    table = sweep(trio(0), {"supplier.G1.tau": [0, 10, 0]}).table
    assert list(table["growth_rate"]) == pytest.approx([analyse(solve(trio(t))).growth_rate for t in (0, 10, 0)])
