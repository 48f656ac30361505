"""The short report fits one screen and hides nothing in silence, and no report shows round-off."""

import re
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.cells import cell_len

from dynamics import analyse, compare, merger, simulate, sweep
from dynamics.report.content import Content, Section
from dynamics.report.screen import short_text
from dynamics.report.text import cell_text, table_lines
from dynamics.report.wording import duration
from equilibrium import Case, Consumer, Supplier, load_case, solve
from equilibrium.io.loading import bundled_cases
from equilibrium.runtime.wording import apart, number

REFERENCE = Path(__file__).parents[2] / "reference"
SLOW = "imbalance-undamped long-term-year periodic-five-bus publish-faster unstable-together battery-day"
SLOW += " frequency-price imbalance-price-calm imbalance-price-swings"
SOURCES = {name: name for name in bundled_cases() if name != "pivotal"} | {p.stem: p for p in REFERENCE.glob("*.toml")}
ROUND_OFF = re.compile(r"\de[-+]\d|0\.0000000|(?<![\w.])-0(?![.\d])|\b(nan|inf)\b")


def height(text):
    return sum(max(-(-cell_len(line) // 80), 1) for line in text.split("\n"))


def words(text):
    return " ".join(text.split())


def assert_readable(result):
    short, full = result.text(), result.text(full=True)
    assert len(short.splitlines()) <= 40 and "--full" in short.splitlines()[-1]
    assert max(map(cell_len, (short + "\n" + full).splitlines())) <= 80
    assert "Rests on" in short and " ...\n" not in short
    assert not ROUND_OFF.search(short + full)
    return words(short)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.thorough] * (n in SLOW.split())) for n in sorted(SOURCES)]
)
def test_every_case_fits_one_screen(name):
    stability = analyse(solve(load_case(SOURCES[name])))
    short = assert_readable(stability)
    summary = stability.to_dict()["summary"]
    assert short.startswith(words(" ".join(summary))) and "Prices:" in short
    assert f"under {stability.pricing.rule} pricing" in summary[0]
    assert all(warning in short for warning in stability.warnings)
    for figure in re.findall(r"\d[\d,]*(?:\.\d+)?", " ".join(summary)):
        assert len(re.sub(r"\D", "", figure).strip("0")) <= 3, figure


@pytest.mark.parametrize(
    "study",
    [
        lambda: simulate(solve(load_case("zonal-market"))),
        lambda: simulate(solve(load_case("periodic-monopoly"))),
        lambda: simulate(solve(load_case(REFERENCE / "one-area.toml"))),
        lambda: sweep(
            load_case("periodic-monopoly"), {"pricing.interval": range(1, 15), "pricing.smoothing": [0.3, 1]}
        ),
        lambda: compare(load_case("oligopoly"), load_case("five-bus-firms")),
        lambda: merger(load_case("five-bus-firms"), "West", "North"),
    ],
    ids=["shocks", "cycle", "frequency", "sweep", "compare", "merger"],
)
def test_the_other_commands_fit_too(study):
    assert_readable(study())


def test_the_command_prints_the_short_report_unless_asked(run):
    stability = analyse(solve(load_case("oligopoly")))
    assert run("analyse", "oligopoly").stdout == stability.text() + "\n"
    assert run("analyse", "oligopoly", "--full").stdout == stability.text(full=True) + "\n"
    assert sorted(stability.text(full=True).split()) == sorted(str(stability).split())


def test_a_sweep_over_two_values_gives_the_verdicts_along_the_second():
    result = sweep(load_case("periodic-monopoly"), {"pricing.smoothing": [1], "pricing.interval": [1, 8, 9, 30]})
    assert "stable from 1 to 8 and unstable from 9 to 30" in result.text()


def test_a_comparison_says_what_was_changed(run):
    text = words(run("compare", "oligopoly", "oligopoly", "--set-b", "supplier.*.slope*=2").stdout)
    assert "B is oligopoly under instant pricing, with supplier.*.slope*=2" in text


def test_the_short_report_leaves_undone_what_it_does_not_print():
    stability = analyse(solve(load_case("five-bus-firms")))
    stability.text()
    assert not {"headroom", "without_market_power"} & vars(stability.worst).keys()


def test_defaults_show_in_brief():
    case = Case(
        suppliers=[Supplier(name="G", intercept=10, slope=0.2)], consumers=[Consumer(name="D", intercept=90, slope=-1)]
    )
    short = words(
        analyse(solve(load_case(case, ["pricing.rule=imbalance", "pricing.tau=50", "pricing.gain=1"]))).text()
    )
    assert "(tau 50, gain 1, delay 0)" in short and "(residual)" in short
    assert "default speeds (5 minutes for G, 15 minutes for D)" in short


def test_each_first_sentence_names_its_rule():
    verdict, recovery, *_, interval = analyse(solve(load_case("forward-five-bus"))).to_dict()["summary"]
    assert verdict.startswith("The market is stable at all 16 points under instant pricing")
    assert recovery.startswith("Under instant pricing it is proved")
    assert interval.startswith("Under periodic clearing instead, it could bear no clearing interval")


def test_a_point_that_is_no_equilibrium_is_promised_nothing():
    short = words(analyse(solve(load_case("long-term-cournot", ["market.smoothing=1"]))).text())
    assert "If firms kept the offers found, the market would be" in short
    assert not re.search("The market is|proved|could bear", short)


RULES = {
    "instant": ([], "tau gain interval smoothing delay frequency price"),
    "imbalance": (["pricing.tau=100", "pricing.gain=0.1"], "interval smoothing frequency price"),
    "periodic": (["pricing.interval=0.1"], "tau gain frequency price"),
    "balancing": ([], "tau gain smoothing price"),
    "custom": (["pricing.price=-imbalance"], "tau gain smoothing frequency parameters.k"),
}
VALUES = {"gain": 0, "smoothing": 0.5, "frequency": 60, "price": "-imbalance"}


@pytest.mark.parametrize("rule", RULES)
def test_a_setting_that_the_rule_ignores_is_warned_of_first(run, rule):
    needed, ignored = RULES[rule]
    given = [f"pricing.rule={rule}", *needed, *(f"pricing.{key}={VALUES.get(key, 2)}" for key in ignored.split())]
    top = words(run("analyse", "pair-price-taker", *(f"--set={text}" for text in given)).stdout).split("The market is")[
        0
    ]
    assert top.startswith(f"Warning: The {rule} rule does not use")
    assert set(re.findall(r"pricing\.([\w.]*\w)", top)) - {"rule"} == set(ignored.split())


@pytest.mark.parametrize(
    "command",
    [
        "analyse oligopoly",
        "simulate oligopoly",
        "sweep oligopoly --vary supplier.*.slope*=1,2",
        "compare oligopoly oligopoly",
        "merger oligopoly G1 G2",
    ],
)
def test_every_command_warns_first_of_the_rules_and_the_models_unused_settings(run, command):
    text = run(*command.split(), "--set", "pricing.interval=5", "--set", "market.spot_cap=20").stdout
    assert words(text).startswith(
        "Warning: The instant rule does not use pricing.interval; is pricing.rule as you meant it? "
        "Warning: Only the two-settlement model uses market.spot_cap; this one does not."
    )
    assert text.count("Warning") == 2


def test_areas_outside_balancing_are_warned_of():
    stability = analyse(solve(load_case(REFERENCE / "one-area.toml", ["pricing.rule=instant"])))
    assert "does not use [[area]]" in stability.text().partition("The market is")[0]


paragraphs = st.builds(
    lambda word, count: " ".join([word] * count), st.sampled_from(["a", "電力市場", "x" * 200]), st.integers(1, 150)
)


@pytest.mark.thorough
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(paragraphs, min_size=1, max_size=10), st.lists(paragraphs, max_size=30), paragraphs)
def test_any_content_fits_and_no_warning_goes_uncounted(lead, texts, name):
    warnings = [f"{text} end" for text in texts]
    table = Section("Table", [name], pd.DataFrame({"name": [name] * 20, "value": 1.0}))
    text = short_text(Content(lead, [], [table] * 3, Section("Rests on", [name], bullets=texts), warnings, about=name))
    assert height(text) <= 40
    left = re.search(r"(\d+) (more )?warnings?: see --full", text)
    assert text.count("Warning:") + int(left[1] if left else 0) == len(warnings)


def test_a_wide_table_goes_on_below_and_loses_nothing():
    table = pd.DataFrame({"bus": ["North"]} | {f"column number {k} (MW)": [1000.0 + k] for k in range(9)})
    lines = table_lines(table, "  ")
    assert max(map(len, lines)) <= 80
    assert re.findall(r"1,00(\d)", " ".join(lines)) == list("012345678")
    assert all(line.startswith("  North") for line in lines if "1,00" in line)


def test_numbers_have_three_digits_and_no_round_off():
    values = [22245.0, 52.7359, 9.9095e-05, -1.3e-46, -0.0, 999.7, float("inf"), None]
    assert list(map(number, values)) == ["22,200", "52.7", "0.0000991", "0", "0", "1,000", "∞", "–"]
    assert list(map(cell_text, values[:4])) == ["22,245", "52.74", "0.00009909", "0"]
    assert (apart(52.71, 52.74), apart(60, 60 + 1e-11)) == (("52.71", "52.74"), ("60", "60"))
    assert duration(36_315_913 * 1440) == "more than a year"
