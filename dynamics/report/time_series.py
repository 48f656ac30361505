"""The plot of a simulation. However many series there are, a few are named and the others are grey."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dynamics.large_signal.frequency_response import signal
from dynamics.large_signal.trajectory import Simulation
from dynamics.report.figures import (
    COLOURS,
    GREY,
    PRICE_LABEL,
    is_flat,
    literal,
    note_if_flat,
    pair_of_axes,
    place_legend,
    tidy,
)
from equilibrium.runtime.wording import counted

MOST_GREY_LINES = 150  # past this many, their envelope is drawn instead
MOST_NAMED_SHOCKS = 4
IN_SECONDS_UP_TO = 3.0  # minutes of a run
CLOSE_UP = 0.5  # minutes after the first shock that a longer run also shows on their own
FAR_APART = 3  # times the largest move: prices further apart would each look flat, so their changes are drawn
SAME_PRICE_DIGITS = 6  # buses whose prices agree to this many decimals differ only by rounding
_AREA_CAPTIONS = {
    "frequency": "The frequency falls while power is short, and rises while there is too much.",
    "export": "What each area sends to the others, beyond its schedule.",
    "reserve": "The reserve that secondary control calls on, to bring the frequency back.",
    "primary": "What the generators add by themselves as the frequency falls.",
}


def time_series(trajectory: Simulation, ax: Any = None) -> Figure:
    """Of a `Trajectory`: prices above quantities, with shocks and limits marked.

    A pair of axes gets both, and one gets the prices. A new figure also shows any areas.
    """
    if ax is None and len(trajectory.areas.columns):
        return _with_areas(trajectory)
    top, bottom = pair_of_axes(ax, (2, 1), (9, 6.5))
    price_panel(trajectory, top, beside=bool(bottom))
    point = trajectory.point
    title = f"{literal(point.case.name)}: response under {trajectory.pricing.rule} pricing"
    top.set_title(title + (f", from {literal(point.name)}" if point.name != "base" else ""), loc="left")
    if bottom:
        top.set_xlabel("" if top.get_shared_x_axes().joined(top, bottom) else top.get_xlabel())
        quantity_panel(trajectory, bottom, beside=True)
        bottom.set_title("", loc="left")
    return top.figure


def _with_areas(trajectory: Simulation) -> Figure:
    panels = [draw for draw, _ in run_panels(trajectory)]
    rows = (len(panels) + 1) // 2
    figure = Figure(figsize=(11, 3.3 * rows), layout="constrained")
    figure.suptitle(f"{literal(trajectory.point.case.name)}: response under {trajectory.pricing.rule} pricing")
    for place, draw in enumerate(panels, 1):
        draw(trajectory, figure.add_subplot(rows, 2, place))
    return figure


def run_panels(trajectory: Simulation) -> list[tuple[Callable[..., Figure], str]]:
    """How to draw each of a run's pictures, with its caption."""
    return [
        *_area_panels(trajectory),
        (price_panel, "The price after the disturbance. Where it does not level off, the market has not settled."),
        (quantity_panel, "How far each participant moves from where it began."),
    ]


def _area_panels(trajectory: Simulation) -> list[tuple[Callable[..., Figure], str]]:
    if not len(trajectory.areas.columns):
        return []
    kinds = [("frequency", "Frequency", "Hz from nominal", False)]
    if trajectory.areas.index[-1] > IN_SECONDS_UP_TO:
        kinds.append(("frequency", "Frequency in the first seconds", "Hz from nominal", True))
    if signal(trajectory.areas, "export").to_numpy().any():
        kinds.append(("export", "Exports", "Change from schedule (MW)", False))
    secondary = signal(trajectory.areas, "reserve").to_numpy().any()
    kinds.append(
        ("reserve", "Secondary reserve", "MW", False) if secondary else ("primary", "Primary response", "MW", False)
    )
    return [(partial(_area_panel, *kind), _AREA_CAPTIONS[kind[0]] * (not kind[3])) for kind in kinds]


def _area_panel(kind: str, title: str, label: str, close_up: bool, trajectory: Simulation, ax: Any) -> Figure:
    table = signal(trajectory.areas, kind)
    ranking = np.argsort(-table.abs().max().to_numpy(), kind="stable").tolist()
    unit = "Hz from nominal" if kind == "frequency" else "MW"
    note_if_flat(ax, table, f"Each area's {'export' if kind == 'export' else title.lower()}", unit)
    if not close_up:
        entries = _draw(ax, table, ranking, "other") + _marks(ax, trajectory, "area", False)
        return _finish(ax, entries, title, label, False)
    first = min(trajectory.events.query("kind == 'shock'")["time"], default=0.0)
    near = table.loc[first : first + CLOSE_UP]
    figure = _finish(ax, _draw(ax, near.set_axis(near.index - first), ranking, "other"), title, label, False)
    ax.set_xlabel(f"Seconds after minute {first:g}" if first else "Time (seconds)")
    return figure


def price_panel(trajectory: Simulation, ax: Any, beside: bool = False) -> Figure:
    prices, label = trajectory.prices, PRICE_LABEL
    note_if_flat(ax, prices, "The price", "$/MWh")
    if np.ptp(prices.mean()) > FAR_APART * np.ptp(prices.to_numpy(), axis=0).max() and not is_flat(prices.T):
        prices, label = prices - trajectory.point.prices, r"Change from equilibrium (\$/MWh)"
    prices = distinct_prices(prices)
    extremes, swings = [prices.mean().argmax(), prices.mean().argmin()], np.ptp(prices.to_numpy(), axis=0)
    entries = _draw(ax, prices, list(dict.fromkeys([*extremes, *np.argsort(-swings)])), "other")
    return _finish(ax, entries + _marks(ax, trajectory, "line", True), "Prices", label, beside)


def quantity_panel(trajectory: Simulation, ax: Any, beside: bool = False) -> Figure:
    changes = trajectory.quantities - trajectory.point.quantities
    note_if_flat(ax, changes, "The change in each quantity", "MW")
    entries = _draw(ax, changes, np.argsort(-changes.abs().max().to_numpy(), kind="stable").tolist(), "other")
    return _finish(
        ax, entries + _marks(ax, trajectory, "participant", False), "Quantities", "Change from equilibrium (MW)", beside
    )


def _finish(ax: Any, entries: list[tuple[Any, str]], title: str, label: str, beside: bool) -> Figure:
    tidy(ax)
    ax.set(xlabel="Time (minutes)", ylabel=label)
    if (end := ax.get_xlim()[1]) <= IN_SECONDS_UP_TO:
        ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, 60 * end)
        ax.set_xticks(
            [tick / 60 for tick in ticks if tick <= 60 * end], [f"{tick:g}" for tick in ticks if tick <= 60 * end]
        )
        ax.set_xlabel("Time (seconds)")
    ax.set_title(title, loc="left")
    place_legend(ax, entries, beside)
    return ax.figure


def distinct_prices(prices: pd.DataFrame) -> pd.DataFrame:
    """One column for all the buses whose prices move as one."""
    _, first, counts = np.unique(
        prices.to_numpy().round(SAME_PRICE_DIGITS) + 0.0, axis=1, return_index=True, return_counts=True
    )
    labels = {
        i: "all buses" if n == prices.shape[1] > 1 else f"bus {prices.columns[i]}" + f" and {n - 1:,} more" * int(n > 1)
        for i, n in sorted(zip(first, counts, strict=True))
    }
    labels = labels if prices.shape[1] > 1 else {0: "price"}
    return prices.iloc[:, list(labels)].set_axis(list(labels.values()), axis=1)


def _draw(ax: Axes, table: pd.DataFrame, ranking: list[int], noun: str) -> list[tuple[Any, str]]:
    times, values = table.index.to_numpy(), table.to_numpy()
    named, others = sorted(ranking[: len(COLOURS)]), ranking[len(COLOURS) :]
    entries: list[tuple[Any, str]] = []
    for order, (column, colour) in enumerate(zip(named, COLOURS, strict=False)):
        # Alternate dashes keep a series visible where another lies exactly on it.
        line = ax.plot(times, values[:, column], color=colour, lw=1.6, ls="--" if order % 2 else "-", zorder=3)[0]
        entries.append((line, literal(str(table.columns[column]), 28)))
    if len(others) > MOST_GREY_LINES:
        band = ax.fill_between(
            times, values[:, others].min(axis=1), values[:, others].max(axis=1), color=GREY, alpha=0.5, lw=0
        )
        entries.append((band, f"range of {counted(len(others), noun)}"))
    elif others:
        lines = LineCollection(
            [np.column_stack([times, values[:, column]]) for column in others],
            colors=GREY,
            lw=0.6,
            rasterized=len(others) > 20,
        )
        entries.append((ax.add_collection(lines), counted(len(others), noun)))
    ax.autoscale_view()
    ax.set_xlim(times[0], times[-1])
    return entries


def _marks(ax: Axes, trajectory: Simulation, kind: str, name_shocks: bool) -> list[tuple[Any, str]]:
    """Rules at the shocks, and ticks along the foot where limits switch."""
    events, entries = trajectory.events, []
    shocks = events[events["kind"] == "shock"]
    for time, text in zip(shocks["time"], shocks["event"], strict=True):
        rule = ax.axvline(time, color="#555555", ls=":", lw=1)
        if name_shocks and len(shocks) <= MOST_NAMED_SHOCKS:
            entries.append((rule, literal(f"{time:g} min: {text}", 28)))
        elif name_shocks:
            entries = [(rule, "shock")]
    if len(times := events.loc[events["kind"] == kind, "time"]):
        ticks = ax.plot(times, np.full(len(times), 0.02), "|", color="#555555", transform=ax.get_xaxis_transform())
        entries.append((ticks[0], "a limit switches"))
    return entries
