"""Smooth curves as chords around a point, so that a residual demand on them has pieces."""

from dataclasses import replace

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.curves import Curves
from equilibrium.solvers.active_set import Solution
from equilibrium.solvers.tolerances import TOUCHING

# Where the chords meet. They are short near the point, so that a search that starts again from its answer refines it.
BELOW = np.array([0.999, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01, 1e-3, 1e-5])  # shares of the way to the least
ABOVE = np.array([0, 1e-5, 1e-3, 0.01, 0.05, 0.15, 0.3, 0.6, 1, 2, 4, 10, 30, 100])  # multiples of the quantity
SMALL = 0.01  # a quantity below this share of the market's size counts as that large


def on_chords(clearing: Clearing) -> Clearing:
    """The same point in a market of straight segments, which meet each smooth curve at its present quantity."""
    state, curves, smooth = clearing.state, clearing.state.curves, clearing.state.curves.smooth
    if smooth is None:
        return clearing
    x, lower, upper = (values[smooth.owners] for values in (clearing.quantities, state.lower, state.upper))
    scale = np.maximum(np.abs(x), SMALL * clearing.size)
    below = x - np.outer(BELOW, np.minimum(x - lower, ABOVE[-1] * scale))
    knots = np.vstack([below, np.minimum(x + np.outer(ABOVE, scale), upper)])
    values = np.array([smooth.at(row)[0] for row in knots])
    straight = ~np.isin(curves.owner, smooth.owners)
    columns = np.array([curves.owner, curves.start, curves.end, curves.intercept, curves.slope])
    parts = [columns[:, straight]]
    for owner, q, price in zip(smooth.owners, knots.T, values.T, strict=True):
        kept = np.isfinite(price) & (np.diff(q, prepend=-np.inf) > TOUCHING * clearing.size)
        q, price = q[kept], price[kept]
        if len(q) < 2:
            parts.append(columns[:, curves.owner == owner])
            continue
        slope = np.diff(price) / np.diff(q)
        starts, ends = [-np.inf, *q[1:-1]], [*q[1:-1], np.inf]
        parts.append(np.array([np.full(len(slope), owner), starts, ends, price[:-1] - slope * q[:-1], slope]))
    whole = np.hstack(parts)
    owners, *rest = whole[:, np.argsort(whole[0], kind="stable")]
    chords, old = Curves(owners.astype(int), *rest), clearing.solution
    variables = np.concatenate([chords.fills(clearing.quantities), old.x[len(curves.owner) :]])
    solution = Solution(variables, old.multipliers, np.zeros(len(variables) + len(old.multipliers), int))
    return replace(clearing, state=replace(state, curves=chords), solution=solution)
