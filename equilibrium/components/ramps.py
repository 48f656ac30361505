"""Ramp limits: each participant's move from one period to the next is a variable, with limits."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from equilibrium.case.market_case import Case
from equilibrium.components.coupling import Coupling
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints, columns

MINUTES_PER_HOUR = 60


@dataclass(frozen=True, eq=False)
class Ramps:
    """The participants that have a ramp limit. Arrays are periods by participants."""

    members: Ints
    fall: Floats  # the most MW by which each may move into a period, over that period's hours
    rise: Floats
    before: Floats  # each one's MW before the first period; NaN if nothing holds it there

    @classmethod
    def of(cls, case: Case, hours: Floats) -> Self:
        people = case.participants
        limits = np.array([p.ramp_limits for p in people])
        members = np.flatnonzero(np.isfinite(limits).any(axis=1))
        fall, rise = (np.outer(MINUTES_PER_HOUR * hours, rates) for rates in limits[members].T)
        return cls(members, fall, rise, columns(people, "initial")[0][members])

    def during(self, periods: slice, quantities: Floats | None) -> Self:
        """These periods alone, after one with these quantities, if there was one."""
        before = self.before if quantities is None else quantities[self.members]
        return replace(self, fall=self.fall[periods], rise=self.rise[periods], before=before)

    def coupling(self, state: MarketState) -> Coupling:
        """quantity − the quantity before − move = 0."""
        (periods, count), owner = self.fall.shape, state.curves.owner
        totals = sparse.eye_array(len(state.tau), format="csr")[self.members][:, owner]
        steps = sparse.eye_array(periods) - sparse.eye_array(periods, k=-1)
        lower, upper, targets = -self.fall, self.rise.copy(), np.zeros((periods, count))
        unknown = np.isnan(self.before)
        lower[0, unknown], upper[0, unknown], targets[0] = -np.inf, np.inf, np.nan_to_num(self.before)
        return Coupling(
            lower=lower.ravel(),
            upper=upper.ravel(),
            costs=np.zeros(targets.size),
            on_fills=sparse.kron(steps, totals, format="coo"),
            on_own=-sparse.eye_array(targets.size, format="coo"),
            targets=targets.ravel(),
            periods=np.repeat(np.arange(periods), count),
            owners=np.tile(self.members, periods),
            fault="{name} would have to move {amount} MW more than its ramp limit allows",
            avoided=np.zeros(targets.size),
        )

    def reach(self, quantities: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each could do in each period, with the periods on both sides as they are."""
        x, unknown = quantities[:, self.members], np.full((1, len(self.members)), np.nan)
        last = np.vstack([self.before, x[:-1]])
        least = np.fmax(last - self.fall, np.vstack([x[1:] - self.rise[1:], unknown]))
        most = np.fmin(last + self.rise, np.vstack([x[1:] + self.fall[1:], unknown]))
        return np.fmax(least, -np.inf), np.fmin(most, np.inf)
