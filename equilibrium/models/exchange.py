"""An exchange's curves as a spot market, with one point for each period, zone and window."""

from dataclasses import dataclass

import pandas as pd

from equilibrium.case.market_case import Case
from equilibrium.components.market_state import MarketState
from equilibrium.models.spot import BEHAVIOUR, in_scenario, spot_point
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.runtime.progress import tracked


@dataclass(frozen=True, eq=False, repr=False)
class ExchangeEquilibrium(Equilibrium):
    """The points of imported curves, with what was measured on the steps."""

    @property
    def crossings(self) -> pd.DataFrame:
        """One row per point: the auction's price and volume, the window, and the slopes over it."""
        facts = [crossing.facts() for crossing in self.case.crossings]
        return pd.DataFrame(facts, pd.Index(self.points, name="point"))


def solve_exchange(case: Case) -> ExchangeEquilibrium:
    crossings, points = case.crossings, {}
    conjecture = case.market.conjecture or "residual"
    for crossing in tracked(crossings, "periods and windows"):
        supplier, consumer = map(crossing.placed, case.participants)
        own = case.model_copy(update={"suppliers": (supplier,), "consumers": (consumer,)})
        with in_scenario(crossing.name):
            points[crossing.name] = spot_point(own, crossing.name, 1 / len(crossings), MarketState.of(own), conjecture)
    return ExchangeEquilibrium(case, points, (BEHAVIOUR[conjecture],) * case.suppliers[0].strategic)
