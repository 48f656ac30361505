"""The leading roots of a loop that is closed through a delay."""

import numpy as np

from dynamics.numerics.eigenvectors import Eigenvectors
from dynamics.numerics.open_loop import OpenLoop, carried
from equilibrium.solvers.arrays import Complexes, Floats, Ints

MOST_ROOTS = 60
SHORT = 0.1  # radians that the quickest root turns during the delay; below this, few nodes reach `DIGITS`
DIGITS = 12
DEEPEST = -30.0  # Re(s) · delay; further left, the past outweighs the present by more than a float's digits
NEWTON_REACH = 1e-6  # a larger relative correction means a repeated root, where Newton's step is not to be trusted


def delay_roots(loop: OpenLoop, delay: float, swing: float, rate: float) -> tuple[Complexes, Eigenvectors, Ints]:
    """Solve det(s·I − own − hears · sends · exp(−s · delay)) = 0, by carrying the signal's past on Chebyshev nodes.

    `swing` is the highest frequency to resolve, and `rate` the largest modulus of a root without delay.
    Gives the roots, the eigenvectors over the state and the past, and which of those belong to the roots.
    A root is kept only if the nodes reproduce exp(−s · delay) for it.
    See Breda, Maset and Vermiglio, SIAM Journal on Scientific Computing 27 (2005), 482–495.
    """
    nodes = loop.nodes_for(swing * delay)
    if (phase := max(swing, rate) * delay) < SHORT:
        nodes = int(np.ceil(-DIGITS / np.log10(phase / 4)))  # more would only add rounding error
    history, signals = _derivative_matrix(nodes)[1:], loop.with_past(nodes)
    present = np.pad(loop.own, ((0, 0), (0, nodes * loop.signals))) + loop.hears @ signals[-loop.signals :]
    vectors = Eigenvectors(np.vstack([present, np.kron(history / delay, np.eye(loop.signals)) @ signals]))
    exponents = vectors.values * delay
    plausible = np.flatnonzero((np.abs(exponents) < nodes) & (exponents.real > DEEPEST))
    leading = np.sort(plausible[np.argsort(-exponents.real[plausible])][:MOST_ROOTS])
    kept = leading[carried(history, np.eye(nodes)[-1], exponents[leading], np.exp(-exponents[leading]))]
    return _polished(loop, delay, vectors, kept), vectors, kept


def _derivative_matrix(nodes: int) -> Floats:
    """Differentiates a polynomial from its values at Chebyshev nodes that run from 0 back to −1."""
    k = np.arange(nodes + 1)
    times = (np.cos(np.pi * k / nodes) - 1) / 2
    weights = np.where((k == 0) | (k == nodes), 0.5, 1.0) * (-1.0) ** k
    matrix = weights / weights[:, None] / (times[:, None] - times + np.eye(nodes + 1))
    return matrix - np.diag(matrix.sum(axis=1))


def _polished(loop: OpenLoop, delay: float, vectors: Eigenvectors, kept: Ints) -> Complexes:
    """One Newton step on the exact equation, which wins back the digits that a very short delay costs."""
    roots, left, right = vectors.values[kept], vectors.left[: loop.size, kept], vectors.right[: loop.size, kept]
    overlap = (left * right).sum(axis=0)
    heard = ((loop.hears.T @ left) * (loop.sends @ right)).sum(axis=0) * np.exp(-roots * delay)
    misses, slopes = roots * overlap - (left * (loop.own @ right)).sum(axis=0) - heard, overlap + delay * heard
    simple = np.abs(misses) < NEWTON_REACH * np.abs(roots * slopes)
    return roots - np.divide(misses, slopes, out=np.zeros(len(roots), complex), where=simple)
