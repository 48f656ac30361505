"""`custom` pricing: a law that the user writes in the case."""

from collections.abc import Iterator
from functools import cached_property

import sympy as sp

from dynamics.rules.base import PricingRule
from dynamics.rules.price_law import IMBALANCE, PriceLaw
from equilibrium.case.expressions import NAME, parse_expression
from equilibrium.runtime.wording import listed


class CustomRule(PricingRule):
    settings = ("states", "price", "parameters", "delay", "interval")

    def problems(self) -> Iterator[str]:
        if self.pricing.price is None:
            yield 'pricing: the custom rule needs a price, such as price = "-0.2*imbalance"'
        else:
            yield from super().problems()

    @property
    def warnings(self) -> tuple[str, ...]:
        pricing = self.pricing
        names = set(NAME.findall(" ".join([pricing.price or "", *pricing.states.values()])))
        if unused := [f"pricing.parameters.{name}" for name in pricing.parameters if name not in names]:
            return (*super().warnings, f"The custom rule does not use {listed(unused)}, which no expression names.")
        return super().warnings

    @cached_property
    def law(self) -> PriceLaw:
        pricing = self.pricing
        paths = {sp.Symbol(name, real=True): sp.Symbol(f"parameters.{name}", real=True) for name in pricing.parameters}

        def parsed(text: str) -> sp.Expr:
            return parse_expression(text, (*pricing.states, *pricing.parameters, IMBALANCE.name)).xreplace(paths)

        return PriceLaw(
            rates={sp.Symbol(name, real=True): parsed(rate) for name, rate in pricing.states.items()},
            price=parsed(pricing.price or "0"),
            parameters=dict(zip(paths.values(), pricing.parameters.values(), strict=True)),
            delay=pricing.delay,
            interval=pricing.interval,
        )

    @property
    def assumption(self) -> str:
        pricing = self.pricing
        terms = [f"{name} changes by {rate} per minute" for name, rate in pricing.states.items()]
        terms += [f"{name} is {value:g}" for name, value in pricing.parameters.items()]
        where = f", where {listed(terms, len(terms))}" if terms else ""
        timing = f"every {pricing.interval:g} minutes" if pricing.interval else "continuously"
        return (
            f"The price departs from the equilibrium by {pricing.price}{where}. It is published {timing}, with a delay "
            f"of {pricing.delay:g} minutes. On a network, each island and full line has its own copy of the rule, and "
            "the imbalance is taken up at the buses in step with their consumption. The verdict depends on everyone's "
            "speed."
        )
