"""Recovery in reports, sweeps and remedies."""

import json

import numpy as np
import pytest
from support.pulses import after_pulse, last_gap

from dynamics import analyse, plots, sweep
from dynamics.large_signal import recovery
from dynamics.report.recovery import pulse_size
from equilibrium import Case, CaseError, Consumer, Scenario, load_case, solve


def with_loads(loads, **settings):
    scenarios = [Scenario(name=f"L{load}", load={"market": load}) for load in loads]
    return Case(**dict(load_case("stable-but-cycles", settings)) | {"scenarios": scenarios})


def test_the_verdict_simulates_nothing(monkeypatch):
    monkeypatch.setattr(recovery, "Trials", pytest.fail)
    assert analyse(solve(load_case("stable-but-cycles"))).verdict == "stable"
    assert analyse(solve(load_case("recovers"))).to_dict()["points"][0]["recovery"]["status"] == "proved"
    assert "recovery" not in sweep(load_case("stable-but-cycles"), {"pricing.interval": [5, 15]}).table


def test_the_report_says_at_once_that_it_does_not_return(run):
    sentence = " ".join(" ".join(run("analyse", "stable-but-cycles").stdout.splitlines()[2:5]).split())
    assert sentence.startswith("But it does not return")
    assert all(part in sentence for part in ("dip in load of 0.842%", "between 10 and 140 $/MWh", "every 30 minutes"))
    assert pulse_size(0.0099999) == "0.999%"


@pytest.mark.parametrize(("withstand", "code"), [("none", 0), (0.008, 0), (0.009, 1)])
def test_check_fails_only_on_a_pulse_that_the_case_asks_to_withstand(run, withstand, code):
    result = run("analyse", "stable-but-cycles", "--check", "--set", f"pricing.withstand={withstand}", "--json", "-")
    assert result.exit_code == code
    assert not any("withstand" in warning for warning in json.loads(result.stdout)["warnings"])


@pytest.mark.thorough
def test_of_many_points_those_nearest_an_edge_are_searched():
    case = with_loads(range(8960, 9090, 10))
    stability = analyse(solve(case))
    assert [name for name, found in stability.recoveries.items() if found.status == "fails"] == [
        "L9060",
        "L9070",
        "L9080",
    ]
    text = " ".join(str(stability).split())
    assert "3 failed and 10 skipped" in text
    assert "Set pricing.withstand" in text
    assert stability.points["L9000"].recovery.status == "fails"
    table = analyse(solve(load_case(case, {"pricing.withstand": 0.1}))).tables["recovery"]
    assert set(table["status"]) == {"fails"}
    assert table["headroom_up"].tolist() == pytest.approx(list(range(140, 10, -10)))


@pytest.mark.thorough
def test_each_remedy_for_a_failing_market_survives_plain_simulation():
    case = with_loads([9000, 9050])
    remedies = analyse(solve(case)).remedies
    assert {remedy.path for remedy in remedies} == {"pricing.interval", "pricing.smoothing", "consumer.D.chases"}
    for remedy in remedies:
        again = analyse(solve(load_case(case, {remedy.path: remedy.value})))
        assert again.recovery.status == remedy.recovery != "fails"
        for result in again.points.values():
            assert all(last_gap(after_pulse(result.point, share, 45, 450)) < 1e-6 for share in (-0.07, 0.09))


def test_the_largest_chasers_bid_and_those_alike_go_together():
    sizes = {"small": 0.01, "big.1": 0.35, "tiny": 0.005, "big[2]": 0.35, "middle": 0.285}
    consumers = [
        Consumer(name=name, intercept=120, slope=-0.15 / size, max=800 * size, response_time=3)
        for name, size in sizes.items()
    ]
    case = Case(**dict(load_case("stable-but-cycles")) | {"consumers": consumers})
    remedy = analyse(solve(case)).remedies[-1]
    changed = load_case(case, {remedy.path: remedy.value})
    assert [consumer.name for consumer in changed.consumers if consumer.chases is False] == ["big.1", "big[2]"]
    assert analyse(solve(changed)).recovery.status == remedy.recovery != "fails"


@pytest.mark.thorough
def test_a_remedy_for_an_unstable_market_goes_on_until_it_recovers():
    """The slope at rest needs an interval under 6 artanh(0.75) minutes, and the steps nearby a shorter one."""
    points = [(0, 5), (9420, 5), (9420, 29), (9600, 65), (9600, 160), (11000, 160)]
    case = load_case("stable-but-cycles", {"supplier.Fleet.points": points})
    stability = analyse(solve(case))
    (remedy,) = (remedy for remedy in stability.remedies if remedy.path == "pricing.interval")
    assert remedy.boundary == pytest.approx(6 * np.arctanh(0.75))
    barely, remedied = (
        analyse(solve(load_case(case, {remedy.path: value}))) for value in (0.99 * remedy.boundary, remedy.value)
    )
    assert (barely.verdict, barely.recovery.status) == ("stable", "fails")
    assert remedied.recovery.status == remedy.recovery == "searched"


def test_a_sweep_tabulates_and_maps_the_margin():
    case = load_case("stable-but-cycles")
    result = sweep(case, {"pricing.interval": [0.5, 3, 15], "bus.market.load": [9000, 9400]}, recovery=True)
    assert result.table["recovery"].tolist() == ["proved", "fails", "searched", "fails", "fails", "fails"]
    assert result.table["shock_margin"].tolist() == pytest.approx(
        [np.nan, 0, np.nan, 0, -80 / 9500, 0], 1e-4, nan_ok=True
    )
    assert "recovery" in result.plot().axes[0].get_title(loc="left")
    speeds = sweep(load_case(case, {"pricing.withstand": 0.1}), {"consumer.D.response_time": [3, 300]})
    assert speeds.table["recovery"].tolist() == ["fails", "proved"]
    with pytest.raises(CaseError, match="recovery=True"):
        plots.shock_margins(sweep(case, {"pricing.interval": [1]}))


def test_the_plot_shows_both_sides_of_the_margin():
    short, beyond = plots.recovery(analyse(solve(load_case("stable-but-cycles")))).axes[0].lines
    assert set(np.round(short.get_ydata(), 6)) == {45}
    assert set(np.round(beyond.get_ydata()[-6:], 6)) == {10, 140}
