"""The spectrum, and who takes part in the critical mode."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from dynamics.report.figures import (
    COLOURS,
    GREY,
    UNSTABLE,
    complex_plane,
    is_flat,
    legend_below,
    literal,
    new_axes,
    remark,
    says_only,
    tidy,
)
from dynamics.rules.registry import rule_of
from dynamics.small_signal.effects import mode_drivers
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium.runtime.wording import counted, listed, number, percent

MOST_BARS = 10
LEAST_BAR = 0.005  # of the mode: a shorter bar cannot be seen
SPREAD_THIN = 0.5  # of the mode: if the longest bars hold less together, groups are drawn in their place
_CIRCLE_CAPTION = (
    "Each mark is a mode, placed by its multiplier. Inside the circle it fades, and outside it grows. "
    "On the left of the circle, the price goes up and down by turns."
)
_PLANE_CAPTION = (
    "Each mark is a mode, placed by its eigenvalue. It fades if it is left of the dashed line, and grows if it is "
    "right of it. The further it lies above or below zero, the faster it swings."
)
_RATES_CAPTION = "Each mark is a mode. The further left of the dashed line, the faster it fades. None swings."


def mode_panels(result: PointStability) -> list[tuple[Callable[..., Figure], str]]:
    """A page's plots of the modes, each with its caption. Where none swings, their frequencies are left out."""
    if not len(result.eigenvalues):
        return []
    plain = result.without_market_power or result
    drivers = participation, "The longer the bar, the larger the share in the critical mode."
    if rule_of(result.pricing).sampling_interval:
        return [(spectrum, _CIRCLE_CAPTION), drivers]
    if result.eigenvalues.imag.any() or plain.eigenvalues.imag.any():
        return [(spectrum, _PLANE_CAPTION), drivers]
    return [(_rates, _RATES_CAPTION), drivers]


def _rates(result: PointStability, ax: Any = None) -> Figure:
    """The growth rates of modes that do not swing, in order."""
    ax, rates, other = new_axes(ax), result.eigenvalues.real, result.without_market_power
    plain = other.eigenvalues.real if other and other is not result else rates[:0]
    for values, label, style in _kinds(result, rates, plain):
        first = 1 + int((rates > 0).sum()) * (label == "mode")
        ax.scatter(values, first + np.arange(len(values)), label=label, zorder=3, rasterized=len(values) > 300, **style)
    complex_plane(ax, np.concatenate([rates, plain]), discrete=False)
    count = max(len(rates), len(plain))
    ax.set(ylabel="Mode, from the least stable", ylim=(1.03 * count + 0.5, 0.5 - 0.03 * count))
    ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    ax.set_title("How fast each mode fades or grows", loc="left")
    legend_below(ax)
    if is_flat(rates):
        subject = "The only mode does not swing. It has" if len(rates) == 1 else "No mode swings, and each has"
        says_only(ax, f"{subject} a growth rate of {number(rates[0])} per minute.")
    return ax.figure


def _kinds(result: PointStability, roots: np.ndarray, plain: np.ndarray) -> list[tuple[np.ndarray, str, Any]]:
    """The roots by how they are marked, with a label and a style."""
    growing = np.arange(len(roots)) < (result.eigenvalues.real > 0).sum()
    kinds = [
        (plain, "without market power", {"marker": "o", "s": 55, "facecolors": "none", "edgecolors": "#888888"}),
        (roots[~growing], "mode", {"marker": "o", "s": 22, "color": COLOURS[0]}),
        (roots[growing], "unstable mode", {"marker": "X", "s": 60, "color": UNSTABLE}),
    ]
    return [kind for kind in kinds if len(kind[0])]


def spectrum(result: Analysis | PointStability, ax: Any = None) -> Figure:
    """The eigenvalues in the half-plane, or with an interval the multipliers and the unit circle.

    Of a `PointStability`, or a `Stability` at its worst point.
    """
    result, ax = _one(result), new_axes(ax)
    roots, discrete = _roots(result), bool(rule_of(result.pricing).sampling_interval)
    other = result.without_market_power
    plain = _roots(other) if other and other is not result else roots[:0]
    for values, label, style in _kinds(result, roots, plain):
        ax.scatter(values.real, values.imag, label=label, zorder=3, rasterized=len(values) > 300, **style)
    complex_plane(ax, np.concatenate([roots, plain]), discrete)
    ax.set_title("Spectrum: which modes fade, and which grow", loc="left")
    if discrete and len(roots) == 1:
        says_only(ax, f"The only mode has a multiplier of {number(roots[0].real)}.")
    elif not len(roots):
        remark(ax, "No modes: supply cannot follow demand" if result.spectrum.obstacle else "No modes")
    legend_below(ax)
    return ax.figure


def participation(result: Analysis | PointStability, ax: Any = None) -> Figure:
    """Of a `PointStability`, or a `Stability` at its worst point: each state's share in the least stable mode."""
    drivers, ax = _one(result).drivers, new_axes(ax)
    if 0 < drivers.head(MOST_BARS).sum() < SPREAD_THIN:
        drivers = mode_drivers(_one(result).spectrum)
    shown = drivers[drivers >= LEAST_BAR].head(MOST_BARS)
    labels, shares = [literal(name, 28) for name in shown.index], (100 * shown).tolist()
    colours = [COLOURS[0]] * len(shown)
    if (rest := 100 * drivers.iloc[len(shown) :].sum()) >= 100 * LEAST_BAR:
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
        remark(ax, "No modes")
    elif is_flat(shares) and len(shares) == len(shown):
        size = f", with {percent(shown.iloc[0])} each" if len(shown) > 1 else " alone"
        says_only(ax, f"The critical mode is driven by {listed(shown.index, MOST_BARS)}{size}.")
    return ax.figure


def _one(result: Analysis | PointStability) -> PointStability:
    return result.worst if isinstance(result, Analysis) else result


def _roots(result: PointStability) -> np.ndarray:
    return result.eigenvalues if result.multipliers is None else result.multipliers
