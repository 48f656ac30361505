"""Folding an hourly demand series into six periods a week."""

import numpy as np
import pandas as pd
import pytest

from equilibrium import CaseError, load_case, solve

CASE = """
[demand]
file = "load.csv"
[[bus]]
name = "market"
load = 100
[[supplier]]
name = "G"
intercept = 0
slope = 1
strategic = false
"""


@pytest.fixture
def folded(tmp_path):
    def fold(text, *overrides):
        (tmp_path / "load.csv").write_text(text)
        (tmp_path / "case.toml").write_text(CASE)
        return load_case(tmp_path / "case.toml", overrides)

    return fold


def test_a_week_gives_the_papers_six_periods(folded):
    case = folded("\n".join(map(str, range(1, 169))))
    names = ["mon-night", "mon-day", "tue-fri-night", "tue-fri-day", "sat", "sun"]
    assert [s.name for s in case.scenarios] == [f"w01-{name}" for name in names]
    assert [s.hours for s in case.scenarios] == [8, 16, 32, 64, 24, 24]
    assert solve(case).quantities["G"].tolist() == pytest.approx([4.5, 16.5, 64.5, 76.5, 132.5, 156.5])


@pytest.mark.thorough
def test_two_years_of_clock_times_keep_their_hours_and_energy(folded):
    times = pd.date_range("2024-01-03", "2026-01-01", freq="h", tz="Europe/Madrid", inclusive="left")
    loads = np.random.default_rng(0).uniform(50, 150, len(times))
    case = folded(pd.DataFrame({"time": times, "price": 1, "MW": loads}).to_csv(index=False), "demand.column=MW")
    assert case.scenarios[0].name == "w01-tue-fri-night"
    assert sum(s.hours for s in case.scenarios) == len(times)
    assert sum(100 * s.load_scale * s.hours for s in case.scenarios) == pytest.approx(loads.sum())
    assert {s.hours for s in case.scenarios if s.name.endswith("sun")} == {23, 24, 25}


def test_start_base_and_overrides_of_periods(folded):
    case = folded("MW\n" + "50\n" * 25, "demand.start=sunday", "demand.base=25", "scenario.*-sun.max.G=500")
    assert [(s.name, s.hours, s.load_scale, s.max) for s in case.scenarios] == [
        ("w01-sun", 24, 2, {"G": 500}),
        ("w02-mon-night", 1, 2, {}),
    ]


@pytest.mark.parametrize(
    ("text", "overrides", "message"),
    [
        ("", [], "no hours"),
        ("MW\n", [], "no hours"),
        ("MW\n5\nnan\n", [], "line 3: the demand should be a positive number"),
        ("MW\n5\n-1\n", [], "line 3"),
        ("MW\n5\n1,5\n", [], "line 3: there are 2 fields"),
        ("north,south\n1,5\n", [], "set demand.column"),
        ("hour,MW\n1,5\n", ["demand.column=MWh"], "did you mean 'MW'"),
        ("t,MW\n2025-01-01 00:00,5\n2025-01-01 00:15,5\n", [], "line 3: .* not one hour after"),
        ("t,MW\n2025-01-01 00:00,5\nnoon,5\n", [], "line 3: 'noon' is not a time"),
        ("t,MW\n01/02/2025 00:00,5\n", [], "write times as in"),
        ("t,MW\n2025-01-01 00:00,5\n", ["demand.start=friday"], "times of its own"),
        ("5\n", ["bus.market.load=0"], "give base"),
        ("5\n", ["demand.file=other.csv"], "other.csv: cannot be read"),
    ],
)
def test_bad_series(folded, text, overrides, message):
    with pytest.raises(CaseError, match=message):
        folded(text, *overrides)


DAY = [f"2025-01-06 {hour:02}:00" for hour in range(24)]


def day(heading, cell):
    return f"time,{heading}\n" + "".join(f"{time},{cell}\n" for time in DAY)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time\n" + "\n".join(DAY), "no column holds MW"),
        (day("region", "North"), "no column holds MW"),
        (day("load", ""), "no column holds MW"),
        (day("cost (EUR/MWh)", 30), "no column holds MW"),
        (day("Price", 30), "no column holds MW"),
        ("date,hour\n" + "".join(f"2025-01-06,{hour}\n" for hour in range(24)), "no column holds MW"),
        (day("balance", -3), "is 'balance' the column of MW"),
        (day("MW", 30) + "Total,720\n", "line 26: .* row of totals"),
        (day("MW", 30) + ",720\n", "line 26: .* row of totals"),
        ("hour,MW\n1,30\n2,40\nSumme,70\n", "line 4: .* row of totals"),
    ],
    ids=range(10),
)
def test_one_fault_gives_one_message(folded, text, message):
    with pytest.raises(CaseError, match=message) as raised:
        folded(text)
    assert len(raised.value.problems) == 1


def test_a_column_that_numbers_the_hours_is_not_the_load(folded):
    assert [scenario.load_scale for scenario in folded("hour,load\n1,50\n2,70\n").scenarios] == [0.6]
