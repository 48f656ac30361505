"""Roots of a delayed loop that swing too often during the delay for any nodes to carry their past."""

import numpy as np
from scipy.linalg import lapack

from dynamics.numerics.eigenvectors import Eigenvectors
from dynamics.numerics.open_loop import OpenLoop
from equilibrium.solvers.arrays import Complexes, Ints

MOST_ITERATIONS = 25
CONVERGED = 1e-11  # relative: the next correction would be below the rounding
SAME_ROOT = 1e-8  # relative: two searches that end this close have found one root
DEEPEST = -30.0  # Re(s) · delay; further left, the past outweighs the present by more than a float's digits


class DelayedModes(Eigenvectors):
    """Over the loop's state, followed by one entry for each signal that stands for all its past."""

    def __init__(self, loop: OpenLoop, delay: float, roots: Complexes, left: Complexes, right: Complexes) -> None:
        self.values = roots
        self.left = np.vstack([left, loop.hears.T @ left * delay * np.exp(-roots * delay)])
        self.right = np.vstack([right, loop.sends @ right])


def with_roots_near(
    starts: list[complex], loop: OpenLoop, delay: float, known: tuple[Complexes, Eigenvectors, Ints]
) -> tuple[Complexes, Eigenvectors, Ints]:
    """The roots that `delay_roots` gave, with those that Newton's method finds from each start, and their mirrors."""
    roots, vectors, kept = known
    modes = list(zip(roots, vectors.left[: loop.size, kept].T, vectors.right[: loop.size, kept].T, strict=True))
    for mode in filter(None, (_newton(loop, delay, start) for start in starts)):
        for root, left, right in (mode, (mode[0].conjugate(), mode[1].conj(), mode[2].conj())):
            if all(abs(root - other) > SAME_ROOT * abs(root) for other, _, _ in modes):
                modes.append((root, left, right))
    if not modes:
        return known
    roots, lefts, rights = (np.array(part) for part in zip(*modes, strict=True))
    return roots, DelayedModes(loop, delay, roots, lefts.T, rights.T), np.arange(len(roots))


def _newton(loop: OpenLoop, delay: float, root: complex) -> tuple[complex, Complexes, Complexes] | None:
    """Inverse iteration on both sides of s·I − own − hears · sends · exp(−s · delay). None if it does not converge."""
    feedback, identity = loop.hears @ loop.sends, np.eye(loop.size)
    left = right = np.cos(np.arange(loop.size)).astype(complex)  # related to no mode
    for _ in range(MOST_ITERATIONS):
        if not root.real * delay > DEEPEST:
            return None
        heard = feedback * np.exp(-root * delay)
        matrix, slope = root * identity - loop.own - heard, identity + delay * heard
        factors, pivots, singular = lapack.zgetrf(matrix)
        if singular:
            root *= 1 + CONVERGED
            continue
        for _ in range(2):
            right = lapack.zgetrs(factors, pivots, slope @ right)[0]
            left = lapack.zgetrs(factors, pivots, left @ slope, trans=1)[0]
            left, right = left / np.linalg.norm(left), right / np.linalg.norm(right)
        step = (left @ matrix @ right) / (left @ slope @ right)
        root -= step
        if abs(step) <= CONVERGED * abs(root):
            return root, left, right
    return None
