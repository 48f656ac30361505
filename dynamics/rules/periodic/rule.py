"""The `periodic` rule."""

from collections.abc import Iterator

from dynamics.rules.base import PricingRule
from dynamics.rules.periodic.motion import PeriodicMotion
from dynamics.rules.periodic.spectrum import PeriodicSpectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.runtime.wording import counted
from equilibrium.solvers.arrays import Complexes


class PeriodicRule(PricingRule):
    def spectrum(self, linear: Linearisation, brief: bool = False) -> PeriodicSpectrum:
        return PeriodicSpectrum(linear, self.pricing, brief)

    def motion(self, rest: Clearing) -> PeriodicMotion:
        return PeriodicMotion(rest, self.pricing)

    settings = ("interval", "delay")

    def problems(self) -> Iterator[str]:
        if self.pricing.interval is None:
            yield "pricing: the periodic rule needs an interval, in minutes"
        if not ((delay := self.pricing.delay).is_integer() and delay <= 200):
            yield f"pricing: under the periodic rule, delay is in whole intervals, at most 200 (got {delay:g})"

    @property
    def assumption(self) -> str:
        pricing = self.pricing
        return (
            f"The market clears every {pricing.interval:g} minutes, with smoothing {pricing.smoothing:g} and a delay "
            f"of {counted(int(pricing.delay), 'interval')}. Suppliers follow their dispatch at once, so of the speeds "
            "only the consumers' matter."
        )

    @property
    def sampling_interval(self) -> float:
        return self.pricing.interval or 0.0

    step = sampling_interval

    def run_length(self, wanted: float, eigenvalues: Complexes) -> float:
        return min(max(wanted, 20 * self.step), 2000 * self.step)
