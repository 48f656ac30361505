"""The loop gain, the price's own settling time, and what moves them."""

import numpy as np
import pytest
from markets import crowd, grid_file, regular_market

from dynamics import analyse, simulate, sweep
from equilibrium import Bus, Case, Consumer, Market, Pricing, Shock, Supplier, load_case, solve

LAW = {"rule": "custom", "states": {"E": "imbalance"}, "price": "-0.01*E - 0.03*imbalance"}
RULES = [
    Pricing(),
    Pricing(rule="periodic", interval=5),
    Pricing(rule="periodic", interval=4, smoothing=0.6, delay=2),
    Pricing(rule="imbalance", tau=500, gain=0.04),
    Pricing(rule="imbalance", tau=500, gain=0.04, delay=1.5),
    Pricing(**LAW),
    Pricing(**LAW, interval=2, delay=3),
]


def town(pricing=None, **consumer):
    return Case(
        market=Market(conjecture="price-taker"),
        pricing=pricing or Pricing(),
        buses=[Bus(name="m", load=50)],
        suppliers=[Supplier(name="G", intercept=10, slope=0.3, response_time=2)],
        consumers=[
            Consumer(name="A", intercept=100, slope=-0.4, response_time=20, **consumer),
            Consumer(name="B", intercept=90, slope=-0.8, response_time=6, **consumer),
        ],
    )


def test_the_loop_gain_is_the_offers_slope_times_the_demands_response():
    for pricing in RULES:
        assert analyse(solve(town(pricing))).loop_gain == pytest.approx(0.3 * (2.5 + 1.25))
    assert analyse(solve(town())).to_dict()["points"][0]["loop_gain"] == pytest.approx(1.125)
    table = sweep(town(), {"supplier.G.slope": [0.1, 0.2]}).table
    assert list(table["loop_gain"]) == pytest.approx([0.375, 0.75])
    assert analyse(solve(town(chases=False))).loop_gain == 0


@pytest.mark.parametrize("seed", range(8))
def test_on_a_network_the_loop_gain_gives_the_interval_margin(seed):
    case = load_case(regular_market(seed)[0], {"consumer.*.response_time": 7})
    point = analyse(solve(case)).worst
    expected = 2 * 7 * np.arctanh(1 / point.loop_gain) if point.loop_gain > 1 else np.inf
    assert point.margins.interval_bound == pytest.approx(expected)


@pytest.mark.parametrize("pricing", RULES, ids=range(len(RULES)))
def test_the_settling_time_is_that_of_a_simulated_step(pricing):
    market = solve(town(pricing))
    expected = analyse(market).worst.settling_time
    run = simulate(market, 2 * expected, shocks=[Shock(at=0, load={"m": 50.5})], samples=1001)
    assert run.response["settling_time"].iloc[0] == pytest.approx(expected, rel=5e-3)


def test_on_a_public_grid_the_price_has_a_mode_of_its_own():
    market = solve(load_case(grid_file("case118"), {"grid.elasticity": 0.3}))
    stability = analyse(market)
    point, rest = stability.worst, market.points["base"].description
    assert point.growth_rate == pytest.approx(-1 / 15)  # consumers who trade places
    assert len(point.price_modes) == 1
    extra = 1e-5 * rest.state.consumption(rest.clearing.quantities)
    case = market.case
    plain = case.model_copy(update={"consumers": [c.model_copy(update={"nominal_load": None}) for c in case.consumers]})
    shock = Shock(at=0, load=dict(zip(rest.state.network.buses, (rest.state.load + extra).tolist(), strict=True)))
    run = simulate(solve(plain), 100, shocks=[shock])
    final, times = run.response["final"].iloc[0], [10, 20, point.settling_time]
    gaps = np.interp(times, run.prices.index, run.prices.iloc[:, 0]) - final
    assert abs(gaps[2]) == pytest.approx(0.02 * (final - point.point.mean_price), rel=1e-3)
    assert np.log(gaps[1] / gaps[0]) / 10 == pytest.approx(point.price_modes["real"].iloc[0], rel=1e-4)
    assert set(point.price_effects["of"]) == {"99 consumers [15 min]", "19 suppliers [5 min]"}
    assert point.price_modes["time_constant"].iloc[0] == pytest.approx(13.7, abs=0.05)
    assert "settles to within 2% in 15 minutes" in str(stability).splitlines()[0]


def test_advice_passes_over_a_slow_load_too_small_to_move_the_price():
    case = town()
    tiny = Consumer(name="tiny", intercept=100, slope=-1e4, response_time=60)
    stability = analyse(solve(case.model_copy(update={"consumers": [*case.consumers, tiny]})))
    assert stability.worst.drivers.index[0] == "tiny"
    assert "tiny" not in list(stability.worst.price_effects["of"][:6])
    assert "tiny" not in str(stability).splitlines()[0]


@pytest.mark.parametrize("pricing", RULES[:2], ids=["instant", "periodic"])
def test_an_effect_is_the_change_in_the_simulated_error(pricing):
    def area(case):
        run = simulate(solve(case), 300, shocks=[Shock(at=0, load={"m": 51})], samples=2001)
        gaps = np.abs(run.prices["m"] - run.response["final"].iloc[0]).to_numpy()
        return np.diff(run.prices.index) @ (gaps[1:] + gaps[:-1])

    effects = analyse(solve(town(pricing))).worst.price_effects.set_index(["of", "parameter"])["effect"]
    slower = load_case(town(pricing), {"consumer.A.response_time*": 1.01})
    assert 100 * np.log(area(slower) / area(town(pricing))) == pytest.approx(effects["A", "tau"], rel=0.03)


def test_a_crowd_falls_into_a_few_groups():
    effects = analyse(solve(crowd(600, lines=True))).worst.price_effects
    assert 2 <= effects["of"].nunique() <= 8
    assert effects.query("parameter == 'tau'")["effect"].sum() == pytest.approx(1, abs=0.1)  # all slower is slower
