"""Pictures of an equilibrium: supply and demand, and the network."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from dynamics.report.figures import (
    COLOURS,
    GREY,
    PRICE_LABEL,
    UNSTABLE,
    drop_overlaps,
    legend_below,
    literal,
    new_axes,
    tidy,
)
from dynamics.report.layout import bus_positions
from equilibrium import Equilibrium, OperatingPoint
from equilibrium.results.merit_curves import merit_curves
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.arrays import Floats

NAMED_UP_TO = 30  # buses

SAME_PRICE = 1e-6  # $/MWh, and relative: prices this close get one colour


def supply_and_demand(market: Equilibrium | OperatingPoint, ax: Any = None) -> Figure:
    """Marginal cost, offers and demand, summed over the network. The gap between offers and cost is the markup."""
    point, ax = _one(market), new_axes(ax)
    curves = merit_curves(point)
    ax.plot(curves.cost, curves.prices, color=COLOURS[0], label="marginal cost")
    if not np.allclose(curves.offers, curves.cost):
        ax.plot(curves.offers, curves.prices, color=COLOURS[1], ls="--", label="offers")
        ax.fill_betweenx(
            curves.prices,
            curves.offers,
            curves.cost,
            color=COLOURS[1],
            alpha=0.13,
            lw=0,
            label=f"markup, {number(curves.markup, 3)} on average",
        )
    ax.plot(
        curves.demand,
        curves.prices,
        color=COLOURS[2],
        label="demand, less wind" if point.description.state.wind.any() else "demand",
    )
    ax.plot(curves.output, point.mean_price, "o", color="black", label=f"equilibrium, {number(point.mean_price)}")
    tidy(ax)
    reach = 1.7 * abs(curves.output) or 1.0
    ax.set(
        xlabel="Quantity (MW)",
        ylabel=PRICE_LABEL,
        xlim=(min(0, 1.7 * curves.output), reach),
        ylim=curves.prices[[0, -1]],
    )
    ax.locator_params(axis="x", nbins=5)
    ax.set_title("Supply and demand" + ", summed over the buses" * (len(point.prices) > 1), loc="left")
    legend_below(ax)
    return ax.figure


def network(market: Equilibrium | OperatingPoint, ax: Any = None) -> Figure:
    """Buses coloured by price, with the full lines picked out. The layout is schematic."""
    point, ax = _one(market), new_axes(ax)
    grid, prices = point.description.state.network, point.prices
    places, small = bus_positions(grid), len(prices) <= NAMED_UP_TO
    many, full = len(prices) > 300, point.description.clearing.active.binding
    for lines, style in ((grid.in_service, "-"), (~grid.in_service, ":")):
        label = "line out" if style == ":" and lines.any() else None
        ax.add_collection(
            LineCollection(
                list(places[grid.ends[lines]]),
                colors=GREY,
                lw=0.4 if many else 1.2,
                ls=style,
                label=label,
                rasterized=many,
            )
        )
    if len(full):
        label = f"full: {listed((literal(name, 14) for name in point.binding_lines), 3)}"
        ax.add_collection(
            LineCollection(
                list(places[grid.ends[full]]), colors=UNSTABLE, lw=3.5, label=label, zorder=2 if small else 4
            )
        )
    for line in full if small else ():
        start, end = places[grid.ends[line]][:: 1 if point.flows.iloc[line] >= 0 else -1]
        arrow = {"arrowstyle": "-|>", "color": UNSTABLE, "mutation_scale": 24}
        ax.annotate("", 0.4 * start + 0.6 * end, 0.5 * (start + end), arrowprops=arrow)
    pad = max(0.01 * prices.abs().max(), SAME_PRICE) * (np.ptp(prices) < SAME_PRICE * (prices.abs().max() or 1))
    size = float(np.clip(4000 / len(prices), 4, 220))
    dots = ax.scatter(
        *places.T, c=prices, s=size, vmin=prices.min() - pad, vmax=prices.max() + pad, zorder=3, rasterized=many, lw=0
    )
    ax.figure.colorbar(dots, ax=ax, label=PRICE_LABEL, shrink=0.85).formatter.set_useOffset(False)
    ax.margins(0.16 if small else 0.03)
    ax.set_axis_off()
    ax.set_title("Prices and full lines", loc="left")
    legend_below(ax, gap=0.0)
    _name_buses(ax, places, prices, range(len(prices)) if small else [prices.argmax(), prices.argmin()] * (not pad))
    return ax.figure


def _name_buses(ax: Any, places: Floats, prices: Any, buses: Any) -> None:
    style = {"textcoords": "offset points", "ha": "center", "fontsize": "small", "zorder": 6}
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
    labels = [
        ax.annotate(
            f"{literal(prices.index[bus], 14)}: {number(prices.iloc[bus])}", places[bus], (0, 11), bbox=box, **style
        )
        for bus in buses
    ]
    drop_overlaps(ax, labels)


def _one(market: Equilibrium | OperatingPoint) -> OperatingPoint:
    return market.point_named(None) if isinstance(market, Equilibrium) else market
