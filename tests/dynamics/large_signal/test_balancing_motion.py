from pathlib import Path

import numpy as np
import pytest

from dynamics import analyse, simulate
from equilibrium import Area, Bus, Case, Line, Market, Pricing, Shock, Supplier, load_case, solve

REFERENCE = Path(__file__).parents[2] / "reference"


def market(name, *settings):
    return solve(load_case(REFERENCE / f"{name}.toml", settings))


def step(megawatts, at=0.0):
    return [Shock(at=at, load={"Home": 14000 + megawatts})]


def saadat(*reactances):
    areas = [
        Area(name="1", kinetic_energy=5000, damping=10, primary=1000 / 3, governor_s=0.2, turbine_s=0.5),
        Area(name="2", kinetic_energy=4000, damping=15, primary=800 / 3, governor_s=0.3, turbine_s=0.6),
    ]
    case = Case(
        market=Market(conjecture="price-taker"),
        pricing=Pricing(rule="balancing", frequency=60),
        areas=areas,
        buses=[Bus(name="1", area="1", load=500), Bus(name="2", area="2", load=600)],
        lines=[Line(name=f"T{i}", from_bus="1", to_bus="2", reactance=x) for i, x in enumerate(reactances)],
        suppliers=[Supplier(name=f"G{n}", bus=n, intercept=10, slope=0.01) for n in "12"],
    )
    return solve(case)


def test_two_areas_settle_as_in_the_textbook():
    run = simulate(saadat(0.05), 60, shocks=[Shock(at=0, load={"1": 687.5})])
    end = run.areas.iloc[-1]
    assert end[["frequency:1", "frequency:2", "export:1"]].tolist() == pytest.approx([-0.3, -0.3, -84.5], rel=1e-5)
    assert run.flows["T0"].iloc[-1] == pytest.approx(50 - 84.5, rel=1e-5)
    assert {"frequency:1", "export:2"} <= set(run.areas)
    assert "settles 0.3 Hz below 60 Hz" in str(run)
    assert 3 < run.frequency_response.loc["1", "settling_time"] < 9  # the swing fades in 2.3 minutes


def test_a_plot_shows_seconds_or_minutes():
    short, long = ([ax.get_xlabel() for ax in simulate(saadat(0.05), until).plot().axes] for until in (1, 20))
    assert set(short) == {"Time (seconds)"}
    assert long[:2] == ["Time (minutes)", "Seconds after minute 1"]


def test_the_nadir_does_not_depend_on_the_samples():
    solved, shocks = saadat(0.05), [Shock(at=0, load={"1": 687.5})]
    close = simulate(solved, 0.1, shocks=shocks, samples=20_001).areas["frequency:1"]
    found = simulate(solved, 60, shocks=shocks, samples=11).frequency_response.loc["1"]
    assert found["nadir"] == pytest.approx(close.min(), rel=1e-4)
    assert found["nadir_time"] == pytest.approx(close.idxmin(), rel=0.02)


def test_outages_of_the_ties():
    one = simulate(saadat(0.05, 0.05), 60, shocks=[Shock(at=0, outage=["T0"])])
    assert one.areas["export:1"].iloc[[0, -1]].tolist() == pytest.approx([-25, 0], abs=1e-4)
    assert one.flows.iloc[-1].tolist() == pytest.approx([0, 50], abs=1e-4)
    end = simulate(saadat(0.05), 3, shocks=[Shock(at=0, outage=["T0"])]).areas.iloc[-1]
    assert end[["frequency:1", "frequency:2"]].tolist() == pytest.approx([50 / (1030 / 3), -50 / (845 / 3)])


@pytest.mark.parametrize(
    ("name", "until"), [("imbalance-price-calm", 120), ("imbalance-price-swings", 90), ("frequency-price", 2)]
)
def test_a_disturbance_grows_at_the_growth_rate(name, until):
    solved = market(name)
    result = analyse(solved).worst
    run = simulate(solved, until, shocks=[], start={"Chaser": result.point.quantities["Chaser"] + 0.01}, samples=6001)
    path = run.areas["export:Home"].loc[until / 2 :].abs()
    peaks = path[(path > path.shift(1)) & (path > path.shift(-1))]
    highest = peaks.groupby((peaks.index * 2 * result.frequency).astype(int)).idxmax()[1:-1]
    assert np.polyfit(highest, np.log(path[highest]), 1)[0] == pytest.approx(result.growth_rate, rel=0.03)


@pytest.mark.parametrize("timing", [["pricing.delay=0.005"], ["pricing.delay=0"], ["pricing.interval=0.03"]])
def test_the_exact_path_is_the_integrators(timing):
    limits = ["area.Home.primary_limit=20", "area.Home.reserve_blocks=[[10, 0], [30, 40]]", "consumer.Chaser.min=590"]
    exact, integrated = (
        simulate(market("frequency-price", *timing, *limits, *more), 0.1, shocks=step(1000), samples=21)
        for more in ([], ["consumer.Chaser.ramp_limit=1e9"])
    )
    assert set(exact.events["kind"]) == {"shock", "participant", "area"}
    assert exact.events["event"].tolist() == integrated.events["event"].tolist()
    times = np.linspace(0, 0.1, 21)
    for table in ("quantities", "areas"):
        ours, theirs = (getattr(run, table).reindex(times, method="nearest") for run in (exact, integrated))
        assert ours.to_numpy() == pytest.approx(theirs.to_numpy(), abs=0.1)  # MW, after a step of 1,000
        if timing != ["pricing.delay=0.005"]:  # only that delay is approximated
            assert ((ours - theirs).abs().max() <= 1e-4 * (theirs.max() - theirs.min())).all()


def test_the_reserve_stops_at_its_limit_and_is_priced_by_its_steps():
    settings = ["area.Home.reserve_slope=0", "area.Home.reserve_blocks=[[100, 0], [100, 10]]"]
    run = simulate(market("imbalance-price-calm", *settings), 60, shocks=step(400))
    assert run.areas["reserve:Home"].max() == pytest.approx(200)
    assert run.prices["Home"].iloc[-1] - run.point.prices["Home"] == pytest.approx(10)
    # Demand gives way by 50 MW, and the other 150 are shared by primary control and damping.
    assert run.areas["export:Home"].iloc[-1] == pytest.approx(-150 * 20400 / 21280, rel=1e-3)
    assert "reaches the limit of its reserve" in run.events["event"].tolist()


@pytest.mark.slow
def test_a_steep_step_gives_a_stable_system_a_shock_margin():
    settings = ["area.Home.reserve_blocks=[[30, 0], [600, 150]]", "pricing.withstand=0.02"]
    result = analyse(market("imbalance-price-calm", *settings)).worst
    assert (result.verdict, result.recovery.status) == ("stable", "fails")
    assert 0 < abs(result.recovery.shock_margin) < 0.02
