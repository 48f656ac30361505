"""Comparisons, tables, linear models, notebooks and the plot functions."""

import io

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from markets import crowd, grid_file, only_point, regular_market
from observed_markets import observed
from scipy.io import loadmat

from dynamics import analyse, compare, equations, fit, plots, simulate, sweep
from equilibrium import CaseError, Pricing, load_case, solve

AWKWARD = "=<b>P$1_</b>^{$"
RULES = [
    Pricing(),
    Pricing(rule="imbalance", tau=1e6, gain=0.002),
    Pricing(rule="periodic", interval=0.2),
    Pricing(rule="periodic", interval=0.2, smoothing=0.6, delay=2),
]


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def awkward():
    return analyse(solve(load_case("five-bus-firms", {"consumer.C3.name": AWKWARD, "name": AWKWARD})))


def test_compare_sets_two_designs_side_by_side(run):
    table = compare(load_case("periodic-competitive"), solve(load_case("periodic-monopoly"))).table
    assert table.loc["verdict", ["a", "b"]].tolist() == ["stable", "unstable"]
    assert table.loc["mean_price"].tolist() == pytest.approx([64, 520 / 7, 520 / 7 - 64])
    assert table.loc["welfare", "difference"] == pytest.approx(-0.25 / 2 * (360 - 1800 / 7) ** 2)
    assert table.loc["interval_margin", "b"] == pytest.approx(20 * np.arctanh(0.4))
    text = run("compare", "periodic-monopoly", "periodic-monopoly", "--set-a", "pricing.interval=5").stdout
    assert text.startswith("A is stable and B is unstable; B's price is the same")
    assert "case B" in run("compare", "oligopoly", "pivotal").stderr


def test_prices_split_into_energy_and_congestion():
    stability = awkward()
    buses = stability.tables["buses"]
    np.testing.assert_allclose(buses["energy"] + buses["congestion"], buses["price"])
    np.testing.assert_allclose(buses["energy"], stability.worst.point.mean_price)


def test_names_stay_text_in_spreadsheets(tmp_path):
    stability = awkward()
    stability.to_xlsx(tmp_path / "r.xlsx")
    book = openpyxl.load_workbook(tmp_path / "r.xlsx")
    assert book.sheetnames == list(stability.tables)
    (row,) = (row for row in book["participants"].iter_rows() if row[1].value == AWKWARD)
    assert (row[1].data_type, row[5].value) == ("s", pytest.approx(932.490407))
    stability.to_csv(tmp_path / "r.csv", "participants")
    assert f"'{AWKWARD}" in pd.read_csv(tmp_path / "r.csv")["participant"].tolist()


@pytest.mark.parametrize(
    ("command", "sheet"),
    [
        (["analyse"], "modes"),
        (["simulate"], "series"),
        (["sweep", "--vary", "supplier.G.slope=1:2:3"], "sweep"),
        (["compare", "oligopoly"], "comparison"),
    ],
)
def test_every_command_exports(run, tmp_path, command, sheet):
    choice = ["--table", sheet] * (command == ["analyse"])
    result = run(command[0], "pair-monopoly", *command[1:], *choice, "--csv", "-", "--xlsx", tmp_path / "r.xlsx")
    from_csv, from_book = pd.read_csv(io.StringIO(result.stdout)), pd.read_excel(tmp_path / "r.xlsx", sheet)
    assert list(from_csv.columns) == list(from_book.columns)
    np.testing.assert_allclose(
        from_csv.select_dtypes("number"), from_book[from_csv.select_dtypes("number").columns].astype(float)
    )


def test_an_unknown_table_writes_nothing(run, tmp_path):
    result = run("analyse", "oligopoly", "--json", tmp_path / "r.json", "--csv", tmp_path / "r.csv", "--table", "mode")
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert "did you mean 'modes'" in result.stderr


@pytest.mark.parametrize("pricing", RULES, ids=lambda pricing: pricing.rule)
def test_the_linear_model_has_the_poles_and_the_static_gain_of_the_market(pricing):
    case = load_case("five-bus-firms", {"market.conjecture": "cournot", "consumer.C3.name": "C.3"})
    result = analyse(solve(case), pricing).worst
    model = result.linear_model()
    system = model.to_control()
    expected = result.eigenvalues if result.multipliers is None else result.multipliers
    assert np.abs(system.poles()[:, None] - expected).min(axis=0).max() < 1e-7
    assert "quantity:C_3" in system.state_labels
    gains = pd.DataFrame(system.dcgain().real, model.outputs, model.inputs)
    for table, name, value in (("supplier", "P1", 20), ("consumer", "C1", 65)):
        moved = only_point(solve(load_case(case, {f"{table}.{name}.intercept": value + 0.01})))
        changes = pd.concat(
            [
                (moved.quantities - result.point.quantities).add_prefix("quantity:"),
                (moved.prices - result.point.prices).add_prefix("price:"),
            ]
        )
        np.testing.assert_allclose(gains[f"intercept:{name}"], changes[model.outputs] / 0.01, atol=1e-5)


def test_a_delayed_model_goes_to_matlab_but_not_to_python_control(run, tmp_path):
    assert run("analyse", "imbalance-damped", "--set", "pricing.delay=3", "--mat", tmp_path / "m.mat").exit_code == 0
    saved = loadmat(tmp_path / "m.mat", squeeze_me=True)
    assert saved["states"].tolist() == ["quantity:G", "quantity:D", "error:balance", "row price:balance"]
    result = analyse(solve(load_case("imbalance-damped", {"pricing.delay": 3}))).worst
    root = result.eigenvalues[0]
    assert (
        np.abs(np.linalg.eigvals(saved["A"] + saved["A_delayed"] * np.exp(-root * saved["delay"])) - root).min() < 1e-9
    )
    with pytest.raises(CaseError, match="no exact delay"):
        result.linear_model().to_control()


@pytest.mark.thorough
def test_results_display_in_a_notebook_with_names_as_text():
    stability = awkward()
    market = stability.equilibrium
    swept = sweep(market.case, {"line.*.limit*": [0.9, 1]})
    for result in (
        market,
        stability.worst.point,
        stability,
        stability.worst,
        simulate(market),
        swept,
        compare(stability, stability),
        equations(market),
    ):
        html = result._repr_html_()
        assert "&lt;b&gt;P$1_&lt;/b&gt;" in html, type(result)
        assert "<b>" not in html


def subjects():
    stability, case = awkward(), load_case("periodic-monopoly")
    fitted = fit(observed(3, days=15, cycles=[(1000, 30, 2)]))
    return {
        "response_path": fitted,
        "episode": fitted,
        "sequence": solve(load_case("battery-fleet")),
        "spectrum": stability,
        "participation": stability,
        "supply_and_demand": stability.equilibrium,
        "network": stability.equilibrium,
        "contracts": solve(load_case("forward-five-bus")),
        "mark_to_market": solve(load_case("futures-three-area")),
        "iteration": solve(load_case("long-term-cournot")),
        "time_series": simulate(stability.equilibrium, samples=30),
        "recovery": analyse(solve(load_case("stable-but-cycles"))),
        "shock_margins": sweep(load_case("stable-but-cycles"), {"pricing.interval": [0.5, 15]}, recovery=True),
        "root_locus": sweep(case, {"pricing.interval": [2, 9, 16]}),
        "sweep_column": sweep(case, {"pricing.interval": [2, 9]}),
        "stability_map": sweep(case, {"pricing.interval": [2, 9, 16], "supplier.G.slope": [0.05, 0.2]}),
    }


@pytest.mark.thorough
def test_each_plot_draws_on_given_axes_with_units(monkeypatch):
    monkeypatch.setattr(plt, "show", pytest.fail)
    by_plot = subjects()
    assert sorted(by_plot) == sorted(plots.__all__)
    for name, subject in by_plot.items():
        figure, ax = plt.subplots()
        assert getattr(plots, name)(subject, ax=ax) is figure
        assert plt.get_fignums() == [figure.number]
        figure.savefig(io.BytesIO())
        assert ax.has_data()
        assert name == "network" or "(" in ax.get_xlabel()
        plt.close(figure)


@pytest.mark.parametrize(
    "pricing", [Pricing(rule="imbalance", tau=0.01), Pricing(rule="periodic", interval=40, delay=1)]
)
def test_the_spectrum_never_hides_an_unstable_mode(pricing):
    for point in (regular_market(1)[1], only_point(solve(crowd(400)))):
        result = analyse(point, pricing).worst
        (ax,) = plots.spectrum(result).axes
        ax.figure.draw_without_rendering()
        roots = (result.eigenvalues if result.multipliers is None else result.multipliers)[
            : (result.eigenvalues.real > 0).sum()
        ]
        assert len(roots)
        assert all(ax.viewLim.contains(root.real, root.imag) for root in roots)


def test_bus_labels_never_overlap():
    ax = plots.network(solve(load_case(grid_file("case30")))).axes[0]
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts if text.get_text()]
    assert len(boxes) > 10
    assert not any(a.overlaps(b) for i, a in enumerate(boxes) for b in boxes[:i])


def test_offers_meet_demand_at_the_equilibrium():
    point = only_point(solve(load_case("oligopoly")))
    curves = {line.get_label(): line for line in plots.supply_and_demand(point).axes[0].lines}
    plain = point.without_market_power
    for label, where in (("offers", point), ("demand", point), ("marginal cost", plain), ("demand", plain)):
        quantity = np.interp(where.mean_price, curves[label].get_ydata(), curves[label].get_xdata())
        assert quantity == pytest.approx(where.quantities[:4].sum())
