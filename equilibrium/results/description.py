"""All that the dynamics know about an operating point, whichever market model found it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from equilibrium.case.schema import Changes
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.marginal_profit import MarginalProfit
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.kinks import RestPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.solvers.arrays import Bools, Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL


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

    def at_rest(self) -> Clearing:
        """The clearing, if nothing moves there in the price-chasing equations. Every analysis starts from this."""
        self.profit_at_rest()
        return self.clearing

    def profit_at_rest(self) -> MarginalProfit:
        """The marginal profits in those equations, after the same check."""
        clearing, state = self.clearing, self.state
        found = MarginalProfit.at(state, clearing.response, clearing.quantities, clearing.prices)
        profit = found.value
        others = clearing.reduced_costs[len(profit) :] if state.components else np.zeros(0)
        breaches = np.abs(clearing.breaches(np.concatenate([-profit, others])))
        if not breaches.max() <= LARGEST_RESIDUAL:
            worst, cause = int(np.nan_to_num(breaches, nan=np.inf).argmax()), "its balance or its limits do not hold"
            if worst < len(profit):
                cause = (
                    f"{state.variable_names(np.array([worst]))[0]} has a marginal profit of {profit[worst]:.3g} $/MWh"
                )
            raise NoEquilibrium(f"the point is not at rest in the price-chasing equations, as {cause}")
        return found


@dataclass(frozen=True, eq=False)
class LinearMarket:
    """diag(τ) ẋ = −K x + Aᵀ μ for the free participants, in deviations from a rest point.

    The rows of A are independent, and share each island's slack by consumption.
    """

    state: MarketState  # with the limits
    free: Ints
    tau: Floats
    stiffness: BlockDiagonal  # K
    rows: Floats  # A
    about_point: tuple[Clearing, ActiveSet]

    @classmethod
    def about(cls, clearing: Clearing, active: ActiveSet, profit: MarginalProfit | None = None) -> Self:
        """`profit` is the clearing's own, if that is at hand."""
        state, free, profit = clearing.state, active.free(clearing.state), profit or clearing.marginal_profit
        weights, segments = state.consumption(clearing.quantities), active.free_segments
        rows = active.price_directions(state, weights, state.participants.bus[free]) * profit.by_price[segments]
        return cls(state, free, state.tau[free], profit.stiffness(segments), rows, (clearing, active))

    @property
    def bus_rows(self) -> Floats:
        """The same rows over the buses: prices are μ · bus_rows."""
        clearing, active = self.about_point
        return active.price_directions(self.state, self.state.consumption(clearing.quantities))

    @cached_property
    def row_names(self) -> list[str]:
        clearing, active = self.about_point
        return active.direction_names(self.state, self.state.consumption(clearing.quantities))

    @cached_property
    def names(self) -> list[str]:
        return self.state.participants.named(self.free)

    @cached_property
    def supplies(self) -> Bools:
        return self.state.participants.side[self.free] > 0
