"""Simulation under rules that the user writes: against eigenvalues, closed forms and a plain integrator."""

import re

import numpy as np
import pytest
from markets import Dense, crowd, only_point, random_case
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from simulations import measured_root, two_areas

from dynamics import analyse, simulate
from equilibrium import NoEquilibrium, Pricing, Shock, load_case, solve

PI = "-0.05*E - 0.2*imbalance"


def custom(price=PI, states=None, **settings):
    return Pricing(rule="custom", states={"E": "imbalance"} if states is None else states, price=price, **settings)


@pytest.fixture(scope="module")
def pair():
    """0.3 ġ = p − 2 − 0.5 g and 0.2 ḋ = 10 − 0.5 d − p, at rest with 8 MW at 6 $/MWh."""
    return only_point(solve(load_case("pair-price-taker")))


def pair_rates(g, d, price):
    return (price - 2 - 0.5 * g) / 0.3, (10 - 0.5 * d - price) / 0.2


@pytest.mark.parametrize(
    "pricing",
    [
        custom("-0.6*E"),
        custom("-0.4*E - 0.02*imbalance", delay=0.5),
        custom("-0.3*E - 0.05*imbalance", delay=1.5),
        custom("-0.3*imbalance", {}, delay=4),
    ],
    ids=["no delay", "stable", "unstable", "no states"],
)
def test_swings_grow_and_turn_as_the_leading_root_says(pair, pricing):
    predicted = analyse(pair, pricing).worst.eigenvalues[0]
    step = np.pi / abs(predicted.imag) / 4
    count = 8 * int(np.clip(4 / abs(predicted.real) / (8 * step), 1, 40))
    run = simulate(pair, count * step, start={"G": 8.001}, pricing=pricing, samples=count + 1)
    prices = np.interp(np.arange(count + 1) * step, run.prices.index, run.prices["market"])
    found = measured_root(prices[count // 2 :] - 6, step)
    assert run.events.empty
    assert found.real == pytest.approx(predicted.real, rel=0.05)
    assert found.imag == pytest.approx(abs(predicted.imag), rel=0.01)


@pytest.mark.parametrize(("interval", "delay"), [(2, 0), (1, 0.3), (0.7, 1.6), (1, 2)])
def test_a_sampled_price_moves_at_the_leading_multiplier(pair, interval, delay):
    pricing = custom("-0.2*E - 0.02*imbalance", interval=interval, delay=delay)
    predicted = analyse(pair, pricing).worst.eigenvalues[0]
    run = simulate(pair, 24 * interval, start={"G": 8.01}, pricing=pricing)
    prices = np.interp((np.arange(24) + 0.5) * interval, run.prices.index, run.prices["market"])
    found = measured_root(prices[14:] - 6, interval)
    assert found == pytest.approx(complex(predicted.real, abs(predicted.imag)), rel=1e-3)


@pytest.mark.parametrize("delay", [0, 0.25, 1, 1.75])
def test_a_sampled_price_is_held_and_arrives_late(pair, delay):
    run = simulate(pair, 5, start={"G": 9}, pricing=custom(interval=1, delay=delay), samples=21)
    # (g, d, E, heard price, 1), moved on a quarter of a minute at a time
    matrix = np.array([[-5 / 3, 0, 0, 10 / 3, -20 / 3], [0, -2.5, 0, -5, 50], [1, -1, 0, 0, 0], [0] * 5, [0] * 5])
    z, samples = np.array([9.0, 8, 0, 6, 1]), []
    for quarter in range(20):
        if quarter % 4 == 0:
            samples.append(6 - 0.05 * z[2] - 0.2 * (z[0] - z[1]))
        if quarter / 4 >= delay:
            z[3] = samples[int(quarter / 4 - delay)]
        np.testing.assert_allclose(run.quantities.loc[quarter / 4], z[:2], atol=1e-7)
        assert run.prices["market"].loc[quarter / 4] == pytest.approx(samples[-1], abs=1e-7)
        z = expm(matrix / 4) @ z


def test_a_nonlinear_rule_matches_a_plain_integrator(pair):
    pricing = custom(
        "-2*tanh(E/4) - 0.1*m - 0.05*max(imbalance, -1)^3", {"E": "imbalance", "m": "(imbalance - m)*exp(abs(m)/9)"}
    )
    run = simulate(pair, 12, start={"G": 11, "D": 6}, pricing=pricing, samples=25)

    def price(g, d, e, m):
        return 6 - 2 * np.tanh(e / 4) - 0.1 * m - 0.05 * np.maximum(g - d, -1) ** 3

    def rates(time, z):
        g, d, _, m = z
        return *pair_rates(g, d, price(*z)), g - d, (g - d - m) * np.exp(abs(m) / 9)

    expected = solve_ivp(rates, (0, 12), [11, 6, 0, 0], t_eval=run.prices.index, rtol=1e-11, atol=1e-12).y
    assert run.events.empty
    np.testing.assert_allclose(run.quantities, expected[:2].T, atol=1e-6)
    np.testing.assert_allclose(run.prices["market"], price(*expected), atol=1e-6)


@pytest.mark.parametrize("delay", [0.7, 40])
def test_a_delayed_jump_matches_the_method_of_steps(pair, delay):
    run = simulate(pair, 3 * delay, start={"G": 9}, pricing=custom("-0.02*E - 0.2*imbalance", delay=delay), samples=31)
    z, earlier = [9, 8, 0], lambda time: (8, 8, 0)
    for k in range(3):

        def rates(time, z, earlier=earlier):
            g, d, e = earlier(time - delay)
            return *pair_rates(*z[:2], 6 - 0.02 * e - 0.2 * (g - d)), z[0] - z[1]

        piece = solve_ivp(rates, (k * delay, (k + 1) * delay), z, "DOP853", dense_output=True, rtol=1e-12, atol=1e-12)
        z, earlier, part = piece.y[:, -1], piece.sol, run.quantities.loc[k * delay : (k + 1) * delay]
        np.testing.assert_allclose(part, piece.sol(part.index)[:2].T, atol=1e-6)


def test_a_short_delay_gives_the_same_path_in_steps_longer_than_itself(pair):
    pricing = custom("-0.6*E - 0.2*imbalance", delay=0.01)
    brief, long = (simulate(pair, n, start={"G": 9}, pricing=pricing, samples=2 * n + 1) for n in (4, 400))
    times = np.arange(9) / 2
    np.testing.assert_allclose(long.quantities.loc[times], brief.quantities.loc[times], atol=1e-7)


@pytest.mark.parametrize("delay", [1e-7, 1e-15, 1e-300])
@pytest.mark.parametrize("case", [load_case("pair-price-taker"), crowd(320)], ids=["small", "crowd"])
def test_a_tiny_delay_is_all_but_none(case, delay):
    market, price = solve(case), f"({PI})/{len(case.participants)}"
    options = {"shocks": [Shock(at=1, load={"market": 2})], "samples": 11}
    late, prompt = (simulate(market, 10, pricing=custom(price, delay=d), **options) for d in (delay, 0))
    times = np.arange(11.0)
    np.testing.assert_allclose(late.quantities.loc[times], prompt.quantities.loc[times], atol=1e-6)


def test_a_large_stiff_market_ends_at_its_new_equilibrium():
    case = crowd(320, lines=True)
    run = simulate(solve(case), 1e4, shocks=[Shock(at=1, load={"B": 6000})], pricing=custom("-0.01*E - 0.5*imbalance"))
    after = only_point(solve(load_case(case, {"bus.B.load": 6000})))
    np.testing.assert_allclose(run.prices.iloc[-1], after.prices, atol=1e-6)


def test_a_rule_with_no_states_leaves_the_offset_of_a_proportional_controller(pair):
    run = simulate(pair, 30, shocks=[Shock(at=1, load={"market": 2})], pricing=custom("-0.5*imbalance", {}))
    # Δp = −0.5 (4 Δp − 2)
    assert run.prices["market"].loc[1] == pytest.approx(7)
    assert run.prices["market"].iloc[-1] == pytest.approx(6 + 1 / 3)
    assert run.response["final"]["market"] == pytest.approx(6 + 1 / 3)
    assert "and settles" in str(run)
    assert any("0.667 MW out of balance" in warning for warning in run.warnings)


def test_such_a_rule_has_no_final_price_until_the_run_has_come_to_rest(pair):
    run = simulate(pair, 1.1, shocks=[Shock(at=1, load={"market": 2})], pricing=custom("-0.5*imbalance", {}))
    assert np.isnan(run.response["final"]["market"])


@pytest.mark.parametrize(
    "settings", [{}, {"delay": 0.4}, {"interval": 2, "delay": 0.5}], ids=["at once", "late", "sampled"]
)
def test_a_line_is_priced_and_released_and_islands_part_and_join(settings):
    case = load_case(two_areas(), {"bus.A.load": 10})
    shocks = [
        Shock(at=10, intercept={"D": 90}),
        Shock(at=200, intercept={"D": 50}),
        Shock(at=400, outage=["tie"]),
        Shock(at=600, restore=["tie"]),
    ]
    run = simulate(solve(case), 800, shocks=shocks, pricing=custom("-0.02*E - 0.1*imbalance", **settings))
    congested = only_point(solve(load_case(case, {"consumer.D.intercept": 90})))
    np.testing.assert_allclose(run.prices.loc[:199].iloc[-1], congested.prices, atol=1e-3)
    np.testing.assert_allclose(run.prices.loc[:599].iloc[-1], [12, 80 / 3], atol=1e-3)
    np.testing.assert_allclose(run.prices.iloc[-1], run.point.prices, atol=1e-3)
    assert (run.prices["B"] >= run.prices["A"] - 1e-12).loc[:399].all()


@pytest.mark.parametrize(
    "pricing", [custom("-0.5*imbalance", {}), custom("-0.5*m", {"m": "imbalance - m"})], ids=["direct", "filtered"]
)
@pytest.mark.parametrize(
    ("away", "back"),
    [
        ({"intercept": {"D": 5}}, {"intercept": {"D": 90}}),
        ({"outage": ["tie"]}, {"restore": ["tie"]}),
        ({"load": {"A": 900}}, {"load": {"A": 0}}),
    ],
    ids=["emptied", "out", "reversed"],
)
def test_a_rule_with_no_memory_returns_a_full_line_to_its_price(pricing, away, back):
    market = solve(load_case(two_areas(), {"consumer.D.intercept": 90}))
    run = simulate(market, 400, shocks=[Shock(at=1, **away), Shock(at=100, **back)], pricing=pricing)
    assert run.events.query("kind == 'line'")["event"].iloc[-1] == "reaches its limit"
    assert run.flows["tie"].loc[:99].iloc[-1] < 30
    np.testing.assert_allclose(run.prices.iloc[-1], run.point.prices, atol=1e-5)


def test_a_rule_that_first_pulls_the_wrong_way_gives_a_line_no_price_meanwhile():
    pricing = custom("-0.004*E + 0.01*imbalance")
    run = simulate(solve(two_areas()), 900, shocks=[Shock(at=1, limit={"tie": 30})], pricing=pricing)
    gap = run.prices["B"] - run.prices["A"]
    assert gap.loc[:3].abs().max() < 1e-12 < gap.loc[4:].min()
    assert run.flows["tie"].iloc[-1] == pytest.approx(30, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_limits_hold_on_random_networks(seed):
    case = random_case(seed, blocks=True)
    dense, pricing = Dense(case), custom("-3*tanh(E/900) - 0.05*imbalance", delay=0.5 * (seed % 2))
    run = simulate(solve(case), 40, shocks=[Shock(at=1, intercept={"D0": 200})], pricing=pricing)
    assert run.stopped is None
    assert ((run.quantities >= dense.lower) & (run.quantities <= dense.upper)).all().all()


@pytest.mark.parametrize(
    ("pricing", "reason"),
    [
        (custom("0.5*E"), "ran away"),
        (custom("1 - exp(-E)"), "ran away"),
        (custom("-tanh(a)", {"a": "a + imbalance"}), "a state of the pricing rule ran away"),
        (custom("-tanh(a)", {"a": "a^2 - 9*imbalance"}), "ran away|could not go on"),
        (custom("0.01 - 0.01*sqrt(1 + E)"), "left the range where it is defined"),
        (custom("0.01 - 0.01*sqrt(1 + E)", delay=30), "left the range where it is defined"),
        (custom("0.01 - 0.01*sqrt(1 + E)", interval=30), "left the range where it is defined"),
        (custom("-0.01*log(1 + E)"), "left the range where it is defined"),
        (custom("-log(1 + imbalance)", {}), "at 1 minutes: an expression"),
    ],
)
def test_a_run_that_cannot_go_on_is_stopped_with_its_reason(pair, pricing, reason):
    run = simulate(pair, 200, shocks=[Shock(at=1, load={"market": 2})], pricing=pricing)
    assert re.search(reason, run.stopped)
    assert np.isfinite(run.prices.to_numpy()).all() and np.isfinite(run.quantities.to_numpy()).all()
    assert "stopped" in str(run)


def test_a_start_at_which_the_rule_is_undefined_is_refused(pair):
    with pytest.raises(NoEquilibrium, match="where it is defined"):
        simulate(pair, 10, start={"G": 5}, pricing=custom("-log(1 + imbalance)", {}))


def test_a_path_that_only_comes_near_the_edge_of_its_domain_goes_on(pair):
    pricing = custom("0.2*(1 + E)^-1.5 - 0.2 - 0.01*imbalance")
    run = simulate(pair, 50, shocks=[Shock(at=1, load={"market": 2})], pricing=pricing)
    assert run.stopped is None
    assert run.prices["market"].iloc[-1] == pytest.approx(6.5)
