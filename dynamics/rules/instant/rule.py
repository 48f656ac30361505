"""`instant` pricing: the price balances the market at every moment (Watts and Alvarado)."""

from collections.abc import Iterator

import numpy as np

from dynamics.numerics.step_response import StepResponse
from dynamics.rules.convexity import is_convex_descent
from dynamics.rules.instant.motion import InstantMotion
from dynamics.rules.instant.spectrum import InstantSpectrum, instant_step
from dynamics.rules.margins import Margins
from dynamics.rules.paced_motion import paced
from dynamics.rules.periodic.clearing_margin import ClearingMarginRule
from dynamics.rules.phases import Motion
from dynamics.rules.state_space import StateSpace, named, pull_of_intercepts
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import OperatingPoint
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.rank import independent


class InstantRule(ClearingMarginRule):
    settings = ("smoothing",)  # for the interval margin
    assumption = (
        "Pricing is instant: the price balances the market at every moment. Speeds set the time constants, "
        "the drivers and the margins, but not the verdict or the equilibrium."
    )
    without_remedy = (
        "No change of speed can help: the costs fall too steeply with output. Steeper slopes or more market power "
        "would."
    )
    leads_with_delay = False
    is_linear = True
    equations_remark = ""

    def problems(self) -> Iterator[str]:
        yield from ()

    def spectrum(self, linear: Linearisation, brief: bool = False) -> InstantSpectrum:
        return InstantSpectrum(linear.moving, brief)

    def margins(self, linear: Linearisation) -> Margins:
        return Margins(None, None, self.clearing_margin(linear))

    @property
    def tunable(self) -> dict[str, float]:
        return {}

    def state_space(self, linear: Linearisation) -> StateSpace:
        """The state is the paper's P: the earliest participants that can be are eliminated, one per row."""
        linear = linear.moving
        rows, count = linear.rows, len(linear.free)
        gone = independent(rows.T)
        kept = np.delete(np.arange(count), gone)
        basis = np.eye(count)[:, kept]
        basis[gone] = -np.linalg.solve(rows[:, gone], rows[:, kept])
        force = np.hstack([-(linear.stiffness @ basis), pull_of_intercepts(linear)])
        prices = -np.linalg.solve((rows / linear.inertia) @ rows.T, (rows / linear.inertia) @ force)
        motion = (force + rows.T @ prices) / linear.inertia[:, None]
        states = named("quantity", [linear.names[k] for k in kept])
        return StateSpace(states, motion[kept], np.pad(basis, ((0, 0), (0, count))), prices)

    def step_response(self, linear: Linearisation) -> StepResponse:
        return instant_step(linear.moving)

    def motion(self, rest: Clearing) -> Motion:
        return paced(InstantMotion, rest)

    def proof_of_recovery(self, point: OperatingPoint) -> str | None:
        """The motion is a projected gradient flow, which on a convex function ends at a minimum."""
        return "no offer falls and no bid rises, so every move leads back" if is_convex_descent(point) else None

    def margin_sentences(self, margins: Margins, radius: float | None) -> list[str]:
        return []
