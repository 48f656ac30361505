"""An exchange's curves as a spot market, with one point for each period, zone and window."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pandas as pd

from equilibrium.case.market_case import Case
from equilibrium.components.market_state import MarketState
from equilibrium.io.loading import exchange_crossings
from equilibrium.models.spot import BEHAVIOUR, in_scenario, spot_point
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.section import Section
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import number


@dataclass(frozen=True, eq=False, repr=False)
class ExchangeEquilibrium(Equilibrium):
    """The points of imported curves, with what was measured on the steps."""

    @property
    def crossings(self) -> pd.DataFrame:
        """One row per point: the auction's price and volume, the window, and the slopes over it."""
        facts = [crossing.facts for crossing in exchange_crossings(self.case)]
        return pd.DataFrame(facts, pd.Index(self.points, name="point"))

    def _data(self) -> dict[str, Any]:
        return {"crossings": self.crossings.reset_index().to_dict("records")}

    def _sections(self) -> Iterator[Section]:
        table = self.crossings
        auction = table.groupby(["date", "period", "zone"], sort=False).ngroup()
        table = table.assign(auction=auction).sort_values(["auction", "window"])
        first = table.iloc[0]
        text = [
            "Slopes are in EUR/MWh per MW. Under periodic pricing, swings can grow only where the ratio of the "
            "supply's slope to the demand's is above one."
        ]
        shown = pd.DataFrame(
            {
                "price (EUR/MWh)": table["price"],
                "volume (MW)": table["volume"].map("{:,.1f}".format),
                "supply slope": table["supply_slope"],
                "demand slope": table["demand_slope"],
                "ratio": table["supply_slope"] / table["demand_slope"].abs(),
            }
        )
        if not auction.any():
            price, volume = number(first["price"], 6), shown["volume (MW)"].iloc[0]
            text.insert(0, f"The {first['curves']} curves cross at {price} EUR/MWh and {volume} MW.")
            shown = shown.iloc[:, 2:]
        yield Section("Exchange curves, by window", text, shown.reset_index(), noun="point")


def solve_exchange(case: Case) -> ExchangeEquilibrium:
    crossings, points = exchange_crossings(case), {}
    conjecture = case.market.conjecture or "residual"
    for crossing in tracked(crossings, "periods and windows"):
        own = case.model_copy(update={"suppliers": crossing.case.suppliers, "consumers": crossing.case.consumers})
        with in_scenario(crossing.name):
            points[crossing.name] = spot_point(own, crossing.name, 1 / len(crossings), MarketState.of(own), conjecture)
    return ExchangeEquilibrium(case, points, (BEHAVIOUR[conjecture],) * case.suppliers[0].strategic)
