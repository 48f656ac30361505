"""What a sequence of periods adds to the reports."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import ModelReport, Section
from equilibrium.models.sequence.result import STORE_COLUMNS, SequenceEquilibrium, SequencePoint
from equilibrium.runtime.wording import number

SHOWN_DECIMALS = 6  # of a MWh or a dollar: a total of many periods carries their rounding


def _data(market: SequenceEquilibrium) -> dict[str, Any]:
    whole = {"hours": float(market.hours.sum()), "cost": market.total_cost, "residual": market.residual}
    return {"sequence": whole | {"initial_levels": market.initial_levels.to_dict()}}


def _point_data(point: SequencePoint) -> dict[str, Any]:
    stores = zip(point.case.storage, point.store_figures.T.tolist(), strict=True)
    return {"hours": point.hours, "storage": {s.name: dict(zip(STORE_COLUMNS, own, strict=True)) for s, own in stores}}


def _tables(market: SequenceEquilibrium) -> dict[str, pd.DataFrame]:
    return {"storage": market.storage.reset_index()} if market.case.storage else {}


def _sections(market: SequenceEquilibrium) -> Iterator[Section]:
    if not (stores := market.case.storage):
        return
    hours, prices, figures = market.hours.to_numpy(), market.prices, market.storage
    drawn, given, spilled, level, value = (figures[key].to_numpy().reshape(len(hours), -1) for key in STORE_COLUMNS)
    paid = prices[[store.bus or prices.columns[0] for store in stores]].to_numpy()
    columns = {
        "storage": [store.name for store in stores],
        "drawn (MWh)": hours @ drawn,
        "given (MWh)": hours @ given,
        "spilled (MWh)": hours @ spilled,
        "most held (MWh)": level.max(axis=0),
        "mean value ($/MWh)": hours @ value / hours.sum(),
        "net sales ($)": hours @ (paid * (given - drawn)),
    }
    table = pd.DataFrame(columns).round(SHOWN_DECIMALS).drop(columns=[] if spilled.any() else ["spilled (MWh)"])
    text = f"Totals over {number(hours.sum(), 6)} h. The value is that of one more MWh in the store."
    order = np.argsort(-(hours @ given), kind="stable")
    yield Section("Storage", [text], table, ranking=order, ranked_by="busiest", noun="store")


REPORT = ModelReport(_sections, _data, _tables, _point_data)
