"""Any column of a sweep, against the values that were swept."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dynamics.report.figures import (
    COLOURS,
    GREY,
    RATE_LABEL,
    UNSTABLE,
    is_flat,
    legend_below,
    literal,
    new_axes,
    remark,
    tidy,
)
from dynamics.report.sweep_plots import axis_label, grid_of, paint
from dynamics.studies.sweeps import SweepResult, check_column
from equilibrium.runtime.wording import counted, number

MOST_LINES = 5  # values of the second path that each get a line; more make a map
MOST_KINDS = 12  # texts that are told apart; the rarer ones share a label
_LABELS = {
    "growth_rate": RATE_LABEL,
    "frequency": "Swings of the critical mode (cycles/min)",
    "damping": "Damping of the critical mode",
    "mean_price": r"Mean price (\$/MWh)",
    "shock_margin": "Shock margin (share of consumption)",
}
_VERDICTS = {"stable": COLOURS[0], "marginal": COLOURS[4], "unstable": UNSTABLE, "no equilibrium": GREY}


def sweep_column(result: SweepResult, ax: Any = None, column: str = "mean_price") -> Figure:
    """Of a `Sweep`, one `column` of its table: a curve over one value, and a few curves or a map over two."""
    check_column(column, list(result.table))
    ax, table = new_axes(ax, (8, 5.2)), result.table.drop_duplicates(list(result.paths))
    table, label = table.sort_values(list(result.paths)), _label(result, column)
    numeric, two = table[column].dtype.kind == "f", len(result.paths) == 2
    values = table[column] if numeric else _kinds(table[column])
    known, same = values.dropna(), ""
    if numeric and len(known) > 1 and is_flat(known):  # or the axis would magnify the rounding errors
        values, same = values.mask(values.notna(), known.iloc[0]), f", {number(known.iloc[0])} throughout"
    if two and not (numeric and table[result.paths[1]].nunique() <= MOST_LINES):
        entries = _map(result, table, values, label, ax)
    else:
        entries = _curves(result, table, values, ax)
        ax.set_ylabel(label)
    _tick_values(ax.xaxis, table[result.paths[0]])
    ax.set_xlabel(axis_label(result, result.paths[0]))
    ax.set_title(f"{literal(result.case.name)}: {literal(column)}{same}", loc="left")
    if known.empty:
        remark(ax, "No row of this sweep has a value")
        ax.set_yticks(ax.get_yticks() if ax.collections else [])
    legend_below(ax, entries)
    return ax.figure


def _label(result: SweepResult, column: str) -> str:
    if column in result.paths:
        return axis_label(result, column)
    return _LABELS.get(column, column.replace("_", " ").capitalize())


def _kinds(texts: pd.Series) -> pd.Series:
    """A column of text, as labels."""
    texts = texts.replace({"none": "no equilibrium"} if texts.name in ("verdict", "recovery") else {"": "–"})
    if len(counts := texts.value_counts()) > MOST_KINDS:
        named = counts.index[: MOST_KINDS - 1]
        texts = texts.where(texts.isin(named), counted(len(counts) - len(named), "other"))
    return texts


def _curves(result: SweepResult, table: pd.DataFrame, values: pd.Series, ax: Any) -> list[tuple[Any, str]]:
    """One for each value of a second path, with the unstable settings crossed."""
    x, entries = table[result.paths[0]], []
    tidy(ax)
    if values.dtype.kind != "f":
        codes, kinds = pd.factorize(values)
        ax.plot(x, codes, "o", color=COLOURS[0])
        ax.set_yticks(range(len(kinds)), [literal(kind, 32) for kind in kinds])
        ax.set_ylim(-0.5, len(kinds) - 0.5)
        return []
    if len(result.paths) == 1:
        ax.plot(x, values, ".-", color=COLOURS[0])
    else:
        for order, (level, own) in enumerate(values.groupby(table[result.paths[1]])):
            line = ax.plot(x[own.index], own, marker=".", color=COLOURS[order], ls="--" if order % 2 else "-")[0]
            entries.append((line, f"{axis_label(result, result.paths[1])} = {level:g}"))
    if (unstable := (table["verdict"] == "unstable") & np.isfinite(values)).any():
        entries.append((ax.plot(x[unstable], values[unstable], "x", color="black", ms=7)[0], "unstable"))
    unsolved = table["verdict"] == "none"
    gaps = [
        (unsolved, "s", 0.025, "no equilibrium"),
        (values.isna() & ~unsolved, "o", 0.025, "no value"),
        (np.isinf(values), "^", 0.975, "infinite"),
    ]
    for rows, marker, height, text in gaps:
        if rows.any():
            style = {"color": "#555555", "mfc": "none", "transform": ax.get_xaxis_transform()}
            entries.append((ax.plot(x[rows], np.full(rows.sum(), height), marker, **style)[0], text))
    ax.margins(y=0.1)
    return entries


def _map(result: SweepResult, table: pd.DataFrame, values: pd.Series, label: str, ax: Any) -> list[tuple[Any, str]]:
    cells = grid_of(result, values)
    if values.dtype.kind == "f":
        finite, unsolved = values[np.isfinite(values)], grid_of(result, table["verdict"]) == "none"
        kinds = [(unsolved, GREY, "no equilibrium"), (cells.isna() & ~unsolved, "#EEEEEE", "no value")]
        kinds.append((np.isinf(cells), COLOURS[3], "infinite"))
        if not is_flat(finite):
            shades = np.ma.masked_invalid(cells.to_numpy())
            mesh = ax.pcolormesh(cells.columns, cells.index, shades, shading="nearest", rasterized=True)
            ax.figure.colorbar(mesh, ax=ax, label=label).formatter.set_useOffset(False)
        elif len(finite):
            kinds.append((np.isfinite(cells), COLOURS[5], number(finite.iloc[0])))
    else:
        palette: dict[str, Any] = _VERDICTS if values.name == "verdict" else {}
        kinds = [
            (cells == kind, palette.get(kind, colormaps["Paired"](order)), literal(kind, 60))
            for order, kind in enumerate(values.unique())
        ]
    entries = paint(ax, kinds)
    if values.name != "verdict" and (unstable := grid_of(result, table["verdict"]) == "unstable").any(axis=None):
        hatch: dict[str, Any] = {"hatch": "///", "facecolor": "none", "edgecolor": "#F0A070", "lw": 0}
        ax.pcolor(
            cells.columns,
            cells.index,
            np.ma.masked_array(unstable, ~unstable),
            shading="nearest",
            rasterized=True,
            **hatch,
        )
        entries.append((Patch(**hatch), "unstable"))
    _tick_values(ax.yaxis, table[result.paths[1]])
    ax.set_ylabel(axis_label(result, result.paths[1]))
    return entries


def _tick_values(axis: Any, swept: pd.Series) -> None:
    """Whole values, such as a number of firms, get whole ticks."""
    if (swept % 1 == 0).all():
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
