"""The `residual` conjecture: ρ, kinks, pivotal suppliers and several equilibria."""

from dataclasses import replace

import numpy as np
import pytest
from markets import Dense, one_bus, only_point, random_case, regular_market, response_of, two_buses

from equilibrium import Consumer, Market, NoEquilibrium, Supplier, load_case, solve
from equilibrium.clearing.market_clearing import clear

STRATEGIC = Market()


@pytest.mark.parametrize("seed", range(20))
def test_r_is_the_fixed_point_of_equation_26(seed):
    case, point = regular_market(seed)
    free = Dense(case).free(point)
    np.testing.assert_allclose(response_of(point)[free], Dense(case).residual_response(point)[free], atol=1e-10)


@pytest.mark.parametrize(
    "case", [load_case("five-bus-firms"), load_case("fixed-demand"), *(regular_market(s)[0] for s in range(6))]
)
def test_rho_is_a_finite_difference_of_the_price(case):
    """Hold a firm's units, move one a little, and let everyone else respond along their offers."""
    point, dense = only_point(solve(case)), Dense(case)
    state, x = point.description.state, point.quantities.to_numpy()
    for units in dense.firms():
        for k in units[dense.free(point)[units]]:
            held = np.isin(np.arange(len(x)), units)
            prices = []
            for step in (1e-3, -1e-3):
                moved = x + step * (np.arange(len(x)) == k)
                pinned = replace(
                    state, minimum=np.where(held, moved, state.minimum), upper=np.where(held, moved, state.upper)
                )
                prices.append(clear(pinned, point.description.clearing.response).prices[dense.bus[k]])
            assert (prices[0] - prices[1]) / 2e-3 == pytest.approx(point.rho.iloc[k], rel=1e-6)


def test_rho_residual_is_reported_under_other_conjectures():
    point = only_point(solve(load_case("pair-price-taker")))
    assert (point.rho["G"], point.rho_residual["G"]) == (0, pytest.approx(-0.5))
    assert only_point(solve(load_case("pivotal", {"market.conjecture": "price-taker"}))).rho_residual.isna().all()


DEMAND = [Consumer(name="D", intercept=100, slope=-0.1)]


def test_a_flat_price_taker_removes_all_market_power():
    point = one_bus(
        [Supplier(name="G", intercept=5, slope=0.1), Supplier(name="flat", intercept=30, slope=0, strategic=False)],
        0,
        DEMAND,
    )
    assert (point.rho["G"], point.prices["market"]) == (0, pytest.approx(30))


def test_flat_rivals_compete_as_in_bertrand():
    for costs, status in (((10, 10), "exact"), ((10, 25), "kink")):
        point = one_bus([Supplier(name=f"G{i}", intercept=cost, slope=0) for i, cost in enumerate(costs)], 0, DEMAND)
        assert (point.prices["market"], point.status) == (pytest.approx(costs[1]), status)


def test_a_duopoly_against_barely_elastic_demand_converges():
    units = [Supplier(name=name, intercept=10, slope=0.02) for name in "AB"]
    point = one_bus(units, 0, [Consumer(name="D", intercept=1e9, slope=-1e6)])
    rho = point.rho["A"]
    assert rho == pytest.approx(-1 / (1e-6 + 1 / (0.02 - rho)), rel=1e-9)
    assert rho == pytest.approx(-(np.sqrt(0.02**2 + 4 * 0.02 * 1e6) - 0.02) / 2, rel=1e-8)


def test_a_dear_fringe_turns_a_pivotal_supplier_into_a_kink():
    units = [
        Supplier(name="G", intercept=10, slope=0.01),
        Supplier(name="fringe", intercept=900, slope=0.1, strategic=False),
    ]
    point = one_bus(units, load=100)
    assert (point.status, point.switching, point.price_spread) == ("kink", ["fringe"], 0)
    assert point.prices["market"] == pytest.approx(900)


def test_a_firm_behind_a_full_export_line_stops_at_the_limit():
    units = [
        Supplier(name="G", bus="A", intercept=5, slope=0.01),
        Supplier(name="local", bus="B", intercept=30, slope=0.1, strategic=False),
    ]
    point = only_point(solve(two_buses(units, (0, 300), [100], market=STRATEGIC)))
    assert (point.status, point.switching) == ("kink", ["L1"])
    assert point.quantities["G"] == pytest.approx(100)
    assert point.prices.tolist() == pytest.approx([50, 50])


def test_a_firm_behind_a_full_import_line_is_pivotal():
    units = [
        Supplier(name="far", bus="A", intercept=5, slope=0.01, strategic=False),
        Supplier(name="G", firm="Local", bus="B", intercept=30, slope=0.1),
    ]
    with pytest.raises(NoEquilibrium, match="supplier Local is pivotal behind the full line L1"):
        solve(two_buses(units, (0, 300), [100], market=STRATEGIC))


def test_a_firm_whose_whole_capacity_is_needed_is_pivotal():
    with pytest.raises(NoEquilibrium, match="G is pivotal"):
        one_bus([Supplier(name="G", intercept=10, slope=0.1, max=100)], load=100)


def test_a_local_equilibrium_with_an_indispensable_firm_warns():
    point = only_point(solve(load_case("fixed-demand", ["supplier.G2.max=600", "supplier.G3.max=600"])))
    assert "cannot be met without G1." in point.warnings[0]


def test_several_equilibria_are_both_reported():
    # While the fringe has room, the incumbent has little power. Once it is full, the incumbent is a monopolist.
    units = [
        Supplier(name="G", intercept=10, slope=0.01),
        Supplier(name="fringe", intercept=15, slope=0.02, max=400, strategic=False),
    ]
    point = one_bus(units, 0, DEMAND)
    assert point.at_limit == []
    assert point.other_prices["market"] == pytest.approx(60 - 0.1 * 50 / 0.21)
    assert "several equilibria" in point.warnings[0]


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("seed", range(40))
def test_a_kink_lies_between_its_sides_and_on_their_limits(seed):
    case = random_case(seed, flat=True, blocks=True, fixed_load=seed % 2 == 1)
    point = only_point(solve(case))
    assert point.residual < 1e-10
    assert (point.rho <= 0).all()
    if point.status == "kink" and not point.price_spread:
        assert set(point.switching) <= {*point.at_limit, *point.binding_lines}
        assert (point.line_prices[point.line_prices.index.isin(point.switching)] < 1e-7).all()


def test_falling_costs_with_market_power():
    case = load_case("scale-economies-stable", {"market.conjecture": "residual", "supplier.*.max": None})
    point = only_point(solve(case))
    stiffness = np.array([s.slope for s in case.suppliers]) - point.rho.to_numpy()
    np.testing.assert_allclose(point.rho, -1 / ((1 / stiffness).sum() - 1 / stiffness))


def test_cournot_needs_responsive_demand():
    with pytest.raises(NoEquilibrium, match="no consumer with a slope"):
        solve(load_case("fixed-demand", {"market.conjecture": "cournot"}))
