"""Points, curves and custom rules as parts of a case: their checks, their speeds, and every form of file."""

import math

import pytest

from equilibrium import Case, CaseError, Consumer, Market, Pricing, Scenario, Shock, Supplier, load_case
from equilibrium.case.market_case import change_problems
from equilibrium.case.speeds import inertia, response_time, speed_assumptions
from equilibrium.io.writing import write_case

POINTS = [[-10, 5], [50, 20], [50, 30.5], [100, 30.5]]
CASE = Case(
    pricing=Pricing(
        rule="custom",
        states={"E": "imbalance", "slow_h": "-max(slow_h, 2*slow_h) + E"},
        price="-k*E - 0.2*imbalance",
        parameters={"k": 0.05},
    ),
    suppliers=[
        Supplier(name="A", points=POINTS, response_time=2),
        Supplier(name="B", curve="-10*log(1 - q/100)", max=100),
        Supplier(name="C", curve="1.0", max=5, tau=1),
    ],
    consumers=[Consumer(name="D", curve="(5000/q)^(1/1.1)"), Consumer(name="E", points=[[0, 90], [0, 80], [9, 0]])],
)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"points": [[5, 1], [5, 2]]}, "at least two different MW"),
        ({"points": [[5, 1], [4, 2]]}, "by rising MW, but 4 follows 5"),
        ({"points": [[0, 2], [4, 1]]}, "must not fall, but 1 follows 2 at 4 MW"),
        ({"points": POINTS, "min": 101}, r"min \(101\) is above the last point \(100\)"),
        ({"points": POINTS, "curve": "q"}, "either points or curve"),
        ({"curve": "q", "slope": 1}, "either curve, or intercept and slope"),
        ({"curve": "1/(q - 50.3)"}, "infinite at 50.3 MW"),
        ({"curve": "1/(q^2 - 100.6*q + 2530.09)", "max": 100}, "infinite at 50.3 MW"),
        ({"curve": "1/(1 - 2*exp(-1e6*(q - 50.3)^2))"}, "infinite at 50.2992 MW"),
        ({"curve": "log(abs(q - 3))"}, "infinite at 3 MW"),
        ({"curve": "1/max(0, 50 - q)"}, "infinite at 50 MW"),
        ({"curve": "1/q", "min": -5}, "infinite at 0 MW"),
        ({"curve": "q^0.5", "min": -5}, "not real from -5 MW"),
        ({"curve": "sqrt((q - 7)*(q - 7.001))"}, "not real from 7 MW"),
        ({"curve": "sqrt(1000 - q)"}, "not real from 1,000 MW"),
        ({"curve": "sqrt(q - 100)", "min": 10, "max": 10}, "not real from 10 MW"),
        ({"curve": "exp(q)", "max": 1000}, "too large to compute at 710"),
    ],
)
def test_a_bad_supplier_is_named(values, message):
    with pytest.raises(CaseError, match=f"^supplier 'G': .*{message}"):
        Supplier(name="G", **values)


@pytest.mark.parametrize(
    ("curve", "least", "most"),
    [
        ("1/(q - 50.3)", 50.3, None),
        ("1/(q - 50.3)", 0, 50.3),
        ("1/q", 0, 0),
        ("1/(q^2 - 100*q + 2501)", 0, None),
        ("sqrt(max(0, q - 50))", 0, None),
        ("exp(q/100) + log(1 + exp(-q)) + q^q", 0, None),
        ("exp(1/q)", 0, 1),
        ("100 - q", 0, None),
    ],
)
def test_a_sound_curve_may_be_singular_at_its_ends(curve, least, most):
    assert Supplier(name="G", curve=curve, min=least, max=most).capacity == (math.inf if most is None else most)


def test_demand_that_rises_must_be_meant():
    with pytest.raises(CaseError, match=r"consumer 'D': the curve rises from about 10[01] MW"):
        Consumer(name="D", curve="100 - 2*q + 0.01*q^2")
    with pytest.raises(CaseError, match="must not rise"):
        Consumer(name="D", points=[[0, 1], [1, 2]])
    assert Consumer(name="D", curve="100 - 2*q + 0.01*q^2", max=100).curved
    assert Consumer(name="D", curve="q", rising=True).curved


def test_changes_must_suit_the_curves():
    changes = [Scenario(name="low", max={"B": 90}), Scenario(name="high", max={"B": 120})]
    (problem,) = change_problems(CASE, changes)
    assert problem.startswith("scenario 'high', max: with 120 for 'B', the curve is undefined or not real from 100 MW")
    with pytest.raises(CaseError, match="shock at 5, max: with inf for 'B'"):
        Case(**dict(CASE) | {"shocks": [Shock(at=5, max={"B": math.inf})]})
    problems = change_problems(CASE, [Shock(at=0, intercept={"A": 1, "D": 1})])
    assert [problem.split(": ")[1] for problem in problems] == [
        "'A' has points, and no intercept to change",
        "'D' has a curve, and no intercept to change",
    ]


@pytest.mark.parametrize("model", ["forward", "futures", "two-settlement", "long-term"])
def test_other_models_say_what_they_cannot_take(model):
    with pytest.raises(CaseError, match=f"(?s)'A': the {model} model cannot take points.*'D': .* cannot take a curve"):
        Case(**dict(CASE) | {"market": Market(model=model)})


def test_speeds_refer_to_the_tangent():
    assert list(map(response_time, CASE.participants)) == [2, 5, None, 15, 15]
    assert list(map(inertia, CASE.participants)) == pytest.approx([2, 2, 1, 1, 10 / 0.45])
    assumed = " ".join(speed_assumptions(CASE))
    assert "No speed is given for B: assumed a response time of 5 minutes" in assumed
    assert "For A, B and E, the response time refers to the curve's tangent" in assumed


@pytest.mark.parametrize("name", ["case.toml", "case.xlsx", "case"])
def test_every_form_holds_them(run, tmp_path, name):
    write_case(tmp_path / "first.toml", CASE)
    assert run("new", tmp_path / name, "--from", tmp_path / "first.toml").exit_code == 0
    assert load_case(tmp_path / name) == CASE


def test_tables_written_by_hand(tmp_path):
    (tmp_path / "suppliers.csv").write_text('name;curve;points\nA;;\nB;-1 + max(q, 2);\nC;;"[[0, 1], [5, 2]]"\n')
    (tmp_path / "points.csv").write_text("name,quantity (GW),price\nA,0.05,30\nA,0,5\nA,0.05,20\n")
    a, b, c = load_case(tmp_path).suppliers
    assert (a.points, b.curve, c.points) == (((0, 5), (50, 20), (50, 30)), "-1 + max(q, 2)", ((0, 1), (5, 2)))
    (tmp_path / "points.csv").write_text("point,verdict\nbase,stable\n")
    (tmp_path / "suppliers.csv").write_text("name,curve\nA,q\n")
    assert "points.csv" in load_case(tmp_path).cautions[0]
    (tmp_path / "suppliers.csv").write_text("name,curve (ct/kWh)\nA,q\n")
    with pytest.raises(CaseError, match=r"line 2: .*an expression should be in \$/MWh"):
        load_case(tmp_path)


def test_overrides():
    changes = ["supplier.A.curve=-5+q", "supplier.B.points=[[0,1],[9,2]]", "supplier.C.curve*=2", "pricing.price=-E"]
    changes += ["pricing.price*=0.5", "pricing.states.slow_h=none", "pricing.parameters.k*=2"]
    case = load_case(CASE, changes)
    assert [(s.curve, s.points) for s in case.suppliers] == [
        ("-5+q", None),
        (None, ((0, 1), (9, 2))),
        ("2*(1.0)", None),
    ]
    assert case.pricing == Pricing(rule="custom", states={"E": "imbalance"}, price="0.5*(-E)", parameters={"k": 0.1})
    assert load_case(CASE, {"supplier.B.intercept": 1, "supplier.B.slope": 2}).suppliers[1].curve is None


def test_the_command_names_the_line_and_every_fault(run, tmp_path):
    path = tmp_path / "case.toml"
    path.write_text('[[supplier]]\nname = "G"\ncurve = "9^9^9"\ntau = -1\n[pricing]\nprice = "-x"\n')
    result = run("analyse", path)
    assert result.exit_code == 2
    assert "line 3: supplier 'G': curve, at character 2" in result.stderr
    assert "line 4: supplier 'G', tau" in result.stderr and "line 6: pricing: price, at character 2" in result.stderr
