"""The plot of supply and demand is true: its dot lies where the curves cross."""

import numpy as np
import pytest
from markets import grid_file
from matplotlib.figure import Figure

from dynamics import plots
from equilibrium import load_case, solve


def drawn(point):
    lines = plots.supply_and_demand(point, Figure().add_subplot()).axes[0].lines
    return {line.get_label().partition(",")[0]: line.get_xydata() for line in lines}


def lies_on(curve, quantity, price):
    """Between the curve's quantities just below and just above the price, so that a step counts."""
    ends = np.interp(price + 2e-6 * abs(price) * np.array([-1, 1]), curve[:, 1], curve[:, 0])
    return ends.min() - 1e-6 * quantity <= quantity <= ends.max() + 1e-6 * quantity


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("five-bus-firms", []),
        ("load-pocket", []),
        ("three-bus-cournot", []),
        ("zonal-market", []),
        ("long-term-cournot", []),
        ("battery-fleet", []),
        ("scale-economies-stable", ["bus.market.load=75"]),
        (grid_file("case5"), []),
    ],
    ids=["congested firms", "kink", "cournot", "lossy links", "long-term", "storage", "falling costs", "flat offers"],
)
def test_the_dot_is_at_the_crossing(name, settings):
    for point in list(solve(load_case(name, settings)).points.values())[::4]:
        curves = drawn(point)
        ((quantity, price),) = curves["equilibrium"]
        assert price == point.mean_price
        assert quantity == pytest.approx(point.quantities.drop([c.name for c in point.case.consumers]).sum())
        assert lies_on(curves.get("offers", curves["marginal cost"]), quantity, price)
        assert lies_on(curves["demand"], quantity, price)


def test_a_price_cap_shows_the_demand_that_it_leaves_unserved():
    point = solve(load_case("two-zones", ["market.spot_cap=60", "market.max_position=0"])).points["peak"]
    curves = drawn(point)
    served, wanted = curves["unserved"]
    assert wanted[0] - served[0] == pytest.approx(point.unserved.sum(), rel=1e-4)
    assert lies_on(curves["offers"], *served) and lies_on(curves["demand"], *wanted)
