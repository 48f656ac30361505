"""What an exchange's curves add to the reports."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dynamics.report.content import ModelReport, Section
from equilibrium.models.exchange import ExchangeEquilibrium
from equilibrium.runtime.wording import number


def _data(market: ExchangeEquilibrium) -> dict[str, Any]:
    return {"crossings": market.crossings.reset_index().to_dict("records")}


def _sections(market: ExchangeEquilibrium) -> Iterator[Section]:
    table = market.crossings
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
        price, volume = number(first["price"]), number(first["volume"])
        text.insert(0, f"The {first['curves']} curves cross at {price} EUR/MWh and {volume} MW.")
        shown = shown.iloc[:, 2:]
    yield Section("Exchange curves, by window", text, shown.reset_index(), noun="point")


REPORT = ModelReport(_sections, data=_data)
