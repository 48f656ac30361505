"""The spectrum, and who takes part in the critical mode."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dynamics.report.figures import COLOURS, GREY, UNSTABLE, complex_plane, legend_below, literal, new_axes, tidy
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium.runtime.wording import counted

MOST_BARS = 10


def spectrum(result: Analysis | PointStability, ax: Any = None) -> Figure:
    """The eigenvalues in the half-plane, or with an interval the multipliers and the unit circle.

    Of a `PointStability`, or a `Stability` at its worst point.
    """
    result, ax = _one(result), new_axes(ax)
    roots, discrete = _roots(result), bool(rule_of(result.pricing).sampling_interval)
    other = result.without_market_power
    plain = _roots(other) if other and other is not result else roots[:0]
    growing = np.arange(len(roots)) < (result.eigenvalues.real > 0).sum()
    kinds: list[tuple[np.ndarray, str, dict[str, Any]]] = [
        (plain, "without market power", {"marker": "o", "s": 55, "facecolors": "none", "edgecolors": "#888888"}),
        (roots[~growing], "mode", {"marker": "o", "s": 22, "color": COLOURS[0]}),
        (roots[growing], "unstable mode", {"marker": "X", "s": 60, "color": UNSTABLE}),
    ]
    for values, label, style in kinds:
        if len(values):
            ax.scatter(values.real, values.imag, label=label, zorder=3, rasterized=len(values) > 300, **style)
    complex_plane(ax, np.concatenate([roots, plain]), discrete)
    ax.set_title("Spectrum", loc="left")
    if not len(roots):
        _remark(ax, "No modes: supply cannot follow demand" if result.spectrum.obstacle else "No modes")
    legend_below(ax)
    return ax.figure


def participation(result: Analysis | PointStability, ax: Any = None) -> Figure:
    """Of a `PointStability`, or a `Stability` at its worst point: each state's share in the least stable mode."""
    drivers, ax = _one(result).drivers, new_axes(ax)
    shown = drivers[drivers >= 0.0005].head(MOST_BARS)
    labels, shares = [literal(name, 22) for name in shown.index], (100 * shown).tolist()
    colours = [COLOURS[0]] * len(shown)
    if (rest := 100 * drivers.iloc[len(shown) :].sum()) >= 0.05:
        labels, shares, colours = (
            [*labels, counted(len(drivers) - len(shown), "other")],
            [*shares, rest],
            [*colours, GREY],
        )
    tidy(ax)
    ax.bar_label(
        ax.barh(range(len(shares)), shares, color=colours, height=0.7), fmt="%.1f", padding=3, fontsize="small"
    )
    ax.set_yticks(range(len(labels)), labels)
    ax.grid(False, axis="y")
    ax.set(
        xlabel="Participation (%)", xlim=(0, 1.15 * max(shares, default=100)), ylim=(max(len(shares), 4) - 0.4, -0.6)
    )
    ax.set_title("Who drives the critical mode", loc="left")
    if not shares:
        _remark(ax, "No modes")
    return ax.figure


def _one(result: Analysis | PointStability) -> PointStability:
    return result.worst if isinstance(result, Analysis) else result


def _roots(result: PointStability) -> np.ndarray:
    return result.eigenvalues if result.multipliers is None else result.multipliers


def _remark(ax: Any, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", bbox={"color": "white"}, zorder=5)
