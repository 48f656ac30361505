"""`imbalance` pricing: modes, exact delays and margins."""

import pickle

import control
import numpy as np
import pytest
from markets import crowd, imbalance_matrices, only_point, regular_market

from dynamics import analyse
from equilibrium import Case, CaseError, Consumer, Market, Pricing, Supplier, load_case, solve


def rule(**settings):
    return Pricing(rule="imbalance", **settings)


def random_rule(seed, **settings):
    rng = np.random.default_rng(seed)
    return rule(**{"tau": 10 ** rng.uniform(2.5, 4), "gain": 10 ** rng.uniform(-2.5, -0.5)} | settings)


def unstable_roots(now, late, delay):
    """By the argument principle, on the exact characteristic function."""
    reach = 2 * np.linalg.norm(np.abs(now) + np.abs(late), 2)
    s = 1j * np.concatenate([[0], np.geomspace(1e-6, 1e3 * reach, 6000)])[:, None, None]
    signs, _ = np.linalg.slogdet(s * np.eye(len(now)) - now - late * np.exp(-s * delay))
    return round(len(now) / 2 - np.diff(np.unwrap(np.angle(signs))).sum() / np.pi)


@pytest.mark.parametrize("name", ["imbalance-damped", "imbalance-undamped"])
def test_reference(check_reference, name):
    check_reference(name)


@pytest.mark.parametrize("seed", range(15))
def test_modes_match_the_dense_matrix(seed):
    case, point = regular_market(seed)
    pricing = random_rule(seed)
    result = analyse(point, pricing).worst
    values, right = np.linalg.eig(sum(imbalance_matrices(case, point, pricing)))
    order = np.lexsort((-values.imag, -values.real))
    np.testing.assert_allclose(result.eigenvalues, values[order], atol=1e-10)
    shares = np.abs(np.linalg.inv(right) * right.T)[order]
    np.testing.assert_allclose(result.participation, shares / shares.sum(axis=1, keepdims=True), atol=1e-8)
    assert result.frequency == pytest.approx(abs(values[order[0]].imag) / 2 / np.pi)
    assert result.damping == pytest.approx(-values[order[0]].real / abs(values[order[0]]))


@pytest.mark.parametrize("seed", range(15))
def test_delayed_roots_solve_the_exact_equation(seed):
    case, point = regular_market(seed)
    pricing = random_rule(seed, delay=[0.5, 5, 40][seed % 3])
    result, (now, late) = analyse(point, pricing).worst, imbalance_matrices(case, point, pricing)
    for root in result.eigenvalues[:4]:
        values = np.linalg.eigvals(now + late * np.exp(-root * pricing.delay))
        assert np.abs(values - root).min() < 1e-8 * abs(root)
    assert (result.eigenvalues.real > 0).sum() == unstable_roots(now, late, pricing.delay)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(15))
def test_margins_are_where_stability_changes(seed):
    case, point = regular_market(seed)
    pricing = random_rule(seed)
    margins = analyse(point, pricing).margins

    def growth(gain):
        return np.linalg.eigvals(sum(imbalance_matrices(case, point, random_rule(seed, gain=gain)))).real.max()

    if margins.gain is None:
        assert min(map(growth, np.geomspace(1e-5, 1e3, 40))) > 0
        return
    assert growth(margins.gain * (1 + 1e-6)) < 0
    assert min(map(growth, margins.gain * np.geomspace(1e-3, 1 - 1e-6, 20))) > 0
    assert (margins.delay is None) == (growth(pricing.gain) > 0)
    if margins.delay:
        inside, outside = (analyse(point, random_rule(seed, delay=margins.delay * f)) for f in (1 - 1e-6, 1 + 1e-6))
        assert (inside.verdict, outside.verdict) == ("stable", "unstable")
        assert unstable_roots(*imbalance_matrices(case, point, pricing), 0.7 * margins.delay) == 0


def test_delay_margin_agrees_with_python_control():
    s = control.tf("s")
    supply, demand = 1 / (0.3 * s + 0.5), 1 / (0.2 * s + 0.5)
    _, phase_margin, _, crossover = control.margin((supply + demand) / (100 * s * (s + 0.1 * supply)))
    margins = analyse(solve(load_case("imbalance-damped"))).margins
    assert margins.delay == pytest.approx(np.radians(phase_margin) / crossover, rel=1e-8)


def test_a_longer_delay_can_restore_stability():
    # A slow supplier under strong feedback resonates, and a delay turns the loop's phase there round and round.
    case = Case(
        market=Market(conjecture="price-taker"),
        suppliers=[Supplier(name="G", intercept=2, slope=0.05, tau=1)],
        consumers=[Consumer(name="D", intercept=90, slope=-50, tau=100)],
    )
    point, delays = only_point(solve(case)), np.arange(0, 10.5, 0.5)
    verdicts = [analyse(point, rule(tau=10, gain=1, delay=delay)).verdict for delay in delays]
    matrices = imbalance_matrices(case, point, rule(tau=10, gain=1))
    assert verdicts == ["unstable" if unstable_roots(*matrices, delay) else "stable" for delay in delays]
    assert verdicts[0] == "unstable"
    assert "stable" in verdicts
    assert verdicts[::-1].index("unstable") < len(verdicts) - 1 - verdicts.index("stable")


@pytest.mark.thorough
def test_merged_bands_give_the_margins_of_the_whole_market():
    case = crowd(500, lines=True)
    point, pricing = only_point(solve(case)), rule(tau=3000, gain=0.05)
    result = analyse(point, pricing).worst
    assert not result.sides[0].reduced(merge=True).complete
    for factor in (1 - 1e-6, 1 + 1e-6):
        matrix = sum(imbalance_matrices(case, point, rule(tau=3000, gain=result.margins.gain * factor)))
        assert (np.linalg.eigvals(matrix).real.max() > 0) == (factor < 1)
    now, late = imbalance_matrices(case, point, pricing)
    root = analyse(point, rule(tau=3000, gain=0.05, delay=result.margins.delay)).worst.eigenvalues[0]
    assert abs(root.real) < 1e-9
    assert np.abs(np.linalg.eigvals(now + late * np.exp(-root * result.margins.delay)) - root).min() < 1e-9


def test_the_order_of_buses_changes_nothing():
    case = load_case("five-bus-firms", ["pricing.rule=imbalance", "pricing.tau=1e5", "pricing.gain=0.002"])
    turned = Case(**dict(case) | {"buses": case.buses[::-1]})
    first, second = (analyse(solve(c)).worst.eigenvalues for c in (case, turned))
    np.testing.assert_allclose(first, second, atol=1e-12)


def test_the_rule_needs_its_tau():
    with pytest.raises(CaseError, match="needs tau"):
        analyse(solve(load_case("oligopoly", ["pricing.rule=imbalance"])))


@pytest.mark.parametrize(("gain", "verdict"), [(0.003, "stable"), (0, "unstable")])
def test_the_verdict_on_many_needs_only_the_least_stable_modes(gain, verdict):
    result = analyse(solve(crowd(320)), Pricing(rule="imbalance", tau=3e4, gain=gain)).worst
    assert result.verdict == verdict and "eigenvalues" not in vars(result.spectrum)
    result = pickle.loads(pickle.dumps(result))
    assert len(result.modes) == 322
    assert result.growth_rate == pytest.approx(np.linalg.eigvals(result.linear_model().A).real.max(), rel=1e-8)
    assert result.growth_rate == pytest.approx(result.eigenvalues[0].real, rel=1e-8)
