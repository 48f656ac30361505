"""`fit` on simulated markets with known answers, and the case that it writes."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from observed_markets import observed

from dynamics import analyse, fit, simulate
from dynamics.studies.fit import episodes
from equilibrium import CaseError, Shock, load_case, solve

CYCLES = [(1000, 20, 2), (5000, 40, 4), (7000, 30, 3)]


@pytest.fixture(autouse=True, scope="module")
def fewer_surrogates():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(episodes, "MOST_SURROGATES", 99)
        yield


@pytest.fixture(scope="module")
def swinging():
    return observed(3, days=30, cycles=CYCLES)


@pytest.fixture(scope="module")
def fitted(swinging):
    return fit(swinging)


@pytest.mark.parametrize(("response", "minutes"), [(-0.3, 2), (-0.6, 5), (-1.2, 10)])
def test_a_known_response_is_recovered(response, minutes):
    found = fit(observed(7, response, minutes))
    assert found.responds
    assert found.response == pytest.approx(response, rel=0.2)
    assert found.response_time == pytest.approx(minutes, rel=0.3)
    assert found.response_range[0] < found.response < found.response_range[1]
    assert found.offer_slope == pytest.approx(0.15, rel=0.2)
    assert found.episodes.empty


def test_no_response_is_not_found():
    found = fit(observed(1, response=0, days=30))
    assert (found.responds, found.response_time, found.critical_slope, len(found.episodes)) == (False, None, None, 0)
    assert "cannot be told from zero" in str(found)
    assert not found.to_case().consumers


def test_a_daily_habit_is_no_response():
    data = observed(2, response=0, days=30)
    at_six = (data["time"].dt.strftime("%H:%M") == "18:00").to_numpy()
    data.loc[at_six, "price"] += 150
    data.loc[np.roll(at_six, 1), "demand"] -= 200
    assert not fit(data).responds


def test_a_response_within_the_interval_is_too_fast_to_show():
    found = fit(observed(4, minutes=2, interval=30, days=200))
    assert (found.interval, found.responds, found.response_time, found.response_time_range[0]) == (30, True, None, 0)
    assert "faster than these data can show" in str(found)
    assert "cannot show its response time" in " ".join(found.to_case().notes)


def test_episodes_are_found_with_their_periods(fitted, swinging):
    assert list(fitted.episodes["period"]) == [10, 20, 15]
    for row, (first, rows, period) in zip(fitted.episodes.itertuples(), CYCLES, strict=True):
        slack = 2 * period  # noise may add a swing at either end
        assert swinging["time"][first - slack] <= row.start < row.end <= swinging["time"][first + rows + slack]
        assert row.end - row.start >= pd.Timedelta(minutes=5 * rows / 2)
        assert 70 < row.price_swing < 140
    assert fitted.episodes["demand_swing"][0] > 10


def test_a_market_that_always_swings_is_not_taken_for_chance():
    found = fit(observed(5, days=20, cycles=[(0, 20 * 288, 2)], wild=False)).episodes
    assert (found["end"] - found["start"]).sum() > pd.Timedelta(days=19)


def test_gaps_lose_only_their_neighbours(swinging, fitted):
    found = fit(swinging.drop(np.arange(50, len(swinging), 400)))
    assert found.response == pytest.approx(fitted.response, rel=0.05)


@pytest.mark.parametrize("share", [0.97, 1.03])
def test_the_written_case_swings_just_above_the_critical_slope(fitted, share):
    case = fitted.to_case()
    slope, load, price = share * fitted.critical_slope, case.buses[0].load, case.consumers[0].intercept
    market = solve(load_case(case, {"supplier.Supply.slope": slope, "supplier.Supply.intercept": price - slope * load}))
    assert analyse(market).verdict == ("stable" if share < 1 else "unstable")
    prices = simulate(market, 300, shocks=[Shock(at=0, load={"market": load + 0.1})]).prices["market"]
    assert (np.ptp(prices.loc[270:]) > np.ptp(prices.loc[30:60])) == (share > 1)


@pytest.mark.thorough
def test_the_command_writes_everything_and_the_case_carries_the_range(run, tmp_path, swinging, fitted):
    swinging.to_csv(data := tmp_path / "prices.csv", index=False)
    case, page = tmp_path / "fitted.toml", tmp_path / "fit.html"
    result = run("fit", data, "--json", "-", "--report", page, "--out", case)
    assert json.loads(result.stdout) == fitted.to_dict()
    assert page.read_text("utf-8").count("<img") == 1 + len(CYCLES)
    written = load_case(case)
    assert (written.pricing.rule, written.pricing.interval) == ("periodic", 5)
    assert 1 / written.consumers[0].slope == pytest.approx(fitted.response, rel=1e-3)
    assert written.consumers[0].response_time_range == pytest.approx(fitted.response_time_range, rel=1e-3)
    assert solve(written).prices.iloc[0, 0] == pytest.approx(swinging["price"].median(), rel=1e-3)
    assert "The supply is an estimate" in run("analyse", case).stdout
    assert run("fit", data, "--json", data).exit_code == run("fit", data, "--out", case).exit_code == 2
    assert pd.read_csv(data).shape == swinging.shape


def test_the_users_own_supply(fitted):
    own = load_case("five-bus-firms")
    case = fitted.to_case(own)
    assert (case.suppliers, case.consumers[:-1], case.buses) == (own.suppliers, own.consumers, own.buses)
    assert "count some twice" in case.cautions[0]
    with pytest.raises(CaseError, match="should be a spot market"):
        fitted.to_case(load_case("forward-five-bus"))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (observed(0, days=5), "on 5 days. At 5 minutes a fit needs at least 14 days"),
        (observed(0, days=20, interval=60), "at least 43 days"),
        (observed(0, days=1)[:5], "too little data"),
        (observed(0, days=20).assign(price=50.0), "the price never moves"),
    ],
)
def test_data_that_cannot_be_fitted_are_refused(data, message):
    with pytest.raises(CaseError, match=message):
        fit(data)


def test_the_bundled_south_australia_is_stable_at_its_mean_slope():
    assert analyse(solve(load_case("south-australia"))).verdict == "stable"


@pytest.mark.skipif(
    "PRICECHASE_AEMO" not in os.environ, reason="needs a folder of AEMO's files for January to March 2026"
)
def test_south_australia():
    found = fit(Path(os.environ["PRICECHASE_AEMO"]).glob("*.csv"), region="SA1")
    assert -0.39 < found.response < -0.27
    assert {"2026-02-08 01:00", "2026-02-21 17:25"} <= set(found.episodes["start"].dt.strftime("%Y-%m-%d %H:%M"))
