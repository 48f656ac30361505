"""Each pricing rule by its name. Nothing else looks at that name."""

from functools import cache
from pkgutil import resolve_name

from dynamics.rules.base import PricingRule
from equilibrium import CaseError, Pricing

RULES = {
    "instant": "dynamics.rules.instant.rule:InstantRule",
    "imbalance": "dynamics.rules.imbalance.rule:ImbalanceRule",
    "periodic": "dynamics.rules.periodic.rule:PeriodicRule",
    "balancing": "dynamics.rules.balancing.rule:BalancingRule",
    "custom": "dynamics.rules.custom:CustomRule",
}


@cache
def rule_class(name: str) -> type[PricingRule]:
    """A rule is imported when it is first used."""
    return resolve_name(RULES[name])


def rule_of(pricing: Pricing, check: bool = True) -> PricingRule:
    """The rule with these settings. With `check`, a `CaseError` refuses settings that do not suit it."""
    rule = rule_class(pricing.rule)(pricing)
    if check and (problems := list(rule.problems())):
        raise CaseError(*problems)
    return rule
