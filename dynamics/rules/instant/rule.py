"""The `instant` rule."""

from dynamics.rules.base import PricingRule
from dynamics.rules.instant.motion import InstantMotion
from dynamics.rules.instant.spectrum import InstantSpectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.arrays import Complexes


class InstantRule(PricingRule):
    def spectrum(self, linear: Linearisation, brief: bool = False) -> InstantSpectrum:
        return InstantSpectrum(linear, self.pricing, brief)

    def motion(self, rest: Clearing) -> InstantMotion:
        return InstantMotion(rest)

    step = sampling_interval = None
    assumption = (
        "Pricing is instant: the price balances the market at every moment. Speeds set the time constants, "
        "the drivers and the margins, but not the verdict or the equilibrium."
    )

    def run_length(self, wanted: float, eigenvalues: Complexes) -> float:
        return wanted
