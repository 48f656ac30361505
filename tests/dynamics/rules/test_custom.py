"""The `custom` rule, and with it the generic modes, margins, sensitivities and export."""

import json
import re
from pathlib import Path

import control
import numpy as np
import pytest
import sympy as sp
from markets import crowd, imbalance_matrices, only_point, regular_market
from scipy import io, linalg

from dynamics import analyse, simulate, sweep
from dynamics.numerics.sampled_map import SampledMap
from dynamics.rules.controller import Controller
from dynamics.rules.imbalance.rule import ImbalanceRule
from dynamics.rules.price_loop import PriceLoop
from dynamics.rules.registry import rule_of
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Case, CaseError, Consumer, Pricing, Supplier, load_case, solve

FILE = Path(__file__).parents[2] / "reference" / "custom-rule.toml"
TIMINGS = [{}, {"delay": 1.3}, {"interval": 2}, {"interval": 2, "delay": 0.7}, {"interval": 0.5, "delay": 1.7}]


def custom(price, states=None, **settings):
    return Pricing(rule="custom", price=price, states=states or {}, **settings)


def filtered(p=0.02, i=0.002, **timing):
    """Proportional and integral, with half of the proportional part smoothed."""
    states = {"E": "imbalance", "F": "(imbalance - F)/3"}
    return custom("-i*E - p*(F + imbalance)/2", states, parameters={"p": p, "i": i}, **timing)


def dense_loop(case, point, p=0.02, i=0.002):
    """`filtered` by hand: ẇ = own · w + hears · μ, and the price is sends · w."""
    now, late = imbalance_matrices(case, point, Pricing(rule="imbalance", tau=1))
    rows = 1 + len(point.binding_lines)
    size, one = len(now) - 2 * rows, np.eye(rows)
    balance = now[size : size + rows, :size]
    now[-rows:] = np.hstack([balance, 0 * one, -one]) / 3
    return now, late[:, -rows:], -np.hstack([p / 2 * balance, i * one, p / 2 * one])


def dense_multipliers(own, hears, sends, interval, delay=0.0):
    """In ticks of a twentieth of a minute, with the whole queue of prices as states."""
    ticks, wait, size, rows = round(20 * interval), round(20 * delay), len(own), len(sends)
    tick = linalg.expm(np.pad(np.hstack([own, hears]), ((0, rows), (0, 0))) / 20)[:size]
    start = np.eye(size + rows * (wait // ticks + 1))
    state, samples = start[:size], [sends @ start[:size], *np.split(start[size:], wait // ticks + 1)]
    for now in range(ticks):
        state = tick @ np.vstack([state, samples[-((now - wait) // ticks)]])
    values = np.linalg.eigvals(np.vstack([state, *samples[:-1]]))
    return values[np.lexsort((-values.imag, -np.abs(values)))]


@pytest.fixture(scope="module")
def pair():
    return only_point(solve(load_case(FILE)))


def test_reference(check_reference):
    check_reference("custom-rule")


def test_sympy_expressions_and_nonlinear_laws_have_the_same_linear_part(pair):
    error, gap = sp.symbols("E imbalance")
    expected = analyse(pair).worst.eigenvalues
    for pricing in (
        custom(-error / 20 - gap / 5, {error: gap}),
        custom("1 - exp(0.05*E) - 2*tanh(0.1*imbalance) + E*abs(E)", {"E": "max(-5, min(5, imbalance)) + E^3"}),
        custom("-0.05*lambda - 0.2*(max(imbalance, 0) + min(imbalance, 0))", {"lambda": "3*log(3+imbalance)-3*log(3)"}),
    ):
        np.testing.assert_allclose(analyse(pair, pricing).worst.eigenvalues, expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("pricing.price=none", "needs a price"),
        ("pricing.price=5 - E", "the price is 5 at the equilibrium"),
        ("pricing.states.E=exp(imbalance)", "the rate of E is 1 "),
        ("pricing.price=abs(E)", "the price has no derivative"),
        ("pricing.price=sqrt(E)", "the price has no derivative"),
        ("pricing.price=E^1.5", "the price has no derivative"),
        ("pricing.price=abs(E) - abs(imbalance)", "the price has no derivative"),
        ("pricing.price=min(E, imbalance)", "the price has no derivative"),
        ("pricing.states.E=max(imbalance, 0)", "the rate of E has no derivative"),
        ("pricing.price=log(E)", "undefined"),
        ("pricing.price=imbalance/E", "divides by zero"),
        ("pricing.price=exp(exp(E + 100))", "too large"),
    ],
)
def test_a_law_that_cannot_be_linearised_is_refused(run, setting, words):
    result = run("analyse", FILE, "--set", setting)
    assert result.exit_code == 2
    assert words in " ".join(result.stderr.split())


@pytest.mark.parametrize("delay", [0, 4])
@pytest.mark.parametrize("seed", range(6))
def test_the_imbalance_law_spelled_out_is_the_imbalance_rule(seed, delay):
    _, point = regular_market(seed)
    states = {"error": "imbalance", "price": "-error/tau"}
    ours = analyse(point, custom("price", states, parameters={"tau": 3e4}, delay=delay)).worst
    theirs = analyse(point, Pricing(rule="imbalance", tau=3e4, delay=delay)).worst
    np.testing.assert_allclose(ours.eigenvalues[:4], theirs.eigenvalues[:4], rtol=1e-8)
    np.testing.assert_allclose(ours.drivers, theirs.drivers[ours.drivers.index], atol=1e-8)
    assert ours.margins.delay_bound == pytest.approx(theirs.margins.delay_bound)
    table = ours.sensitivities.rename({"pricing.parameters.tau": "pricing.tau"})
    np.testing.assert_allclose(table, theirs.sensitivities.loc[table.index], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("delay", [0, 2])
def test_where_only_suppliers_move_the_gain_is_part_of_the_price(delay):
    """With no delay, price − gain·E is the whole imbalance rule. A delay holds the gain's part back as well."""
    point = only_point(solve(load_case("fixed-demand")))
    spelled = custom("mu - 0.1*E", {"E": "imbalance", "mu": "-E/100"}, delay=delay)
    ours, theirs = (analyse(point, p) for p in (spelled, Pricing(rule="imbalance", tau=100, gain=0.1, delay=delay)))
    assert (ours.growth_rate == pytest.approx(theirs.growth_rate, rel=1e-9)) == (delay == 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_very_steep_price_is_the_instant_rule(seed):
    _, point = regular_market(seed)
    expected = analyse(point, Pricing()).worst.eigenvalues
    found = analyse(point, custom("-1e7*imbalance")).worst.eigenvalues
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=1e-4)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("timing", TIMINGS, ids=str)
@pytest.mark.parametrize("seed", range(5))
def test_modes_match_a_dense_model(seed, timing):
    case, point = regular_market(seed)
    result, (own, hears, sends) = analyse(point, filtered(**timing)).worst, dense_loop(case, point)
    assert result.drivers.sum() == pytest.approx(1)
    assert result.spectrum.projector(result.spectrum.repeats[0]).sum() == pytest.approx(1)
    if "interval" in timing:
        expected = dense_multipliers(own, hears, sends, **timing)
        np.testing.assert_allclose(result.multipliers[:5], expected[: len(result.multipliers)][:5], atol=1e-9)
        np.testing.assert_allclose(np.exp(result.eigenvalues[0] * timing["interval"]), expected[0])
        return
    for root in result.eigenvalues[:5]:
        values = np.linalg.eigvals(own + hears @ sends * np.exp(-root * timing.get("delay", 0)))
        assert np.abs(values - root).min() < 1e-8 * abs(root)
    quick = dense_multipliers(own, hears, sends, 0.05, timing.get("delay", 0))
    assert result.growth_rate == pytest.approx(20 * np.log(abs(quick[0])), abs=2e-3)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("timing", [TIMINGS[0], TIMINGS[3]], ids=str)
@pytest.mark.parametrize("seed", range(5))
def test_margins_are_where_stability_is_first_lost(seed, timing):
    _, point = regular_market(seed)
    margins = analyse(point, filtered(**timing)).margins
    for key in ("delay", "interval"):
        factors = [0.05, 0.3, 0.6, 0.9, 1 - 1e-6, 1 + 1e-6]
        verdicts = [analyse(point, filtered(**timing | {key: f * getattr(margins, key)})).verdict for f in factors]
        assert verdicts == ["stable"] * 5 + ["unstable"], key


def test_margins_agree_with_python_control(pair):
    s = control.tf("s")
    loop = control.ss((1 / (0.3 * s + 0.5) + 1 / (0.2 * s + 0.5)) * (0.05 / s + 0.6))
    margins = analyse(pair, custom("-0.05*E - 0.6*imbalance", {"E": "imbalance"})).margins
    _, phase_margin, _, crossover = control.margin(loop)
    assert margins.delay == pytest.approx(np.radians(phase_margin) / crossover, rel=1e-8)
    assert np.abs(control.feedback(control.c2d(loop, margins.interval)).poles()).max() == pytest.approx(1, abs=1e-9)
    assert margins.gain is None


@pytest.mark.parametrize("gain", [0.5, 1.0001, 3])
def test_a_proportional_price_has_margins_in_closed_form(gain):
    """Supplier and consumer both respond in 4 minutes, so the loop is gain/(1 + 4s)."""
    supplier = Supplier(name="G", intercept=2, slope=2, tau=8, strategic=False)
    point = solve(Case(suppliers=[supplier], consumers=[Consumer(name="D", intercept=90, slope=-2, tau=8)]))
    result = analyse(point, custom(f"-{gain}*imbalance"))
    np.testing.assert_allclose(result.worst.eigenvalues, [-1 / 4, -(1 + gain) / 4])
    if gain < 1:
        assert (result.margins.delay_bound, result.margins.bears_any_interval) == (np.inf, True)
        assert analyse(point, custom(f"-{gain}*imbalance", interval=3)).margins.delay_bound == np.inf
    else:
        assert result.margins.interval == pytest.approx(8 * np.arctanh(1 / gain))
        assert result.margins.delay == pytest.approx(4 * np.arccos(-1 / gain) / np.sqrt(gain**2 - 1))


def test_a_long_queue_of_prices_is_projected_without_changing_the_leading_modes(pair):
    loop = rule_of(pair.case.pricing).loop(*Linearisation.of_sides(pair))
    for delay in (2.0, 2.013, 9.71):
        whole, short = SampledMap.of(loop.open, 0.05, delay), loop.sampled(delay, 0.05, 0)
        assert short.spectral_radius() == pytest.approx(whole.spectral_radius(), rel=1e-11)
    assert len(short.matrix) < len(whole.matrix)
    held, late = (custom("-0.05*E - 0.2*imbalance", {"E": "imbalance"}, delay=d) for d in (5, 5.0005))
    held = analyse(pair, held.model_copy(update={"interval": 0.001})).worst
    np.testing.assert_allclose(held.eigenvalues[:3], analyse(pair, late).worst.eigenvalues[:3], rtol=1e-6)
    assert "Only the least stable modes are listed." in held.notes


@pytest.mark.thorough
def test_an_interval_margin_is_found_when_the_delay_leaves_almost_none(pair):
    """Holding a price for h delays it by h/2 on average."""
    law = {"price": "-0.05*E - 0.6*imbalance", "states": {"E": "imbalance"}}
    limit = analyse(pair, custom(**law)).margins.delay
    assert analyse(pair, custom(**law, delay=limit - 1e-4)).margins.interval == pytest.approx(2e-4, rel=1e-3)
    # Here a multiplier is 1 + 1e-5·s, and the 1e-12 by which it must exceed one is itself worth 4e-8 minutes.
    assert analyse(pair, custom(**law, delay=limit - 1e-6)).margins.interval == pytest.approx(2e-6, abs=5e-8)


def test_a_slow_resonance_of_the_law_is_found_under_a_long_delay(pair):
    states = {"u": "5*v - 0.001*u", "v": "-5*u - 0.001*v + imbalance"}
    root = analyse(pair, custom("-0.0001*v - 0.01*imbalance", states, delay=8)).worst.eigenvalues[0]
    assert root == pytest.approx(-0.001 + 5j, abs=1e-4)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("timing", [*TIMINGS, {"interval": 0.7, "delay": 1.4}], ids=str)
@pytest.mark.parametrize("seed", [1, 2])
def test_sensitivities_match_finite_differences(seed, timing):
    case = load_case(regular_market(seed)[0], {"market.conjecture": "price-taker"})
    case = Case(**dict(case) | {"pricing": filtered(**timing)})
    base = analyse(solve(case)).worst
    table = base.sensitivities.query("value != 0")
    own = [path for path in table.index if path.startswith("pricing")]
    assert len(own) == 2 + len(timing)
    for path in [*own, *[path for path in table.index if path.endswith("tau")][:2]]:
        for column, step in (("if_raised", 1e-4), ("if_lowered", -1e-4)):
            near, far = (analyse(solve(load_case(case, {f"{path}*": 1 + k * step}))).growth_rate for k in (1, 2))
            slope = (4 * near - far - 3 * base.growth_rate) / (2 * step * table.loc[path, "value"])
            assert table.loc[path, column] == pytest.approx(slope, rel=1e-4, abs=1e-8), (path, column)


@pytest.mark.parametrize("timing", TIMINGS[3:], ids=str)
def test_sensitivities_to_slopes_under_a_held_price(timing):
    case = load_case(FILE, {f"pricing.{key}": value for key, value in timing.items()})
    base = analyse(solve(case))
    for path in ("supplier.G.slope", "consumer.D.slope"):
        up, down = (analyse(solve(load_case(case, {f"{path}*": f}))).growth_rate for f in (1 + 1e-5, 1 - 1e-5))
        assert base.worst.sensitivities.loc[path, "effect"] == pytest.approx((up - down) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("timing", [TIMINGS[1], TIMINGS[3]], ids=str)
def test_a_merged_crowd_has_the_modes_of_the_whole(timing):
    point = only_point(solve(crowd(300, lines=True)))
    (side,), rule = Linearisation.of_sides(point), rule_of(filtered(2e-3, 2e-4, **timing))
    merged = rule.spectrum(side, brief=True)
    rule.loop = lambda linear, merge: type(rule).loop(rule, linear, False)
    whole = rule.spectrum(side, brief=True)
    assert whole.reduced.complete and not merged.reduced.complete
    np.testing.assert_allclose(merged.eigenvalues[:5], whole.eigenvalues[:5], rtol=1e-8)
    ours, theirs = (found.derivatives(found.repeats[0]).by_tau for found in (merged, whole))
    np.testing.assert_allclose(ours, theirs, atol=1e-6 * np.abs(theirs).max())


def test_the_suppliers_signal_works_under_a_held_price(monkeypatch, pair):
    """The generic code takes any law: here the imbalance rule's, sampled so often that it is all but continuous."""
    pricing = Pricing(rule="imbalance", tau=100, gain=0.1)
    expected = analyse(pair, pricing.model_copy(update={"delay": 0.0005})).worst.eigenvalues[:2]

    class Held(ImbalanceRule):
        law = property(lambda self: type(law := ImbalanceRule(self.pricing).law)(**vars(law) | {"interval": 0.001}))

    monkeypatch.setattr("dynamics.rules.registry.rule_class", lambda name: Held)
    np.testing.assert_allclose(analyse(pair, pricing).worst.eigenvalues[:2], expected, rtol=1e-7)


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_the_exported_model_has_the_modes_and_settles_at_the_new_equilibrium(timing, tmp_path):
    case = load_case(regular_market(2)[0], {"market.conjecture": "price-taker"})
    result = analyse(solve(case), filtered(**timing)).worst
    model, root = result.linear_model(), result.eigenvalues[0]
    assert model.dt == timing.get("interval", 0)
    assert "E:balance" in model.states
    values = np.linalg.eigvals(model.A + model.A_delayed * np.exp(-root * model.delay))
    assert np.abs(values - (np.exp(root * model.dt) if model.dt else root)).min() < 1e-9
    steady = model.C @ np.linalg.solve(np.eye(len(model.A)) * bool(model.dt) - model.A - model.A_delayed, model.B)
    instant = analyse(result.point, Pricing()).worst.linear_model()
    np.testing.assert_allclose(steady, instant.D - instant.C @ np.linalg.solve(instant.A, instant.B), atol=1e-8)
    model.to_mat(tmp_path / "model.mat")
    np.testing.assert_array_equal(io.loadmat(tmp_path / "model.mat")["A"], model.A)
    if not model.delay:
        np.testing.assert_allclose(model.to_control().dcgain(), steady, atol=1e-8)


@pytest.mark.thorough
@pytest.mark.parametrize("timing", [{"delay": 3}, {"interval": 4, "delay": 0.5}], ids=str)
def test_each_remedy_steadies_the_market(timing):
    law = {"pricing.parameters.k": -0.6, "pricing.price": "k*imbalance - 0.05*E"}
    case = load_case(FILE, law | {f"pricing.{key}": value for key, value in timing.items()})
    remedies = analyse(solve(case)).remedies
    assert {"pricing.parameters.k", f"pricing.{next(iter(timing))}"} <= {remedy.path for remedy in remedies}
    for remedy in remedies:
        assert analyse(solve(load_case(case, {remedy.path: remedy.value}))).verdict == "stable"
        assert analyse(solve(load_case(case, {remedy.path: remedy.boundary * 1.001}))).verdict == "unstable"


@pytest.mark.parametrize("key", ["delay", "interval"])
def test_a_sweep_finds_the_margin(key):
    case = load_case(FILE, {"pricing.price": "-0.05*E - 0.6*imbalance"})
    result = sweep(case, {f"pricing.{key}": np.linspace(0.1, 2, 5)})
    assert result.solves == 1
    assert result.boundaries["value"].tolist() == pytest.approx([getattr(analyse(solve(case)).margins, key)])
    assert "Warnings" not in str(result)
    assert result.plot().axes


@pytest.mark.thorough
@pytest.mark.parametrize("timing", [TIMINGS[0], TIMINGS[3]], ids=str)
@pytest.mark.usefixtures("unrendered")
def test_the_reports_speak_of_this_rule(run, tmp_path, timing):
    settings = [part for key, value in timing.items() for part in ("--set", f"pricing.{key}={value}")]
    result = run("analyse", FILE, *settings, "--full", "--json", tmp_path / "r.json", "--report", tmp_path / "r.html")
    report = json.loads((tmp_path / "r.json").read_text("utf-8"))
    assert report["pricing_settings"]["price"] == "-0.05*E - 0.2*imbalance"
    assert ("multipliers" in report["points"][0]) == bool(timing)
    assert "E (balance)" in report["points"][0]["drivers"]
    page = re.sub(
        r'<p class="notes">.*?</p>|<aside>.*|<[^>]*>', "", (tmp_path / "r.html").read_text("utf-8"), flags=re.S
    )
    for text in (" ".join(result.stdout.split()), page):
        assert "publication interval of up to" in text
        assert "E changes by imbalance per minute" in text
        text = text.replace("under periodic clearing, the MW", "")  # the definition of the loop gain
        assert "clearing interval" not in text and "periodic" not in text and "No response can" not in text


@pytest.mark.parametrize("timing", TIMINGS, ids=str)
def test_a_price_that_never_moves_leaves_everyone_their_own_mode(pair, timing):
    result = analyse(pair, custom("0", **timing))
    np.testing.assert_allclose(result.worst.eigenvalues, [-0.5 / 0.3, -0.5 / 0.2])
    assert (result.margins.delay_bound, result.margins.interval_bound) == (np.inf, np.inf)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("timing", TIMINGS[1:], ids=str)
def test_a_simulated_disturbance_fades_at_the_growth_rate(pair, timing):
    pricing = custom("-0.02*E - 0.1*tanh(imbalance)", {"E": "imbalance"}, **timing)
    root = analyse(pair, pricing).worst.eigenvalues[0]
    path = simulate(pair, 70, start={"G": 8.5}, pricing=pricing, samples=71).quantities["G"] - 8
    early, late = np.interp([40, 60], path.index, path)
    assert root == pytest.approx(np.log(late / early) / 20, rel=1e-3)


def test_a_parameter_at_which_the_law_is_undefined_is_a_problem():
    rule = rule_of(custom("-imbalance*sqrt(2 - k)", parameters={"k": 1}))
    (problem,) = rule.changed("parameters.k", 3).problems()
    assert "the price is not defined" in problem


@pytest.mark.thorough
def test_a_sweep_can_scale_the_whole_price():
    case = load_case(FILE, {"pricing.delay": 2})
    (factor,) = sweep(case, {"pricing.price*": [1, 2, 4]}).boundaries["value"]
    assert analyse(solve(load_case(case, {"pricing.price*": factor}))).margins.delay == pytest.approx(2)


def test_growth_beyond_any_number_is_said_in_words(pair):
    with pytest.raises(CaseError, match="shorten the interval"):
        analyse(pair, custom("-E", {"E": "100*E + imbalance"}, interval=60))


@pytest.mark.parametrize("timing", [TIMINGS[1], TIMINGS[3]], ids=str)
def test_one_controller_may_serve_all_the_rows(timing):
    (side,), rule = Linearisation.of_sides(only_point(solve(crowd(8, lines=True)))), rule_of(filtered(**timing))
    expected, copies = (rule.spectrum(side).eigenvalues[:3], rule.margins(side)), rule.loop(side)
    joint = Controller(np.kron(copies.controller.matrix, np.eye(2)), ["E1", "E2", "F1", "F2"], ["grid"])
    rule.loop = lambda linear, merge=True: PriceLoop(copies.market, joint)
    np.testing.assert_allclose(rule.spectrum(side).eigenvalues[:3], expected[0])
    assert vars(rule.margins(side)) == pytest.approx(vars(expected[1]))
