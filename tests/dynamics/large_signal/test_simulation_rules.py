"""Simulation under `imbalance` and `periodic` pricing, against the linear predictions."""

import numpy as np
import pytest
from markets import crowd, imbalance_matrices, only_point, random_case
from scipy.linalg import expm
from simulations import measured_root

from dynamics import analyse, simulate
from equilibrium import Pricing, Shock, load_case, solve

CONGESTED = ["pricing.rule=imbalance", "pricing.tau=1e6", "pricing.gain=0.002"]


@pytest.mark.parametrize("beyond", [-0.03, 0.03])
@pytest.mark.parametrize(
    ("name", "settings", "margin"),
    [
        ("imbalance-damped", [], "gain"),
        ("imbalance-damped", [], "delay"),
        ("five-bus-firms", CONGESTED, "delay"),
        ("periodic-monopoly", [], "interval"),
        ("periodic-five-bus", [], "interval"),
    ],
)
def test_either_side_of_a_margin(name, settings, margin, beyond):
    case = load_case(name, settings)
    value = getattr(analyse(solve(case)).margins, margin) * (1 + (-beyond if margin == "gain" else beyond))
    case = load_case(case, {f"pricing.{margin}": value})
    point = only_point(solve(case))
    predicted = analyse(point).worst.eigenvalues[0]
    periodic, consumer = case.pricing.rule == "periodic", case.consumers[-1].name
    step = case.pricing.interval if periodic else np.pi / predicted.imag / 4
    count = 120 if name == "periodic-monopoly" else 480 if periodic else 160
    run = simulate(
        point,
        count * step,
        start={consumer: point.quantities[consumer] * (1.00001 if periodic else 1.001)},
        samples=count + 1,
    )
    assert run.events.empty
    prices = np.interp((np.arange(count) + 0.5 * periodic) * step, run.prices.index, run.prices.iloc[:, -1])
    found = measured_root((prices - point.prices.iloc[-1])[3 * count // 4 :], step)
    assert np.sign(found.real) == np.sign(beyond)
    assert found.real == pytest.approx(predicted.real, rel=0.01)
    assert found.imag == pytest.approx(predicted.imag, rel=0.001)


@pytest.mark.parametrize("case", [load_case("five-bus-firms"), crowd(320, lines=True)], ids=["small", "crowd"])
def test_imbalance_follows_the_matrix_exponential(case):
    point, pricing = only_point(solve(case)), Pricing(rule="imbalance", tau=1e5, gain=0.004)
    name = case.suppliers[0].name
    run = simulate(point, 90, start={name: point.quantities[name] + 5}, pricing=pricing, samples=4)
    matrix, free = sum(imbalance_matrices(case, point, pricing)), ~point.quantities.index.isin(point.at_limit)
    for time, x in run.quantities.iterrows():
        np.testing.assert_allclose((x - point.quantities)[free], 5 * expm(matrix * time)[: free.sum(), 0], atol=1e-5)


def test_periodic_instability_ends_in_a_limit_cycle():
    run = simulate(solve(load_case("periodic-monopoly")), 1500, start={"D": 258})
    at_clearings = np.interp(15 * np.arange(90, 100), run.quantities.index, run.quantities["D"])
    # From nothing, the price is 10 and demand rises for 15 minutes; the price that follows shuts it off again.
    assert sorted(set(at_clearings.round(6))) == pytest.approx([0, 900 * (1 - np.exp(-1.5))])
    assert np.isnan(run.response["settling_time"]["market"])
    assert "does not settle" in str(run)


def test_periodic_shortage_is_priced_and_reported():
    run = simulate(solve(load_case("periodic-monopoly", {"supplier.G.max": 400})), 600)
    assert run.stopped is None
    assert run.quantities["G"].max() == 400 < run.quantities["D"].max()
    assert run.prices["market"].max() == pytest.approx(110, rel=1e-5)
    assert "dispatch" in set(run.events["kind"])


def test_imbalance_instability_stays_within_limits_and_never_overflows():
    case = load_case("imbalance-undamped", ["supplier.G.max=12", "consumer.D.max=12", "pricing.tau=5"])
    run = simulate(solve(case), 1e5, start={"G": 9})
    assert [run.quantities.min().min(), run.quantities.max().max()] == pytest.approx([0, 12], abs=1e-8)
    assert "ran away" in run.stopped


def test_a_delay_leads_to_a_lasting_swing_between_limits():
    # The supplier's feedback keeps the error bounded, while the consumer swings between its limits.
    settings = {"consumer.D.min": 7, "consumer.D.max": 9, "pricing.delay": 6.5}
    run = simulate(solve(load_case("imbalance-damped", settings)), 3000, start={"D": 9}, samples=6001)
    late, later = (np.ptp(run.prices["market"].loc[a : a + 500]) for a in (2000, 2500))
    assert later == pytest.approx(late, rel=0.01)
    assert np.ptp(run.quantities["D"].loc[2500:]) == pytest.approx(2)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    "pricing",
    [Pricing(rule="imbalance", tau=4000, gain=0.05, delay=2), Pricing(rule="periodic", interval=2, smoothing=0.5)],
)
@pytest.mark.parametrize("seed", range(6))
def test_random_markets_keep_their_limits(seed, pricing):
    case = random_case(seed, blocks=True, flat=seed % 2 == 1)
    point = only_point(solve(case))
    run = simulate(
        point, 150, shocks=[Shock(at=10, load_scale=1.3), Shock(at=60, max={"G0": 15})], pricing=pricing, samples=50
    )
    assert run.stopped is None
    assert (run.quantities >= point.forward).all().all()
    assert (run.quantities.iloc[:, : len(case.suppliers)] <= [s.capacity + 1e-9 for s in case.suppliers]).all().all()
    assert run.quantities["G0"].loc[60:].max() <= 15
    if analyse(point, pricing).verdict == "stable":
        assert (run.prices.loc[:9] - point.prices).abs().max().max() < 1e-6
