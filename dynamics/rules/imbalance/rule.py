"""`imbalance` pricing: the price integrates the accumulated imbalance (Alvarado, 1999).

diag(τ) ẋ = −K x + Aᵀ μ(t − delay) − gain · [suppliers only] Aᵀ E,    Ė = A x,    tau · μ̇ = −E
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import sympy as sp

from dynamics.rules.imbalance.gain_margin import gain_margin
from dynamics.rules.margins import Margins, rounded_up
from dynamics.rules.periodic.clearing_margin import ClearingMarginRule
from dynamics.rules.price_law import IMBALANCE, PriceLaw
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.runtime.wording import DIGITS, number

ERROR, PRICE, GAIN, TAU = sp.symbols("error price gain tau", real=True)
FAINT_GAIN = 1e-6  # over tau: where a remedy's search starts, if only the delay calls for a gain


class ImbalanceRule(ClearingMarginRule):
    settings = ("tau", "gain", "delay", "smoothing")  # smoothing is for the interval margin

    def problems(self) -> Iterator[str]:
        if self.pricing.tau is None:
            yield "pricing: the imbalance rule needs tau, the inertia of the price"

    @cached_property
    def law(self) -> PriceLaw:
        return PriceLaw(
            rates={ERROR: IMBALANCE, PRICE: -ERROR / TAU},
            price=PRICE,
            supplier_signal=-GAIN * ERROR,
            parameters={GAIN: self.value("gain"), TAU: self.value("tau")},
            delay=self.pricing.delay,
        )

    @property
    def assumption(self) -> str:
        return (
            f"The price integrates the accumulated imbalance, with tau {self.value('tau'):g}, gain "
            f"{self.value('gain'):g} and a delay of {self.pricing.delay:g} minutes. On a network, the imbalance is "
            "taken up at the buses in step with their consumption. The verdict depends on everyone's speed."
        )

    def margins(self, linear: Linearisation) -> Margins:
        delay = linear.moving.resolved(self.loop(linear).delay_margin())
        return Margins(self._gain_margin(linear), delay, self.clearing_margin(linear))

    def _gain_margin(self, linear: Linearisation) -> float:
        return gain_margin(lambda gain: self.changed("gain", gain).loop(linear))

    @property
    def tunable(self) -> dict[str, float]:
        return {path: most for path, most in super().tunable.items() if path != "delay"}

    def first_trial(self, path: str, sides: Sequence[Linearisation]) -> float:
        return max(map(self._gain_margin, sides)) or FAINT_GAIN / self.value("tau")

    def margin_sentences(self, margins: Margins, radius: float | None) -> list[str]:
        gain, delay = "Without delay, no gain makes it stable.", self.delay_sentence(margins)
        if margins.gain is not None:
            present = self.value("gain")
            least = number(rounded_up(margins.gain, DIGITS))
            gain = f"Without delay, the smallest locally stable gain is {least}; the gain is {present:g}."
            if not delay and present > margins.gain:
                gain += " Too much gain is unstable too."
        return [gain, delay or "At this gain it is unstable without delay."]
