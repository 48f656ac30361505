"""Simulation under `instant` pricing."""

import numpy as np
import pandas as pd
import pytest
from markets import Dense, crowd, only_point, random_case, regular_market, response_of
from scipy import linalg
from scipy.integrate import solve_ivp
from simulations import two_areas

from dynamics import Noise, analyse, simulate
from equilibrium import (
    Case,
    CaseError,
    NoEquilibrium,
    Pricing,
    Scenario,
    Shock,
    load_case,
    solve,
)

RULES = [Pricing(), Pricing(rule="imbalance", tau=1000, gain=0.03), Pricing(rule="periodic", interval=0.2)]


def displaced(case, point):
    """A start at most 0.1 MW away, that keeps the balance and every limit that binds."""
    dense = Dense(case)
    basis = linalg.null_space(dense.linearised(point)[2])
    moves = np.zeros(len(dense.names))
    moves[dense.free(point)] = basis @ np.random.default_rng(0).standard_normal(basis.shape[1])
    return dict(point.quantities + 0.1 * moves / np.abs(moves).max())


@pytest.mark.parametrize("seed", range(12))
def test_every_equilibrium_is_a_rest_point(seed):
    point = only_point(solve(random_case(seed, flat=seed % 2 == 1, blocks=True, fixed_load=seed % 3 == 0)))
    run = simulate(point, 100, shocks=[])
    assert (run.quantities - point.quantities).abs().max().max() < 1e-7
    assert (run.prices - point.prices).abs().max().max() < 1e-7
    assert run.events.empty


@pytest.mark.parametrize(
    "name", ["pair-monopoly", "oligopoly", "fixed-demand", "five-bus-firms", "scale-economies-unstable"]
)
def test_a_small_disturbance_moves_at_the_reported_eigenvalues(name):
    case = load_case(name)
    point = only_point(solve(case))
    rates = analyse(point).worst.eigenvalues.real
    run = simulate(point, 2 / abs(rates[0]), start=displaced(case, point))
    moves, times = (run.quantities - point.quantities).to_numpy(), run.quantities.index.to_numpy()
    basis = np.exp(np.outer(times, rates))
    assert np.abs(moves[0]).max() == pytest.approx(0.1)
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, moves)[0], moves, atol=1e-9)


@pytest.mark.parametrize("case", [regular_market(3)[0], crowd(300, lines=True)], ids=["small", "crowd"])
def test_the_path_matches_a_general_integrator(case):
    point, dense = only_point(solve(case)), Dense(case)
    tau, stiffness, rows = dense.linearised(point)
    free, basis = dense.free(point), linalg.null_space(rows)
    run = simulate(point, 40, start=displaced(case, point), samples=41)
    moves = (run.quantities - point.quantities).to_numpy()[:, free]
    system = np.linalg.solve(basis.T @ np.diag(tau) @ basis, -basis.T @ stiffness @ basis)
    times = run.quantities.index
    expected = solve_ivp(lambda t, p: system @ p, (0, 40), moves[0] @ basis, t_eval=times, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(moves, (basis @ expected.y).T, atol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_limits_hold_and_the_market_comes_back(seed):
    case = random_case(seed, blocks=seed % 2 == 1)
    point, dense = only_point(solve(case)), Dense(case)
    shocks = [
        Shock(at=1, load_scale=1.4, intercept={"D0": 160}),
        Shock(at=20, max={"G0": 12}),
        Shock(at=40, load_scale=1, intercept={"D0": case.consumers[0].intercept}, max={"G0": case.suppliers[0].max}),
    ]
    run = simulate(point, 1e5, shocks=shocks)
    x = run.quantities.to_numpy()
    assert ((x >= dense.lower - 1e-9) & (x <= dense.upper + 1e-9)).all()
    assert np.abs(x @ dense.side).max() < 1e-6
    assert (np.abs([dense.flows(row) for row in x]) <= dense.limit + 1e-6).all()
    assert run.quantities["G0"].loc[20:39.9].max() <= 12
    assert run.quantities.index.is_monotonic_increasing
    np.testing.assert_allclose(x[-1], point.quantities, atol=1e-4)
    pull = dense.marginal_profit(x[-1], run.prices.iloc[-1].to_numpy(), response_of(point))
    sloped = dense.free(point) & (dense.c != 0)
    assert np.abs(pull[sloped]).max() < 1e-6


def test_a_unit_reaches_and_leaves_its_limit_at_the_exact_times():
    # Output tends to 10 at rate 2, so it passes 9 after ln(2)/2 minutes.
    point = only_point(solve(load_case("pair-price-taker", {"supplier.G.max": 9})))
    run = simulate(point, 8, shocks=[Shock(at=1, intercept={"D": 12}), Shock(at=4, intercept={"D": 10})])
    limits = run.events[run.events["kind"] == "participant"]
    assert limits["event"].tolist() == ["reaches its max", "leaves its max"]
    assert limits["time"].tolist() == pytest.approx([1 + np.log(2) / 2, 4], abs=1e-9)
    assert run.prices["market"].loc[3:3.9].to_numpy() == pytest.approx(12 - 0.5 * 9)


@pytest.mark.parametrize("pricing", RULES, ids=lambda pricing: pricing.rule)
def test_a_line_fills_and_empties(pricing):
    shocks = [Shock(at=10, intercept={"D": 80}), Shock(at=900, intercept={"D": 50})]
    run = simulate(solve(two_areas()), 1800, shocks=shocks, pricing=pricing.model_copy(update={"interval": 3}))
    lines = run.events[run.events["kind"] == "line"]
    assert lines["event"].tolist() == ["reaches its limit", "leaves its limit"]
    congested = only_point(solve(load_case(two_areas(), {"consumer.D.intercept": 80})))
    np.testing.assert_allclose(run.prices.loc[:899].iloc[-1], congested.prices, atol=1e-3)
    np.testing.assert_allclose(run.prices.iloc[-1], 20, atol=1e-3)
    assert (run.prices["B"] >= run.prices["A"] - 1e-6).all()


@pytest.mark.parametrize("pricing", RULES[:2], ids=lambda pricing: pricing.rule)
def test_an_outage_splits_the_network_until_the_line_is_back(pricing):
    case = load_case(two_areas(), {"bus.A.load": 10})
    shocks = [Shock(at=10, outage=["tie"]), Shock(at=2500, restore=["tie"])]
    run = simulate(solve(case), 5000, shocks=shocks, pricing=pricing)
    np.testing.assert_allclose(run.prices.loc[:2499].iloc[-1], [12, 80 / 3], atol=1e-3)
    np.testing.assert_allclose(run.prices.iloc[-1], solve(case).prices.iloc[0], atol=1e-3)


def test_a_load_step_is_shared_inversely_to_inertia():
    run = simulate(solve(load_case("fixed-demand")), 10, shocks=[Shock(at=0, load={"market": 1537})])
    jump = run.quantities.iloc[0] - run.point.quantities
    np.testing.assert_allclose(jump, 37 * np.array([1 / 0.3, 5, 4]) / (1 / 0.3 + 9))


def test_the_default_is_a_demand_step():
    run = simulate(solve(load_case("fixed-demand")))
    assert run.quantities.sum(axis=1).iloc[[0, -1]].tolist() == pytest.approx([1500, 1530])
    assert any("2%" in note for note in run.assumptions)


def test_an_unstable_market_ends_in_a_corner_or_is_stopped():
    run = simulate(solve(load_case("scale-economies-unstable")), 60, start={"G1": 10.1})
    assert run.quantities["G1"].iloc[-1] == 25
    unlimited = load_case("scale-economies-unstable", ["supplier.*.max=none", "supplier.*.min=-1e12"])
    run = simulate(solve(unlimited), 1e6, start={"G1": 10.1})
    assert "ran away" in run.stopped
    assert np.isfinite(run.quantities.to_numpy()).all()


def test_a_stiff_market_needs_no_small_steps():
    point = only_point(solve(load_case("oligopoly", ["supplier.G1.tau=1e-9", "supplier.G2.tau=1e-9"])))
    run = simulate(point, 1000, start={"D1": 1000})
    np.testing.assert_allclose(run.quantities.iloc[-1], point.quantities, atol=1e-4)


def test_a_shock_that_cannot_be_met_is_refused():
    point = solve(load_case("scale-economies-stable"))
    with pytest.raises(NoEquilibrium, match=r"shock at 2 minutes.*25 MW short"):
        simulate(point, 10, shocks=[Shock(at=2, load={"market": 100})])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": -1}, "until"),
        ({"until": float("nan")}, "until"),
        ({"start": {"G9": 1}}, "did you mean"),
        ({"start": {"G1": -1}}, "outside the limits"),
        ({"shocks": [Shock(at=1, max={"g1": 0})]}, "did you mean 'G1'"),
        ({"until": 1e8, "pricing": Pricing(rule="periodic", interval=1)}, "shorten"),
        ({"until": 1e8, "noise": Noise(demand=0.01)}, "shorten"),
        ({"noise": Noise(wind=0.1)}, "no wind"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(CaseError, match=message):
        simulate(solve(load_case("oligopoly")), **options)


@pytest.mark.thorough
def test_noise_is_seeded_and_has_the_stated_size():
    market = solve(load_case("fixed-demand"))
    runs = [
        simulate(market, until, noise=Noise(demand=0.02, minutes=5, seed=s))
        for s, until in ((1, 20), (1, 20), (2, 20), (3, 700))
    ]
    pd.testing.assert_frame_equal(runs[0].prices, runs[1].prices)
    assert not np.allclose(runs[0].prices.iloc[-1], runs[2].prices.iloc[-1])
    long = runs[3]
    assert long.quantities.sum(axis=1).std() == pytest.approx(30, rel=0.25)
    even = np.interp(np.linspace(0, 700, 50_000), long.prices.index, long.prices["market"])
    assert long.response["volatility"]["market"] == pytest.approx(even.std(), rel=0.01)


@pytest.mark.parametrize("pricing", RULES, ids=lambda pricing: pricing.rule)
def test_wind_noise_moves_prices(pricing):
    case = Case(
        **dict(load_case("oligopoly", ["supplier.G4.max=0"]))
        | {"scenarios": [Scenario(name="windy", wind={"market": 300})]}
    )
    calm, gusty = (simulate(solve(case), 30, noise=Noise(wind=w), pricing=pricing, samples=20) for w in (0.01, 0.1))
    assert gusty.response["volatility"]["market"] == pytest.approx(10 * calm.response["volatility"]["market"], rel=1e-4)
    assert calm.response["volatility"]["market"] > 1e-3


def test_settling_time_of_one_mode():
    # The price jumps by 0.6 of the shock of 2, to 0.2 above its final 7, and the rest fades at rate 2.
    run = simulate(solve(load_case("pair-price-taker")), 6, shocks=[Shock(at=1, intercept={"D": 12})])
    response = run.response.loc["market"]
    assert response[["final", "overshoot", "overshoot_share"]].tolist() == pytest.approx([7, 0.2, 0.2])
    assert response["settling_time"] == pytest.approx(np.log(0.2 / 0.02) / 2, rel=1e-4)


def test_a_start_may_be_a_series():
    point = only_point(solve(load_case("oligopoly")))
    start = point.quantities[["G1", "D1"]] + 10
    np.testing.assert_allclose(simulate(point, 5, start=start).quantities.iloc[0][start.index], start)
