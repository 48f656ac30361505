"""Links in the clearing, against closed forms, lines, and PyPSA's optimiser."""

import json
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from linked_markets import edited, linked_case, two_zones
from markets import only_point

from dynamics import analyse
from equilibrium import Bus, Case, Consumer, Line, Link, Market, NoEquilibrium, Scenario, Supplier, load_case, solve
from equilibrium.clearing.market_clearing import clear


def point_of(*links, **tables):
    return only_point(solve(two_zones(*links, **tables)))


def test_the_three_zones_match_their_reference(check_reference):
    check_reference("three-zones")


def test_a_full_link_splits_the_price():
    point = point_of({"max": 100})
    assert list(point.prices) == pytest.approx([34, 46])
    assert list(point.congestion_prices) == pytest.approx(list(point.prices - point.mean_price))
    assert (point.flows["K1"], point.line_prices["K1"]) == pytest.approx((100, 12))
    assert point.binding_lines == ["K1"]


@pytest.mark.parametrize("ends", ["AB", "BA"])
def test_a_link_loses_and_pays_in_the_direction_that_it_runs(ends):
    point = point_of({"from": ends[0], "to": ends[1], "efficiency": 0.9, "cost": 2})
    x, sent = point.quantities, abs(point.flows["K1"])
    assert np.sign(point.flows["K1"]) == (1 if ends == "AB" else -1)
    assert 0.9 * point.prices["B"] == pytest.approx(point.prices["A"] + 2)
    assert (x["GA"] - x["DA"], x["DB"] - x["GB"]) == pytest.approx((sent, 0.9 * sent))
    cost = 10 * x["GA"] + 30 * x["GB"] + 0.05 * (x["GA"] ** 2 + x["GB"] ** 2) + 2 * sent
    benefit = 55 * x["DA"] + 85 * x["DB"] - 0.075 * (x["DA"] ** 2 + x["DB"] ** 2)
    assert (point.cost, point.welfare) == pytest.approx((cost, benefit - cost))
    assert not point.binding_lines


@pytest.mark.parametrize("link", [{"cost": 25}, {"efficiency": 0.5}, {"from": "B", "to": "A", "min": 0}])
def test_an_idle_link_is_not_full_and_leaves_two_markets(link):
    point = point_of({"max": 100} | link)
    assert list(point.prices) == pytest.approx([28, 52])
    assert (point.flows["K1"], point.line_prices["K1"], point.binding_lines) == (0, 0, [])
    assert analyse(point).worst.eigenvalues == pytest.approx([-0.25 / 1.8, -0.25 / 1.2])


def test_a_positive_min_forces_a_flow_against_the_prices():
    point = point_of({"min": 300, "max": 400})
    assert list(point.prices) == pytest.approx([46, 34])
    assert (point.line_prices["K1"], point.binding_lines) == (pytest.approx(12), ["K1"])


@pytest.mark.parametrize("link", [{}, {"efficiency": 0.9, "cost": 1}, {"from": "B", "to": "A", "cost": 1}])
@pytest.mark.parametrize("limit", [0, 50])
def test_a_links_price_is_the_worth_of_its_limit(link, limit):
    before, after = (point_of(link | {"max": limit + step}) for step in (0, 1e-3))
    assert before.line_prices["K1"] == pytest.approx((after.welfare - before.welfare) / 1e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("links", "flows"),
    [
        ([{"max": 100}, {"max": 300}], [50, 150]),
        ([{"max": 100}, {"max": 300, "from": "B", "to": "A"}], [50, -150]),
        ([{}, {}], [100, 100]),
        ([{"max": 300, "min": 0}, {"max": 300, "min": 0, "from": "B", "to": "A"}], [200, 0]),
    ],
)
def test_parallel_links_share_by_capacity_and_add_no_mode(links, flows):
    point = point_of(*links)
    assert list(point.flows) == pytest.approx(flows, abs=1e-9)
    assert not point.warnings
    assert analyse(point).worst.eigenvalues == pytest.approx(analyse(point_of({})).worst.eigenvalues)


@pytest.mark.parametrize(("limit", "flows"), [(500, [200, 0]), (120, [120, 80])])
def test_a_link_beside_a_line_carries_what_the_line_cannot(limit, flows):
    point = point_of({"max": 100}, lines=[Line(name="AC", from_bus="A", to_bus="B", reactance=1, limit=limit)])
    assert list(point.flows) == pytest.approx(flows, abs=1e-9)
    assert analyse(point).worst.eigenvalues == pytest.approx(analyse(point_of({})).worst.eigenvalues)


def test_nothing_circulates_in_a_ring_through_an_empty_bus():
    buses = [Bus(name=name) for name in "ABC"]
    point = point_of(
        {"max": 300}, {"from": "B", "to": "C", "max": 300}, {"from": "C", "to": "A", "max": 300}, buses=buses
    )
    assert list(point.flows) == pytest.approx([400 / 3, -200 / 3, -200 / 3])
    assert list(point.prices) == pytest.approx([40] * 3)
    assert analyse(point).worst.eigenvalues == pytest.approx(analyse(point_of({})).worst.eigenvalues)


def test_tied_units_share_pro_rata_across_a_link():
    units = [Supplier(name=f"G{bus}", bus=bus, intercept=25, slope=0, max=top) for bus, top in (("A", 900), ("B", 300))]
    assert list(point_of({}, suppliers=units).quantities[:2]) == pytest.approx([450, 150])


def test_a_copper_plate_ignores_links():
    case = two_zones({"max": 1, "cost": 5}, market=Market(conjecture="price-taker", copper_plate=True))
    market = solve(edited(case, scenarios=[Scenario(name="s", limit={"K1": 2}, link_max={"K1": 3}, outage=["K1"])]))
    assert list(only_point(market).prices) == pytest.approx([40, 40])
    assert any("lines and links are ignored" in text for text in market.assumptions)


@pytest.mark.parametrize(("least", "warns"), [(None, True), (0, False)])
def test_running_both_ways_at_a_negative_price_is_warned_of(least, warns):
    wind = Supplier(name="Wind", bus="A", intercept=-20, slope=0, max=5000)
    point = point_of({"max": 2000, "min": least, "efficiency": 0.9}, suppliers=[wind])
    assert any("not physical" in text and "link K1" in text for text in point.warnings) == warns


@pytest.mark.parametrize(
    ("link", "changes", "flow"),
    [
        ({"max": 100}, {"limit": {"K1": 150}}, 150),
        ({"max": 100}, {"limit": {"K1": None}}, 200),
        ({"max": 100}, {"outage": ["K1"]}, 0),
        ({"max": 100}, {"link_max": {"K1": 30}}, 30),
        ({"max": 300, "min": 250}, {"limit": {"K1": 50}}, 50),
        ({"max": 100, "from": "B", "to": "A"}, {"limit": {"K1": 150}}, -150),
        ({"max": 100, "min": -60, "from": "B", "to": "A"}, {"limit": {"K1": 150}}, -60),
        ({"max": 100, "min": -60, "from": "B", "to": "A"}, {"limit": {"K1": 40}}, -40),
        ({"max": 100, "min": 0, "from": "B", "to": "A", "cost": 1}, {"link_min": {"K1": -70}}, -70),
    ],
)
def test_a_scenario_changes_a_link(link, changes, flow):
    market = solve(two_zones(link, scenarios=[Scenario(name="first"), Scenario(name="changed", **changes)]))
    assert market.points["changed"].flows["K1"] == pytest.approx(flow)


@pytest.mark.parametrize(
    ("load", "outage", "message"),
    [
        ((0, 150, 0), [], "at bus B, capacity falls 10 MW short.*full links: K1 and K2"),
        ((0, 80, 80), [], "70 MW of load cannot be served.*full links: K1"),
        ((0, 80, 0), ["K1"], "links out: K1"),
    ],
)
def test_a_shortfall_names_the_links(load, outage, message):
    case = two_zones(
        {"max": 100, "efficiency": 0.9},
        {"from": "B", "to": "C", "max": 500, "min": -50},
        buses=[Bus(name=name, load=mw) for name, mw in zip("ABC", load, strict=True)],
        suppliers=[Supplier(name="G", bus="A", intercept=10, slope=0.1)],
        consumers=[],
        scenarios=[Scenario(name="s", outage=outage)],
    )
    with pytest.raises(NoEquilibrium, match=message):
        solve(case)


def test_cournot_pools_demand_over_links_in_service():
    scenarios = [Scenario(name="joined"), Scenario(name="apart", outage=["K1"])]
    points = solve(two_zones({"max": 10}, conjecture="cournot", scenarios=scenarios)).points
    assert list(points["joined"].rho) == pytest.approx([-0.075] * 2)
    assert list(points["apart"].rho) == pytest.approx([-0.15] * 2)


def test_a_monopolist_feels_demand_through_the_losses():
    case = two_zones({"efficiency": 0.9}, conjecture="residual")
    point = only_point(solve(edited(case, suppliers=case.suppliers[:1], consumers=case.consumers[1:])))
    assert point.rho["GA"] == pytest.approx(-0.15 * 0.9**2)
    assert point.quantities["GA"] == pytest.approx((0.9 * 85 - 10) / (0.1 + 2 * 0.15 * 0.9**2))


@pytest.mark.parametrize("name", ["load-pocket", "withholding"])
def test_the_search_finds_with_a_link_what_it_finds_with_a_line(name):
    case = load_case(name)
    links = [Link(name=k.name, from_bus=k.from_bus, to_bus=k.to_bus, max=k.limit) for k in case.lines]
    if not links:  # the consumers move to a bus of their own
        far = [Consumer(**dict(consumer) | {"bus": "far"}) for consumer in case.consumers]
        near = [Supplier(**dict(supplier) | {"bus": "near"}) for supplier in case.suppliers]
        tables = {"buses": [Bus(name="near", load=case.buses[0].load), Bus(name="far")], "suppliers": near}
        other = edited(case, **tables, consumers=far, links=[Link(name="K", from_bus="near", to_bus="far")])
    wired, linked = (only_point(solve(c)) for c in (case, edited(case, lines=[], links=links) if links else other))
    assert (linked.status, linked.nash, linked.switching) == (wired.status, wired.nash, wired.switching)
    assert list(linked.quantities) == pytest.approx(list(wired.quantities), rel=1e-6)
    assert list(linked.deviations["gain"]) == pytest.approx(
        list(wired.deviations["gain"]), rel=1e-6, abs=1e-4, nan_ok=True
    )


@pytest.mark.parametrize("seed", [0, 15, 16, 19])
def test_no_move_beats_the_reported_gain_on_a_meshed_network(seed):
    point = only_point(solve(linked_case(seed, "residual", lossy=0.7 * (seed % 2), blocks=seed % 4 == 3)))
    rest, state = point.description.clearing, point.description.state
    people = state.participants

    def profit(clearing, units):
        paid = clearing.prices[people.bus] * (clearing.quantities - state.forward)
        return (paid - state.curves.areas(clearing.quantities))[units].sum()

    for firm in np.unique(people.firm[people.strategic]):
        units, found = people.strategic & (people.firm == firm), point.deviations.loc[people.firms[firm]]
        for factor in (0.5, 0.9, 1.1):
            x = np.where(units, np.clip(factor * rest.quantities, state.lower, state.upper), rest.quantities)
            held = units | point.holders
            moved = replace(state, minimum=np.where(held, x, state.minimum), upper=np.where(held, x, state.upper))
            with suppress(NoEquilibrium):
                assert profit(clear(moved, rest.response), units) - profit(rest, units) <= found["gain"] + 1e-6


def test_a_supplier_is_pivotal_behind_a_full_link():
    case = two_zones({"max": 50}, conjecture="residual", buses=[Bus(name="A"), Bus(name="B", load=400)])
    with pytest.raises(NoEquilibrium, match="GB is pivotal behind the full link K1"):
        solve(edited(case, consumers=case.consumers[:1]))


@pytest.mark.thorough
@pytest.mark.usefixtures("unrendered")
def test_links_are_reported_with_the_lines(run, tmp_path):
    data = json.loads(run("analyse", "zonal-market", "--json", "-").stdout)["points"][0]
    assert (data["flows"]["Sound"], "Sound" in data["binding_lines"]) == (700, True)
    text = run("analyse", "zonal-market", "--full", "--report", tmp_path / "report.html").stdout
    assert "full link" in text
    lines = analyse(solve(load_case("zonal-market"))).tables["lines"].set_index(["point", "line"])
    assert lines.loc[("windy night", "Border"), "limit"] == 900


@pytest.mark.thorough
@pytest.mark.parametrize("seed", [1, 7, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 3, 4, 5))])
def test_costs_and_prices_agree_with_pypsa(seed):
    """PyPSA's link gains power in reverse, so each direction is a link of its own there."""
    pypsa = pytest.importorskip("pypsa")
    case, rng = linked_case(seed, share=0.6), np.random.default_rng(seed)
    units = [
        Supplier(name=f"G{bus.name}{k}", bus=bus.name, intercept=rng.uniform(5, 90), slope=0, max=rng.uniform(50, 90))
        for bus in case.buses
        for k in range(2)
    ]
    buses = [Bus(name=bus.name, load=rng.uniform(30, 100)) for bus in case.buses]
    point = only_point(
        solve(Case(market=case.market, buses=buses, lines=case.lines, links=case.links, suppliers=units))
    )
    with pypsa.option_context("general.allow_network_requests", False):
        network = pypsa.Network()
        for bus in buses:
            network.add("Bus", bus.name)
            network.add("Load", bus.name, bus=bus.name, p_set=bus.load)
        for unit in units:
            network.add("Generator", unit.name, bus=unit.bus, p_nom=unit.max, marginal_cost=unit.intercept)
        for line in case.lines:
            network.add("Line", line.name, bus0=line.from_bus, bus1=line.to_bus, x=line.reactance, s_nom=line.limit)
        for k in case.links:
            for a, b, top in ((k.from_bus, k.to_bus, k.max), (k.to_bus, k.from_bus, -k.flow_range[0])):
                network.add(
                    "Link", k.name + a, bus0=a, bus1=b, p_nom=top, efficiency=k.efficiency, marginal_cost=k.cost
                )
        network.optimize(solver_options={"output_flag": False}, include_objective_constant=True)
    assert case.links
    assert point.cost == pytest.approx(network.objective, rel=1e-9)
    assert list(point.prices) == pytest.approx(list(network.buses_t.marginal_price.iloc[0]), rel=1e-7)
