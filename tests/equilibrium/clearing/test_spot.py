"""The spot equilibrium: optimality conditions, textbook cases, and what it does at their edges."""

import pickle

import numpy as np
import pytest
from markets import TAKERS, Dense, one_bus, only_point, random_case, response_of, two_buses
from scipy.optimize import linprog

from equilibrium import Case, Consumer, NoEquilibrium, Scenario, Supplier, load_case, solve


def at_rest(case, **options):
    return only_point(solve(Case(**dict(case) | options)))


@pytest.mark.parametrize("conjecture", ["price-taker", "residual", "cournot", "nodal-cournot"])
@pytest.mark.parametrize("seed", range(12))
def test_no_participant_wants_to_move(seed, conjecture):
    case = random_case(seed, conjecture, flat=seed % 2 == 1)
    point, dense = only_point(solve(case)), Dense(case)
    x, prices = point.quantities.to_numpy(), point.prices.to_numpy()
    pull = dense.marginal_profit(x, prices, response_of(point))
    np.testing.assert_allclose(np.clip(x + pull, dense.lower, dense.upper), x, atol=1e-7)
    assert x @ dense.side == pytest.approx(0, abs=1e-7)
    np.testing.assert_allclose(point.flows, dense.flows(x), atol=1e-7)
    assert (np.abs(point.flows) <= dense.limit + 1e-7).all()
    congestion = -(np.sign(point.flows) * point.line_prices).to_numpy() @ dense.ptdf
    assert np.ptp(prices - congestion) < 1e-7
    assert set(point.line_prices.index[point.line_prices > 1e-7]) <= set(point.binding_lines)
    assert point.residual < 1e-10


@pytest.mark.parametrize("seed", range(15))
def test_blocks_agree_with_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    network = random_case(seed, fixed_load=True)
    suppliers = [
        Supplier(name=f"G{i}", bus=bus.name, blocks=[(rng.uniform(10, 40), p) for p in np.sort(rng.uniform(5, 60, 4))])
        for i, bus in enumerate(network.buses)
    ]
    consumers = [
        Consumer(name="D", bus="0", blocks=[(rng.uniform(10, 60), p) for p in -np.sort(-rng.uniform(5, 90, 3))])
    ]
    point = at_rest(network, market=TAKERS, suppliers=suppliers, consumers=consumers)
    dense = Dense(point.case)
    owner, size, price = np.array([(k, *block) for k, p in enumerate(point.case.participants) for block in p.blocks]).T
    side, flows = dense.side[owner.astype(int)], dense.ptdf[:, dense.bus[owner.astype(int)]]
    room = np.concatenate([dense.limit + dense.ptdf @ dense.load, dense.limit - dense.ptdf @ dense.load])
    best = linprog(
        side * price, np.vstack([flows, -flows]) * side, room, [side], [dense.load.sum()], [(0, s) for s in size]
    )
    assert point.welfare == pytest.approx(-best.fun)


@pytest.mark.parametrize("conjecture", ["cournot", "nodal-cournot"])
@pytest.mark.parametrize("firms", [1, 2, 5])
def test_cournot_formula_whatever_the_units_per_firm(firms, conjecture):
    units = [Supplier(name=f"G{i}", firm=f"F{i % firms}", intercept=10, slope=0) for i in range(2 * firms)]
    point = one_bus(units, consumers=[Consumer(name="D", intercept=100, slope=-2)], conjecture=conjecture)
    assert point.prices["market"] == pytest.approx(10 + 90 / (firms + 1))
    np.testing.assert_allclose(point.quantities[:-1], 45 / (firms + 1) / 2)


def test_an_explicit_rho_overrides_the_conjecture():
    point = at_rest(load_case("pair-price-taker", {"supplier.G.rho": -1}))
    assert point.quantities["G"] == pytest.approx(8 / 2)
    assert point.markups["G"] == pytest.approx(4)


def test_physical_delivery_is_a_floor_and_financial_is_not():
    case = load_case("pair-price-taker", {"supplier.G.forward": 11, "consumer.D.forward": 11})
    assert at_rest(case).quantities["G"] == pytest.approx(11)
    assert at_rest(load_case(case, {"market.delivery": "financial"})).quantities["G"] == pytest.approx(8)


def test_tied_flat_units_share_pro_rata_to_their_room():
    units = [Supplier(name=f"G{top}", intercept=20, slope=0, min=10, max=top) for top in (110, 310)]
    point = one_bus(units, load=220, conjecture="price-taker")
    assert point.quantities.tolist() == pytest.approx([60, 160])


def test_ties_give_way_to_a_line_limit():
    units = [Supplier(name=bus, bus=bus, intercept=20, slope=0, max=200) for bus in "AB"]
    assert at_rest(two_buses(units, (0, 100), [30])).quantities.tolist() == pytest.approx([30, 70])


def test_prices_that_are_not_unique_are_named_with_their_range():
    point = one_bus([Supplier(name="G", blocks=[(50, 20), (50, 30)])], load=50, conjecture="price-taker")
    assert (point.prices["market"], point.unique_prices) == (pytest.approx(20), False)
    assert "any from 20 to 30" in point.warnings[0]


def test_dependent_rows_are_named_and_prices_stay_unique():
    units = [Supplier(name=f"G{i}", bus="AB"[i % 2], intercept=10 + 30 * (i % 2), slope=0.1) for i in range(4)]
    point = at_rest(two_buses(units, (0, 200), [40, 40]))
    assert point.binding_lines == ["L1", "L2"]
    assert point.prices.tolist() == pytest.approx([14, 46])
    assert point.unique_prices
    assert "line L2" in point.warnings[0]


def test_islands_clear_apart_and_a_copper_plate_joins_them():
    units = [Supplier(name=bus, bus=bus, intercept=10, slope=0.1) for bus in "AB"]
    case = Case(**dict(two_buses(units, (0, 200), [500])) | {"scenarios": [Scenario(name="cut", outage=["L1"])]})
    assert at_rest(case).prices["B"] == pytest.approx(30)
    assert at_rest(load_case(case, {"market.copper_plate": True})).prices.tolist() == pytest.approx([20, 20])


def test_each_scenario_is_its_own_case():
    case = load_case("five-bus-firms")
    scenarios = [
        Scenario(name="windy", wind={"A2": 400}, hours=1),
        Scenario(name="tight", limit={"A1-A5": 1500}, max={"P3": 2000}, intercept={"C1": 70}, hours=3),
        Scenario(name="busy", load={"A3": 100}, load_scale=2, hours=4),
    ]
    edits = [
        {"bus.A2.load": -400},
        {"line.A1-A5.limit": 1500, "supplier.P3.max": 2000, "consumer.C1.intercept": 70},
        {"bus.A3.load": 200, "consumer.*.slope*": 0.5},
    ]
    market = solve(Case(**dict(case) | {"scenarios": scenarios}))
    np.testing.assert_allclose(market.prices, [at_rest(load_case(case, edit)).prices for edit in edits])
    assert [point.probability for point in market.points.values()] == [0.125, 0.375, 0.5]
    assert pickle.loads(pickle.dumps(market)).flows.equals(market.flows)


def test_an_outage_overrides_a_minimum_and_a_position():
    case = load_case("oligopoly", {"supplier.G1.min": 50})
    point = at_rest(case, scenarios=[Scenario(name="trip", max={"G1": 0})])
    assert point.quantities["G1"] == 0
    assert "G1 cannot deliver" in point.warnings[-1]


@pytest.mark.parametrize(
    ("loads", "limits", "least", "message"),
    [
        ((0, 130), [500], 0, "capacity falls 30 MW short"),
        ((0, 10), [500], 35, "exceed demand by 25 MW"),
        ((0, 90), [50], 0, r"40 MW of load cannot be served, at bus B \(40 MW\); full lines: L1"),
        ((0, 90), [], 0, "at bus B, capacity falls 90 MW short"),
    ],
)
def test_an_infeasible_case_says_where_and_by_how_much(loads, limits, least, message):
    with pytest.raises(NoEquilibrium, match=message):
        solve(two_buses([Supplier(name="G", bus="A", intercept=10, slope=0.1, min=least, max=100)], loads, limits))


def test_endless_trade_is_named_unless_a_line_ends_it():
    sellers, buyers = (
        [Supplier(name="G", bus="A", intercept=10, slope=0)],
        [Consumer(name="D", bus="B", intercept=50, slope=0)],
    )
    assert at_rest(two_buses(sellers, (0, 0), [70], buyers)).prices.tolist() == pytest.approx([10, 50])
    with pytest.raises(NoEquilibrium, match="G and D would trade without limit"):
        solve(two_buses(sellers, (0, 0), [None], buyers))


def test_falling_costs_fix_whoever_breaks_a_limit():
    point = at_rest(load_case("scale-economies-stable", {"supplier.G3.max": 9}))
    assert point.at_limit == ["G3"]
    assert point.quantities.tolist() == pytest.approx([14.5, 6.5, 9])


@pytest.mark.parametrize("seed", range(12))
def test_falling_costs_on_a_network_give_a_stationary_point(seed):
    case = load_case(random_case(seed, "price-taker", flat=True), {"supplier.G0.slope": -0.1})
    point, dense = only_point(solve(case)), Dense(case)
    x = point.quantities.to_numpy()
    pull = dense.marginal_profit(x, point.prices.to_numpy(), response_of(point))
    np.testing.assert_allclose(np.clip(x + pull, dense.lower, dense.upper), x, atol=1e-7)


def test_a_failure_repeats_what_the_reader_left_out():
    case = load_case("fixed-demand", ["supplier.*.max=1"])
    with pytest.raises(NoEquilibrium, match=r"infeasible.*warnings too: The DC lines carry nothing"):
        solve(Case(**dict(case) | {"cautions": ("The DC lines carry nothing.",)}))
