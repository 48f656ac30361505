"""A sequence over time: its prices, its stores' levels and its margins."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dynamics.report.figures import (
    COLOURS,
    GREY,
    PRICE_LABEL,
    UNSTABLE,
    literal,
    note_if_flat,
    place_legend,
    says_only,
    tidy,
)
from dynamics.report.time_series import distinct_prices
from dynamics.studies.analysis import Analysis
from dynamics.studies.timeline import Timeline
from equilibrium import CaseError
from equilibrium.runtime.wording import counted, number
from equilibrium.solvers.arrays import Floats

MOST_NAMED = 5
MOST_STEPS = 400  # with more periods, each step shows a stretch's mean within its range
DAYS_FROM = 120  # hours
HEADROOM = 1.25  # above the largest finite margin, where an endless one is drawn
WIDEST_MARGIN = 10  # times the rule's own setting; larger margins would flatten those that matter
_SHADES = {
    "unstable": (UNSTABLE, "unstable"),
    "cycles": (COLOURS[3], "no recovery"),
    "near": (COLOURS[4], "near the edge"),
}

Entries = list[tuple[Any, str]]


def sequence(subject: Any, ax: Any = None) -> Figure:
    """Of a sequence's `Equilibrium` or `Stability`: prices, levels and margins over time, on up to three axes.

    The periods at risk are shaded.
    """
    import matplotlib.pyplot as plt

    panels = [draw for draw, _ in sequence_panels(subject)]
    if ax is None:
        size = 9, 0.8 + 2.3 * len(panels)
        ax = plt.subplots(len(panels), sharex=True, figsize=size, layout="constrained")[1]
    used = list(zip(panels, np.ravel(ax), strict=False))
    for draw, axes in used:
        draw(subject, axes, beside=True)
        axes.set_title("", loc="left")
    for _, axes in used[:-1]:
        axes.set_xlabel("")
    used[0][1].set_title(literal(_market(subject).case.name), loc="left")
    return used[0][1].figure


def sequence_panels(subject: Any) -> list[tuple[Callable[..., Figure], str]]:
    """Those that this equilibrium or analysis has, each with its caption."""
    panels: list[tuple[Callable[..., Figure], str]] = [
        (_prices, "The price in each period. Any periods at risk are shaded.")
    ]
    if _market(subject).case.storage:
        panels.append((_levels, "The energy that the stores hold. It rises as they charge."))
    if isinstance(subject, Analysis):
        panels.append(
            (_margins, "Each period's margin. The market is unstable where it lies below the rule's own setting.")
        )
    return panels


def _market(subject: Any) -> Any:
    market = subject.equilibrium if isinstance(subject, Analysis) else subject
    if not hasattr(market, "levels"):
        raise CaseError("this plot needs the result of solving a sequence, or its analysis")
    return market


def _clock(subject: Any) -> tuple[Floats, str]:
    """The periods' edges, and their unit."""
    edges = np.append(0, _market(subject).hours.cumsum())
    return (edges / 24, "days") if edges[-1] > DAYS_FROM else (edges, "hours")


def _prices(subject: Any, ax: Any, beside: bool = False) -> Figure:
    prices = distinct_prices(_market(subject).prices)
    note_if_flat(ax, prices, "The price", "$/MWh")
    if prices.shape[1] > MOST_NAMED:
        mean = pd.DataFrame({"mean, by consumption": [p.mean_price for p in _market(subject).points.values()]})
        entries = _steps(ax, _clock(subject)[0], mean)
        spread = prices.min(axis=1).to_numpy(), prices.max(axis=1).to_numpy()
        entries.append((_band(ax, _clock(subject)[0], *spread, GREY), "range over the buses"))
    else:
        entries = _steps(ax, _clock(subject)[0], prices)
    return _finish(subject, ax, entries, "Prices", PRICE_LABEL, beside)


def _levels(subject: Any, ax: Any, beside: bool = False) -> Figure:
    market, edges = _market(subject), _clock(subject)[0]
    levels = market.levels
    largest = levels.columns[np.argsort(-levels.max().to_numpy(), kind="stable")]
    named, others = (largest, largest[:0]) if len(largest) <= MOST_NAMED else np.split(largest, [MOST_NAMED - 1])
    table = pd.concat([market.initial_levels.to_frame().T, levels])
    note_if_flat(ax, table, "Each store's level", "MWh")
    shown = table[named].assign(**{counted(len(others), "other"): table[others].sum(axis=1)} if len(others) else {})
    if len(levels) > MOST_STEPS:
        entries = _steps(ax, edges, shown.iloc[1:])
    else:
        lines = zip(shown.items(), COLOURS, strict=False)
        entries = [(ax.plot(edges, own, color=colour, lw=1.6)[0], literal(name, 28)) for (name, own), colour in lines]
    return _finish(subject, ax, entries, "Stored energy", "Level (MWh)", beside)


def _margins(subject: Analysis, ax: Any, beside: bool = False) -> Figure:
    timeline, edges = Timeline.of(subject), _clock(subject)[0]
    margins, present = timeline.margins, timeline.present
    if np.isinf(margins).all():
        says_only(ax, f"In every period, the market bears any {timeline.setting} against small disturbances.")
    else:
        note_if_flat(ax, margins, f"The longest stable {timeline.setting}", "minutes")
    top = HEADROOM * (max(margins[np.isfinite(margins)].max(initial=0), present or 0) or 1.0)
    top = min(top, WIDEST_MARGIN * (present or np.inf))
    at = _stretches(len(margins))
    least = np.minimum(np.minimum.reduceat(margins, at[:-1]), top)
    label = "margin" if len(least) == len(margins) else "least margin"
    entries = [(ax.stairs(least, edges[at], baseline=None, color=COLOURS[0], lw=1.6, zorder=3), label)]
    if present:
        entries.append((ax.axhline(present, color=UNSTABLE, lw=1.2, ls="--"), f"the rule's {present:g} min"))
    ax.set_ylim(-0.03 * top, 1.06 * top)
    figure = _finish(subject, ax, entries, "Margins", f"Longest stable {timeline.setting} (min)", beside)
    if (margins >= top).any():
        ticks = [tick for tick in ax.get_yticks() if 0 <= tick < 0.92 * top]
        beyond = "any" if np.isinf(margins[margins >= top]).all() else f"≥ {number(top, 3)}"
        ax.set_yticks([*ticks, top], [*(f"{tick:g}" for tick in ticks), beyond])
    return figure


def _stretches(count: int) -> Any:
    """The first period of each step that is drawn, and the end. Long sequences go by whole days where they can."""
    size = -(-count // MOST_STEPS)
    return np.append(np.arange(0, count, 24 if 12 < size < 24 else size), count)


def _steps(ax: Any, edges: Floats, table: pd.DataFrame) -> Entries:
    entries, at = [], _stretches(len(table))
    for order, ((name, series), colour) in enumerate(zip(table.items(), COLOURS, strict=False)):
        values, whole = series.to_numpy(), len(at) > len(table)
        means = np.add.reduceat(values * np.diff(edges), at[:-1]) / np.diff(edges[at])
        style = {"lw": 1.6, "ls": "--" if order % 2 else "-"} if whole else {"lw": 1.0}
        line = ax.stairs(means, edges[at], baseline=None, color=colour, zorder=3, **style)
        entries.append((line, literal(str(name), 28)))
        if not whole:
            _band(ax, edges, values, values, colour, alpha=0.15)
    return entries


def _band(ax: Any, edges: Floats, low: Floats, high: Floats, colour: str, alpha: float = 0.5) -> Any:
    at = _stretches(len(low))
    least, most = np.minimum.reduceat(low, at[:-1]), np.maximum.reduceat(high, at[:-1])
    return ax.stairs(most, edges[at], baseline=least, fill=True, color=colour, alpha=alpha, lw=0)


def _shade(stability: Analysis, ax: Any) -> Entries:
    """Behind a day; a year has too many such periods for that, so they are marked along the foot."""
    timeline, edges, entries = Timeline.of(stability), _clock(stability)[0], []
    long = len(edges) > MOST_STEPS
    for risk, (colour, label) in _SHADES.items():
        if spans := [(edges[run.start], edges[run.stop] - edges[run.start]) for run in timeline.runs(risk)]:
            style = {"lw": 0.3, "edgecolor": colour, "rasterized": True} if long else {"lw": 0, "alpha": 0.18}
            place = {"yrange": (0, 0.03 if long else 1), "transform": ax.get_xaxis_transform()}
            entries.append((ax.broken_barh(spans, facecolor=colour, **place, **style), label))
    return entries


def _finish(subject: Any, ax: Any, entries: Entries, title: str, label: str, beside: bool) -> Figure:
    tidy(ax)
    ax.use_sticky_edges = False
    ax.autoscale_view()
    (edges, unit), limits = _clock(subject), ax.get_ylim()
    entries += _shade(subject, ax) if isinstance(subject, Analysis) else []
    ax.set(xlabel=f"Time ({unit})", ylabel=label, xlim=(edges[0], edges[-1]), ylim=limits)
    ax.set_title(title, loc="left")
    place_legend(ax, entries, beside)
    return ax.figure
