"""Who chases the price: modes, margins, sensitivities, linear models, equations and simulation must agree."""

import numpy as np
import pytest
from scipy.linalg import expm
from simulations import measured_root

from dynamics import analyse, equations, simulate
from equilibrium import Bus, Case, CaseError, Consumer, Line, Market, Pricing, Shock, Supplier, load_case, solve

TAKERS = Market(conjecture="price-taker")
PERIODIC = Pricing(rule="periodic", interval=5)
RULES = [
    Pricing(),
    Pricing(rule="imbalance", tau=50, gain=0.1),
    Pricing(rule="custom", states={"E": "imbalance"}, price="-0.01*E - 0.05*imbalance", interval=2),
    PERIODIC,
    Pricing(rule="periodic", interval=4, smoothing=0.7, delay=1),
]
every_rule = pytest.mark.parametrize("pricing", RULES, ids=lambda pricing: f"{pricing.rule}{pricing.delay:g}")


def mixed(pricing):
    """A supplier that chases and a consumer that bids, beside one of each that does as usual, across a full line."""
    return Case(
        market=TAKERS,
        pricing=pricing,
        buses=[Bus(name="A"), Bus(name="B", load=100)],
        lines=[Line(name="tie", from_bus="A", to_bus="B", reactance=1, limit=60)],
        suppliers=[
            Supplier(name="G", bus="A", intercept=10, slope=0.1, tau=1),
            Supplier(name="W", bus="A", intercept=5, slope=0.4, tau=3, chases=True),
            Supplier(name="H", bus="B", intercept=30, slope=0.2, tau=1),
        ],
        consumers=[
            Consumer(name="Bids", bus="B", intercept=120, slope=-0.5, tau=2, chases=False),
            Consumer(name="D", bus="B", intercept=100, slope=-0.3, tau=4),
        ],
    )


def test_a_flat_chaser_has_the_multiplier_and_margin_of_the_closed_form():
    case = Case(
        market=TAKERS,
        pricing=PERIODIC,
        buses=[Bus(name="market", load=1000)],
        suppliers=[
            Supplier(name="G", intercept=10, slope=0.05),
            Supplier(name="Flat", intercept=50, slope=0, max=500, ramp=100, chases=True),
        ],
    )
    point = analyse(solve(case)).worst
    assert point.multipliers == pytest.approx([1 - 5 * 0.05 / 0.1])
    assert point.margins.interval == pytest.approx(2 * 0.1 / 0.05)
    assert analyse(solve(case), pricing=Pricing()).margins.interval == pytest.approx(4)
    path = simulate(solve(case), 20, start={"Flat": 201}, samples=5).quantities["Flat"]
    assert np.interp([5, 10, 15], path.index, path) - 200 == pytest.approx([-1.5, 2.25, -3.375], rel=1e-5)


def test_demand_that_bids_steadies_a_market():
    case = load_case("periodic-monopoly")
    assert analyse(solve(case)).verdict == "unstable"
    market = solve(load_case(case, {"consumer.*.chases": False}))
    assert analyse(market).verdict == "stable"
    assert analyse(market).margins.bears_any_interval
    run = simulate(market, 60, shocks=[Shock(at=1, load_scale=1.1)])
    assert run.prices.iloc[-1].to_numpy() == pytest.approx(run.response["final"].to_numpy())


def test_the_dispatch_of_a_bid_flattens_the_offer_curve():
    values = analyse(solve(mixed(PERIODIC))).worst.multipliers
    kept = np.exp(-5 * np.array([0.3 / 4, 0.4 / 3]))
    gains = np.array([1 / (1 / 0.2 + 1 / 0.5) / 0.3, 0.1 / 0.4])
    assert values == pytest.approx(kept - (1 - kept) * gains)


@every_rule
def test_the_simulation_follows_the_linear_model(pricing):
    market = solve(mixed(pricing))
    point, change = analyse(market).worst, {"W": 5.01, "D": 100.02, "H": 29.99}
    model = point.linear_model()
    roots = np.linalg.eigvals(model.A)
    assert (np.log(np.abs(roots).max()) / model.dt if model.dt else roots.real.max()) == pytest.approx(
        point.growth_rate
    )

    old = {p.name: p.intercept for p in market.case.participants}
    u = np.array([change.get(name := key.partition(":")[2], old[name]) - old[name] for key in model.inputs])
    moved = np.linalg.matrix_power(model.A, round(20 / model.dt)) if model.dt else expm(20 * model.A)
    rest = np.linalg.solve(bool(model.dt) * np.eye(len(moved)) - model.A, model.B @ u)
    expected = dict(zip(model.outputs, model.C @ (rest - moved @ rest) + model.D @ u, strict=True))
    run = simulate(market, 20.00001, shocks=[Shock(at=0, intercept=change)])
    for name, value in (run.quantities.iloc[-1] - point.point.quantities).items():
        assert value == pytest.approx(expected.get(f"quantity:{name}", 0), rel=1e-3, abs=1e-6), name
    assert run.events.query("kind == 'participant'").empty


@every_rule
def test_sensitivities_are_the_change_in_the_growth_rate(pricing):
    case = mixed(pricing)
    point = analyse(solve(case)).worst
    for path, row in point.sensitivities.iterrows():
        if row["value"]:
            moved = analyse(solve(load_case(case, {path: row["value"] * (1 - 1e-6)}))).growth_rate
            assert (point.growth_rate - moved) / 1e-6 == pytest.approx(row["effect"], rel=1e-3, abs=1e-6), path


def test_the_equations_leave_out_who_stays_on_schedule():
    market = solve(mixed(Pricing()))
    derived = equations(market)
    assert [symbol.name for symbol in derived.P] == ["P_W", "P_D"]
    rates = np.linalg.eigvals(np.array(derived.T.inv() * derived.C, float))
    assert sorted(rates) == pytest.approx(sorted(analyse(market).worst.eigenvalues.real))
    at_rest = derived.C * market.points["base"].quantities[["W", "D"]].to_numpy()[:, None] + derived.D
    assert np.array(at_rest, float) == pytest.approx(0, abs=1e-9)


def test_the_interval_margin_parts_swings_that_fade_from_those_that_grow():
    case = load_case(mixed(PERIODIC), {"supplier.W.slope": 0.05, "supplier.W.intercept": 12})
    market = solve(case)
    margin = analyse(market).margins.interval
    assert analyse(market, pricing=Pricing()).margins.interval == pytest.approx(margin)
    rest = market.points["base"].quantities["W"]
    for share in (0.95, 1.05):
        pricing = Pricing(rule="periodic", interval=share * margin)
        path = simulate(market, 10 * pricing.interval, start={"W": rest + 0.01}, pricing=pricing).quantities["W"]
        seen = np.interp(np.arange(10) * pricing.interval, path.index, path) - rest
        assert np.sign(measured_root(seen, pricing.interval).real) == np.sign(share - 1)


def test_a_chasing_supplier_is_curtailed_when_no_one_can_take_its_output():
    market = solve(load_case(mixed(PERIODIC), {"supplier.G.max": 60}))
    run = simulate(market, 200, start={"W": 200})
    assert run.prices["A"].iloc[0] <= 0
    assert run.quantities.iloc[-1].to_numpy() == pytest.approx(market.points["base"].quantities.to_numpy(), rel=1e-5)


def test_a_supplier_with_market_power_cannot_chase_periodic_prices():
    market = solve(load_case("periodic-monopoly", {"supplier.*.chases": True}))
    for use in (analyse, simulate):
        with pytest.raises(CaseError, match="a supplier that chases must be a price taker"):
            use(market)
    assert analyse(market, pricing=Pricing()).verdict == "stable"
