"""Links under every pricing rule: their modes, and their paths through limits."""

import numpy as np
import pytest
from linked_markets import edited, linked_case, two_zones
from markets import only_point, random_case

from dynamics import analyse, equations, simulate
from equilibrium import Bus, Consumer, Line, Link, Pricing, Scenario, Shock, Supplier, solve

PI = Pricing(rule="custom", states={"E": "imbalance"}, price="-0.5*imbalance - 0.1*E")
RULES = {
    "instant": Pricing(),
    "imbalance": Pricing(rule="imbalance", tau=100, gain=0.1),
    "periodic": Pricing(rule="periodic", interval=1, smoothing=0.6),
    "custom": PI,
}
every_rule = pytest.mark.parametrize("pricing", RULES.values(), ids=RULES)


def point_of(case, **tables):
    return only_point(solve(edited(case, **tables)))


def roots(point):
    return np.sort_complex(analyse(point).worst.eigenvalues.round(9))


def slowest_root(series):
    """The leading exponent of series sampled each minute, from the linear map that carries them on."""
    states = np.hstack([series[:-2], series[1:-1], series[2:]])
    left, sizes, right = np.linalg.svd(states[:-1], full_matrices=False)
    kept = sizes > 1e-6 * sizes[0]
    factors = np.linalg.eigvals((left[:, kept] / sizes[kept]).T @ states[1:] @ right[kept].T).astype(complex)
    root = np.log(factors[np.abs(factors).argmax()])
    return complex(root.real, abs(root.imag))


def link_events(run, name="K1"):
    return run.events[run.events["name"] == name]


@every_rule
def test_a_free_link_to_a_lone_bus_is_a_line(pricing):
    case = random_case(3, "price-taker")
    far = Consumer(name="Far", bus="far", intercept=150, slope=-2, tau=3)
    case = edited(case, buses=[*case.buses, Bus(name="far")], consumers=[*case.consumers, far], pricing=pricing)
    ends = {"name": "K", "from_bus": "1", "to_bus": "far"}
    wired, linked = point_of(case, lines=[*case.lines, Line(**ends, reactance=1)]), point_of(case, links=[Link(**ends)])
    assert wired.binding_lines
    assert roots(linked) == pytest.approx(roots(wired), abs=1e-7)
    runs = [simulate(point, 5, shocks=[Shock(at=0.5, load_scale=1.01)], samples=11) for point in (wired, linked)]
    for table in ("prices", "quantities" if pricing.rule == "periodic" else "flows"):  # links wait for a dispatch
        assert list(getattr(runs[1], table).iloc[-1]) == pytest.approx(list(getattr(runs[0], table).iloc[-1]), abs=1e-5)


@every_rule
@pytest.mark.parametrize("link", [{"max": 100}, {"efficiency": 0.9, "cost": 2}], ids=["full", "lossy"])
def test_a_small_disturbance_fades_as_the_eigenvalues_say(pricing, link):
    point = point_of(two_zones(link), pricing=pricing)
    root = analyse(point).worst.eigenvalues[0]
    start = {name: point.quantities[name] + step for name, step in (("DA", 1), ("DB", 2))}
    table = simulate(point, 40, shocks=[], start=start, samples=41).quantities
    gaps = (table.iloc[table.index.get_indexer(np.arange(2, 40), "nearest")] - point.quantities).to_numpy()
    assert slowest_root(gaps) == pytest.approx(root, rel=1e-3)


@every_rule
def test_a_link_fills_and_empties_again(pricing):
    case = two_zones({"max": 190, "efficiency": 0.95}, pricing=pricing)
    span = 80 if pricing.rule == "periodic" else 300
    shocks = [Shock(at=1, intercept={"DB": 100}), Shock(at=span, intercept={"DB": 85})]
    run = simulate(point := point_of(case), 2 * span, shocks=shocks)
    high = point_of(case, scenarios=[Scenario(name="high", intercept={"DB": 100})])
    assert (point.binding_lines, high.binding_lines) == ([], ["K1"])
    assert list(link_events(run)["event"].iloc[[0, -1]]) == ["reaches its limit", "leaves its limit"]
    assert list(run.prices[run.prices.index < span].iloc[-1]) == pytest.approx(list(high.prices), abs=1e-2)
    assert list(run.flows.iloc[-1]) == pytest.approx(list(point.flows), abs=1e-2)
    assert run.flows["K1"].max() == pytest.approx(190)
    assert (0.95 * run.prices["B"] - run.prices["A"]).min() > -1e-6


def test_under_instant_pricing_a_link_fills_when_a_line_would():
    shocks, line = (
        [Shock(at=1, intercept={"DB": 100})],
        Line(name="K1", from_bus="A", to_bus="B", reactance=1, limit=215),
    )
    wired, linked = (
        simulate(point_of(c), 50, shocks=shocks) for c in (two_zones(lines=[line]), two_zones({"max": 215}))
    )
    assert len(link_events(wired)) == 1
    assert list(link_events(linked)["time"]) == pytest.approx(list(link_events(wired)["time"]), rel=1e-8)


@pytest.mark.parametrize("pricing", [Pricing(), PI], ids=["instant", "custom"])
def test_a_lossy_link_turns_round_through_idleness(pricing):
    point = point_of(two_zones({"efficiency": 0.9}, pricing=pricing))
    run = simulate(point, 300, shocks=[Shock(at=1, intercept={"DA": 160})])
    assert list(link_events(run)["event"]) == ["falls idle", "starts to flow"]
    assert 0.9 * run.prices["A"].iloc[-1] == pytest.approx(run.prices["B"].iloc[-1])


def test_a_jump_does_not_lose_a_surplus_on_the_links():
    case = two_zones({"max": 100, "efficiency": 0.98}, {"max": 900, "efficiency": 0.9})
    point = point_of(case, buses=[Bus(name="A", load=50), Bus(name="B", load=50)])
    run = simulate(point, 30, shocks=[Shock(at=1, load={"A": 10, "B": 30})])
    assert run.flows["K1"].to_numpy() == pytest.approx(100)
    assert run.prices.min().min() > 30
    assert not run.warnings


def test_running_both_ways_in_a_simulation_is_warned_of():
    wind = Supplier(name="Wind", bus="A", intercept=5, slope=0.001, tau=0.05)
    point = point_of(two_zones({"max": 2000, "efficiency": 0.9}), suppliers=[wind])
    run = simulate(point, 100, shocks=[Shock(at=1, intercept={"Wind": -20})])
    assert any("not physical" in text and "link K1" in text for text in run.warnings)


def test_a_curved_market_follows_a_costly_link_to_its_limit():
    case = two_zones({"max": 190, "cost": 2})
    curved = Supplier(name="GA", bus="A", curve="10 + 0.1*q", tau=0.2)
    shocks = [Shock(at=1, intercept={"DB": 100}), Shock(at=20, intercept={"DB": 80})]
    straight, bent = (
        simulate(point_of(case, suppliers=[unit, case.suppliers[1]]), 40, shocks=shocks)
        for unit in (case.suppliers[0], curved)
    )
    assert len(link_events(straight)) == 2
    assert list(link_events(bent)["time"]) == pytest.approx(list(link_events(straight)["time"]), rel=1e-6)
    assert list(bent.prices.iloc[-1]) == pytest.approx(list(straight.prices.iloc[-1]))


@pytest.mark.parametrize("pricing", [Pricing(), PI], ids=["instant", "custom"])
@pytest.mark.parametrize("seed", [1, 3, 4, 7])
def test_a_meshed_market_ends_at_the_new_equilibrium_and_its_flows(seed, pricing):
    case = edited(linked_case(seed, lossy=0.7 * (seed % 2), share=0.7), pricing=pricing)
    first, last = case.links[0].name, case.links[-1].name
    shocks = [Shock(at=1, outage=[first], load_scale=1.5), Shock(at=30, restore=[first], limit={last: 15})]
    run = simulate(point_of(case), 1500, shocks=shocks, samples=100)
    end = point_of(case, scenarios=[Scenario(name="end", load_scale=1.5, limit={last: 15})])
    assert list(run.quantities.iloc[-1]) == pytest.approx(list(end.quantities), abs=1e-3)
    assert list(run.flows.iloc[-1]) == pytest.approx(list(end.flows), abs=1e-3)


def test_the_equations_name_each_area_and_give_the_same_modes():
    case = two_zones({"efficiency": 0.8}, {"from": "B", "to": "C", "max": 10}, buses=[Bus(name=n) for n in "ABC"])
    far = [Consumer(name="DC", bus="C", intercept=150, slope=-2, tau=3)]
    point = point_of(case, consumers=[*case.consumers, *far])
    derived = equations(point)
    assert [str(symbol) for symbol in derived.notation.multipliers] == ["lambda_bus A+B", "lambda_bus C"]
    matrix = np.array(derived.T.inv() * derived.C, float)
    assert np.sort(np.linalg.eigvals(matrix)) == pytest.approx(roots(point).real, abs=1e-8)


@pytest.mark.parametrize("conjecture", ["price-taker", "cournot", "residual"])
def test_the_equations_rest_at_the_equilibrium_across_a_costly_link(conjecture):
    point = point_of(two_zones({"efficiency": 0.9, "cost": 2}, conjecture=conjecture))
    rest = {str(symbol): float(value) for symbol, value in equations(point).equilibrium.items()}
    assert point.flows["K1"] > 0
    assert rest == pytest.approx({"lambda": point.prices["A"], **point.quantities.add_prefix("P_")})
    assert {name: float(rho) for name, rho in equations(point).rho.items()} == pytest.approx(dict(point.rho))
