"""What a pricing rule is."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from dynamics.rules.price_law import PriceLaw
from dynamics.rules.spectrum import Spectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Pricing
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Complexes

MOST_SWINGS = 300  # of the fastest listed mode, in a run of unstated length
MOST_DEFAULT_STEPS = 20_000


class PricingRule(ABC):
    settings: ClassVar[tuple[str, ...]] = ()

    def __init__(self, pricing: Pricing) -> None:
        self.pricing = pricing

    @property
    def law(self) -> PriceLaw:
        raise NotImplementedError

    @property
    @abstractmethod
    def assumption(self) -> str:
        """The sentence that describes the rule and its settings in a report."""

    def problems(self) -> Iterator[str]:
        yield from ()

    @property
    def warnings(self) -> tuple[str, ...]:
        given = (key for key in ("tau", "gain", "interval", "delay") if getattr(self.pricing, key))
        if unused := [f"pricing.{key}" for key in given if key not in self.settings]:
            return (f"The {self.pricing.rule} rule does not use {listed(unused)}; is pricing.rule as you meant it?",)
        return ()

    @abstractmethod
    def spectrum(self, linear: Linearisation, brief: bool = False) -> Spectrum: ...

    def worst_spectrum(self, sides: Iterable[Linearisation], brief: bool = False) -> Spectrum:
        return max((self.spectrum(side, brief) for side in sides), key=lambda found: found.instability)

    @abstractmethod
    def motion(self, rest: Clearing) -> Any: ...

    @property
    def step(self) -> float | None:
        """The minutes that a simulation cannot stride over, by which its work is counted. None if there are none."""
        return min(filter(None, (self.law.delay, self.law.interval)), default=None)

    @property
    def sampling_interval(self) -> float | None:
        """The minutes between the jumps of a price that is held. None if it moves continuously."""
        return self.law.interval

    def run_length(self, wanted: float, eigenvalues: Complexes) -> float:
        """The minutes nearest to `wanted` that suit a run of unstated length."""
        fastest = np.abs(eigenvalues.imag).max(initial=0)
        longest = min(
            MOST_SWINGS * 2 * np.pi / fastest if fastest else np.inf, MOST_DEFAULT_STEPS * (self.step or np.inf)
        )
        return min(max(wanted, 20 * (self.sampling_interval or 0)), longest)
