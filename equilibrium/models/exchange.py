"""An exchange's curves as a spot market, with one point for each period, zone and window."""

from dataclasses import dataclass
from functools import partial

import pandas as pd

from equilibrium.case.crossings import Crossing
from equilibrium.case.market_case import Case
from equilibrium.components.market_state import MarketState
from equilibrium.models.attempts import Attempts
from equilibrium.models.spot import BEHAVIOUR, spot_point
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.progress import tracked


@dataclass(frozen=True, eq=False, repr=False)
class ExchangeEquilibrium(Equilibrium):
    """The points of imported curves, with what was measured on the steps."""

    @property
    def crossings(self) -> pd.DataFrame:
        """One row per point: the auction's price and volume, the window, and the slopes over it."""
        facts = [crossing.facts() for crossing in self.case.crossings]
        return pd.DataFrame(facts, pd.Index([crossing.name for crossing in self.case.crossings], name="point"))


def solve_exchange(case: Case) -> ExchangeEquilibrium:
    attempts, probability = Attempts(len(case.crossings)), 1 / len(case.crossings)
    conjecture = case.market.conjecture or "residual"

    def point(crossing: Crossing) -> OperatingPoint:
        supplier, consumer = map(crossing.placed, case.participants)
        own = case.model_copy(update={"suppliers": (supplier,), "consumers": (consumer,)})
        return spot_point(own, crossing.name, probability, MarketState.of(own), conjecture)

    points, unsolved = attempts.apart(
        attempts.at(position, crossing.name, probability, partial(point, crossing))
        for position, crossing in enumerate(tracked(case.crossings, "periods and windows"))
    )
    return ExchangeEquilibrium(case, points, (BEHAVIOUR[conjecture],) * case.suppliers[0].strategic, unsolved=unsolved)
