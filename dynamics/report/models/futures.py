"""What futures add to the reports."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import ModelReport, Section
from dynamics.report.models.forward import (
    contract_data,
    contract_defaults,
    contract_tables,
    limits_section,
    players_section,
    records,
    remarks,
)
from equilibrium.models.contracts.futures import CONCERN_WEIGHT
from equilibrium.models.contracts.futures_result import FuturesEquilibrium
from equilibrium.runtime.wording import apart, counted, number, percent

MOST_DAY_COLUMNS = 6


def _data(market: FuturesEquilibrium) -> dict[str, Any]:
    nodes = "trading_days" if market.case.market.path else "tree"
    return {
        **contract_data(market),
        nodes: records(market.trading_days),
        "mark_to_market": records(market.mark_to_market),
    }


def _tables(market: FuturesEquilibrium) -> dict[str, pd.DataFrame]:
    return {**contract_tables(market), "trading_days": market.trading_days, "mark_to_market": market.mark_to_market}


def _defaults(market: FuturesEquilibrium) -> Iterator[str]:
    settings = market.case.market
    yield from contract_defaults(market, CONCERN_WEIGHT)
    yield f"delivery on day {settings.delivery_day:g}, at {percent(settings.interest)} interest"


def _sections(market: FuturesEquilibrium) -> Iterator[Section]:
    path, nodes = market.case.market.path, market.trading_days
    days = nodes.groupby("day")
    table = days[["settlement_price", "volume", "position"]].mean()
    table.columns = ["settlement price ($/MWh)", "net new volume (MW)", "position (MW)"]
    if path:
        text = f"Along the path {path}."
    else:
        text = f"Means over the tree's {counted(len(nodes), 'node')}; market.path chooses one path."
        table["lowest price"], table["highest price"] = (
            days["settlement_price"].min(),
            days["settlement_price"].max(),
        )
    first, last = apart(*table.iloc[[0, -1], 0])
    text += (
        f" The futures price goes from {first} to {last} $/MWh, with {number(table.iloc[-1, 2])} MW held at the end."
    )
    yield Section("Trading days", [text, *remarks(market)], table.reset_index(), noun="day")
    if path:
        yield _cash_section(market)
    yield players_section(market)
    yield limits_section(market)


def _cash_section(market: FuturesEquilibrium) -> Section:
    flows, days = market.mark_to_market.groupby("player", sort=False), market.case.market.trading_days
    cash = market.mark_to_market["cash"].to_numpy().reshape(len(days), -1)
    table = pd.DataFrame(dict(zip((f"day {day:g}" for day in days), cash, strict=True)), flows.size().index)
    table = table if len(days) <= MOST_DAY_COLUMNS else table.iloc[:, :0]
    table = table.assign(total=flows["cash"].sum(), interest=flows["interest"].sum()).round(2)
    order = np.argsort(-table["total"].abs().to_numpy(), kind="stable")
    text = "Cash received, in $, and the interest that it earns by delivery. Each sums to zero over the players."
    return Section("Mark to market", [text], table.rename_axis("player").reset_index(), (), order, "largest", "player")


REPORT = ModelReport(_sections, _defaults, _data, _tables, plots=("contracts", "mark_to_market"))
