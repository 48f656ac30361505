"""The root locus and the stability map."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from dynamics.report.figures import (
    COLOURS,
    GREY,
    RATE_LABEL,
    UNSTABLE,
    complex_plane,
    legend_below,
    literal,
    new_axes,
    pair_of_axes,
    tidy,
)
from dynamics.studies.sweeps import SweepResult, swept_rule
from equilibrium import CaseError
from equilibrium.runtime.wording import number

_UNITS = {
    "interval": "min",
    "response_time": "min",
    "ramp": "MW/min",
    "gain": "$/MWh per MW·min",
    **dict.fromkeys(("load", "limit", "min", "max", "forward"), "MW"),
    **dict.fromkeys(("intercept", "reference_price", "spot_cap", "forward_cap"), "$/MWh"),
    **dict.fromkeys(("slope", "rho"), "$/MWh per MW"),
}


def axis_label(result: SweepResult, path: str) -> str:
    if path.endswith("*"):
        return literal(f"factor on {path[:-1]}", 70)
    special = {
        "pricing.delay": swept_rule(result).delay_unit,
        "pricing.tau": "MW·min² per $/MWh",
    }
    key = path.rpartition(".")[2]
    unit = special.get(path) or ("$/MWh per MW/min" if key == "tau" else _UNITS.get(key))
    return literal(f"{path} ({unit})" if unit else path, 70)


def grid_of(result: SweepResult, values: pd.Series) -> pd.DataFrame:
    """A column of a sweep over two values, or some of its rows, with the first value across and the second down."""
    across, up = result.paths
    places = result.table.loc[values.index, [up, across]]
    return values.set_axis(pd.MultiIndex.from_frame(places))[~places.duplicated().to_numpy()].unstack()


def paint(ax: Axes, kinds: Iterable[tuple[pd.DataFrame, Any, str]]) -> list[tuple[Any, str]]:
    """Give each kind of a map's cells its colour. Returns the legend's entries for the kinds that have any."""
    entries = []
    for cells, colour, label in kinds:
        if (chosen := cells.to_numpy(bool)).any():
            shades = np.ma.masked_array(chosen, ~chosen)
            ax.pcolormesh(cells.columns, cells.index, shades, cmap=ListedColormap([colour]), shading="nearest")
            entries.append((Patch(color=colour), label))
    return entries


def root_locus(result: SweepResult, ax: Any = None) -> Figure:
    """Of a `Sweep` over one value, the tracked roots. A pair of axes, or a new figure, also gets the growth rate."""
    if len(result.paths) != 1:
        raise CaseError("a root locus needs a sweep over one value")
    plane, rates = pair_of_axes(ax, (1, 2), (11, 4.8))
    (path,), values, roots = result.paths, result.branches.index.to_numpy(), result.branches.to_numpy()
    for branch in roots.T:
        plane.plot(branch.real, branch.imag, color=GREY, lw=0.8)
    dots = plane.scatter(roots.real, roots.imag, c=np.repeat(values, roots.shape[1]), s=12, cmap="viridis", zorder=3)
    changed = (result.table["active_set_change"] != "").to_numpy()
    plane.scatter(
        roots[changed].real, roots[changed].imag, s=45, marker="s", facecolors="none", edgecolors=COLOURS[4], zorder=4
    )
    plane.figure.colorbar(dots, ax=plane, label=axis_label(result, path))
    complex_plane(plane, roots[~np.isnan(roots)], bool(swept_rule(result).sampling_interval))
    plane.set_title(f"{literal(result.case.name)}: root locus", loc="left")
    if rates:
        _growth_curve(result, rates, changed)
    return plane.figure


def _growth_curve(result: SweepResult, ax: Axes, changed: np.ndarray) -> None:
    table, values = result.table, result.table[result.paths[0]].to_numpy()
    ax.plot(values, table["growth_rate"], ".-", color=COLOURS[0], label="least stable mode")
    ax.axhline(0, color="black", lw=0.8)
    for i, value in enumerate(result.boundaries["value"]):
        label = f"boundary at {number(value, 5)}" if len(result.boundaries) <= 4 else None if i else "boundary"
        ax.axvline(value, color=UNSTABLE, ls="--", lw=1.2, label=label)
    marks = [
        (changed, "s", COLOURS[4], "active set changes"),
        (table["verdict"] == "none", "x", "black", "no equilibrium"),
        ((table["verdict"] == "unstable") & table["growth_rate"].isna(), "^", UNSTABLE, "supply cannot follow"),
    ]
    for rows, marker, colour, label in marks:
        if rows.any():
            foot = np.full(rows.sum(), 0.025)
            ax.plot(
                values[rows], foot, marker, color=colour, mfc="none", label=label, transform=ax.get_xaxis_transform()
            )
    ax.margins(y=0.1)
    ax.set(xlabel=axis_label(result, result.paths[0]), ylabel=RATE_LABEL)
    ax.set_title("Above zero is unstable", loc="left")
    tidy(ax)
    legend_below(ax)


def stability_map(result: SweepResult, ax: Any = None) -> Figure:
    """Of a `Sweep` over two values, the growth rate, with the boundary of stability."""
    if len(result.paths) != 2:
        raise CaseError("a stability map needs a sweep over two values")
    ax = new_axes(ax, (8, 5.8))
    across, up = result.paths
    rates, verdicts = (grid_of(result, result.table[key]) for key in ("growth_rate", "verdict"))
    x, y, growth = rates.columns.to_numpy(), rates.index.to_numpy(), np.ma.masked_invalid(rates.to_numpy())
    sizes = np.abs(growth.compressed())
    reach = float(sizes.max(initial=0)) or 1.0
    norm = SymLogNorm(
        10 ** np.floor(np.log10(np.median(sizes[sizes > 0]) if sizes.any() else 1.0)), vmin=-reach, vmax=reach
    )
    mesh = ax.pcolormesh(x, y, growth, cmap="RdBu_r", norm=norm, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, format="%g", label=f"{RATE_LABEL}: red is unstable, blue stable")
    unstable = (verdicts == "unstable").to_numpy()
    gaps = [
        (verdicts == "none", GREY, "no equilibrium"),
        (~np.isfinite(rates) & unstable, "#7B3294", "unstable: supply cannot follow"),
        (~np.isfinite(rates) & (verdicts == "stable"), "#009E73", "stable: no modes"),
    ]
    legend = paint(ax, gaps)
    if unstable.any() and not unstable.all() and min(unstable.shape) > 1:
        level = np.ma.masked_array(
            np.where(unstable, growth.filled(reach), np.minimum(growth.filled(-reach), -np.finfo(float).tiny)),
            gaps[0][0].to_numpy(),
        )
        ax.contour(x, y, level, [0], colors="black", linewidths=1.5)
        legend.append((Line2D([], [], color="black"), "stability boundary"))
    legend_below(ax, legend)
    ax.set(xlabel=axis_label(result, across), ylabel=axis_label(result, up))
    ax.set_title(f"{literal(result.case.name)}: stability under {result.case.pricing.rule} pricing", loc="left")
    return ax.figure
