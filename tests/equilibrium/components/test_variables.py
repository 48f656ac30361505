"""Components that the clearing has never heard of, against the markets that they are equivalent to."""

from dataclasses import replace

import numpy as np
import pytest
from markets import only_point, random_case
from scipy import sparse

from dynamics import analyse
from equilibrium import Bus, Case, Consumer, Line, NoEquilibrium, Supplier, solve
from equilibrium.components.market_state import MarketState
from equilibrium.components.variables import Component
from equilibrium.models.spot import spot_point


def link(start, end, least, most, share=1.0, fee=0.0):
    return Component(
        "link",
        ("DC",),
        lambda q, sending, receiving, efficiency, cost: (efficiency * receiving - sending - cost) * q,
        {"sending": np.array([start]), "receiving": np.array([end])},
        {"efficiency": np.array([share]), "cost": np.array([fee])},
        np.array([least], float),
        np.array([most], float),
    )


def point_with(case, *components, conjecture="price-taker"):
    return spot_point(case, "base", 1.0, replace(MarketState.of(case), components=components), conjecture)


def two_islands(*loads):
    return Case(
        buses=[Bus(name=name, load=load) for name, load in zip("AB", loads, strict=True)],
        suppliers=[
            Supplier(name="GA", bus="A", intercept=10, slope=0.1, max=500),
            Supplier(name="GB", bus="B", intercept=60, slope=0.1, max=20),
        ],
    )


@pytest.mark.parametrize("limit", [5, 1000])
@pytest.mark.parametrize("seed", range(6))
def test_a_link_to_a_lone_bus_is_a_line(seed, limit):
    case = random_case(seed, "price-taker")
    case = Case(
        **dict(case)
        | {
            "buses": [*case.buses, Bus(name="far")],
            "consumers": [*case.consumers, Consumer(name="Far", bus="far", intercept=150, slope=-2, tau=3)],
        }
    )
    line = Line(name="DC", from_bus=case.buses[0].name, to_bus="far", reactance=1, limit=limit)
    wired = only_point(solve(Case(**dict(case) | {"lines": [*case.lines, line]})))
    linked = point_with(case, link(0, len(case.buses) - 1, -limit, limit))
    assert linked.prices.to_numpy() == pytest.approx(wired.prices.to_numpy())
    assert linked.flows.to_numpy() == pytest.approx(wired.flows.to_numpy()[:-1], abs=1e-7)
    assert analyse(linked).worst.eigenvalues == pytest.approx(analyse(wired).worst.eigenvalues)


def test_losses_and_a_fee_set_the_gap_between_prices():
    point = point_with(two_islands(0, 90), link(0, 1, 0, 200, share=0.9, fee=2))
    assert point.quantities["GA"] == pytest.approx(100)
    assert list(point.prices) == pytest.approx([20, (20 + 2) / 0.9])


def test_a_components_own_row_holds():
    """A load of 60 MW that may be served at either bus, up to 50 MW at each."""
    movable = Component(
        "movable load",
        ("at A", "at B"),
        lambda q, sending: -sending * q,
        {"sending": np.array([0, 1])},
        {},
        np.zeros(2),
        np.full(2, 50.0),
        rows=sparse.csr_array(np.ones((1, 2))),
        targets=np.array([60.0]),
    )
    point = point_with(two_islands(0, 0), movable)
    assert list(point.quantities) == pytest.approx([50, 10])
    assert list(point.prices) == pytest.approx([15, 61])
    with pytest.raises(NoEquilibrium, match="infeasible"):
        point_with(two_islands(0, 15), movable)


def test_a_shortfall_counts_what_a_component_can_bring():
    with pytest.raises(NoEquilibrium, match="at bus B, capacity falls 25 MW short"):
        point_with(two_islands(0, 90), link(0, 1, 0, 50, share=0.9))


def test_a_profit_that_is_not_linear_is_refused():
    with pytest.raises(ValueError, match="should be linear"):
        point_with(two_islands(0, 10), replace(link(0, 1, 0, 50), profit=lambda q, sending, **_: -sending * q - q**2))
