"""The exact motion through switching limits: against the integrator, a closed form, and the bounds on its work."""

import numpy as np
import pytest
from linked_markets import linked_case
from markets import only_point, random_case

from dynamics import analyse, simulate
from dynamics.large_signal import aftermath
from dynamics.numerics import events
from dynamics.numerics.switched_path import switched_steps
from dynamics.rules import law_switching, recorder
from equilibrium import Pricing, Shock, load_case, solve

RULES = {
    "imbalance": Pricing(rule="imbalance", tau=300, gain=0.01),
    "leaning": Pricing(rule="custom", price="-0.5*imbalance"),
    "late": Pricing(rule="imbalance", tau=300, gain=0.01, delay=1.5),
    "hardly late": Pricing(rule="custom", states={"E": "imbalance"}, price="-0.03*E - 0.05*imbalance", delay=1e-3),
    "sampled": Pricing(rule="custom", states={"E": "imbalance"}, price="-0.03*E", interval=2, delay=1),
}


def assert_as_integrated(monkeypatch, point, until, **options):
    exact = simulate(point, until, samples=61, **options)
    monkeypatch.setattr(law_switching, "DENSE_UP_TO", 0)
    monkeypatch.setattr(events, "_LONG_PROBES", np.linspace(0.95, 0, 20))  # or it misses a brief touch of a limit
    integrated = simulate(point, until, samples=61, **options)
    regular = np.linspace(0, until, 61)[1::2]
    for table in ("quantities", "prices", "flows"):
        ours, theirs = (getattr(run, table).loc[regular].to_numpy() for run in (exact, integrated))
        assert ours == pytest.approx(theirs, abs=1e-6 * np.abs(theirs).max(initial=0))
    assert exact.events.drop(columns="time").equals(integrated.events.drop(columns="time"))
    assert exact.events["time"].to_numpy() == pytest.approx(integrated.events["time"].to_numpy(), abs=1e-4)
    return exact


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("seed", range(3))
def test_random_networks_move_as_when_integrated(monkeypatch, rule, seed):
    point = only_point(solve(random_case(seed, "cournot", blocks=seed % 2)))
    shocks = [Shock(at=2, load_scale=1.6), Shock(at=20, load_scale=0.6)]
    assert_as_integrated(monkeypatch, point, 60, pricing=RULES[rule], shocks=shocks)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(("rule", "seed"), [("imbalance", 0), ("imbalance", 1), ("leaning", 2), ("late", 3)])
def test_links_move_as_when_integrated(monkeypatch, rule, seed):
    shocks = [Shock(at=2, load_scale=1.6), Shock(at=20, load_scale=0.6)]
    assert_as_integrated(monkeypatch, only_point(solve(linked_case(seed))), 60, pricing=RULES[rule], shocks=shocks)


@pytest.fixture(scope="module")
def blocks():
    """Thirty units with flat offers, of three firms, that swing between their limits."""
    pricing = {"pricing.rule": "imbalance", "pricing.tau": 2000, "pricing.gain": 0.002, "market.offer_grid": []}
    case = load_case("long-term-year", pricing)
    return only_point(solve(case.model_copy(update={"scenarios": case.scenarios[:1]})))


def test_many_blocks_switch_as_when_integrated(monkeypatch, blocks):
    run = assert_as_integrated(monkeypatch, blocks, 60, shocks=[Shock(at=2, load_scale=1.1)])
    assert len(run.events) > 50
    assert np.isin(run.events["time"], run.prices.index).all()


def test_a_run_whose_limits_switch_too_often_says_so(monkeypatch, blocks):
    monkeypatch.setattr(aftermath, "MOST_SWITCHING", 3)
    found = analyse(blocks).recovery
    assert (found.status, found.cycle) == ("fails", None) and "followed for only" in found.reason
    monkeypatch.setattr(aftermath, "MOST_SWITCHING", 0.1)
    found = analyse(blocks, Pricing(rule="imbalance", tau=2000, gain=0.3)).recovery
    assert found.status == "skipped" and "followed for only" in found.reason
    monkeypatch.setattr(recorder, "MOST_SWITCHES", 20)
    assert "limits switched more than 20 times" in simulate(blocks, 600).stopped


class Well:
    """ẍ = −sign(x), beside a state that decays at the given rate."""

    def __init__(self, rate):
        self.matrix = np.array([[0, 1, 0, 0], [0, 0, 0, -1], [0, 0, -rate, rate]], float)
        self.guard_matrix, self.times, self.late = np.array([[1.0, 0, 0, 0]]), [], None

    def switch(self, time, y, failed):
        self.matrix[1:3, -1] *= -1
        self.guard_matrix *= -1
        self.times.append(time)
        return True


@pytest.mark.parametrize("rate", [1, 1e6], ids=["gentle", "stiff"])
def test_switches_come_at_their_exact_times(rate):
    well = Well(rate)
    steps = list(switched_steps(well, np.array([0.5, 0, 0]), np.ones(3), 0.0, 20.0))
    assert well.times == pytest.approx(np.arange(1, 20, 2), abs=1e-9)
    assert steps[-1].state[:2] == pytest.approx([0.5, 0], abs=1e-9)
    assert len(steps) < 400
