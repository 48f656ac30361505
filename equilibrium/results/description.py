"""All that the dynamics know about an operating point, whichever market model found it."""

from collections.abc import Callable
from dataclasses import dataclass

from equilibrium.case.schema import Changes
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.kinks import RestPoint
from equilibrium.solvers.arrays import Floats


@dataclass(frozen=True, eq=False)
class PointDescription:
    """A rest point as arrays."""

    rest: RestPoint
    shocked: Callable[[Changes, tuple[str, ...]], MarketState]  # the market after these changes and restored lines
    paid: Callable[[Floats], Floats]  # the prices that are paid, given those that clear; buses along the last axis

    @property
    def clearing(self) -> Clearing:
        """The quantities, the prices and R."""
        return self.rest.clearing

    @property
    def state(self) -> MarketState:
        """The network, the curves and the limits."""
        return self.rest.clearing.state
