"""Firms over linked periods."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from equilibrium import Case, NoEquilibrium, solve

STORE = {"name": "B", "power": 500, "energy": 1000}
DEMAND = {"name": "D", "intercept": 100, "slope": -0.5}


def market(conjecture, suppliers, storage=(STORE,), consumer=DEMAND, loads=(0, 120)):
    return Case.parse(
        {
            "market": {"conjecture": conjecture, "sequence": True},
            "supplier": [{"name": f"G{k}", "intercept": 10, "slope": 0.2} | unit for k, unit in enumerate(suppliers)],
            "storage": list(storage),
            "consumer": [consumer] if consumer else [],
            "scenario": [{"name": f"t{t}", "load": {"market": mw}} for t, mw in enumerate(loads)],
        }
    )


@pytest.mark.parametrize("conjecture", ["residual", "cournot", "nodal-cournot"])
@pytest.mark.parametrize("consumer", [DEMAND, {"name": "D", "curve": "100 - q/4 - q^2/500"}])
def test_a_large_lossless_store_makes_two_periods_their_mean(conjecture, consumer):
    linked = solve(market(conjecture, [{}, {"slope": 0.3}], consumer=consumer))
    mean = solve(market(conjecture, [{}, {"slope": 0.3}], (), consumer, [60])).points["t0"]
    for point in linked.points.values():
        assert point.prices.to_numpy() == approx(mean.prices.to_numpy())
        assert point.rho.to_numpy() == approx(mean.rho.to_numpy(), 1e-5)
        assert point.status == "exact" and point.nash
        assert point.without_market_power.mean_price == approx(mean.without_market_power.mean_price)
    assert any("take the stores' schedule as given" in text for text in linked.assumptions)


def test_no_cournot_firm_gains_by_any_plan_within_its_ramp_limit():
    loads, store = np.array([0, 50, 0]), STORE | {"power": 10, "charge_efficiency": 0.9}
    solved = solve(market("cournot", [{"ramp_limit": 0.05}, {}], [store], loads=loads.tolist()))
    own, others = solved.quantities["G0"].to_numpy(), solved.quantities.eval("G1 + B").to_numpy()

    def loss(x):
        return -((100 - 0.5 * (x + others - loads) - 10 - 0.1 * x) @ x)

    limits = {"type": "ineq", "fun": lambda x: 3 + np.concatenate([np.diff(x), -np.diff(x)])}
    assert np.diff(own) == approx([3, -3])
    assert minimize(loss, np.zeros(3), constraints=limits, tol=1e-12).x == approx(own, abs=1e-3)
    assert all(point.nash is None for point in solved.points.values())


def test_a_rival_held_by_its_ramp_limit_does_not_respond():
    slow = {"strategic": False, "ramp_limit": 0.1, "initial": 0}
    solved = solve(market("residual", [{}, slow], ()))
    assert solved.rho["G0"].tolist() == approx([-0.5, -0.5])


def test_a_kink_is_tried_for_gains():
    """The firm keeps the price just below a rival's cost in the peak."""
    rival = {"strategic": False, "intercept": 80, "slope": 0.01}
    solved = solve(market("residual", [{}, rival], [STORE | {"power": 5}], loads=(0, 100)))
    peak = solved.points["t1"]
    assert (peak.status, peak.mean_price, peak.nash, solved.doubt) == ("kink", approx(80), True, None)


def test_a_pivotal_firm_is_named_with_its_period():
    with pytest.raises(NoEquilibrium, match=r"period 't0', with the stores' schedule taken as given: .*G0 is pivotal"):
        solve(market("residual", [{}], consumer=None, loads=(50, 100)))
