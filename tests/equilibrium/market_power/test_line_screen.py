"""The proof that a firm can fill no line, and the paths that it lets a search leave out."""

import numpy as np
import pytest
from markets import only_point, random_case, two_buses

from equilibrium import Bus, Case, Consumer, Line, Market, Supplier, solve
from equilibrium.market_power.residual_demand import ResidualDemand


def split_firm(limit):
    """The flow is 350 MW, and at most 400 along the firm's merit order. With `far` alone at its most it is 500."""
    units = [
        Supplier(name="far", firm="F", bus="A", intercept=10, slope=0, max=200),
        Supplier(name="near", firm="F", bus="B", intercept=5, slope=0, max=300),
        Supplier(name="fringe", bus="A", intercept=20, slope=0.1, strategic=False),
    ]
    return two_buses(units, (0, 0), [limit], [Consumer(name="D", bus="B", intercept=100, slope=-0.1)])


@pytest.mark.parametrize(("limit", "exact"), [(500.01, True), (499.99, False)])
def test_a_gain_is_exact_just_where_no_outputs_fill_the_line(limit, exact):
    """Against 60 − q/20, the firm earns 14,000 $/h at its 500 MW, and more would be better still."""
    move = only_point(solve(split_firm(limit))).deviations.loc["F"]
    assert (move["exact"], move["gain"]) == (exact, 0)


def test_a_line_that_only_a_move_off_the_merit_order_fills_is_found_where_that_pays():
    """B–C carries a tenth of A's output and nine tenths of B's. Once it is full, C pays 90 $/MWh and B −540."""
    ends = ("A", "B", 0.8, None), ("A", "C", 0.1, None), ("B", "C", 0.1, 41)
    case = Case(
        market=Market(conjecture="price-taker"),
        buses=[Bus(name="A"), Bus(name="B"), Bus(name="C", load=600)],
        lines=[Line(name=a + b, from_bus=a, to_bus=b, reactance=x, limit=limit) for a, b, x, limit in ends],
        suppliers=[
            Supplier(name="far", firm="F", bus="B", intercept=25, slope=0, max=13),
            Supplier(name="near", firm="F", bus="C", intercept=5, slope=0, min=200, max=300),
            Supplier(name="fringe", bus="A", intercept=20, slope=0, strategic=False),
            Supplier(name="local", bus="C", intercept=90, slope=0, strategic=False),
        ],
    )
    move = only_point(solve(case)).deviations.loc["F"]
    assert (move["exact"], move["gain"]) == (False, pytest.approx(85 * 294 - 565 * 13 - 15 * 300))


@pytest.mark.parametrize("first", range(0, 20, 10))
def test_the_screen_changes_no_gain(first, monkeypatch):
    def moves(seed):
        case = random_case(seed, "price-taker", flat=seed % 3 > 0, blocks=seed % 2 == 1, fixed_load=seed % 5 == 0)
        lines = tuple(line.model_copy(update={"limit": 3 * line.limit}) for line in case.lines)
        return only_point(solve(case.model_copy(update={"lines": lines}))).deviations

    screened = [moves(seed) for seed in range(first, first + 10)]
    monkeypatch.setattr(ResidualDemand, "screen_lines", lambda self: None)
    searched = [moves(seed) for seed in range(first, first + 10)]
    for one, other in zip(screened, searched, strict=True):
        np.testing.assert_allclose(one["gain"], other["gain"], rtol=1e-6, atol=1e-6)
    assert sum(each["exact"].sum() for each in screened) > sum(each["exact"].sum() for each in searched)
