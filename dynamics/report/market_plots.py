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
    is_flat,
    legend_below,
    literal,
    new_axes,
    says_only,
    tidy,
)
from dynamics.report.layout import bus_positions
from equilibrium import Equilibrium, OperatingPoint
from equilibrium.results.merit_curves import merit_curves
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.arrays import Bools, Floats, Ints
from equilibrium.solvers.tolerances import TOUCHING

NAMED_UP_TO = 30  # buses
BEND = 0.12  # of its length: how far a parallel link is drawn to one side
NETWORK_CAPTION = "Each dot is a bus, coloured by its price. A thick orange line is full. The layout is not a map."


def curves_caption(point: OperatingPoint) -> str:
    text = "The dot is the equilibrium: the price, and all that is produced at it."
    text += " The offers are marginal cost plus the markup that each firm's output implies." * bool(point.markups.any())
    if is_flat(point.prices):
        return text
    return (
        f"{text} Prices differ by bus, so this is their mean, and each curve includes congestion: an offer counts as "
        "dearer by as much as its bus's price is below the mean, and so does a bid."
    )


def supply_and_demand(market: Equilibrium | OperatingPoint, ax: Any = None) -> Figure:
    """Marginal cost, offers and demand, summed over the network. The gap between offers and cost is the markup.

    Of an `OperatingPoint`, or an `Equilibrium` at its first point.
    """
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
    if curves.unserved:
        gap = curves.output + np.array([0, curves.unserved])
        label = f"unserved, {number(curves.unserved)} MW"
        ax.plot(gap, [point.mean_price] * 2, color="black", ls=":", label=label)
    ax.plot(curves.output, point.mean_price, "o", color="black", label=f"equilibrium, {number(point.mean_price)}")
    tidy(ax)
    reach = max(1.7 * abs(curves.output), 1.1 * (curves.output + curves.unserved)) or 1.0
    ax.set(
        xlabel="Quantity (MW)",
        ylabel=PRICE_LABEL,
        xlim=(min(0, 1.7 * curves.output), reach),
        ylim=curves.prices[[0, -1]],
    )
    ax.locator_params(axis="x", nbins=5)
    summed = ", summed over the buses" if is_flat(point.prices) else ", with congestion"
    ax.set_title("Supply and demand" + summed * (len(point.prices) > 1), loc="left")
    legend_below(ax)
    return ax.figure


def network(market: Equilibrium | OperatingPoint, ax: Any = None) -> Figure:
    """Buses coloured by price, with the full lines and links picked out. Links are dashed. The layout is schematic.

    Of an `OperatingPoint`, or an `Equilibrium` at its first point.
    """
    point, ax = _one(market), new_axes(ax)
    state, prices, flows = point.description.state, point.prices, point.flows.to_numpy()
    ends = np.vstack([state.network.ends, state.links.ends])
    places, small, many = bus_positions(len(prices), ends), len(prices) <= NAMED_UP_TO, len(prices) > 300
    live = np.concatenate([state.network.in_service, state.links.in_service])
    is_link, full = np.arange(len(ends)) >= len(state.network.lines), point.flows.index.isin(point.binding_lines)
    paths, thin = _paths(places, ends, is_link), 0.4 if many else 1.2

    def draw(chosen: Bools, label: str | None, **style: Any) -> None:
        if chosen.any():
            ax.add_collection(LineCollection(list(paths[chosen]), label=label, **style))

    draw(live & ~is_link, "line" if is_link.any() else None, colors=GREY, lw=thin, rasterized=many)
    draw(live & is_link & ~full, "link", colors=COLOURS[0], lw=1.6, ls="--")
    draw(~live, "out of service" if is_link.any() else "line out", colors=GREY, lw=thin, ls=":", rasterized=many)
    label = f"full: {listed((literal(name, 14) for name in point.binding_lines), 3)}"
    for own, style, text in ((~is_link, "-", label), (is_link, "--", None if (full & ~is_link).any() else label)):
        draw(full & own, text, colors=UNSTABLE, lw=3.5, ls=style, zorder=2 if small else 4)
    carrying = np.abs(flows) > TOUCHING * point.description.clearing.size
    for branch in np.flatnonzero((full | is_link) & carrying) if small else ():
        start, middle, _ = paths[branch][:: 1 if flows[branch] >= 0 else -1]
        colour, head = (UNSTABLE, 24) if full[branch] else (COLOURS[0], 16)
        arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": head}
        ax.annotate("", middle, middle + 0.2 * (start - middle), arrowprops=arrow)
    uniform, size = is_flat(prices), float(np.clip(4000 / len(prices), 4, 220))
    colours = {"color": COLOURS[2]} if uniform else {"c": prices}
    dots = ax.scatter(*places.T, s=size, zorder=3, rasterized=many, lw=0, **colours)
    if not uniform:
        ax.figure.colorbar(dots, ax=ax, label=PRICE_LABEL, shrink=0.85).formatter.set_useOffset(False)
    elif live.all() and not (full | is_link).any():
        says_only(ax, "The network is not drawn, as no line is full and every bus has the same price.")
    ax.margins(0.16 if small else 0.03)
    ax.set_axis_off()
    title = "Prices and full lines" + " and links" * bool(is_link.any())
    ax.set_title(literal(f"{number(prices.iloc[0])} $/MWh at every bus") if uniform else title, loc="left")
    legend_below(ax, gap=0.0)
    named = range(len(prices)) if small else [prices.argmax(), prices.argmin()] * (not uniform)
    texts = [literal(prices.index[bus], 14) + f": {number(prices.iloc[bus], 4)}" * (not uniform) for bus in named]
    _name_buses(ax, places[list(named)], texts)
    return ax.figure


def _paths(places: Floats, ends: Ints, is_link: Bools) -> Floats:
    """Each branch's start, middle and end. A link bends away from the branches before it between the same buses."""
    paths = np.stack([places[ends[:, 0]], places[ends].mean(axis=1), places[ends[:, 1]]], axis=1)
    pairs = np.sort(ends, axis=1)
    for branch in np.flatnonzero(is_link):
        before = int((pairs[:branch] == pairs[branch]).all(axis=1).sum())
        dx, dy = places[pairs[branch, 1]] - places[pairs[branch, 0]]
        paths[branch, 1] += BEND * ((before + 1) // 2) * (-1) ** before * np.array([-dy, dx])
    return paths


def _name_buses(ax: Any, places: Floats, texts: list[str]) -> None:
    style = {"textcoords": "offset points", "ha": "center", "fontsize": "small", "zorder": 6}
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.85}
    labels = [ax.annotate(text, place, (0, 11), bbox=box, **style) for text, place in zip(texts, places, strict=True)]
    drop_overlaps(ax, labels)


def _one(market: Equilibrium | OperatingPoint) -> OperatingPoint:
    return market.point_named(None) if isinstance(market, Equilibrium) else market
