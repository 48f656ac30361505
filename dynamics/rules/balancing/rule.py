"""`balancing` pricing: each area's price follows the reserve that it requests, and its frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from dynamics.numerics.step_response import StepResponse
from dynamics.rules.balancing.area_market import AreaMarket, area_market, power_system
from dynamics.rules.balancing.bends import STEP_WIDTH, is_bent
from dynamics.rules.balancing.coupling import Coupling
from dynamics.rules.balancing.findings import Alone
from dynamics.rules.balancing.formulas import area_formulas
from dynamics.rules.balancing.loop import GridLoop, GridSpectrum
from dynamics.rules.balancing.motion import MOST_DELAY_STATES, BalancingMotion, delay_states
from dynamics.rules.balancing.slope_remedies import slope_boundaries
from dynamics.rules.balancing.typical import typical_assumptions
from dynamics.rules.base import ALL_SAMPLED_MODES_UP_TO, PricingRule
from dynamics.rules.loop_spectrum import SampledSpectrum
from dynamics.rules.paced_motion import paced
from dynamics.rules.phases import Motion
from dynamics.rules.price_law import PriceLaw
from dynamics.rules.spectrum import Spectrum
from dynamics.rules.state_space import StateSpace, loop_state_space
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Case, OperatingPoint
from equilibrium.case.speeds import has_default_speed
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Complexes

EXACT_POLES = 80  # of a crowd's, the slowest; the listed modes lie among the first twenty
GROWING_SWINGS = 12  # that a run of unstated length shows, so that its plots can be read


class BalancingRule(PricingRule):
    """Its areas are the case's own, and reach it with each point. Their equations are in `equations.py`."""

    settings = ("frequency", "interval", "delay")
    without_remedy = "No change to the delay, the interval or one price slope makes it stable."

    @property
    def assumption(self) -> str:
        pricing = self.pricing
        timing = f"every {pricing.interval:g} minutes" if pricing.interval else "continuously"
        return (
            f"Each area of a {pricing.frequency:g} Hz grid has one frequency and one imbalance price, which follows "
            f"its request for reserve and its frequency. The price is published {timing}, with a delay of "
            f"{pricing.delay:g} minutes. Line limits are ignored after the equilibrium, and links stay on schedule."
        )

    @property
    def law(self) -> PriceLaw:
        """Its timing alone: areas share their states, so there is no law of which each could have a copy."""
        return PriceLaw({}, sp.S.Zero, delay=self.pricing.delay, interval=self.pricing.interval)

    def problems(self) -> Iterator[str]:
        return iter(())

    def point_assumptions(self, rest: Clearing) -> list[str]:
        system = power_system(rest, self.pricing.frequency)
        areas = list(dict.fromkeys(system.records))
        notes = typical_assumptions(areas)
        if not rest.state.areas.given:
            several = len(areas) > 1
            notes.insert(0, "The areas are those that the buses name." if several else "The whole grid is one area.")
        if split := dict.fromkeys(a.name for a, share in zip(system.records, system.shares, strict=True) if share < 1):
            notes.append(f"Each island of {listed(split)} is an area of its own, with a share of the figures by size.")
        if empty := [area.name for area in rest.state.areas.areas if area not in areas]:
            notes.append(f"No frequency of its own is kept for {listed(empty)}, as nothing there swings by itself.")
        if any(map(is_bent, areas)):
            notes.append(
                "The controls' limits and the reserve's steps count in simulation and in the shock margin only."
            )
        if any(area.reserve_blocks for area in areas):
            notes.append(f"The price climbs to each reserve block over the first {STEP_WIDTH:.0%} of its MW.")
        if self.pricing.delay and not self.pricing.interval:
            notes.append("A simulation may follow the delay by a Padé approximant, which blurs a jump in the price.")
        return notes

    def point_warnings(self, rest: Clearing) -> list[str]:
        return [caution for area in rest.state.areas.given for caution in area.cautions()]

    # Small signals

    def _market(self, linear: Linearisation) -> AreaMarket:
        return area_market(linear, self.pricing.frequency)

    def loop(self, linear: Linearisation, merge: bool = True) -> GridLoop:
        market = self._market(linear)
        return GridLoop(market.balanced() if merge else market.reduced(apart=False), market.system.controller())

    def spectrum(self, linear: Linearisation, brief: bool = False) -> Spectrum:
        market, delay, interval = self._market(linear), self.pricing.delay, self.pricing.interval
        controller = market.system.controller(derivatives=not brief)
        few = len(market.free) + len(controller.states) <= ALL_SAMPLED_MODES_UP_TO
        everything = few and not brief and bool(interval or not delay)
        loop = GridLoop(market.reduced(apart=False) if everything else market.balanced(EXACT_POLES), controller)
        if interval:
            return SampledSpectrum(market, loop, delay, interval, everything)
        return GridSpectrum(market, loop, delay, everything)

    def state_space(self, linear: Linearisation) -> StateSpace:
        """The areas' extra loads are inputs too, and their frequencies and exports are outputs."""
        market = self._market(linear)
        system, controller = market.system, market.system.controller()
        loads = -controller.matrix[: len(controller.states), len(controller.states) :]
        pushes = np.vstack([np.zeros((len(market.free), system.count)), loads])
        inputs = dict(zip((f"load:{name}" for name in system.names), pushes.T, strict=True))
        model = loop_state_space(market, controller, self.pricing.delay, self.pricing.interval, inputs)
        after = model.motion.shape[1] - len(pushes)
        outputs = {name: np.pad(row, (len(market.free), after)) for name, row in system.observed().items()}
        return replace(model, linear=market, more_outputs=outputs)

    def parameter(self, key: str, linear: Linearisation) -> tuple[str, float]:
        system = self._market(linear).system
        return (key, system.value(key)) if key in system.parameters else super().parameter(key, linear)

    def step_response(self, linear: Linearisation) -> StepResponse | None:
        return super().step_response(self._market(linear))

    def boundaries(self, unstable: Sequence[Sequence[Linearisation]]) -> Iterator[tuple[str, float, float]]:
        return slope_boundaries([self.coupling(sides) for sides in unstable])

    def coupling(self, sides: Sequence[Linearisation]) -> Coupling:
        return Coupling(self.pricing, sides)

    # Simulation and recovery

    def motion(self, rest: Clearing) -> Motion:
        return paced(self._motion, rest)

    def _motion(self, rest: Clearing) -> BalancingMotion:
        """A delay too long for its Padé approximant to carry the swings is left to the integrator, if they matter."""
        system, delay, interval = power_system(rest, self.pricing.frequency), self.pricing.delay, self.pricing.interval
        carried = bool(interval) or delay_states(system, delay) <= MOST_DELAY_STATES
        exact = carried or not self.loop(Linearisation.about(rest, rest.active)).holds_swings
        return BalancingMotion(rest, system, delay, interval, exact)

    def run_length(self, wanted: float, eigenvalues: Complexes) -> float:
        """The quick swings are followed exactly, so they do not shorten a run."""
        if len(eigenvalues) and eigenvalues[0].real > 0 and eigenvalues[0].imag:
            wanted = min(wanted, max(GROWING_SWINGS * 2 * np.pi / abs(eigenvalues[0].imag), 1.0))
        return super().run_length(wanted, eigenvalues[:1])

    def is_linear_on(self, state: MarketState) -> bool:
        return not any(map(is_bent, state.areas.given))

    def search_obstacle(self, point: OperatingPoint) -> str | None:
        motion = self._motion(point.description.clearing)
        if motion.exact or motion.system.count == len(set(motion.system.island)):
            return None
        return "the integrator would have to trace every swing between the areas, which takes minutes or more"

    def proof_of_recovery(self, point: OperatingPoint) -> str | None:
        rest = point.description.clearing
        system = power_system(rest, self.pricing.frequency)
        people = rest.state.participants
        chased = system.members[system.priced][:, people.bus[people.chases]].any()
        if chased or any(map(is_bent, system.records)) or Alone.of(system.modes).verdict != "stable":
            return None
        return "no one chases a price that moves, and the grid's equations are linear and stable"

    def interval_speeds(self, case: Case) -> str:
        assumed = any(has_default_speed(participant) for participant in case.participants if self.has_pace(participant))
        return "some speeds assumed" if assumed else "the chasers' speeds as the case gives them"

    def formulas(self, rest: Clearing, symbols: bool) -> Iterator[tuple[str, list[tuple[sp.Basic, sp.Basic]]]]:
        return area_formulas(power_system(rest, self.pricing.frequency), symbols)

    @property
    def equations_remark(self) -> str:
        return "The verdict above is that of balancing pricing, in which these forces meet the areas' equations below."
