"""The `imbalance` rule."""

from collections.abc import Iterator
from functools import cached_property

import sympy as sp

from dynamics.rules.base import PricingRule
from dynamics.rules.imbalance.spectrum import ImbalanceSpectrum
from dynamics.rules.law_motion import LawMotion
from dynamics.rules.price_law import IMBALANCE, PriceLaw
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.clearing.market_clearing import Clearing


class ImbalanceRule(PricingRule):
    def spectrum(self, linear: Linearisation, brief: bool = False) -> ImbalanceSpectrum:
        return ImbalanceSpectrum(linear, self.pricing, brief)

    def motion(self, rest: Clearing) -> LawMotion:
        return LawMotion(rest, self.law)

    settings = ("tau", "gain", "delay")

    def problems(self) -> Iterator[str]:
        if self.pricing.tau is None:
            yield "pricing: the imbalance rule needs tau, the inertia of the price"

    @cached_property
    def law(self) -> PriceLaw:
        error, price, gain, tau = sp.symbols("error price gain tau", real=True)
        return PriceLaw(
            rates={error: IMBALANCE, price: -error / tau},
            price=price,
            supplier_signal=-gain * error,
            parameters={gain: self.pricing.gain or 0.0, tau: self.pricing.tau or 0.0},
            delay=self.pricing.delay,
        )

    @property
    def assumption(self) -> str:
        pricing = self.pricing
        return (
            f"The price integrates the accumulated imbalance, with tau {pricing.tau:g}, gain {pricing.gain or 0:g} "
            f"and a delay of {pricing.delay:g} minutes. On a network, the imbalance is taken up at the buses in step "
            "with their consumption. The verdict depends on everyone's speed."
        )
