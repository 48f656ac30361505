"""A rule is one object, and nothing else knows the rules by name."""

import ast
import re
from pathlib import Path
from typing import get_args

import pytest
import sympy as sp

import dynamics
from dynamics import analyse, simulate
from dynamics.rules.base import PricingRule
from dynamics.rules.price_law import IMBALANCE, PriceLaw
from dynamics.rules.registry import RULES, rule_class, rule_of
from equilibrium import Pricing, load_case, solve

PACKAGE = Path(dynamics.__file__).parent


def test_the_registry_has_the_schemas_rules():
    assert list(RULES) == list(get_args(Pricing.model_fields["rule"].annotation))


def test_the_rules_read_the_schemas_keys():
    of_every_rule = {"rule", "withstand"}
    assert {key for name in RULES for key in rule_class(name).settings} == set(Pricing.model_fields) - of_every_rule


def branches_on_a_rule(tree):
    """The lines that compare `.rule`, look something up by it, or hold a table of the rules' names."""
    for node in ast.walk(tree):
        match node:
            case ast.Compare(left=left, comparators=others):
                tested = [left, *others]
            case ast.Subscript(slice=key) | ast.Match(subject=key):
                tested = [key]
            case ast.Call(func=ast.Attribute(attr="get"), args=tested) | ast.Dict(keys=tested):
                pass
            case _:
                continue
        if any(getattr(part, "attr", None) == "rule" for part in tested):
            yield node.lineno
        if sum(isinstance(part, ast.Constant) and part.value in RULES for part in tested) > 1:
            yield node.lineno


@pytest.mark.parametrize("code", ["p.rule == 'x'", "T[p.rule]", "T.get(p.rule)", "{'instant': 1, 'periodic': 2}"])
def test_a_branch_would_be_seen(code):
    assert list(branches_on_a_rule(ast.parse(code)))


def test_only_the_registry_branches_on_a_rules_name():
    found = {path.name for path in PACKAGE.rglob("*.py") if any(branches_on_a_rule(ast.parse(path.read_text("utf-8"))))}
    assert found == {"registry.py"}
    for template in PACKAGE.rglob("*.html"):
        assert not re.search(r"\{%[^%]*\.rule\b", template.read_text("utf-8")), template


def test_settings_of_another_rule_are_pointed_out():
    assert "pricing.states and pricing.price" in rule_of(Pricing(states={"E": "imbalance"}, price="-E")).warnings[0]
    assert "pricing.smoothing" in rule_of(Pricing(rule="custom", price="0", smoothing=0.5)).warnings[0]
    assert "only in the margin under periodic clearing" in rule_of(Pricing(smoothing=0.5)).warnings[0]


class ProportionalRule(PricingRule):
    settings = ("gain", "delay", "interval")
    assumption = "The price falls in step with the surplus."

    @property
    def law(self):
        gain = sp.Symbol("gain", real=True)
        return PriceLaw(
            rates={},
            price=-gain * IMBALANCE,
            parameters={gain: self.value("gain")},
            delay=self.pricing.delay,
            interval=self.pricing.interval,
        )


@pytest.mark.thorough
def test_a_law_and_a_sentence_make_a_whole_rule(monkeypatch):
    monkeypatch.setattr("dynamics.rules.registry.rule_class", lambda name: ProportionalRule)
    market, pricing = solve(load_case("pair-price-taker")), Pricing(rule="custom", gain=1, delay=2)
    result = analyse(market, pricing)
    assert result.verdict == "unstable"
    assert ProportionalRule.assumption in result.assumptions
    assert {"pricing.gain", "pricing.delay"} < set(result.worst.sensitivities.index)
    remedies = {remedy.path: remedy.boundary for remedy in result.remedies}
    assert remedies.keys() == {"pricing.gain", "pricing.delay"}
    assert remedies["pricing.delay"] == pytest.approx(result.margins.delay)
    assert result.worst.linear_model().delay == 2
    swing = simulate(market, 40, pricing=pricing).response["swing"].iloc[0]
    assert swing > 1
