"""What forward contracts add to the reports. Futures share the parts that have public names."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import ModelReport, Section
from dynamics.report.wording import accuracy
from equilibrium.models.contracts.forward import CONCERN_WEIGHT
from equilibrium.models.contracts.result import ContractEquilibrium
from equilibrium.runtime.wording import apart, counted, listed, number


def contract_data(market: ContractEquilibrium) -> dict[str, Any]:
    data = {
        "contracts": records(market.contracts),
        "contract_residual": market.contract_residual,
        "players": records(market.players.rename_axis("name").reset_index()),
        "profits": market.profits.to_dict("index"),
        "limit_changes": records(market.limit_changes),
    }
    if market.case.market.real_time:
        data["day_ahead_prices"] = market.day_ahead.prices.to_dict("index")
    return data


def contract_tables(market: ContractEquilibrium) -> dict[str, pd.DataFrame]:
    profits = {"profit": market.profits.stack(), "profit_without": market.profits_without_contracts.stack()}
    return {
        "contracts": market.contracts,
        "players": market.players.reset_index(),
        "profits": pd.DataFrame(profits).reset_index(),
        "limit_changes": market.limit_changes,
    }


def contract_defaults(market: ContractEquilibrium, concern_weight: float = CONCERN_WEIGHT) -> Iterator[str]:
    settings = market.case.market
    yield "stability in real time" if settings.real_time else "stability a day ahead"
    if any(participant.concern for participant in market.case.participants):
        yield f"concern_weight {concern_weight if settings.concern_weight is None else settings.concern_weight:g}"


def _sections(market: ContractEquilibrium) -> Iterator[Section]:
    yield _contracts_section(market)
    yield players_section(market)
    yield limits_section(market)


def _contracts_section(market: ContractEquilibrium) -> Section:
    table = market.contracts.query("quantity > 0")
    volume = table["quantity"].sum()
    text = f"{len(table):,} of {counted(len(market.contracts), 'pair')} trade"
    if volume:
        text += f", {number(volume)} MW in all at {number(table['quantity'] @ table['price'] / volume)} $/MWh"
    order = np.argsort(-table["quantity"].to_numpy(), kind="stable")
    table.columns = [
        "supplier",
        "consumer",
        "quantity (MW)",
        "price ($/MWh)",
        "supplier's intercept",
        "consumer's intercept",
    ]
    shown = table if volume else None
    return Section("Contracts", [f"{text}.", *remarks(market)], shown, (), order, "largest", "contract")


def remarks(market: ContractEquilibrium) -> Iterator[str]:
    if market.sold_out:
        yield f"Sold out: {listed(market.sold_out)}."
    yield f"Found by {listed(market.methods)}; every player's conditions hold to {accuracy(market.contract_residual)}."


def players_section(market: ContractEquilibrium) -> Section:
    prices = apart(*market.mean_day_ahead_prices)
    text = [f"The day-ahead price averages {prices[0]} $/MWh with contracts, and {prices[1]} without."]
    table = market.players[["position", "price", "profit", "profit_without", "deviation", "deviation_without"]]
    table.columns = [
        "position (MW)",
        "price ($/MWh)",
        "profit ($)",
        "profit without",
        "deviation ($)",
        "deviation without",
    ]
    if len(market.day_ahead.points) > 1:
        over = "all the day-ahead points" if market.unsolved else "the points"
        text.append(f"Figures are means over {over}, and the deviation is the profit's standard deviation.")
    else:
        table = table.iloc[:, :4]
    order = np.argsort(-table.iloc[:, 0].abs().to_numpy(), kind="stable")
    table = table.rename_axis("player").reset_index()
    return Section("With and without contracts", text, table, (), order, "largest", "player")


def limits_section(market: ContractEquilibrium) -> Section:
    title, table = "Day-ahead limits that contracts changed", market.limit_changes
    points = table["point"].unique()
    if not len(points):
        return Section(title, ["None: the same limits hold without contracts, so the day-ahead modes are the same."])
    text = (
        f"Contracts change which limits hold, and so can change the modes, at {len(points):,} of "
        f"{counted(len(market.day_ahead.points), 'point')}: {listed(points)}."
    )
    table = table.drop(columns="kind").rename(columns=lambda column: column.replace("_", " "))
    return Section(title, [text], table, noun="change")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows for the JSON report."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


REPORT = ModelReport(_sections, contract_defaults, contract_data, contract_tables, plots=("contracts",))
