"""Simulation on true curves under every rule, and the exact fast paths against the integrator."""

from itertools import pairwise

import numpy as np
import pytest
from markets import TAKERS, crowd, only_point, random_case
from scipy.integrate import quad, solve_ivp
from simulations import measured_root

from dynamics import analyse, simulate
from dynamics.large_signal.disturbances import timeline
from dynamics.rules.instant.motion import InstantMotion
from dynamics.rules.periodic.motion import PeriodicMotion
from dynamics.rules.recorder import Recorder
from dynamics.rules.registry import rule_of
from equilibrium import Bus, Case, Consumer, Line, Market, Pricing, Shock, Supplier, load_case, solve

RULES = [
    Pricing(),
    Pricing(rule="imbalance", tau=2000, gain=0.03),
    Pricing(rule="periodic", interval=2),
    Pricing(rule="custom", states={"E": "imbalance"}, price="-0.02*E - 0.1*imbalance", delay=0.2),
]
each_rule = pytest.mark.parametrize("pricing", RULES, ids=lambda pricing: pricing.rule)
CURVES = {"G1": "10 + (q/5)^(1/1.2)", "G2": "4 + (q/5)^(1/0.9)", "D": "(5000/q)^(1/1.1)"}


def curved(conjecture="cournot", **limits):
    """The demand is infinite at zero, and the first supplier's curve infinitely steep."""
    return Case(
        market=Market(conjecture=conjecture),
        suppliers=[Supplier(name=name, curve=CURVES[name], tau=1, max=limits.get(name)) for name in ("G1", "G2")],
        consumers=[Consumer(name="D", curve=CURVES["D"], tau=2)],
    )


def network():
    return Case(
        market=TAKERS,
        buses=[Bus(name="A"), Bus(name="B")],
        lines=[Line(name="tie", from_bus="A", to_bus="B", reactance=1, limit=60)],
        suppliers=[
            Supplier(name="cheap", bus="A", curve="10 + 0.1*q + 0.001*q^2", tau=1),
            Supplier(name="dear", bus="B", points=[(0, 12), (30, 18), (30, 20), (60, 23), (200, 70)], tau=1),
            Supplier(name="peak", bus="B", curve="22 + 3*sqrt(q)", tau=1),
        ],
        consumers=[Consumer(name="D", bus="B", curve="50*exp(-q/80)", tau=2)],
    )


def followed(motion, point, shocks, until):
    """Quantities and prices at the regular times, and the events."""
    times = np.linspace(0, until, 41)
    recorder, now = Recorder(point.description.clearing, times), 0.0
    for moment in timeline(point.description.state, shocks, None, until):
        motion.run(now, moment.at, recorder)
        now = moment.at
        motion.shock(point.description.shocked(moment.changes, moment.restored))
    motion.run(now, until, recorder)
    assert recorder.stopped is None
    sampled, *tables = (np.concatenate(part, axis=-1) for part in zip(*recorder.samples, strict=True))
    return np.vstack(tables)[:, np.abs(sampled[:, None] - times).argmin(axis=0)], recorder.events


def with_points(case):
    """The case with each sloped supplier's curve bent twice, with a step between."""

    def bent(supplier):
        if not supplier.slope:
            return supplier
        b, c = supplier.intercept, supplier.slope
        points = [(0, b), (30, b + 30 * c), (55, b + 90 * c), (55, b + 100 * c), (400, b + 400 * c)]
        return Supplier(**dict(supplier) | {"intercept": None, "slope": None, "points": points})

    return Case(**dict(case) | {"suppliers": [bent(supplier) for supplier in case.suppliers]})


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("rule", ["instant", "periodic"])
@pytest.mark.parametrize("seed", range(6))
def test_the_exact_paths_match_the_integrator(seed, rule):
    case = random_case(seed, "cournot", blocks=True)
    point = only_point(solve(with_points(case) if seed % 2 else case))
    rest, pricing = point.description.clearing, Pricing(rule="periodic", interval=3, smoothing=0.5)
    shocks = [Shock(at=0.5, intercept={"D0": 250}), Shock(at=14.5, intercept={"D0": 5}, max={"G0": 20})]
    (exact, events), (integrated, located) = (
        followed(
            InstantMotion(rest, exact) if rule == "instant" else PeriodicMotion(rest, pricing, exact), point, shocks, 40
        )
        for exact in (True, False)
    )
    np.testing.assert_allclose(integrated, exact, atol=1e-5)
    assert len(events) > 1
    if rule == "instant":
        assert [event[1:] for event in located] == [event[1:] for event in events]
        assert [event[0] for event in located] == pytest.approx([event[0] for event in events], abs=1e-5)


@each_rule
def test_a_curved_equilibrium_is_a_rest_point(pricing):
    point = only_point(solve(curved()))
    run = simulate(point, 20, shocks=[], pricing=pricing, samples=5)
    assert (run.quantities - point.quantities).abs().max().max() < 1e-6
    assert run.events.empty


@each_rule
def test_a_small_disturbance_moves_at_the_tangents_eigenvalue(pricing):
    point = only_point(solve(curved()))
    predicted = analyse(point, pricing).worst.eigenvalues[0]
    step = pricing.interval or 0.25 / abs(predicted)
    run = simulate(point, 24 * step, start={"D": point.quantities["D"] + 0.05}, pricing=pricing, samples=25)
    demand = np.interp(np.arange(25) * step, run.quantities.index, run.quantities["D"] - point.quantities["D"])
    if pricing.interval:
        demand = demand[:13]  # before it fades into rounding
    found = measured_root(demand[len(demand) // 2 :], step)
    assert found == pytest.approx(complex(predicted.real, abs(predicted.imag)), rel=0.01)


@pytest.mark.quick_cases(1)
@each_rule
def test_a_large_shock_ends_at_the_true_curves_equilibrium_with_rho_held(pricing):
    point = only_point(solve(curved()))
    run = simulate(point, 400, shocks=[Shock(at=1, load={"market": 25})], pricing=pricing, samples=20)
    held = {f"supplier.{name}.rho": point.rho[name] for name in ("G1", "G2")}
    after = only_point(solve(load_case(curved(), held | {"bus.market.load": 25})))
    np.testing.assert_allclose(run.quantities.iloc[-1], after.quantities, atol=1e-3)
    np.testing.assert_allclose(run.response["final"], after.prices, atol=1e-6)
    assert run.prices["market"].iloc[-1] == pytest.approx(after.prices["market"], abs=1e-3)


@each_rule
@pytest.mark.thorough
def test_limits_corners_and_a_line_are_reached_and_left(pricing):
    shocks = [Shock(at=1, load={"B": 110}), Shock(at=400, load={"B": 0})]
    run = simulate(solve(network()), 800, shocks=shocks, pricing=pricing, samples=50)
    after = only_point(solve(load_case(network(), {"bus.B.load": 110})))
    assert after.binding_lines == ["tie"] and "peak" in run.point.at_limit
    np.testing.assert_allclose(run.prices.loc[:399].iloc[-1], after.prices, atol=1e-2)
    np.testing.assert_allclose(run.quantities.iloc[-1], run.point.quantities, atol=1e-2)
    assert run.events.query("name == 'peak'")["event"].iloc[[0, -1]].tolist() == ["leaves its min", "reaches its min"]
    assert (run.quantities >= 0).all().all()


def test_instant_pricing_matches_a_plain_integrator_on_the_true_curves():
    run = simulate(solve(curved("price-taker")), 10, start={"G1": 5, "G2": 10}, samples=21)

    def price(g1, g2):
        offers = np.array([10 + (g1 / 5) ** (1 / 1.2), 4 + (g2 / 5) ** (1 / 0.9), (5000 / (g1 + g2)) ** (1 / 1.1)])
        return np.array([1, 1, 0.5]) @ offers / 2.5, offers[:2]

    def rates(time, x):
        return np.subtract(*price(*x))

    expected = solve_ivp(rates, (0, 10), [5, 10], t_eval=run.prices.index, rtol=1e-11, atol=1e-11).y
    np.testing.assert_allclose(run.quantities[["G1", "G2"]], expected.T, atol=1e-6)
    np.testing.assert_allclose(run.prices["market"], price(*expected)[0], rtol=1e-7)


def test_a_limit_on_a_curve_is_reached_at_the_time_that_quadrature_gives():
    case = Case(
        market=TAKERS,
        suppliers=[Supplier(name="G", curve="q^2/100", max=30, tau=1)],
        consumers=[Consumer(name="D", curve="100*exp(-q/50)", tau=2)],
    )
    (time,) = simulate(solve(case), 5, start={"G": 2}).events.query("event == 'reaches its max'")["time"]
    assert time == pytest.approx(quad(lambda q: 3 / (100 * np.exp(-q / 50) - q**2 / 100), 2, 30)[0], rel=1e-7)


@pytest.mark.quick_cases(1)
@each_rule
def test_a_start_where_the_curves_are_infinite_comes_back(pricing):
    point = only_point(solve(curved()))
    run = simulate(point, 500, start={"G1": 0, "G2": 0, "D": 0}, pricing=pricing, samples=20)
    assert np.isfinite(run.prices.to_numpy()).all()
    np.testing.assert_allclose(run.quantities.iloc[-1], point.quantities, atol=1e-2)


@pytest.mark.quick_cases(1)
@each_rule
def test_a_cost_that_is_infinite_at_capacity_keeps_its_unit_below_it(pricing):
    case = Case(
        market=TAKERS,
        suppliers=[Supplier(name="G", curve="10 - 5*log(1 - q/100)", max=100, tau=1)],
        consumers=[Consumer(name="D", intercept=40, slope=-0.4, tau=4)],
    )
    run = simulate(solve(case), 600, shocks=[Shock(at=1, intercept={"D": 58})], pricing=pricing, samples=20)
    after = only_point(solve(load_case(case, {"consumer.D.intercept": 58})))
    assert run.quantities["G"].max() < 100
    np.testing.assert_allclose(run.quantities.iloc[-1], after.quantities, atol=1e-2)


def test_a_shortage_is_priced_finitely_although_the_bid_is_not():
    point = only_point(solve(curved("price-taker", G1=100, G2=100)))
    run = simulate(point, 6, shocks=[Shock(at=1, max={"G1": 10, "G2": 10})], pricing=RULES[2])
    assert "dispatch" in set(run.events["kind"])
    assert run.prices["market"].max() == pytest.approx((5000 / (0.01 * point.quantities["D"])) ** (1 / 1.1), rel=1e-5)


@pytest.mark.thorough
def test_a_large_stiff_market_on_curves_ends_at_its_new_equilibrium():
    case = crowd(320, lines=True)
    bent = [{"intercept": None, "slope": None, "curve": f"{s.intercept} + {s.slope}*q^1.1"} for s in case.suppliers]
    case = Case(
        **dict(case) | {"suppliers": [Supplier(**dict(s) | b) for s, b in zip(case.suppliers, bent, strict=True)]}
    )
    run = simulate(solve(case), 1e6, shocks=[Shock(at=1, load={"B": 3000})], samples=5)
    after = only_point(solve(load_case(case, {"bus.B.load": 3000})))
    np.testing.assert_allclose(run.quantities.iloc[-1], after.quantities, atol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("pricing", RULES[:2], ids=lambda pricing: pricing.rule)
def test_a_unit_with_an_infinitely_steep_start_is_switched_on_and_off(pricing):
    case = load_case(network(), {"supplier.peak.curve": "22 + 9*q^0.1"})
    run = simulate(
        solve(case), 600, shocks=[Shock(at=1, load={"B": 140}), Shock(at=200, load={"B": 0})], pricing=pricing
    )
    assert run.stopped is None
    assert run.quantities["peak"].max() > 1 and run.quantities["peak"].iloc[-1] == 0


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("pricing", [*RULES, RULES[3].model_copy(update={"interval": 0.7})], ids=lambda p: p.rule)
def test_a_run_may_be_cut_anywhere(pricing):
    rest, ends = only_point(solve(network())).description.clearing, []
    for cuts in ([0, 9], [0, 0.1, 0.7, 2, 4.05, 9]):
        motion, recorder = rule_of(pricing).motion(rest), Recorder(rest, np.array([0.0, 9]))
        motion.shock(rest.state.changed(Shock(at=0, load={"B": 110})))
        for start, end in pairwise(cuts):
            motion.run(start, end, recorder)
        ends.append(motion.quantities)
    np.testing.assert_allclose(*ends, atol=1e-5)
