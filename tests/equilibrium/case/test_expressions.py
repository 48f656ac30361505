"""Expressions: any text gives an expression or a located error, and a valid one means what it does in Python."""

import cProfile
import math
import pickle

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from equilibrium import CaseError, Pricing, Supplier
from equilibrium.case.curve_checks import curve_fault
from equilibrium.case.expressions import FUNCTIONS, evaluate, expression_text, parse_expression

q = sp.Symbol("q", real=True)
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
MOST_CALLS = 5_000_000  # of functions, which measures work without a clock

WORDS = [*FUNCTIONS, *"q()()+-*/^,. ", "**", "9", "0", "0.5", "1e308", "50", "__import__", "'", "\n", "\0", "λ"]
TEXTS = st.recursive(
    st.sampled_from(["q", "q", "q", "0", "1", "2", "3", "0.5", "1.25", ".1", "1e-2"]),
    lambda part: st.one_of(
        st.builds("{} {} {}".format, part, st.sampled_from([*"+-*/^", "**"]), part),
        st.builds("{}({})".format, st.sampled_from(["", "", "-", "exp", "log", "sqrt", "tanh", "abs"]), part),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), part, part),
        st.builds("-{}".format, part),
    ),
    max_leaves=8,
)


def outcome(text):
    """The expression or the message, reached and differentiated within a bounded amount of work."""
    with cProfile.Profile() as profile:
        try:
            found = parse_expression(text, ["q"])
            assert not found.diff(q).has(sp.Derivative, sp.re, sp.im, sp.I)
            curve_fault(text, 0, math.inf, True)
        except ValueError as error:
            found = str(error)
    assert sum(entry.callcount for entry in profile.getstats()) < MOST_CALLS
    return found


@pytest.mark.thorough
@seeded
@given(st.one_of(st.text(max_size=40), st.lists(st.sampled_from(WORDS), max_size=25).map("".join), TEXTS))
def test_any_text_gives_an_expression_or_a_place(text):
    found = outcome(text)
    assert found.startswith("at ") if isinstance(found, str) else found.free_symbols <= {q}


@seeded
@given(TEXTS, st.sampled_from([0.3, 1.7, 2.9]))
def test_a_valid_text_means_what_it_does_in_python(text, value):
    try:
        ours = evaluate(text, {"q": value})
    except ValueError:
        assume(False)
    assert ours == pytest.approx(eval(text.replace("^", "**"), FUNCTIONS | {"q": value}), rel=1e-12)
    try:
        expression = parse_expression(text, ["q"])
    except ValueError as error:
        assume("limit" not in str(error) and "not a real" not in str(error))  # (-2)^q is real at a few q only
        raise
    for form in (expression, parse_expression(expression_text(expression), ["q"])):
        assert float(form.subs(q, value)) == pytest.approx(ours, rel=1e-9, abs=1e-9)


def nested(pattern, times, text="q"):
    for number in range(2, times + 2):
        text = pattern.format(text, number)
    return text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("9^9^9", "character 2 of '9^9^9': the value is too large"),
        ("exp(exp(exp(9)))", "character 5 of 'exp(exp(exp(9)))': the value is too large"),
        ("exp(exp(exp(9 + q - q)))", "too large"),
        ("(q^50)^50", "character 7 of '(q^50)^50': this makes a power of 2500"),
        ("((q + 1)^50 + 1)^50", "a power of 2500"),
        ("q^1e9", "a power of 1e+09"),
        ("exp(999999999*log(2*q))", "too large"),
        ("(2^(999999999*q))^(999999999/q)", "too large"),
        ("1e999", "the number is too large"),
        ("1/0", "divides by zero"),
        ("q/(q - q)", "character 2 of 'q/(q - q)': this divides by zero"),
        ("log(0)", "undefined"),
        ("(-8)^(1/3)", "not a real number"),
        ("sqrt(-1 - q^2)", "not a real number"),
        ("10 + Q", "character 6 of '10 + Q': unknown name 'Q'; did you mean 'q'?"),
        ("sqr(q)", "unknown function 'sqr'; did you mean 'sqrt'?"),
        ("__import__('os')", "unknown function '__import__'"),
        ("q.real", "'.' is not expected"),
        ("2q", "write * for a product"),
        ("(q + 1", "at the end of '(q + 1': a closing bracket is missing"),
        ("", "a number, a name or a bracket is expected"),
        ("log(q, 2)", "log takes one value"),
        ("max(q)", "max takes two or more values"),
        ("exp", "write exp(…)"),
        ("(" * 400 + "q" + ")" * 400, "nested more than 20 deep"),
        ("-" * 900 + "q", "nested more than 20 deep"),
        ("q" + "+q" * 500, "1,001 characters"),
        ("tanh((sqrt(q) + log(q) + 1)^50) + 1", "too involved"),
        (nested("tanh({} + {})", 19, "log(q)"), "too involved"),
        (nested("sqrt(1/({} + {}))", 9, "log(q)"), "too involved"),
        (nested("abs({} - {})", 19, "log(q)"), "corners"),
        (f"max({', '.join(f'log(q + {i})' for i in range(70))})", "69 corners"),
    ],
    ids=lambda value: value[:25],
)
def test_a_bad_one_is_refused_at_once(text, message):
    assert message in outcome(text)


def test_a_far_off_logistic_curve_does_not_overflow():
    assert sp.lambdify(q, parse_expression("1/(1 + exp((5000 - q)/5.5))", ["q"]))(5000.0) == pytest.approx(0.5)


@pytest.mark.parametrize("assumptions", [{}, {"real": True}, {"positive": True}])
def test_sympy_expressions_are_kept_as_text(assumptions):
    def law(e, imbalance):
        kinked = sp.Max(imbalance - 1, sp.Rational(1, 3)) - sp.Min(e, 2 - e) + sp.Abs(imbalance - 2)
        return -(0.1 + 0.2) * sp.E * e + kinked + sp.pi * (e + 1) ** sp.Rational(-3, 2) + sp.exp(-e) / 7

    state, imbalance = sp.symbols("E imbalance", **assumptions)
    pricing = Pricing(rule="custom", states={state: imbalance}, price=law(state, imbalance))
    assert pricing.states == {"E": "imbalance"} and "0.30000000000000004" in pricing.price
    assert pricing == pickle.loads(pickle.dumps(pricing)) == Pricing(**pricing.model_dump())
    for values in [(0.25, 0.5), (1.5, 3.0)]:
        found = evaluate(pricing.price, dict(zip(("E", "imbalance"), values, strict=True)))
        assert found == pytest.approx(float(law(*map(sp.Float, values))), rel=1e-14)


@pytest.mark.parametrize(
    ("curve", "message"),
    [(sp.sin(q), "unknown function 'sin'"), (sp.I * q, "not a real"), (sp.Symbol("x"), "unknown name 'x'")],
)
def test_sympy_passes_the_same_whitelist(curve, message):
    with pytest.raises(CaseError, match=f"supplier 'G': curve, .*{message}"):
        Supplier(name="G", curve=curve)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"states": {"E": "imbalanse"}}, "state 'E', at character 1 .* did you mean 'imbalance'"),
        ({"states": {"imbalance": "0"}}, "state 'imbalance': that name has a meaning"),
        ({"states": {"exp": "0"}}, "state 'exp': that name has a meaning"),
        ({"states": {"my state": "0"}}, "state 'my state': a name has letters"),
        ({"states": {"E": "0"}, "parameters": {"E": 1}}, "parameter 'E': that name has a meaning"),
        ({"price": "1/imbalance"}, "price, at character 2 .* divides by zero at rest"),
        ({"price": "exp(exp(exp(exp(9 + imbalance))))"}, "too large at rest"),
        ({"price": "k^k^k*imbalance", "parameters": {"k": 9}}, "too large at rest"),
    ],
)
def test_a_bad_rule_names_its_part(values, message):
    with pytest.raises(CaseError, match=message):
        Pricing(rule="custom", **values)
