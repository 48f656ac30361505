"""The interval margin of a rule that has no interval of its own: that of periodic clearing."""

from collections.abc import Sequence

from dynamics.rules.base import PricingRule
from dynamics.rules.periodic.certificate import proved_interval
from dynamics.rules.periodic.spectrum import map_of
from dynamics.rules.periodic.stranded import obstacle
from dynamics.symbolic.linearisation import Linearisation
from dynamics.symbolic.sides import periodic_chasers
from equilibrium import Case, OperatingPoint
from equilibrium.case.speeds import chaser_speeds


class ClearingMarginRule(PricingRule):
    """A rule whose interval margin says how seldom the same market could be cleared periodically."""

    interval_noun, interval_verb = "clearing interval", "Clear"

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.sampling_interval or self.pricing.smoothing == 1:
            return super().warnings
        only = "it counts only in the margin under periodic clearing"
        return (*super().warnings, f"The {self.pricing.rule} rule does not use pricing.smoothing; {only}.")

    def clearing_margin(self, linear: Linearisation, delay: int = 0) -> float:
        """`delay` is in whole intervals."""
        if len(linear.stranded):
            return 0.0
        return linear.chasers.resolved(map_of(linear, self.pricing, delay).interval_margin())

    def proved_interval(self, point: OperatingPoint, delay: int = 0) -> float:
        chases = periodic_chasers(point.description.clearing)
        return proved_interval(point, chases, remembers=bool(delay) or self.pricing.smoothing < 1)

    def interval_speeds(self, case: Case) -> str:
        return chaser_speeds(case)

    def interval_is_harmless(self, sides: Sequence[Linearisation]) -> str | None:
        if not any(len(side.chasers.free) for side in sides):
            return "no one who chases the price is free to move"
        rising = all((side.stiffness.diagonal >= 0).all() for side in sides)
        return "the loop gain is below 1" if rising and all(side.loop_gain < 1 for side in sides) else None

    def interval_obstacle(self, linear: Linearisation) -> str | None:
        return obstacle(linear)

    @property
    def margin_assumptions(self) -> tuple[str, ...]:
        smoothing = self.pricing.smoothing
        return (
            f"The interval margin is that of periodic clearing with smoothing {smoothing:g} and no delay. There, "
            "consumers chase and the others are dispatched, unless `chases` says otherwise of a price taker.",
        )
