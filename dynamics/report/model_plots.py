"""Pictures that belong to one market model: contracts, mark-to-market, and the long-term iteration."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dynamics.report.figures import COLOURS, FLAT, GREY, legend_below, literal, new_axes, note_if_flat, says_only, tidy
from dynamics.report.models import model_report
from equilibrium import CaseError, Equilibrium
from equilibrium.runtime.wording import counted, number

MOST_SUPPLIERS = 12
VISIBLE_MOVE = 1e-3  # of the largest offer: less than a line's width on the plot
_MARKERS = "osD^vP*"


def contracts(market: Any, ax: Any = None, point: str | None = None) -> Figure:
    """Of a forward `Equilibrium`, each supplier's sales by consumer; of futures, the daily trades on path `point`."""
    _require(market, "contracts", "forward or futures")
    ax = new_axes(ax)
    if market.case.market.model == "futures":
        path, trades = _along(market, market.contracts, point)
        _stacked(ax, trades.pivot_table("quantity", "day", "supplier", "sum", sort=False), "No futures are traded.")
        prices = _along(market, market.trading_days, point)[1]["settlement_price"]
        days = trades["day"].unique()
        _name_ticks(ax, [f"{day:g}\n{number(price, 4)}" for day, price in zip(days, prices, strict=True)])
        ax.set(xlabel=r"Trading day, and its settlement price (\$/MWh)", ylabel="Sold that day (MW)")
        ax.set_title(f"Futures traded on path {literal(path, 20)}", loc="left")
        legend_below(ax, gap=48)
        return ax.figure
    sales = market.contracts.pivot_table("quantity", "supplier", "consumer", "sum", fill_value=0.0, sort=False)
    many = len(sales) > MOST_SUPPLIERS
    sales = sales.loc[sales.sum(axis=1).nlargest(MOST_SUPPLIERS).index] if many else sales
    _stacked(ax, sales, "Nothing is sold forward.", across=True)
    ax.set_yticks(range(len(sales)), [literal(name, 16) for name in sales.index])
    ax.invert_yaxis()
    ax.set(xlabel="Sold forward (MW)", ylabel="Largest suppliers" if many else "Supplier")
    ax.set_title("Contracts, by consumer", loc="left")
    legend_below(ax)
    return ax.figure


def mark_to_market(market: Any, ax: Any = None, point: str | None = None) -> Figure:
    """Of a futures `Equilibrium`, the cash that each player receives on each trading day, on path `point`."""
    _require(market, "mark_to_market", "futures")
    ax, (path, flows) = new_axes(ax), _along(market, market.mark_to_market, point)
    cash = flows.pivot_table("cash", "day", "player", "sum", sort=False)
    _stacked(ax, cash, "No cash changes hands before delivery.")
    _name_ticks(ax, [f"{day:g}" for day in cash.index])
    ax.set(xlabel="Trading day (days from the start)", ylabel=r"Cash received (\$)")
    ax.set_title(f"Mark-to-market on path {literal(path, 20)}", loc="left")
    legend_below(ax)
    return ax.figure


def iteration(market: Any, ax: Any = None, point: str | None = None) -> Figure:
    """Of a long-term `Equilibrium`, each firm's offer at each step in period `point`, by default the slowest."""
    _require(market, "iteration", "long-term")
    ax, name = new_axes(ax), market.point_named(point or market.iteration["steps"].idxmax()).name
    path = market.path.loc[name]
    note_if_flat(ax, path, "Over the iteration, each firm's offer", "MW")
    # The long tail of a run that converges shows nothing.
    moving = np.flatnonzero((path - path.iloc[-1]).abs().max(axis=1) > VISIBLE_MOVE * path.abs().max().max())
    path = path.iloc[: min(int(1.3 * moving.max(initial=0)) + 5, 120)]
    largest = path.mean().nlargest(len(COLOURS)).index
    for i, firm in enumerate(path.columns[path.columns.isin(largest)]):
        ax.plot(
            path[firm], color=COLOURS[i], marker=_MARKERS[i], ms=4, markevery=(i, len(largest)), label=literal(firm, 20)
        )
    if len(others := path.columns.difference(largest)):
        ax.plot(path[others], color=GREY, lw=0.7, zorder=1)[0].set_label(counted(len(others), "other"))
    tidy(ax)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="Iteration (steps)", ylabel="Offer (MW)")
    ax.set_title(f"Long-term iteration at {literal(name, 20)}", loc="left")
    legend_below(ax)
    return ax.figure


_CAPTIONS = {
    contracts: "What each supplier has sold ahead of delivery.",
    mark_to_market: "As the futures price moves, those above zero are paid by those below.",
    iteration: "The firms revise their offers step by step. If the lines level off, they have found an equilibrium.",
}


def plots_of(market: Any) -> list[tuple[Callable[..., Figure], str]]:
    """The model's own plots, each with its caption. With no strategic firm there is no iteration to show."""
    offered = [(draw, text) for draw, text in _CAPTIONS.items() if draw.__name__ in model_report(market).plots]
    return [(draw, text) for draw, text in offered if draw is not iteration or market.theta]


def _require(market: Equilibrium, plot: str, models: str) -> None:
    if plot not in model_report(market).plots:
        raise CaseError(f"this plot needs the result of solving a {models} market")


def _along(market: Equilibrium, table: pd.DataFrame, point: str | None) -> tuple[str, pd.DataFrame]:
    """A futures point's path, and the table's rows for the nodes on it."""
    path = market.point_named(point).name.partition("/")[0]
    return path, table[[path.startswith(history) for history in table["history"]]]


def _stacked(ax: Any, table: pd.DataFrame, if_empty: str, across: bool = False) -> None:
    """One bar per row, with gains stacked above zero and losses below. Lesser columns are summed in grey."""
    if not (table.abs() > FLAT).to_numpy().any():
        says_only(ax, if_empty)
    named = table.columns[table.columns.isin(table.abs().sum().nlargest(len(COLOURS) - 1).index)]
    rest = table.drop(columns=named)
    parts = [(table[name], colour, literal(name, 20)) for name, colour in zip(named, COLOURS, strict=False)]
    if rest.shape[1]:
        parts += [
            (rest.clip(lower=0).sum(axis=1), GREY, counted(rest.shape[1], "other")),
            (rest.clip(upper=0).sum(axis=1), GREY, ""),
        ]
    above, below = np.zeros((2, len(table)))
    for values, colour, label in parts:
        start = np.where(values >= 0, above, below)
        (ax.barh if across else ax.bar)(
            range(len(table)), values, 0.7, start, color=colour, label=label, ec="white", lw=0.5
        )
        above, below = above + values.clip(lower=0).to_numpy(), below + values.clip(upper=0).to_numpy()
    ax.use_sticky_edges = across
    tidy(ax)
    ax.grid(False, axis="y" if across else "x")


def _name_ticks(ax: Any, labels: list[str]) -> None:
    step = 1 + (len(labels) - 1) // 7
    ax.set_xticks(range(len(labels))[::step], labels[::step])
