"""A point's linear equations, with what the pricing rules work out from them once."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dynamics.numerics.reduced_model import ReducedModel
from dynamics.symbolic.inertia import AT_ONCE, UNRESOLVED, timing_slopes
from dynamics.symbolic.sides import periodic_chasers, sides_of
from equilibrium import OperatingPoint
from equilibrium.components.market_state import MarketState
from equilibrium.results.description import LinearMarket
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums
from equilibrium.solvers.saddle import Saddle
from equilibrium.solvers.tolerances import RANK_TOLERANCE

STRANDED = 1e-7  # of the worst chaser's part in what the dispatch cannot follow; less is rounding error


@dataclass(frozen=True, eq=False)
class Linearisation(LinearMarket):
    """Also its parts that chase and that are dispatched, and the reduced models."""

    released: bool = False  # a side that the equilibrium does not lie on, of limits that cost nothing
    quickest: float = AT_ONCE  # minutes
    _reduced: dict[tuple[bool, bool], ReducedModel] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_sides(cls, point: OperatingPoint) -> tuple["Linearisation", ...]:
        """One for each active set that meets at the point, which must be at rest."""
        description = point.description
        clearing, profit, own = description.clearing, description.profit_at_rest(), description.rest.sides
        sides = (cls.about(clearing, side, profit) for side in sides_of(clearing, own, profit))
        return tuple(side if side.about_point[1] in own else replace(side, released=True) for side in sides)

    @cached_property
    def timing_slopes(self) -> Floats:
        return timing_slopes(self.about_point[0], self.stiffness.diagonal)

    @cached_property
    def inertia(self) -> Floats:
        """τ as the modes are worked out: never less than that of a response in the `quickest` time."""
        return np.maximum(self.tau, self.quickest * self.timing_slopes)

    @cached_property
    def at_once(self) -> Bools:
        return self.tau < self.inertia

    @cached_property
    def unresolved(self) -> float:
        """The minutes below which a time constant or a margin is an effect of that least inertia."""
        return UNRESOLVED * self.quickest if self.at_once.any() else 0.0

    def resolved(self, minutes: float) -> float:
        return minutes if minutes > self.unresolved else 0.0

    def _part(self, chosen: Bools) -> "Linearisation":
        index = np.flatnonzero(chosen)
        stiffness, rows = self.stiffness.take(index), self.rows.take(index, axis=1)
        return replace(self, free=self.free[index], tau=self.tau[index], stiffness=stiffness, rows=rows)

    @property
    def moving(self) -> "Linearisation":
        """Without those who stay on their schedules, and without the rows that only they could move."""
        return self if self.state.participants.chases[self.free].all() else self._unscheduled

    @cached_property
    def _unscheduled(self) -> "Linearisation":
        (clearing, active), chases = self.about_point, self.state.participants.chases
        held = replace(active, segments=np.where(chases[self.state.curves.owner], active.segments, 1))
        return replace(
            self._part(chases[self.free]), rows=self.about(clearing, held).rows, about_point=(clearing, held)
        )

    @cached_property
    def kinds(self) -> np.ndarray:
        """The table of the case that each free participant is in."""
        people = self.state.participants
        firsts = [people.suppliers, people.first_consumer]
        return np.array(["supplier", "storage", "consumer"])[np.searchsorted(firsts, self.free, "right")]

    @cached_property
    def chases(self) -> Bools:
        """Which of the free participants chase the price between periodic clearings. The others are dispatched."""
        return periodic_chasers(self.about_point[0])[self.free]

    @cached_property
    def chasers(self) -> "Linearisation":
        return self._part(self.chases)

    @cached_property
    def dispatch(self) -> Saddle:
        """The least-cost answer of those who are dispatched, to a change in what the rows ask of them."""
        dispatched = self._part(~self.chases)
        return Saddle(dispatched.stiffness, dispatched.rows)

    @cached_property
    def stranded(self) -> Ints:
        """The chasers whom the dispatch cannot follow, worst first."""
        if not self.dispatch.dependencies.size:
            return np.zeros(0, int)
        parts = np.linalg.norm(self.dispatch.dependencies.T @ self.chasers.rows, axis=0)
        order = np.argsort(-parts.round(9), kind="stable")
        return self.chasers.free[order[: np.count_nonzero(parts > STRANDED * max_abs(parts))]]

    @cached_property
    def loop_gain(self) -> float:
        """The largest eigenvalue of K_d⁻¹ A_dᵀ (A_s K_s⁻¹ A_sᵀ)⁻¹ A_d, where d chases and s is dispatched."""
        if len(self.stranded):
            return np.inf
        slope, rows, stiffness = self.dispatch.stiffness, self.chasers.rows, self.chasers.stiffness.diagonal
        flat = stiffness == 0
        if max_abs(slope @ rows[:, flat]) > RANK_TOLERANCE * max_abs(slope):
            return np.inf
        response = (rows[:, ~flat] / stiffness[~flat]) @ rows[:, ~flat].T
        return float(np.linalg.eigvals(response @ slope).real.max()) + 0.0 if len(slope) else 0.0

    def demand_step(self) -> tuple[Floats, Floats]:
        """What 1 MW of fixed load, spread like consumption, asks of each row; and the distinct buses' rows."""
        weights, by_bus = self.state.consumption(self.about_point[0].quantities), self.bus_rows
        weights = weights if weights.any() else np.ones(len(weights))
        return by_bus @ weights / weights.sum(), np.unique(by_bus.T, axis=0) if len(by_bus) else np.zeros((1, 0))

    def reduced(self, merge: bool = False, apart: bool = True) -> ReducedModel:
        """In the coordinates y = √τ x. If they are kept `apart`, suppliers are of kind 1 and consumers of kind 0."""
        if (merge, apart) not in self._reduced:
            self._reduced[merge, apart] = self._model(self.supplies.astype(int) * apart, merge)
        return self._reduced[merge, apart]

    def unreduced(self) -> ReducedModel:
        """The same with every coordinate kept, which saves the search for hidden modes where there can be none."""
        return self._model(np.arange(len(self.free)), merge=False)

    def _model(self, kinds: Ints, merge: bool) -> ReducedModel:
        root = self.inertia**-0.5
        return ReducedModel(self.stiffness.scaled(root), (self.rows * root).T, kinds, merge)


def shared_flows(state: MarketState, weights: Floats, quantities: Floats, others: Floats) -> Floats:
    """The lines' flows when each island's imbalance is taken up by `weights`."""
    network, injections = state.network, state.injections(quantities, others)
    return network.flows(injections - weights * sums(network.island, injections)[network.island])
