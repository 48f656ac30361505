"""Storage and ramp limits among price takers: closed forms, degenerate cases, windows and shortfalls."""

import numpy as np
import pytest
from pytest import approx
from support.sequences import battery_day, hourly, seeded_document

from equilibrium import Case, CaseError, NoEquilibrium, load_case, solve

G = {"name": "G", "intercept": 10, "slope": 0.1}
CHEAP = {"name": "Cheap", "intercept": 10, "slope": 0, "max": 100}
DEAR = {"name": "Dear", "intercept": 50, "slope": 0, "max": 100}
STORE = {"name": "B", "power": 50, "energy": 100}
LOSSY = STORE | {"charge_efficiency": 0.8}


def prices(market):
    return market.prices.iloc[:, 0].to_numpy()


def test_a_battery_fills_twice_a_day():
    market = solve(battery_day())
    assert market.quantities["Battery"].tolist() == approx([-125, 202.5, -1000 / 6, 135])
    assert market.levels["Battery"].tolist() == approx([900, 0, 900, 0])
    assert market.energy_values["Battery"].tolist() == approx(prices(market) * [1 / 0.9, 0.9, 1 / 0.9, 0.9])
    assert market.residual < 1e-14
    output = market.quantities["G"]
    assert market.total_cost == approx(market.hours @ (10 * output + 0.025 * output**2))
    assert [point.probability for point in market.points.values()] == approx([8 / 24, 4 / 24, 6 / 24, 6 / 24])
    assert all(not point.at_limit and point.welfare == -point.cost for point in market.points.values())


def test_the_value_of_stored_energy_is_what_one_more_mwh_saves():
    case = Case.parse(seeded_document(4, elastic=True))
    market, name, step = solve(case), case.storage[0].name, 1e-3

    def welfare(extra):
        changed = solve(load_case(case, {f"scenario.t5.inflow.{name}": case.storage[0].inflow - extra}))
        return sum(point.hours * point.welfare for point in changed.points.values())

    assert (welfare(0) - welfare(step)) / (step * market.hours["t5"]) == approx(market.energy_values[name]["t5"], 1e-3)


def test_a_lossless_store_levels_the_price_and_is_free_even_when_idle():
    market = solve(hourly([70, 100, 130], [G], [STORE]))
    assert prices(market) == approx([20, 20, 20])
    assert market.storage[["charge", "discharge"]].to_numpy() == approx(np.array([[30, 0], [0, 0], [0, 30]]))
    assert market.levels["B"].tolist() == approx([30, 30, 0])
    assert not market.points["t1"].at_limit and not market.warnings


def test_stores_stay_idle_when_working_gains_nothing():
    market = solve(hourly([20, 50, 80], [CHEAP | {"intercept": 0}], [STORE, LOSSY | {"name": "L"}]))
    assert not market.storage[["charge", "discharge"]].to_numpy().any()
    assert not prices(market).any() and not market.warnings


def test_tied_stores_and_tied_units_share_pro_rata():
    twice = LOSSY | {"name": "Big", "power": 100, "energy": 200}
    assert solve(hourly([0, 150], [G], [LOSSY, twice])).quantities.eval("Big / B").tolist() == approx([2, 2])
    market = solve(hourly([60, 90], [CHEAP, CHEAP | {"name": "Other", "max": 200}], [LOSSY]))
    assert market.quantities["Other"].tolist() == approx([40, 60])


def test_charging_and_discharging_at_once_is_shown():
    wind = {"name": "Wind", "intercept": -20, "slope": 0, "max": 500}
    market = solve(hourly([100, 100], [wind], [LOSSY]))
    assert prices(market) == approx([-20, -20])
    assert market.storage[["charge", "discharge"]].to_numpy() == approx(np.array([[50, 40], [50, 40]]))
    assert "Charging and discharging at once pays for B" in market.warnings[0]
    assert market.points["t0"].description.at_rest().quantities[1] == approx(-10)


def test_a_value_that_is_not_unique_is_taken_mid_range():
    market = solve(hourly([20, 180], [CHEAP, DEAR], [STORE | {"energy": 50}]))
    assert prices(market) == approx([10, 50])
    assert 10 < market.energy_values["B"].min() <= market.energy_values["B"].max() < 50
    assert any("value of the energy in B is not unique" in text for text in market.assumptions)
    assert all(point.unique_prices for point in market.points.values())


def test_prices_that_are_not_unique_are_flagged_and_nearest_zero():
    market = solve(hourly([20, 150], [CHEAP, DEAR], [STORE]))
    assert prices(market) == approx([10, 10])
    assert [point.unique_prices for point in market.points.values()] == [True, False]
    assert "At t1: Prices are not unique" in market.warnings[0]


def test_a_reservoir_spills_only_what_it_cannot_hold_or_sell():
    reservoir = STORE | {"charge_power": 0, "initial": 90, "inflow": 80, "final": 100, "spill_cost": 1}
    market = solve(hourly([100, 100], [G], [reservoir]))
    assert market.quantities["B"].tolist() == approx([50, 50])
    assert market.storage["spill"].sum() == approx(50)
    assert market.levels["B"].iloc[-1] == approx(100)


def test_standing_losses_and_least_levels():
    case = hourly([0, 100], [G], [STORE | {"power": 200, "initial": 100, "standing_loss": 0.1, "min_level": 20}])
    market = solve(load_case(case, ["scenario.t1.hours=2"]))
    assert market.quantities["B"].tolist() == approx([0, (81 - 20) / 2])


def test_a_unit_ramps_up_ahead_of_the_peak_and_the_limit_holds_it():
    slow = CHEAP | {"max": 200, "ramp_limit": 0.5}
    wind = {"name": "Wind", "intercept": 0, "slope": 0, "max": 60}
    market = solve(hourly([60, 180], [slow, DEAR, wind]))
    assert market.quantities["Cheap"].tolist() == approx([60, 90])
    assert prices(market) == approx([-30, 50])
    assert all("Cheap" in point.at_limit for point in market.points.values())
    assert any("limit like any other" in text for text in market.assumptions)
    started = solve(hourly([60, 180], [slow | {"initial": 0, "ramp_limit_up": 0.25}, DEAR, wind]))
    assert started.quantities["Cheap"].tolist() == approx([15, 30])


def test_periods_that_nothing_links_are_the_spot_markets_own():
    case = load_case(battery_day(storage=[]), ["scenario.noon.hours=none"])
    market = solve(case)
    assert prices(market) == approx([40, 75, 30, 100])
    assert market.hours.tolist() == [8, 4, 1, 6] and market.levels.shape == (4, 0)


@pytest.mark.parametrize(
    "curve",
    [{"curve": "10 + (q/40)^2"}, {"points": [[0, 10], [100, 15], [100, 20], [400, 80]]}, {"curve": "9+sqrt(q)"}],
)
def test_a_store_trades_on_the_true_curves(curve):
    market = solve(hourly([30, 300], [{"name": "G"} | curve], [LOSSY | {"power": 250, "energy": 500}]))
    assert prices(market)[0] == approx(0.8 * prices(market)[1], 1e-9)
    assert market.quantities["B"].iloc[1] == approx(-0.8 * market.quantities["B"].iloc[0])
    assert market.quantities["B"].iloc[1] > 1 and market.residual < 1e-10
    for point in market.points.values():
        point.description.at_rest()


def test_outages_shifters_and_a_copper_plate_clear_as_in_the_spot_market():
    document = seeded_document(2, 4, elastic=True)
    document["supplier"] = [{k: v for k, v in row.items() if "ramp" not in k} for row in document["supplier"]]
    document["line"][0] |= {"shift": 2, "tap": 1.1, "angle_max": 3}
    document["scenario"][1]["outage"], document["scenario"][2]["outage"] = ["AC"], ["CD", "DA", "AZ"]
    for plate in (False, True):
        document["market"]["copper_plate"] = plate
        linked = solve(Case.parse(document | {"storage": [STORE | {"bus": "A", "power": 0}]}))
        apart = solve(Case.parse(document | {"storage": []}))
        assert linked.prices.to_numpy() == approx(apart.prices.to_numpy())
        assert linked.total_cost == approx(apart.total_cost)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("window", [None, 6])
def test_seeded_sequences_keep_every_balance_and_limit(seed, window):
    case = load_case(Case.parse(seeded_document(seed, elastic=True)), {"market.window": window})
    market, hours = solve(case), case.scenarios[0].hours
    for store in case.storage:
        own, start = market.storage.xs(store.name, level="storage"), market.initial_levels[store.name]
        before = np.append(start, own["level"][:-1]) * (1 - store.standing_loss) ** hours
        before[0] = before[0] if store.initial is None else store.initial
        gain = store.charge_efficiency * own["charge"] - own["discharge"] / store.discharge_efficiency
        assert own["level"].to_numpy() == approx(before + hours * (gain + store.inflow - own["spill"]), abs=1e-8)
        assert store.initial is not None or own["level"].iloc[-1] == approx(start)
    for unit in case.suppliers:
        moves, (down, up) = market.quantities[unit.name].diff()[1:] / (60 * hours), unit.ramp_limits
        assert moves.between(-down - 1e-10, up + 1e-10).all()
    for point in market.points.values():
        point.description.at_rest()


def test_windows_cost_more_the_less_they_see():
    case = hourly([0, 100, 100, 300], [G], [STORE | {"initial": 0}])
    whole, wide, narrow = (solve(load_case(case, {"market.window": size})).total_cost for size in (None, 4, 2))
    assert whole == approx(wide) and narrow > whole + 1


def test_a_window_leaves_a_final_level_within_reach():
    market = solve(hourly([100] * 6, [G], [STORE | {"power": 20, "initial": 0, "final": 100}], window=2, overlap=0))
    assert market.levels["B"].iloc[-1] == approx(100)


@pytest.mark.parametrize(
    ("loads", "unit", "store", "message"),
    [
        ([50, 140, 140, 140, 500], {}, {"initial": 50}, "period 't3': infeasible: 20 MW of load cannot be served"),
        ([160, 50], {}, {}, "period 't0': infeasible: 10 MW of load cannot be served"),
        ([110, 110, 110], {}, {}, "period 't2': infeasible: 30 MW of load"),
        ([0, 100], {"ramp_limit": 1}, {"power": 5}, "period 't1': infeasible: 30 MW of load"),
        ([40, 0, 0, 0], {"min": 40}, {"initial": 0}, "period 't3': infeasible: 20 MW of output cannot be taken"),
        ([10], {}, {"initial": 0, "final": 80}, "period 't0': .*storage B misses the limits on its level by 30 MWh"),
        ([50], {"min": 50, "initial": 0, "ramp_limit": 0.5}, {}, "Cheap would have to move 20 MW more than its ramp"),
    ],
)
def test_a_sequence_that_cannot_be_served_names_the_first_period(loads, unit, store, message):
    with pytest.raises(NoEquilibrium, match=message):
        solve(hourly(loads, [CHEAP | unit], [STORE | store]))


def test_a_window_that_is_too_short_is_named():
    case = hourly([100, 50, 100, 150], [CHEAP], [STORE | {"initial": 0}])
    solve(case)
    with pytest.raises(NoEquilibrium, match=r"period 't3': infeasible: 50 MW .* window from 't2' to 't3'"):
        solve(load_case(case, ["market.window=2"]))


def test_endless_trade_and_falling_costs_are_named():
    endless = battery_day(supplier=[G | {"slope": 0}], consumer=[{"name": "D", "intercept": 50, "slope": 0}])
    with pytest.raises(NoEquilibrium, match="period 'night': G and D would trade without limit"):
        solve(endless)
    with pytest.raises(CaseError, match="cannot take the falling marginal cost or rising demand of G"):
        solve(battery_day(supplier=[G | {"slope": -0.001}]))


def test_ramp_limits_outside_a_sequence_are_not_dropped_in_silence():
    apart = load_case(hourly([60, 90], [CHEAP | {"ramp_limit": 0.1}]), ["market.sequence=false"])
    assert "ramp limits of Cheap act only in simulation" in solve(apart).warnings[0]
    forward = solve(load_case("allaz-vila", ["supplier.*.ramp_limit=1"]))
    assert any("the two-settlement model cannot take them" in text for text in forward.warnings)
