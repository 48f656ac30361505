"""Markets with `points` and `curve`, against closed forms, plain optimisation and deviations."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from markets import one_bus, only_point, random_case, response_of
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar

from dynamics import analyse, equations
from equilibrium import Case, Consumer, Market, NoEquilibrium, Scenario, Supplier, load_case, solve
from equilibrium.results.merit_curves import merit_curves

CURVED_COURNOT = Path(__file__).parents[2] / "reference" / "curved-cournot.toml"
CONJECTURES = ["price-taker", "residual", "cournot", "nodal-cournot"]
SHAPES = [
    "{b} + {c}*q + {k}*q^2",
    "{b} + {c}*50*sqrt(q/50)",
    "{b} + {c}*80*(exp(q/80) - 1)",
    "{b} + {c}*60*log(1 + q/30)",
]


def value(text, q):
    """The test's own expressions, by Python's arithmetic."""
    names = {"q": q, "sqrt": np.sqrt, "exp": np.exp, "log": np.log, "tanh": np.tanh, "max": max, "min": min}
    return eval(text.replace("^", "**"), names)


def redrawn(case, change):
    def row(old):
        return type(old)(**old.model_dump(exclude_defaults=True, exclude={"intercept", "slope"}) | change(old))

    return Case(**dict(case) | {"suppliers": [*map(row, case.suppliers)], "consumers": [*map(row, case.consumers)]})


def curved_case(seed, conjecture):
    rng = np.random.default_rng(seed)
    return redrawn(
        random_case(seed, conjecture),
        lambda p: {"curve": str(rng.choice(SHAPES)).format(b=p.intercept, c=f"({p.slope})", k=f"({p.slope / 100})")},
    )


@pytest.mark.thorough
def test_murphy_sherali_and_soyster(check_reference):
    check_reference("curved-cournot")


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("conjecture", CONJECTURES)
@pytest.mark.parametrize("form", ["points", "curve"])
@pytest.mark.parametrize("seed", range(3))
def test_a_straight_line_is_the_same_in_any_form(seed, form, conjecture):
    case = random_case(seed, conjecture)

    def line(p):
        points = [(q, p.intercept + p.slope * q) for q in (0, 7, 30, 1e5)]
        return {"points": points} if form == "points" else {"curve": f"{p.intercept!r} + ({p.slope!r})*q"}

    plain, other = (analyse(solve(each)).worst for each in (case, redrawn(case, line)))
    assert other.point.prices.to_numpy() == pytest.approx(plain.point.prices.to_numpy(), rel=1e-7)
    assert other.point.welfare == pytest.approx(plain.point.welfare, rel=1e-7)
    assert other.eigenvalues == pytest.approx(plain.eigenvalues, rel=1e-6)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("conjecture", CONJECTURES)
@pytest.mark.parametrize("seed", range(8))
def test_no_one_wants_to_move_on_the_true_curves(seed, conjecture):
    case = curved_case(seed, conjecture)
    point = only_point(solve(case))
    state, x = point.description.state, point.quantities
    power = response_of(point) @ (x - point.forward).to_numpy()
    for k, p in enumerate(case.participants):
        gap = point.prices[p.bus] - value(p.curve, x[p.name])
        gain = (gap if k < len(case.suppliers) else -gap) + power[k]
        assert gain <= 1e-6 or x[p.name] >= state.upper[k] - 1e-6
        assert gain >= -1e-6 or x[p.name] <= state.lower[k] + 1e-6
    cost = sum(quad(lambda q, s=s: value(s.curve, q), 0, x[s.name])[0] + s.fixed_cost for s in case.suppliers)
    assert point.cost == pytest.approx(cost, rel=1e-8)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("conjecture", CONJECTURES)
@pytest.mark.parametrize("seed", range(8))
def test_the_market_of_tangents_has_the_same_equilibrium_and_modes(seed, conjecture):
    case = curved_case(seed, conjecture)
    result = analyse(solve(case)).worst
    x = result.point.quantities

    def tangent(p):
        slope = value(p.curve, max(x[p.name], 1e-9) + 1e-30j).imag * 1e30
        return {"intercept": value(p.curve, x[p.name]) - slope * x[p.name], "slope": slope, "curve": None}

    plain = analyse(solve(redrawn(case, tangent))).worst
    if "kink" not in (plain.point.status, result.point.status) and plain.point.other_prices is None:
        assert result.point.prices.to_numpy() == pytest.approx(plain.point.prices.to_numpy(), rel=1e-7)
        assert result.eigenvalues == pytest.approx(plain.eigenvalues, rel=1e-6)
    assert result.verdict == "stable"


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("conjecture", CONJECTURES[1:])
@pytest.mark.parametrize("elasticity", [1.05, 1.5, 4])
def test_a_monopolist_marks_up_by_the_inverse_elasticity(elasticity, conjecture):
    demand = Consumer(name="D", curve=f"100*(q/500)^(-1/{elasticity})")
    point = one_bus([Supplier(name="G", intercept=20, slope=0)], consumers=[demand], conjecture=conjecture)
    assert point.mean_price == pytest.approx(20 / (1 - 1 / elasticity), rel=1e-8)


@pytest.mark.parametrize("conjecture", CONJECTURES[1:])
@pytest.mark.parametrize(
    ("points", "output", "price", "status"),
    [
        ([(0, 100), (100, 90), (150, 0)], 100, 90, "kink"),
        ([(0, 100), (100, 90), (100, 30), (130, 0)], 100, 90, "kink"),
        ([(0, 100), (50, 100), (150, 0)], 70, 80, "exact"),
        ([(0, 100), (20, 100), (21, 0)], 20, 100, "kink"),
    ],
)
def test_a_monopolist_stops_at_a_corner_of_demand(points, output, price, status, conjecture):
    suppliers, demand = [Supplier(name="G", intercept=10, slope=0)], Consumer(name="D", points=points)
    point = one_bus(suppliers, consumers=[demand], conjecture=conjecture)
    assert (point.quantities["G"], point.mean_price) == pytest.approx((output, price), rel=1e-7)
    assert point.status == status
    assert analyse(point).verdict == "stable"


def test_limit_pricing_on_curves():
    suppliers = [
        Supplier(name="Incumbent", curve="4 + 1e-5*q^2"),
        Supplier(name="Fringe", curve="40 + 0.05*q + 1e-5*q^2", strategic=False),
    ]
    point = one_bus(suppliers, consumers=[Consumer(name="D", curve="100 - 0.07*q - 5e-5*q^2")])
    assert (point.status, point.switching) == ("kink", ["Fringe"])
    assert (point.mean_price, point.quantities["Incumbent"]) == pytest.approx((40, 600), rel=1e-8)


def test_no_cournot_firm_gains_on_the_true_curves():
    case = load_case(CURVED_COURNOT)
    x = only_point(solve(case)).quantities
    for firm in case.suppliers:

        def loss(q, firm=firm):
            price = value(case.consumers[0].curve, x["D"] - x[firm.name] + q)
            return quad(lambda t: value(firm.curve, t), 0, q)[0] - price * q

        assert minimize_scalar(loss, bounds=(0, 300), method="bounded").x == pytest.approx(x[firm.name], rel=1e-5)


@pytest.mark.parametrize(
    "curve",
    [
        "10 + exp(q/10)",
        "10 + q^0.1",
        "10 + 1e-9*q^5",
        "max(10, q - 50)",
        "max(q, 2*q - 1, 3*q - 4, 4*q - 9, 5*q - 16, 6*q - 25, 7*q - 36, 8*q - 49, 0)",
        "10 + abs(q - 20) + 2*q",
        "30 + 25*tanh((q - 60)/2) + q/100",
        "1/(130 - q)",
    ],
)
def test_sharply_bent_costs(curve):
    suppliers = [Supplier(name="G", curve=curve, max=130 if "130" in curve else 1000)]
    point = one_bus(suppliers, consumers=[Consumer(name="D", intercept=100, slope=-0.6)], conjecture="price-taker")
    root = brentq(lambda q: value(curve, q) - 100 + 0.6 * q, 0, 130 - 1e-9 if "130" in curve else 200, xtol=1e-13)
    assert point.quantities["G"] == pytest.approx(root, rel=1e-9)


def test_a_step_holds_a_supplier_and_a_first_point_is_reached_flat():
    supplier = Supplier(name="G", points=[(10, 5), (50, 25), (50, 60), (90, 80)])
    point = one_bus([supplier], consumers=[Consumer(name="D", intercept=90, slope=-1)], conjecture="price-taker")
    assert (point.quantities["G"], point.mean_price, point.cost) == pytest.approx((50, 40, 10 * 5 + 40 * 15))
    assert point.at_limit == ["G"]


@pytest.mark.parametrize("shape", [{"curve": "0.01*q^2"}, {"points": [(0, 0), (10, 1), (30, 7), (70, 47)]}])
def test_response_time_refers_to_the_tangent_at_each_equilibrium(shape):
    case = Case(
        market=Market(conjecture="price-taker"),
        suppliers=[Supplier(name="G", response_time=4, **shape)],
        consumers=[Consumer(name="D", intercept=1000, slope=-1, max=50, tau=1)],
        scenarios=[Scenario(name="high"), Scenario(name="low", load_scale=0.3)],
    )
    for market in (solve(case), pickle.loads(pickle.dumps(solve(case)))):
        inertias = analyse(market).tables["participants"].query("participant == 'G'")["tau"]
        assert list(inertias) == pytest.approx([4 * 1.0, 4 * 0.3])


def test_load_scale_stretches_a_curve():
    case = Case(
        suppliers=[Supplier(name="G", intercept=25, slope=0, strategic=False)],
        consumers=[Consumer(name="D", curve="100/sqrt(q)")],
        scenarios=[Scenario(name="one"), Scenario(name="three", load_scale=3)],
    )
    market = solve(case)
    assert list(market.quantities["D"]) == pytest.approx([16, 48])
    assert [point.welfare for point in market.points.values()] == pytest.approx([400, 1200])


@pytest.mark.parametrize(("curve", "welfare"), [("400/q^2", 300 - 100), ("100/q", 100 * np.log(4) - 100)])
def test_an_infinite_area_is_counted_from_a_stated_quantity(curve, welfare):
    supplier = Supplier(name="G", intercept=25, slope=0, strategic=False)
    market = solve(Case(suppliers=[supplier], consumers=[Consumer(name="D", curve=curve)]))
    assert only_point(market).welfare == pytest.approx(welfare)
    assert "counted from 1 MW for D" in " ".join(market.assumptions)


def test_equations_use_the_tangents():
    market = solve(load_case(CURVED_COURNOT))
    found = equations(market)
    rates = np.linalg.eigvals(np.linalg.solve(np.array(found.T, float), np.array(found.C, float)))
    assert np.sort(rates)[::-1] == pytest.approx(analyse(market).worst.eigenvalues.real)
    assert float(found.equilibrium[found.symbols["lambda"]]) == pytest.approx(18.3005811)


def test_curves_that_never_cross_are_named():
    with pytest.raises(NoEquilibrium, match=r"G|D"):
        one_bus(
            [Supplier(name="G", curve="10*tanh(q)")],
            consumers=[Consumer(name="D", curve="20 + 1/(1 + q)")],
            conjecture="price-taker",
        )


def test_a_curve_is_never_left_where_it_is_infinite():
    with pytest.raises(NoEquilibrium, match="D to 0 MW"):
        one_bus(
            [Supplier(name="G", intercept=1, slope=1, max=0)],
            consumers=[Consumer(name="D", curve="9/q")],
            conjecture="price-taker",
        )


def test_the_plot_draws_the_true_curve():
    curves = merit_curves(only_point(solve(load_case(CURVED_COURNOT))))
    shown = curves.prices > 10
    assert curves.demand[shown] == pytest.approx(5000 / curves.prices[shown] ** 1.1, rel=1e-3)
