"""Each pricing rule by its name. Nothing else looks at that name."""

from collections.abc import Iterable

from dynamics.rules.base import PricingRule
from dynamics.rules.imbalance.rule import ImbalanceRule
from dynamics.rules.instant.rule import InstantRule
from dynamics.rules.periodic.rule import PeriodicRule
from dynamics.rules.spectrum import Spectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import CaseError, Pricing

RULES: dict[str, type[PricingRule]] = {
    "instant": InstantRule,
    "imbalance": ImbalanceRule,
    "periodic": PeriodicRule,
}


def rule_of(pricing: Pricing) -> PricingRule:
    """The rule with these settings. Raises `CaseError` if they do not suit it."""
    rule = RULES[pricing.rule](pricing)
    if problems := list(rule.problems()):
        raise CaseError(*problems)
    return rule


def worst_spectrum(sides: Iterable[Linearisation], pricing: Pricing, brief: bool = False) -> Spectrum:
    return rule_of(pricing).worst_spectrum(sides, brief)


def rule_assumption(pricing: Pricing) -> str:
    return rule_of(pricing).assumption


def rule_warnings(pricing: Pricing) -> tuple[str, ...]:
    return rule_of(pricing).warnings


def checked(pricing: Pricing) -> Pricing:
    return rule_of(pricing).pricing
