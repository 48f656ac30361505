"""The search for a shortfall in rounds and by an interior point, against the simplex method on the whole network."""

from dataclasses import replace

import numpy as np
import pytest
from linked_markets import edited
from markets import grid_file
from scipy import sparse

from equilibrium import NoEquilibrium, load_case, solve
from equilibrium.clearing import shortfall, starts
from equilibrium.components.market_state import MarketState
from equilibrium.components.variables import Component
from equilibrium.solvers import interior
from equilibrium.solvers.arrays import max_abs

CASE118 = load_case(grid_file("case118"))


def narrow(seed, spare=0):
    limits = np.random.default_rng(seed).uniform(5, 40, 186) + spare
    return edited(CASE118, lines=[dict(line) | {"limit": mw} for line, mw in zip(CASE118.lines, limits, strict=True)])


def with_links(case):
    links = [
        {"name": "free", "from_bus": "10", "to_bus": "59"},
        {"name": "lossy", "from_bus": "1", "to_bus": "116", "max": 30, "efficiency": 0.9},
    ]
    return MarketState.of(edited(case, links=links))


def with_minimums(case):
    return MarketState.of(edited(case, suppliers=[dict(unit) | {"min": 0.3 * unit.max} for unit in case.suppliers]))


def in_islands(case):
    state = MarketState.of(case)
    return replace(state, network=state.network.switched(np.arange(186) % 5 > 0))


def with_a_shifter(case):
    state = MarketState.of(case)
    return replace(state, network=replace(state.network, shift=50.0 * (np.arange(186) == 3)))


def with_a_movable_load(case):
    ends, row = {"sending": np.array([2, 58])}, sparse.csr_array(np.ones((1, 2)))
    load = Component("load", ("a", "b"), lambda q, sending: -sending * q, ends, {}, np.zeros(2), np.full(2, 80.0))
    return replace(MarketState.of(case), components=(replace(load, rows=row, targets=np.array([100.0])),))


def cost(found):
    return np.abs(found.short).sum() + shortfall.OVERLOAD_WEIGHT * np.abs(found.overload).sum()


@pytest.fixture
def in_rounds(monkeypatch):
    """Treat every grid as large, with few additions in a round, and with no other way to an answer."""
    whole = shortfall._whole
    for name, value in {"MANY_BUSES": 0, "NEW_MOVES": 20, "WORK_PER_BUS": np.inf, "_whole": None}.items():
        monkeypatch.setattr(shortfall, name, value)
    return whole


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("spare", [0, 60, 400])
@pytest.mark.parametrize("work", [np.inf, -1])
@pytest.mark.parametrize(
    "build", [MarketState.of, with_links, with_minimums, in_islands, with_a_shifter, with_a_movable_load]
)
def test_rounds_or_an_interior_point_find_the_least_shortfall(build, work, spare, in_rounds, monkeypatch):
    monkeypatch.setattr(shortfall, "WORK_PER_BUS", work)
    if work > 0:
        monkeypatch.delattr(shortfall, "_by_interior_point")
    state = build(narrow(spare, spare))
    found = shortfall.least_shortfall(state, np.zeros(len(state.variables.lower)), starts.NO_LINES)
    assert cost(found) == pytest.approx(cost(in_rounds(state)), rel=1e-6, abs=1e-5)
    # Giving up just what it names must keep every limit.
    injections = state.variables.injections(found.x, 118) - state.net_load + found.short[:118]
    flows = state.network.flows(injections)
    assert np.bincount(state.network.island, injections) == pytest.approx(0, abs=1e-6 * max_abs(found.short, 1))
    assert np.abs(flows - np.clip(flows, *state.flow_range)).sum() <= np.abs(found.overload).sum() + 1e-5
    assert np.abs(flows[found.full]) == pytest.approx(state.limit[found.full]) or found.overload.any()


def test_rounds_that_are_cut_short_give_the_digits_that_they_have(in_rounds, monkeypatch):
    monkeypatch.setattr(shortfall, "MOVE_WEIGHTS", (1e-3,) * shortfall.MOST_ROUNDS)
    monkeypatch.setattr(shortfall, "MOST_ROUNDS", 12)
    state = MarketState.of(narrow(1))
    found = shortfall.least_shortfall(state, state.upper, starts.NO_LINES)
    assert 0 < found.digits < 6
    assert cost(found) == pytest.approx(cost(in_rounds(state)), rel=10.0**-found.digits)


def test_an_interior_point_that_stalls_is_not_believed(monkeypatch):
    state = MarketState.of(narrow(0))
    expected = shortfall.least_shortfall(state, state.upper, starts.NO_LINES)
    monkeypatch.setattr(shortfall, "MANY_BUSES", 0)
    monkeypatch.setattr(shortfall, "WORK_PER_BUS", -1)
    monkeypatch.setattr(interior, "USUAL_STEPS", 4)
    assert cost(shortfall.least_shortfall(state, state.upper, starts.NO_LINES)) == cost(expected)


def test_a_rough_shortfall_is_right_to_the_digits_that_it_gives(in_rounds, monkeypatch):
    monkeypatch.setattr(shortfall, "ROUGH_BUSES", 0)
    state = MarketState.of(narrow(1))
    found = shortfall.least_shortfall(state, state.upper, starts.NO_LINES)
    assert found.digits >= 3
    assert cost(found) == pytest.approx(cost(in_rounds(state)), rel=10.0**-found.digits)


@pytest.mark.parametrize(("huge", "calls"), [(starts.HUGE, 1), (0, 0)])
def test_a_pocket_is_named_after_at_most_one_interior_point(huge, calls, in_rounds, monkeypatch):
    made, solve_convex = [], starts.solve_convex
    monkeypatch.setattr(starts, "HUGE", huge)
    monkeypatch.setattr(starts, "solve_convex", lambda *a, **k: made.append(a) or solve_convex(*a, **k))
    with pytest.raises(NoEquilibrium, match=r"5 MW of load cannot be served, at bus 117 \(5 MW\); full lines: L184$"):
        solve(load_case(grid_file("case118"), ["line.L184.limit=15"]))
    assert len(made) == calls


def test_an_interior_point_that_is_cut_short_is_finished(monkeypatch):
    case = narrow(0, 80)
    expected = solve(case).prices
    monkeypatch.setattr(starts, "USUAL_STEPS", 2)
    assert solve(case).prices.to_numpy() == pytest.approx(expected.to_numpy())
