"""The fixed point between a market's depth and its firms' market power.

Depth S is the MW that the whole market moves per $/MWh, a matrix when lines bind. A firm supplies
the part B of it, faces (S − B)⁻¹, and so has B⁻¹ = slope + (S − B)⁻¹. In coordinates where S is the
identity that solves to β = 2 / (2 + c + √(4 + c²)) for each eigenvalue c of the firm's slope, which
leaves one equation, S = S₀ + Σ B(S). Its right side is concave and rising, so Newton's method
converges from above.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.sparse.linalg import LinearOperator, cg

from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.rank import complement, thin_svd

SOLVED = 1e-13  # the error in S, relative to S, that rounding leaves when S is well conditioned
STALLED = 1e-6  # Newton's method squares an error this small, so if it grows instead, it is rounding
STEP_ACCURACY = 1e-6  # of each Newton step, which the next corrects
SMALL = 10  # with no more rows, that step's equations are quicker to write out than to iterate on
DAMPING = 1e-12  # keeps that step finite where the equation is singular


@dataclass(frozen=True, eq=False)
class Firms:
    """A stack of firms that can each move in the same number of directions."""

    directions: Floats  # firms × rows × directions, orthogonal for each firm
    slopes: Floats  # firms × directions: of the firm's marginal cost along each


@dataclass(frozen=True, eq=False)
class Depth:
    """The fixed point, in coordinates where S is the identity."""

    whiten: Floats  # takes a column of A into those coordinates
    axes: list[Floats]  # per stack: firms × rows × directions, orthonormal for each firm
    odds: list[Floats]  # per stack: β/(1 − β); a firm faces I + axes · odds · axesᵀ
    fringe: Floats  # the stand-in depth that was added; zero unless the market is too thin
    converged: bool = True


def solve_depth(takers: Floats, stacks: Sequence[Firms], floor: float) -> Depth:
    """Solve for S, given the price takers' part S₀.

    Where S would fall far below `floor`, as it does to zero behind a pivotal supplier, a stand-in
    fringe of depth `floor` is added in that direction alone.
    """
    size = len(takers)
    fringe = np.zeros((size, size))
    root = start = _from_above(takers, stacks, floor)  # S = root · rootᵀ
    previous = np.inf
    for _ in range(200 + 50 * size):
        vectors, singular = (np.ones((1, 1)), np.abs(root[0])) if size == 1 else np.linalg.svd(root)[:2]
        values = singular**2
        if values[-1] < 0.01 * floor:
            thin = vectors[:, values < 0.1 * floor]
            fringe = fringe + floor * thin @ thin.T
            root, previous = start, np.inf
            continue
        whiten, colour = (vectors / singular).T, vectors * singular
        axes, shares = zip(*(_shares(stack, whiten) for stack in stacks), strict=True) if stacks else ((), ())
        odds = [share / (1 - share) for share in shares]
        gap = whiten @ (takers + fringe) @ whiten.T - np.eye(size)
        for axis, share in zip(axes, shares, strict=True):
            gap += _summed(axis * share[:, None, :], axis)
        error = max_abs(gap)
        if error < SOLVED or previous <= error < max(STALLED, SOLVED * singular[0] / singular[-1]):
            return Depth(whiten, list(axes), odds, fringe)
        previous = error
        growth, turn, _ = lapack.dsyevd(_newton_step(gap, axes, odds))
        # A shortened step stays above the fixed point; one cut in some directions only would not.
        root = colour @ turn * np.sqrt(1 + growth / max(1, -growth[0] / 0.999))
    return Depth(whiten, list(axes), odds, fringe, converged=False)


def _from_above(takers: Floats, stacks: Sequence[Firms], floor: float) -> Floats:
    """A root of a depth above the fixed point.

    It exceeds what the firms would supply as price takers. Flat costs supply without limit, but
    never more than half the depth, so it is enough that it makes their directions orthogonal.
    """
    competitive, flats = np.trace(takers), [np.zeros((len(takers), 0))]
    for stack in stacks:
        directions, slopes, flat = stack.directions.mT, stack.slopes, stack.slopes == 0
        competitive += ((directions[~flat] ** 2).sum(axis=1) / slopes[~flat]).sum()
        flats.append(directions[flat].T / np.linalg.norm(directions[flat], axis=1))
    vectors, singular, _ = thin_svd(np.hstack(flats))
    shape = np.hstack([vectors * singular / singular.min(initial=1.0), complement(vectors)])
    return shape * np.sqrt(100 * max(competitive, floor))


def _shares(stack: Firms, whiten: Floats) -> tuple[Floats, Floats]:
    """Each firm's principal directions, and its share β of the depth along each.

    Its slopes there are tan² of the angles of a generalised SVD. Behind many full lines they span
    over twelve orders, so forming their matrix would leave no digit of the small ones, which matter.
    """
    directions = whiten @ stack.directions
    rows, count = directions.shape[1:]
    if count == 1:
        squares = (directions * directions).sum(axis=1)
        axes, near = directions / np.sqrt(squares[:, None]), squares / (squares + stack.slopes)
    else:
        stacked = np.concatenate([directions, np.sqrt(stack.slopes)[:, None] * np.eye(count)], axis=1)
        axes, cosines, _ = np.linalg.svd(np.linalg.qr(stacked)[0][:, :rows], full_matrices=False)
        near = np.minimum(cosines, 1) ** 2
    return axes, 2 * near / (1 + near + np.hypot(2 * near, 1 - near))


def _summed(left: Floats, right: Floats) -> Floats:
    """Σ over firms of left · rightᵀ."""
    rows = left.shape[1]
    return left.swapaxes(0, 1).reshape(rows, -1).dot(right.mT.reshape(-1, rows))


def _newton_step(gap: Floats, axes: Sequence[Floats], odds: Sequence[Floats]) -> Floats:
    """Solve (I − ∂ΣB/∂S) X = gap. Along a firm's axes, ∂B_ij = ∂S_ij · t_i t_j / (1 + t_i t_j) with t its odds."""
    weights = [(product := t[:, :, None] * t[:, None, :]) / (1 + product) for t in odds]

    def apply(flat: Floats) -> Floats:
        change = flat.reshape(gap.shape)
        result = change.copy()
        for axis, weight in zip(axes, weights, strict=True):
            result -= _summed(axis @ (axis.mT @ change @ axis * weight), axis)
        return result.ravel() + DAMPING * flat

    if len(gap) <= SMALL:
        matrix = (1 + DAMPING) * np.eye(gap.size)
        for axis, weight in zip(axes, weights, strict=True):
            by_row = axis.swapaxes(0, 1)
            pairs = (by_row[:, None, :, :, None] * by_row[None, :, :, None, :]).reshape(gap.size, -1)
            matrix -= (pairs * weight.ravel()).dot(pairs.T)
        step = lapack.dgesv(matrix, gap.ravel())[2]
    else:
        operator = LinearOperator((gap.size,) * 2, apply, dtype=float)
        step = cg(operator, gap.ravel(), rtol=STEP_ACCURACY, maxiter=200)[0]
    return (step.reshape(gap.shape) + step.reshape(gap.shape).T) / 2
