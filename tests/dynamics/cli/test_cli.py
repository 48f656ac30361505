"""The command: reports, files and exit codes."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from markets import crowd

from dynamics import simulate
from equilibrium import load_case, solve


def test_the_report_leads_with_the_verdict_and_keeps_its_order(run):
    text = run("analyze", "five-bus-firms", "--full").stdout
    assert text.startswith("The market is stable under instant pricing: after a small step in demand")
    assert "\nUnder periodic clearing instead, it could bear a clearing interval of up to" in text
    titles = ["Critical mode", "Prices", "Suppliers and market power", "Market power", "Limits", "Assumptions"]
    assert sorted(titles, key=lambda title: text.index(f"\n{title}")) == titles


def test_the_json_report_has_every_promised_key(run, tmp_path):
    result = run("analyse", "limit-pricing", "--json", tmp_path / "r.json")
    report = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert result.stdout.startswith("The market is")
    assert {"format", "case", "model", "pricing", "verdict", "assumptions", "warnings", "points"} <= report.keys()
    promised = (
        "name status residual cost prices quantities forward flows rho rho_residual at_limit binding_lines verdict "
        "growth_rate eigenvalues margins"
    )
    assert set(promised.split()) <= report["points"][0].keys()
    assert report["points"][0]["switching"] == ["Fringe"]


@pytest.mark.parametrize(
    ("arguments", "code"),
    [
        (["scale-economies-unstable"], 0),
        (["scale-economies-unstable", "--check"], 1),
        (["scale-economies-stable", "--check"], 0),
        (["oligopoli"], 2),
        (["oligopoly", "--set", "supplier.G1.tau=-1"], 2),
        (["oligopoly", "--json", "no/such/folder.json"], 2),
        (["pivotal"], 3),
    ],
)
def test_exit_codes(run, arguments, code):
    result = run("analyse", *arguments)
    assert result.exit_code == code
    assert bool(result.stdout) == (code < 2)
    assert bool(result.stderr) == (code >= 2)


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_simulate_writes_a_table_and_a_plot(run, tmp_path, ending, start):
    outputs = ["--csv", tmp_path / "r.csv", "--plot", tmp_path / f"r.{ending}"]
    assert (
        run(
            "simulate", "pair-monopoly", "--set", "supplier.G.name=_$x^{$", "--until", 5, "--start", "D=7", *outputs
        ).exit_code
        == 0
    )
    table = pd.read_csv(tmp_path / "r.csv")
    assert list(table.columns) == ["time", "price:market", "quantity:_$x^{$", "quantity:D"]
    assert table.iloc[[0, -1], [0, 3]].to_numpy().ravel().tolist() == pytest.approx([0, 7, 5, 19 / 3])
    assert (tmp_path / f"r.{ending}").read_bytes().startswith(start)


def test_nothing_is_written_when_any_output_is_bad(run, tmp_path):
    result = run("simulate", "oligopoly", "--csv", tmp_path / "r.csv", "--plot", tmp_path / "r.gif")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])


def test_new_writes_a_case_that_is_then_never_overwritten(run, tmp_path):
    path = tmp_path / "mine.toml"
    assert run("new", path, "--from", "limit-pricing").exit_code == 0
    before = path.read_text()
    assert load_case(path) == load_case("limit-pricing")
    assert [run(*command).exit_code for command in (["new", path], ["analyse", path, "--json", path])] == [2, 2]
    assert path.read_text() == before


def test_cases_lists_the_bundled_ones(run):
    assert "limit-pricing" in run("cases").stdout


def test_a_plot_of_500_participants_names_only_a_few():
    figure = simulate(solve(crowd(500, lines=True)), samples=50).plot()
    assert all(len(ax.get_legend().get_texts()) <= 10 for ax in figure.axes)
    assert all("(" in ax.get_ylabel() for ax in figure.axes)


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from dynamics.cli import app; app(['--help'], standalone_mode=False)", "numpy scipy pandas sympy matplotlib"),
        ("from equilibrium import *; solve(load_case('oligopoly'))", "dynamics matplotlib"),
        (
            "from dynamics.cli import app; app(['analyse', 'pair-monopoly'], standalone_mode=False)",
            "sympy matplotlib jinja2 joblib openpyxl scipy.optimize scipy.integrate scipy.stats",
        ),
    ],
)
def test_what_is_not_imported(code, absent):
    check = f"import sys; {code}; sys.exit(any(name in sys.modules for name in {absent.split()}))"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True).returncode == 0
