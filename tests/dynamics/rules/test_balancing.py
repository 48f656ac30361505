from pathlib import Path

import numpy as np
import pytest

from dynamics import analyse, equations, sweep
from equilibrium import Area, Bus, Case, CaseError, Consumer, Line, Market, Pricing, Supplier, load_case, solve

REFERENCE = Path(__file__).parents[2] / "reference"
TWO_AREAS = """function mpc = two
mpc.version = '2'; mpc.baseMVA = 100;
mpc.bus = [1 3 100 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 300 0 0 0 2 1 0 230 1 1.1 0.9; 3 1 50 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 0 0 0 0 1 100 1 600 0; 2 0 0 0 0 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360; 2 3 0 0.1 0 0 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 3 0 20 0; 2 0 0 3 0.1 10 0];
"""


def case_of(name, *settings):
    return load_case(REFERENCE / f"{name}.toml", settings)


def stability(name, *settings):
    return analyse(solve(case_of(name, *settings))).worst


def calm(*settings):
    return stability("imbalance-price-calm", *settings)


def test_one_area_has_the_textbook_roots():
    roots = stability("one-area").eigenvalues / 60
    assert np.poly(roots).real == pytest.approx([1, 7.08, 10.56, 20.8])


def block_diagram(control, frequency_price):
    """The calm case from transfer functions, per second, from the loads to the frequencies."""
    tf, junction, blocks = control.tf, control.summing_junction, []
    for n, energy, damping, primary, agc, lag in (("1", 7e4, 280, 600, 120, 90), ("2", 1.5e6, 6000, 14400, 200, 120)):
        tie = "tie" if n == "1" else "-tie"
        blocks += [
            junction([f"p{n}", f"r{n}", f"-load{n}", *(["-x", "-tie"] if n == "1" else ["tie"])], f"net{n}"),
            tf(1, [2 * energy / 50, damping], inputs=f"net{n}", outputs=f"f{n}"),
            tf(-primary, np.polymul([2, 1], [8, 1]), inputs=f"f{n}", outputs=f"p{n}"),
            tf(primary + damping, 1, inputs=f"f{n}", outputs=f"bias{n}"),
            junction([tie, f"bias{n}"], f"ace{n}"),
            tf([-0.1 * agc, -1], [agc, 0], inputs=f"ace{n}", outputs=f"request{n}"),
            tf(1, [lag, 1], inputs=f"request{n}", outputs=f"r{n}"),
        ]
    blocks += [
        junction(["f1", "-f2"], "slip"),
        tf(2 * np.pi * 100 / 0.005, [1, 0], inputs="slip", outputs="tie"),
        control.ss([], [], [], [[0.2, -frequency_price]], inputs=["request1", "f1"], outputs="price"),
        tf(-1, [0.2 * 60, 0.2], inputs="price", outputs="x"),
    ]
    return control.interconnect(blocks, inputs=["load1", "load2"], outputs=["f1", "f2", "tie"])


def test_python_control_agrees_on_a_model_built_from_blocks():
    control = pytest.importorskip("control")
    theirs = block_diagram(control, 500)
    result = calm("pricing.interval=none", "pricing.delay=0", "area.Home.frequency_price=500")
    assert np.sort_complex(result.eigenvalues.round(7)) == pytest.approx(
        np.sort_complex((60 * theirs.poles()).round(7))
    )
    ours = result.linear_model().to_control()[["frequency:Home", "frequency:Rest", "export:Home"], 1:]
    assert ours.input_labels == ["load:Home", "load:Rest"]
    for per_second in (0.01j, 0.3j, 6.8j):
        assert ours(60 * per_second) == pytest.approx(theirs(per_second), rel=1e-7)


def test_the_exported_map_has_the_multipliers():
    result = calm("pricing.delay=1.5")
    assert np.abs(np.linalg.eigvals(result.linear_model().A)).max() == pytest.approx(result.spectral_radius)


def test_stable_apart_and_unstable_together():
    result = stability("frequency-price")
    assert (result.coupling.grid.verdict, result.coupling.market.verdict) == ("stable", "stable")
    assert (result.verdict, result.modes["kind"][0]) == ("unstable", "inter-area swing")
    assert set(result.mode_kinds) == {"inter-area swing", "frequency", "reserve", "market"}


@pytest.mark.parametrize("timing", [(), ("pricing.interval=none",), ("pricing.interval=none", "pricing.delay=0.002")])
def test_each_margin_is_where_the_verdict_turns(timing):
    timing += ("area.Home.frequency_price=100",)
    result = calm(*timing)
    coupling, factor = result.coupling, result.coupling.chasing_demand.limit / result.coupling.chasing_demand.present
    changes = [
        lambda k: [f"pricing.delay={result.margins.delay * k}"],
        lambda k: [f"area.Home.reserve_slope={coupling.reserve_slope.limit * k}"],
        lambda k: [f"area.Home.frequency_price={coupling.frequency_price.limit * k}"],
        lambda k: [f"consumer.Chaser.{key}*={1 / (factor * k)}" for key in ("slope", "tau")],
    ]
    for change in changes:
        assert [calm(*timing, *change(k)).verdict for k in (0.999, 1.001)] == ["stable", "unstable"], change(1)


def test_a_sampled_swing_is_the_grids_own():
    result = calm()
    swings, poles = result.modes.query("kind == 'inter-area swing'"), result.coupling.system.modes
    assert swings["real"].tolist() == pytest.approx([poles[poles.imag.argmax()].real] * 2, rel=0.25)


def test_a_search_that_must_integrate_every_swing_waits_to_be_asked():
    found = calm("consumer.Chaser.ramp_limit=100").recovery
    assert found.status == "skipped"
    assert "pricing.withstand" in found.reason


def test_the_interval_margin_is_where_the_verdict_turns():
    margin = calm().margins.interval
    assert [calm(f"pricing.interval={margin * k}").verdict for k in (0.999, 1.001)] == ["stable", "unstable"]


def test_a_quick_swing_is_found_behind_a_long_delay():
    result = stability("frequency-price", "pricing.delay=2", "area.Home.frequency_price=5000")
    assert (result.verdict, result.mode_kinds[0]) == ("unstable", "inter-area swing")
    model, root = result.linear_model(), result.eigenvalues[0]
    assert np.abs(np.linalg.eigvals(model.A + model.A_delayed * np.exp(-2 * root)) - root).min() < 1e-6


def test_sensitivities_to_an_area():
    table = calm().sensitivities
    for key, value in (("reserve_slope", 0.2), ("agc_s", 120)):
        low, high = (calm(f"area.Home.{key}={value * k}").growth_rate for k in (0.9999, 1.0001))
        assert table.loc[f"area.Home.{key}", "effect"] == pytest.approx((high - low) / 2e-4, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        ["area.*.bias=0"],
        ["area.Rest.agc_s=none"],
        ["area.*.agc_s=none"],
        ["area.Rest.bias=0", "area.Home.primary=0"],
        ["supplier.GR.slope=0", "supplier.GR.chases=true"],
    ],
)
def test_what_is_conserved_or_idle_is_no_marginal_mode(settings):
    assert calm("area.Home.reserve_slope=0.05", *settings).verdict == "stable"


def test_a_frequency_that_nothing_holds_is_marginal():
    assert stability("one-area", "area.Island.damping=0", "area.Island.primary=0").verdict == "marginal"


def market(buses, lines=(), consumers=(), **more):
    suppliers = [Supplier(name=f"G{b.name}", bus=b.name, intercept=10, slope=0.01, chases=False) for b in buses]
    more |= {"market": Market(conjecture="price-taker"), "pricing": Pricing(rule="balancing", interval=1, delay=1)}
    return solve(Case(buses=buses, lines=lines, suppliers=suppliers, consumers=consumers, **more))


def test_each_island_has_its_own_frequency():
    result = analyse(market([Bus(name="A", load=1000), Bus(name="B", load=3000)])).worst
    assert result.verdict == "stable"
    assert result.coupling.system.figures["kinetic_energy"] == pytest.approx([5000, 15000])


def test_a_crowd_acts_as_it_does_in_full():
    random = np.random.default_rng(0)
    consumers = [
        Consumer(name=f"D{k}", bus="AB"[k % 2], intercept=100, slope=-10, response_time=random.uniform(1, 30))
        for k in range(120)
    ]
    areas = [Area(name=name, reserve_slope=0.3) for name in "AB"]
    buses, tie = [Bus(name=n, area=n, load=2000) for n in "AB"], Line(name="T", from_bus="A", to_bus="B", reactance=0.1)
    solved = market(buses, [tie], consumers, areas=areas)
    edge = analyse(solved).margins.delay
    assert analyse(solved, Pricing(rule="balancing", interval=1, delay=edge)).growth_rate == pytest.approx(0, abs=1e-7)


def test_a_sweep_finds_the_slope_margin():
    found = sweep(case_of("imbalance-price-calm"), {"area.Home.reserve_slope": [0.2, 0.4]}).boundaries
    assert found["value"].tolist() == pytest.approx([calm().coupling.reserve_slope.limit])


def test_equations_show_the_areas():
    found = equations(solve(case_of("one-area")), symbols=True)
    assert "2*E*f'/f_0 = " in str(found)
    assert "theta" in found.to_latex()


def test_an_imported_grid_needs_only_the_rule(run, tmp_path):
    (path := tmp_path / "two.m").write_text(TWO_AREAS)
    text = " ".join(run("analyse", path, "--set", "pricing.rule=balancing", "--full").stdout.split())
    for words in ("market is stable", "Nothing couples the market to the grid", "assumed for areas 1 and 2", "agc_s ="):
        assert words in text
    priced = analyse(solve(load_case(path, ["pricing.rule=balancing", "area.2.reserve_slope=0.01"]))).worst
    assert priced.coupling.coupled
    assert priced.coupling.system.names == ("1", "2")


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("bus.Rest.area=Home", "area 'Rest': it has no buses"),
        ("bus.Rest.area=Rst", "bus 'Rest', area: unknown area 'Rst'"),
        ("area.Home.turbine_s=0", "area 'Home', turbine_s: should be greater than 0"),
        ("area.Home.reserve_blocks=[[10, 50], [10, 20]]", "area 'Home'.*cheapest first"),
    ],
)
def test_bad_input_names_the_area_and_the_key(setting, words):
    with pytest.raises(CaseError, match=words):
        case_of("imbalance-price-calm", setting)


def test_seconds_in_another_unit_get_a_warning():
    case = case_of("imbalance-price-calm", "area.Home.agc_s=2", "area.Rest.governor_s=200")
    minutes, milliseconds = analyse(solve(case)).warnings
    assert "'Home': agc_s" in minutes and "in minutes, write 120" in minutes
    assert "'Rest': governor_s" in milliseconds and "in milliseconds, write 0.2" in milliseconds


def test_areas_survive_tables(run, tmp_path):
    (source := tmp_path / "case.toml").write_text(
        (REFERENCE / "imbalance-price-calm.toml")
        .read_text()
        .replace("agc_s = 120", "agc_s = 120\nreserve_blocks = [[9, 0], [5, 7]]")
    )
    assert run("new", tmp_path / "case.xlsx", "--from", source).exit_code == 0
    again, case = load_case(tmp_path / "case.xlsx"), load_case(source)
    assert (again.areas, again.buses) == (case.areas, case.buses)


@pytest.mark.slow
@pytest.mark.usefixtures("unrendered")
def test_the_report_has_three_verdicts_and_remedies_that_work(tmp_path):
    result = analyse(solve(load_case("unstable-together")))
    assert "together they are unstable. The least stable mode is an inter-area swing" in str(result)
    assert {remedy.path for remedy in result.remedies} == {"pricing.delay", "area.Home.frequency_price"}
    for remedy in result.remedies:
        assert analyse(solve(load_case("unstable-together", {remedy.path: remedy.value}))).verdict == "stable"
    assert result.to_dict()["points"][0]["coupling"]["margins"]["frequency_price"]["limit"] == pytest.approx(
        1305, abs=1
    )
    result.to_html(tmp_path / "report.html")
    assert "Modes by kind" in (tmp_path / "report.html").read_text()
