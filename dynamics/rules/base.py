"""What a pricing rule is, and what it gets for free once it has a law."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from dynamics.numerics.step_response import StepResponse
from dynamics.rules.loop_spectrum import ContinuousSpectrum, DeferredSpectrum, SampledSpectrum
from dynamics.rules.margins import Margins, rounded_down
from dynamics.rules.paced_motion import paced
from dynamics.rules.phases import Motion
from dynamics.rules.price_loop import PriceLoop
from dynamics.rules.spectrum import ALL_MODES_UP_TO, Spectrum
from dynamics.rules.state_space import StateSpace, loop_state_space
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Case, OperatingPoint, Pricing
from equilibrium.case.schema import Participant
from equilibrium.case.speeds import speed_assumptions
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import DIGITS, apart, listed, number
from equilibrium.solvers.arrays import Bools, Complexes

if TYPE_CHECKING:  # a rule without a law does not wait for SymPy to load
    from sympy import Basic

    from dynamics.rules.price_law import PriceLaw

ALL_SAMPLED_MODES_UP_TO = 500  # their sensitivities need several dense matrix exponentials
DEFERRED_FROM = 300  # modes; finding more takes longer than a verdict should
# Bounds on a run of unstated length.
MOST_SWINGS = 300  # of the fastest listed mode, as the integrator must follow each
FEWEST_INTERVALS, MOST_INTERVALS = 20, 2000
PULSE_MINUTES = 15.0


class PricingRule(ABC):
    """How prices move away from the equilibrium.

    A rule gives `settings`, `assumption` and `law`, and `problems` if its settings can be wrong. The
    rest follows from the law. A rule overrides more only to be faster, or because its prices come
    from a clearing, which no law describes.
    """

    settings: ClassVar[tuple[str, ...]] = ()  # the keys of `[pricing]` that it reads

    def __init__(self, pricing: Pricing) -> None:
        self.pricing = pricing

    @property
    @abstractmethod
    def assumption(self) -> str:
        """The sentence that describes the rule and its settings in a report."""

    @property
    def law(self) -> "PriceLaw":
        """The states, their rates and the price."""
        raise NotImplementedError(f"{type(self).__name__} has no law, so it must override whatever needs one")

    # Settings

    def problems(self) -> Iterator[str]:
        """What is wrong with the settings."""
        yield from self.law.problems()

    @property
    def warnings(self) -> tuple[str, ...]:
        """Of the keys of `[pricing]` that are set, and have no effect."""
        given = self.pricing.model_dump(exclude_defaults=True)
        if unused := [f"pricing.{key}" for key in given if key not in ("rule", "withstand", *self.settings)]:
            return (f"The {self.pricing.rule} rule does not use {listed(unused)}; is pricing.rule as you meant it?",)
        return ()

    def ignored(self, case: Case) -> tuple[str, ...]:
        """The same, and of the case's other settings that only another rule reads."""
        if case.areas and "frequency" not in self.settings:
            return (*self.warnings, f"The {self.pricing.rule} rule does not use [[area]]; only balancing does.")
        return self.warnings

    def point_assumptions(self, rest: Clearing) -> list[str]:
        """What it assumes where a case says nothing."""
        return []

    def point_warnings(self, rest: Clearing) -> list[str]:
        return []

    def parameter(self, key: str, linear: Linearisation) -> tuple[str, float]:
        """The path in the case, and the value, of what a spectrum has a derivative by."""
        return f"pricing.{key}", self.value(key)

    def value(self, path: str) -> float:
        """The number at a path within `[pricing]`; 0 if it is not set."""
        key, *entries = path.split(".")
        return reduce(dict.__getitem__, entries, getattr(self.pricing, key)) or 0.0

    def changed(self, path: str, value: float) -> Self:
        """The same rule with one number replaced, and not checked again."""
        key, _, entry = path.partition(".")
        new = getattr(self.pricing, key) | {entry: value} if entry else value
        return type(self)(self.pricing.model_copy(update={key: new}))

    def cleared_every(self, minutes: float) -> Pricing:
        """Periodic clearing at that interval, with those of these settings that mean the same there."""
        return Pricing(rule="periodic", interval=minutes, withstand=self.pricing.withstand)

    # Small signals

    def loop(self, linear: Linearisation, merge: bool = True) -> PriceLoop:
        """The law around the market. With `merge`, many participants take few coordinates."""
        linear = linear.moving
        controller = self.law.controller(linear.row_names)
        return PriceLoop(linear.reduced(merge, apart=controller.signals_suppliers), controller)

    def spectrum(self, linear: Linearisation, brief: bool = False) -> Spectrum:
        """`brief` finds only the least stable modes, which is quicker."""
        linear, delay, interval = linear.moving, self.law.delay, self.law.interval
        count = len(linear.free) + len(self.law.rates) * len(linear.rows)
        if interval:
            everything = count <= ALL_SAMPLED_MODES_UP_TO and not brief
            return SampledSpectrum(linear, self.loop(linear, merge=not everything), delay, interval, everything)
        everything = count <= ALL_MODES_UP_TO and not brief and not delay
        if everything and count > DEFERRED_FROM:
            return DeferredSpectrum(self.spectrum(linear, brief=True), partial(self.loop, linear, merge=False))
        return ContinuousSpectrum(linear, self.loop(linear, merge=not everything), delay, everything)

    def worst_spectrum(self, sides: Iterable[Linearisation], brief: bool = False) -> Spectrum:
        """The least stable side's spectrum. Where all are stable, one that only releases idle limits comes last."""

        def rank(found: Spectrum) -> tuple[int, bool, float]:
            verdict, rate = found.instability
            return verdict, bool(verdict) or not found.linear.released, rate

        return max((self.spectrum(side, brief) for side in sides), key=rank)

    def is_unstable(self, linear: Linearisation) -> bool:
        """The verdict alone, for searches."""
        return self.loop(linear).is_unstable(self.law.delay, self.law.interval)

    def margins(self, linear: Linearisation) -> Margins:
        """Each of the delay and the interval grows from zero, while the other stays as it is set."""
        loop, resolved = self.loop(linear), linear.moving.resolved
        delay, interval = loop.delay_margin(self.law.interval), loop.interval_margin(self.law.delay)
        return Margins(None, resolved(delay), resolved(interval))

    def state_space(self, linear: Linearisation) -> StateSpace:
        linear = linear.moving
        return loop_state_space(linear, self.law.controller(linear.row_names), self.law.delay, self.law.interval)

    def step_response(self, linear: Linearisation) -> StepResponse | None:
        """Of the bus prices, to 1 MW more of fixed load. None if there is no linear model."""
        moving, law = linear.moving, self.law
        return self.loop(linear).step_response(*moving.demand_step(), law.delay, law.interval, moving.unresolved)

    @property
    def tunable(self) -> dict[str, float]:
        """The paths that a remedy may change, each with its largest value. Prices are only made more timely."""
        timing = {key: self.value(key) for key in ("interval", "delay") if key in self.settings}
        return {symbol.name: np.inf for symbol in self.law.parameters} | timing

    def first_trial(self, path: str, sides: Sequence[Linearisation]) -> float:
        """Where the search for a remedy starts from a parameter that is now zero. ∞ leaves it alone."""
        return np.inf

    def boundaries(self, unstable: Sequence[Sequence[Linearisation]]) -> Iterator[tuple[str, float, float]]:
        """Paths outside `[pricing]`, each with its value and the lower one at which these points become stable."""
        return iter(())

    def coupling(self, sides: Sequence[Linearisation]) -> Any:
        """The market and the grid apart and together, as a `Coupling`, if the rule joins them."""
        return None

    # Simulation

    def motion(self, rest: Clearing) -> Motion:
        """What moves the market on from rest, with its limits and the whole nonlinear law."""
        from dynamics.rules.law_links import law_motion

        return paced(partial(law_motion, law=self.law), rest)

    @property
    def sampling_interval(self) -> float | None:
        """The minutes between the jumps of a price that is held. None if it moves continuously."""
        return self.pricing.interval if "interval" in self.settings else None

    def run_length(self, wanted: float, eigenvalues: Complexes) -> float:
        """The minutes nearest to `wanted` that suit a run of unstated length."""
        if interval := self.sampling_interval:
            return min(max(wanted, FEWEST_INTERVALS * interval), MOST_INTERVALS * interval)
        fastest = np.abs(eigenvalues.imag).max(initial=0)
        return min(wanted, MOST_SWINGS * 2 * np.pi / fastest if fastest else np.inf)

    # Recovery from a shock

    def proof_of_recovery(self, point: OperatingPoint) -> str | None:
        """Why the market returns from every shock that it can serve, as a clause. None leaves it to the search."""
        return None

    def search_obstacle(self, point: OperatingPoint) -> str | None:
        """Why the search for a shock margin is too slow to be made unasked, as a clause."""
        return None

    def proved_interval(self, point: OperatingPoint) -> float:
        """The counterpart of the interval margin for shocks of any size: every shorter one is proved to return."""
        return 0.0

    @property
    def pulse_minutes(self) -> float:
        """How long the extra load of a pulse lasts."""
        return PULSE_MINUTES

    pulse_leaves_only_prices: ClassVar[bool] = False  # two pulses that publish the same prices have the same sequel

    def takes_pulse(self, state: MarketState) -> Bools:
        """The participants whose steps and limits a pulse meets."""
        return state.participants.chases

    @property
    def memory(self) -> float:
        """The minutes for which a price can be under way, unseen in the market."""
        return self.pricing.delay * ("delay" in self.settings) + (self.sampling_interval or 0.0)

    @property
    def is_linear(self) -> bool:
        """Whether the motion is that of the spectrum for as long as no one leaves a straight segment."""
        return self.law.is_linear

    def is_linear_on(self, state: MarketState) -> bool:
        """The same, with what this market brings to the rule."""
        return self.is_linear

    # Words for the report

    def formulas(self, rest: Clearing, symbols: bool) -> Iterator[tuple[str, list[tuple["Basic", "Basic"]]]]:
        """Its own equations by title, to follow the market's."""
        return iter(())

    delay_unit: ClassVar[str] = "min"
    interval_noun: ClassVar[str] = "publication interval"  # what the interval margin is of
    interval_verb: ClassVar[str] = "Publish"
    without_remedy: ClassVar[str] = "No change to a single pricing parameter makes it stable."

    def has_pace(self, participant: Participant) -> bool:
        """Whether its speed counts under this rule."""
        return participant.chases is not False

    def interval_speeds(self, case: Case) -> str:
        """The speeds on which the interval margin rests, as a phrase."""
        return "some speeds assumed" if speed_assumptions(case) else "everyone's speed as the case gives it"

    def interval_is_harmless(self, sides: Sequence[Linearisation]) -> str | None:
        """Why every interval is locally stable on all these sides whatever the speeds, if the rule can tell."""
        return None

    def interval_obstacle(self, linear: Linearisation) -> str | None:
        """Why no interval is stable whatever the speeds, if the rule can tell."""
        return None

    @property
    def margin_assumptions(self) -> tuple[str, ...]:
        timing = f"one every {self.law.interval:g} minutes" if self.law.interval else "a continuous one"
        return (
            f"The interval margin is that of this rule's own price, sampled and held, with a delay of "
            f"{self.law.delay:g} minutes. The delay margin is that of {timing}.",
        )

    def margin_sentences(self, margins: Margins, radius: float | None) -> list[str]:
        """The rule's own margins. `radius` is the largest spectral radius, if there are multipliers."""
        delay = self.delay_sentence(margins) or "It is not stable even without delay."
        return [*self.interval_sentences(margins, radius), delay]

    def interval_sentences(self, margins: Margins, radius: float | None) -> list[str]:
        sentences = (
            [] if radius is None else [f"The spectral radius is {apart(radius, 1.0)[0]}; below 1 is locally stable."]
        )
        if margins.interval:
            now = f"the interval is {self.sampling_interval:g}" if self.sampling_interval else "the price is continuous"
            lost = number(rounded_down(margins.interval, DIGITS))
            sentences.append(f"Local stability is first lost at an interval of {lost} minutes; {now}.")
        return sentences

    def delay_sentence(self, margins: Margins) -> str | None:
        """None if the market is unstable without delay."""
        if margins.delay:
            lost = number(rounded_down(margins.delay, DIGITS))
            return f"Local stability is first lost at a delay of {lost} minutes; the delay is {self.pricing.delay:g}."
        return "No delay makes it locally unstable." if margins.delay_bound else None

    @property
    def leads_with_delay(self) -> bool:
        """Whether the headline gives the delay margin, from the last of `margin_sentences`, and not the interval's."""
        return not self.sampling_interval

    @property
    def equations_remark(self) -> str:
        """How the verdict relates to the equations of a price that always balances the market."""
        return f"The verdict above is that of {self.pricing.rule} pricing, which builds on the same forces."
