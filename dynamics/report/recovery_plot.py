"""The price after pulses on either side of the shock margin, and that margin over a sweep."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from dynamics.large_signal.pulse_paths import pulse_paths
from dynamics.large_signal.recovery import largest_pulse
from dynamics.report.figures import (
    COLOURS,
    GREY,
    PRICE_LABEL,
    UNSTABLE,
    legend_below,
    literal,
    new_axes,
    note_if_flat,
    remark,
    tidy,
)
from dynamics.report.recovery import pulse_size
from dynamics.report.sweep_plots import axis_label, grid_of, paint
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from dynamics.studies.sweeps import SweepResult
from equilibrium import CaseError
from equilibrium.runtime.wording import percent

RECOVERY_CAPTION = (
    "Load is changed during the grey band, and then put back. A market that recovers returns to its first price."
)
_MARGIN_LABEL = "Shock margin (% of consumption)"
_KINDS = {  # of a sweep's rows without a margin to show: label, colour and marker
    "proved": ("proved to return", COLOURS[0], "^"),
    "searched": ("returned from every pulse", COLOURS[5], "^"),
    "unstable": ("fails after any shock", "#5A1A00", "v"),
    "skipped": ("not known", COLOURS[3], "s"),
    "none": ("no equilibrium", GREY, "x"),
}


def recovery(result: PointStability | Analysis, ax: Any = None) -> Figure:
    """The mean price after pulses just below and just above the shock margin; without one, after the largest.

    Of a `PointStability`, or a `Stability` at its weakest point.
    """
    result = result.weakest if isinstance(result, Analysis) else result
    found, rule, ax = result.recovery, rule_of(result.pricing), new_axes(ax)
    paths, at_rest = pulse_paths(result.point, rule, result.spectrum, found), result.point.mean_price
    end = max((path.index[-1] for path in paths.values() if len(path)), default=rule.pulse_minutes)
    minutes = found.minutes if found.held and found.minutes else rule.pulse_minutes
    ax.axvspan(0, minutes, color=GREY, alpha=0.35, lw=0, label="the pulse")
    for index, (share, path) in enumerate(paths.items()):
        fails = share == found.trigger
        label = f"{'−+'[share > 0]}{percent(abs(share))}"
        if found.shock_margin:
            label = f"just {'beyond' if fails else 'short of'} {'−+'[share > 0]}{pulse_size(found.shock_margin)}"
        ax.plot(
            [-0.04 * end, 0, *path.index],
            [at_rest, at_rest, *path],
            color=UNSTABLE if fails else COLOURS[2 * index],
            lw=1.3 if fails else 2,
            zorder=2 if fails else 3,
            drawstyle="steps-post" if rule.sampling_interval else "default",
            label=label,
        )
    if any(map(len, paths.values())):
        note_if_flat(ax, np.concatenate([[at_rest], *paths.values()]), "Under these pulses, the mean price", "$/MWh")
    elif paths:
        remark(ax, "The run stopped before the pulse was over")
    ax.set(xlabel="Time (min)", ylabel=PRICE_LABEL)
    ax.set_title("The price after a pulse of load", loc="left")
    tidy(ax)
    legend_below(ax)
    return ax.figure


def shock_margins(result: SweepResult, ax: Any = None) -> Figure:
    """Of a `Sweep` with `recovery`, the shock margin: a curve over one value, or a map over two."""
    if "recovery" not in result.table:
        raise CaseError("this sweep has no shock margins; run it with recovery=True")
    ax, table = new_axes(ax, (8, 5.8)), result.table.drop_duplicates(list(result.paths))
    table = table.assign(
        kind=table["recovery"].mask(table["shock_margin"] == 0, "unstable"),
        margin=100 * table["shock_margin"].abs().replace(0, np.nan),
    )
    top = max(100 * largest_pulse(result.case.pricing), table["margin"].fillna(0).max())
    (_margin_curve if len(result.paths) == 1 else _margin_map)(result, table, top, ax)
    ax.set_xlabel(axis_label(result, result.paths[0]))
    ax.set_title(f"{literal(result.case.name)}: recovery under {result.case.pricing.rule} pricing", loc="left")
    return ax.figure


def _margin_curve(result: SweepResult, table: pd.DataFrame, top: float, ax: Axes) -> None:
    values = table[result.paths[0]]
    if table["margin"].notna().any():
        ax.plot(values, table["margin"], ".-", color=UNSTABLE, label="fails from this pulse on")
    for kind, (label, colour, marker) in _KINDS.items():
        if (rows := table["kind"] == kind).any():
            ax.plot(values[rows], np.full(rows.sum(), top * (marker == "^")), marker, color=colour, label=label)
    ax.set(ylabel=_MARGIN_LABEL, ylim=(-0.04 * top, 1.04 * top))
    tidy(ax)
    legend_below(ax)


def _margin_map(result: SweepResult, table: pd.DataFrame, top: float, ax: Axes) -> None:
    margins, kinds = grid_of(result, table["margin"]), grid_of(result, table["kind"])
    x, y = margins.columns.to_numpy(), margins.index.to_numpy()
    shades = ListedColormap(colormaps["YlOrRd_r"](np.linspace(0.15, 0.9, 256)))
    mesh = ax.pcolormesh(
        x, y, np.ma.masked_invalid(margins.to_numpy()), cmap=shades, vmin=0, vmax=top, shading="nearest"
    )
    ax.figure.colorbar(mesh, ax=ax, label=f"{_MARGIN_LABEL}, where it fails")
    legend_below(ax, paint(ax, [(kinds == kind, colour, label) for kind, (label, colour, _) in _KINDS.items()]))
    ax.set_ylabel(axis_label(result, result.paths[1]))
