"""`periodic` pricing: the operator clears the market at intervals, and some chase the last price in between."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np
from scipy.special import exprel

from dynamics.numerics.step_response import StepResponse
from dynamics.rules.margins import Margins
from dynamics.rules.paced_motion import paced
from dynamics.rules.periodic.clearing_map import LARGEST_EXPONENT, transition_parts
from dynamics.rules.periodic.clearing_margin import ClearingMarginRule
from dynamics.rules.periodic.known_dispatches import KnownDispatches
from dynamics.rules.periodic.motion import PeriodicMotion
from dynamics.rules.periodic.spectrum import PeriodicSpectrum, map_of
from dynamics.rules.periodic.stranded import obstacle
from dynamics.rules.phases import Motion
from dynamics.rules.state_space import StateSpace, named, pull_of_intercepts
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import CaseError, OperatingPoint, Pricing
from equilibrium.case.schema import Participant
from equilibrium.case.speeds import chases_clearings
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import counted, listed
from equilibrium.solvers.arrays import Bools

MOST_DELAY = 200  # intervals


class PeriodicRule(ClearingMarginRule):
    settings = ("interval", "smoothing", "delay")
    delay_unit = "intervals"
    margin_assumptions = ()
    is_linear = pulse_leaves_only_prices = True

    def problems(self) -> Iterator[str]:
        if self.pricing.interval is None:
            yield "pricing: the periodic rule needs an interval, in minutes"
        if not ((delay := self.pricing.delay).is_integer() and delay <= MOST_DELAY):
            yield f"pricing: under the periodic rule, delay is in whole intervals, at most {MOST_DELAY} (got {delay:g})"

    def cleared_every(self, minutes: float) -> Pricing:
        return self.changed("interval", minutes).pricing

    @property
    def assumption(self) -> str:
        pricing = self.pricing
        return (
            f"The market clears every {pricing.interval:g} minutes, with smoothing {pricing.smoothing:g} and a delay "
            f"of {counted(self._delay, 'interval')}. Consumers chase the last price and the others follow their "
            "dispatch at once, unless `chases` says otherwise. Only the speeds of those who chase matter."
        )

    @property
    def _delay(self) -> int:
        return int(self.pricing.delay)

    def spectrum(self, linear: Linearisation, brief: bool = False) -> PeriodicSpectrum:
        _check_chasers(linear.about_point[0])
        return PeriodicSpectrum(linear, self.pricing, brief)

    def is_unstable(self, linear: Linearisation) -> bool:
        return bool(len(linear.stranded)) or map_of(linear, self.pricing, self._delay).excess() > 0

    def margins(self, linear: Linearisation) -> Margins:
        delay = 0.0 if len(linear.stranded) else map_of(linear, self.pricing, self._delay).delay_margin()
        return Margins(None, delay, self.clearing_margin(linear, self._delay))

    @property
    def tunable(self) -> dict[str, float]:
        return {"interval": np.inf, "smoothing": 1.0}

    def state_space(self, linear: Linearisation) -> StateSpace:
        if cause := obstacle(linear):
            raise CaseError(f"there is no linear model, as {cause}")
        chasers, alpha, interval = linear.chasers, self.pricing.smoothing, self.value("interval")
        exponents = np.minimum(-chasers.stiffness.diagonal * interval / chasers.inertia, LARGEST_EXPONENT)
        reach = interval * exprel(exponents) / chasers.inertia
        kept, priced, last, measured = transition_parts(exponents, reach, chasers.rows.T, alpha < 1, self._delay)
        size, count = len(kept), len(linear.free)
        state, pulls = np.eye(size, size + count), np.pad(pull_of_intercepts(linear), ((0, 0), (size, 0)))
        offers = -pulls[~linear.chases]
        solved = [linear.dispatch.solve(cost, gap) for cost, gap in zip(offers.T, -(measured @ state).T, strict=True)]
        dispatch, marginal = (np.array([part[i] for part in solved]).reshape(size + count, -1).T for i in (0, 1))
        prices = (1 - alpha) * last @ state + alpha * marginal
        motion = kept @ state + priced @ prices
        motion[: len(reach)] += reach[:, None] * pulls[linear.chases]
        names = named("quantity", chasers.names) + named("row price", linear.row_names) * (alpha < 1)
        for back in range(1, self._delay + 1):
            names += named(f"measured {back} back", linear.row_names)
        quantities = np.zeros(pulls.shape)
        quantities[~linear.chases], quantities[linear.chases] = dispatch, state[: len(reach)]
        return StateSpace(names, motion, quantities, prices, dt=interval)

    def step_response(self, linear: Linearisation) -> StepResponse | None:
        if len(linear.stranded):
            return None
        step, (demand, buses) = map_of(linear, self.pricing, self._delay), linear.demand_step()
        _, priced, last, measured = step.parts()
        prices = (1 - step.smoothing) * last - step.smoothing * step.slope @ measured
        push = step.smoothing * step.slope @ demand
        return StepResponse.driven(step.matrix(), priced @ push, buses @ prices, buses @ push, step.interval, held=True)

    def motion(self, rest: Clearing) -> Motion:
        _check_chasers(rest)
        """The runs of one search share the dispatches that they find."""
        chases = rest.state.participants.chases_clearings
        known = self._known_dispatches.setdefault(rest, KnownDispatches(rest.state, rest.response, chases))
        return paced(partial(PeriodicMotion, pricing=self.pricing, known=known), rest, schedules=False)

    @cached_property
    def _known_dispatches(self) -> dict[Clearing, KnownDispatches]:
        return {}

    def proof_of_recovery(self, point: OperatingPoint) -> str | None:
        if self.value("interval") < self.proved_interval(point):
            return (
                "those who chase move too little between clearings to overshoot the steepest offer within their reach"
            )
        return None

    def proved_interval(self, point: OperatingPoint, delay: int = 0) -> float:
        return super().proved_interval(point, self._delay)

    @property
    def pulse_minutes(self) -> float:
        return self.value("interval")

    def takes_pulse(self, state: MarketState) -> Bools:
        return ~state.participants.chases_clearings

    @property
    def memory(self) -> float:
        return (1 + self._delay) * self.value("interval")

    def has_pace(self, participant: Participant) -> bool:
        return chases_clearings(participant)

    def margin_sentences(self, margins: Margins, radius: float | None) -> list[str]:
        sentences = self.interval_sentences(margins, radius)
        if margins.delay:
            delay = counted(int(margins.delay), "interval")
            sentences.append(f"At this interval, it is first lost at a delay of {delay}.")
        return sentences


def _check_chasers(rest: Clearing) -> None:
    """A markup is part of an offer, and one who chases makes none."""
    people = rest.state.participants
    if names := people.named(people.chases_clearings & (rest.response.diagonal != 0)):
        raise CaseError(
            f"supplier {listed(map(repr, names))}: under the periodic rule, a supplier that chases must be a price "
            "taker; set strategic = false and give no rho, or set chases = false"
        )
