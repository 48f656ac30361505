"""Each pricing rule by its name. Nothing else looks at that name."""

from dynamics.rules.balancing.rule import BalancingRule
from dynamics.rules.base import PricingRule
from dynamics.rules.custom import CustomRule
from dynamics.rules.imbalance.rule import ImbalanceRule
from dynamics.rules.instant.rule import InstantRule
from dynamics.rules.periodic.rule import PeriodicRule
from equilibrium import CaseError, Pricing

RULES: dict[str, type[PricingRule]] = {
    "instant": InstantRule,
    "imbalance": ImbalanceRule,
    "periodic": PeriodicRule,
    "balancing": BalancingRule,
    "custom": CustomRule,
}


def rule_of(pricing: Pricing, check: bool = True) -> PricingRule:
    """The rule with these settings. With `check`, a `CaseError` refuses settings that do not suit it."""
    rule = RULES[pricing.rule](pricing)
    if check and (problems := list(rule.problems())):
        raise CaseError(*problems)
    return rule
