"""A sequence's verdicts, reports and plot, and how many batteries a market bears."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx
from support.sequences import battery_day

from dynamics import analyse, compare, equations, plots, simulate, sweep
from equilibrium import CaseError, Shock, load_case, solve

POWER = "storage.Batteries.power"


def fleet(power):
    return solve(load_case("battery-fleet", {POWER: power}))


@pytest.fixture(scope="module")
def crowded():
    return analyse(solve(load_case("battery-fleet", {POWER: 800, "pricing.withstand": 0.001})))


@pytest.mark.thorough
def test_battery_day_reference(check_reference):
    check_reference("battery-day")


@pytest.mark.thorough
def test_the_sweep_finds_the_fleet_that_the_closed_form_gives():
    """interval · slope / τ = 2, with τ = 10 / (5% of twice the power)."""
    result = sweep(load_case("battery-fleet"), {POWER: [600, 800]})
    assert result.boundaries["value"].tolist() == approx([2 * 10 / (5 * 0.06 * 0.1)])


@pytest.mark.parametrize(("power", "lasts"), [(630, False), (700, True)])
def test_a_shock_confirms_it(power, lasts):
    shocks = [Shock(at=1, load_scale=1.005), Shock(at=6, load_scale=1)]
    run = simulate(fleet(power).points["19:00"], 900, shocks=shocks)
    swing = np.ptp(run.prices["market"].loc[800:])
    assert swing > 5 if lasts else swing < 1e-3


@pytest.mark.thorough
def test_json_and_tables_hold_levels_and_values(crowded):
    market, report = crowded.equilibrium, json.loads(crowded.json_text())
    stored = [point["storage"]["Batteries"] for point in report["points"]]
    assert [own["level"] for own in stored] == market.levels["Batteries"].tolist()
    assert [own["value"] for own in stored] == market.energy_values["Batteries"].tolist()
    assert report["sequence"]["cost"] == approx(sum(point["hours"] * point["cost"] for point in report["points"]))
    assert crowded.tables["storage"]["level"].tolist() == market.levels["Batteries"].tolist()
    assert crowded.tables["participants"]["kind"][:3].tolist() == ["supplier", "supplier", "storage"]


@pytest.mark.thorough
@pytest.mark.usefixtures("unrendered")
def test_the_page_shows_the_day_and_names_the_periods_at_risk(crowded):
    page = crowded.html_text()
    assert "unstable for 3 h (18:00 to 20:00)" in page
    assert all(f'<img alt="{title}"' in page for title in ("Prices", "Stored energy", "Margins"))


def test_the_plot_draws_prices_levels_and_margins(crowded):
    prices, levels, margins = plots.sequence(crowded).axes
    market = crowded.equilibrium
    assert prices.patches[0].get_data().values == approx(market.prices["market"].to_numpy())
    assert levels.lines[0].get_ydata()[1:] == approx(market.levels["Batteries"].to_numpy())
    assert margins.patches[0].get_data().values.min() == approx(crowded.margins.interval)
    assert len(plots.sequence(market).axes) == 2
    with pytest.raises(CaseError, match="sequence"):
        plots.sequence(solve(load_case("oligopoly")))
    plt.close("all")


def test_comparisons_and_equations_take_a_sequence():
    assert "welfare 2,400 $/h lower" in str(compare(battery_day(), battery_day(storage=[])))
    assert float(equations(solve(battery_day()).points["night"]).C[0]) == approx(-0.05)


def test_the_terminal_shows_the_day_and_names_the_periods_at_risk(crowded):
    text = str(crowded)
    assert "Periods at risk, of 24 h: unstable for 3 h (18:00 to 20:00)" in text.partition("\n\n")[0]
    assert "!!!" in text and "stored (MWh)" in text
