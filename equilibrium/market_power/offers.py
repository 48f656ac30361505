"""Sloped offers through given outputs, so that a point reached by best responses is a rest point."""

from dataclasses import replace

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import TOUCHING

ALIGNED = 1e-6  # the least cosine between markups and outputs; with less, R would be all but infinite
SAME_PRICE = 1e-11  # markups this close, beside the prices, need no correction


def slopes_of(response: BlockDiagonal, units: Ints) -> Floats:
    """A firm's −R."""
    return -response.take(units).dense()


def with_slopes(response: BlockDiagonal, units: Ints, slopes: Floats) -> BlockDiagonal:
    """R with another −R for one firm."""
    own = BlockDiagonal.from_blocks(response.diagonal, [(units, -(slopes + slopes.T) / 2)])
    others = tuple(block for block in response.couplings if block[0][0] not in units)
    return replace(own, couplings=tuple(sorted(others + own.couplings, key=lambda block: block[0][0])))


def slopes_through(clearing: Clearing, units: Ints, near: Floats) -> Floats | None:
    """The −R ⪰ 0 nearest to `near` with which the units would offer their outputs at their prices, by a BFGS update.

    It must give −R (x − f) = markups. A unit at a limit leaves a range of markups. None if there is no such R.
    """
    state, curves = clearing.state, clearing.state.curves
    exposure, owner = (clearing.quantities - state.forward)[units], curves.owner
    margins = clearing.prices[state.participants.bus[owner]] - curves.marginals(clearing.fills)[0]
    (lower, upper), touched = state.fill_range, clearing.active.segments
    least = np.maximum.reduceat(np.where((touched <= 0) & (lower < upper), margins, -np.inf), curves.first)[units]
    most = np.minimum.reduceat(np.where((touched >= 0) & (lower < upper), margins, np.inf), curves.first)[units]
    expected = near @ exposure
    markups = np.clip(expected, least, most)
    if max_abs(markups - expected) <= SAME_PRICE * max_abs(clearing.prices):
        return near
    if max_abs(exposure) <= TOUCHING * clearing.size:
        return None
    for wanted in (markups, np.clip(markups + np.sign(exposure) * max_abs(markups), least, most)):
        if wanted @ exposure > ALIGNED * np.linalg.norm(wanted) * np.linalg.norm(exposure):
            values, vectors = np.linalg.eigh(near)
            root = vectors * np.sqrt(np.maximum(values, 0))
            along = exposure @ root
            root = root - np.outer(root @ along, along) / (along @ along or 1.0)
            return root @ root.T + np.outer(wanted, wanted) / (wanted @ exposure)
    return None
