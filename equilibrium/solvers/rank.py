"""Ranks, bases and dependent rows."""

import math
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.tolerances import RANK_TOLERANCE

CLEARLY_INVOLVED = 1e-6  # dropping a row with a smaller part in a dependency would leave the rest nearly dependent
MANY_ROWS = 60  # with fewer, pivoted QR takes less time than the calls that would save it
CLEARLY_APART = 1e-8  # a squared distance from the other rows, beside the longest, that leaves half the digits
REFINEMENTS = 3  # each gains those digits again
_FEW_ONES = np.tri(MANY_ROWS).T


def _upper_triangle(size: int) -> Floats:
    """Ones on and above the diagonal."""
    return _FEW_ONES[:size, :size] if size <= MANY_ROWS else np.tri(size).T


class RowSpace:
    """A matrix's rows by pivoted QR, which is several times quicker than the SVD.

    `basis` is orthonormal and spans the rows, with matrixᵀ · `inverse` = `basis`. The orthonormal
    columns of `null` are the combinations of rows that vanish.
    """

    inverse: Floats
    null: Floats

    def __init__(self, matrix: Floats) -> None:
        count, size = matrix.shape
        self.inverse, self.null = np.zeros((count, 0)), np.eye(count)
        self._reflections = np.zeros((size, 0)), np.zeros(0)
        if not matrix.size:
            return
        if count == 1 and (length := math.sqrt(matrix[0] @ matrix[0])) > RANK_TOLERANCE:  # the usual lone balance
            self.basis, self.inverse, self.null = matrix.T / length, np.array([[1 / length]]), np.zeros((1, 0))
            return
        packed, order, scales = lapack.dgeqp3(matrix.T, 64 * (count + 1))[:3]
        rank = int(np.count_nonzero(np.abs(packed.diagonal()) > RANK_TOLERANCE))
        if not rank:
            return
        self._reflections = packed[:, :rank], scales[:rank]
        self.inverse, self.null = np.zeros((count, rank)), np.zeros((count, count - rank))
        self.inverse[order[:rank] - 1] = undo = lapack.dtrtri(packed[:rank, :rank])[0] * _upper_triangle(rank)
        if rank < count:
            vanishing = np.concatenate([-undo @ packed[:rank, rank:], np.eye(count - rank)])
            room = 64 * (count - rank)
            self.null[order - 1] = lapack.dorgqr(*lapack.dgeqrf(vanishing, room)[:2], room)[0]
            self.inverse -= self.null @ (self.null.T @ self.inverse)

    @cached_property
    def basis(self) -> Floats:
        vectors, scales = self._reflections
        return lapack.dorgqr(vectors, scales, 64 * len(scales))[0] if len(scales) else vectors


def null_rows(matrix: Floats) -> Floats:
    """`RowSpace(matrix).null`, several times sooner for a large matrix.

    Pivoted Cholesky on the rows' products finds those that are clearly independent. Only what they
    leave of the other rows needs the care of QR.
    """
    count = len(matrix)
    if count <= MANY_ROWS or not matrix.size:
        return RowSpace(matrix).null
    products = matrix @ matrix.T
    factor, order, rank = lapack.dpstrf(products, tol=CLEARLY_APART * max(products.diagonal().max(), 1))[:3]
    if rank == count:
        return np.zeros((count, 0))
    if not rank or products.diagonal().max() <= CLEARLY_APART:
        return RowSpace(matrix).null
    clear, others = matrix[order[:rank] - 1], matrix[order[rank:] - 1]
    parts = np.zeros((rank, count - rank))
    for _ in range(REFINEMENTS):
        parts += lapack.dpotrs(factor[:rank, :rank], clear @ (others - parts.T @ clear).T)[0]
    vanishing = RowSpace(others - parts.T @ clear).null
    null = np.zeros((count, vanishing.shape[1]))
    null[order - 1] = np.vstack([-parts @ vanishing, vanishing])
    return np.linalg.qr(null)[0] if null.size else null


def thin_svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """U, s and V with matrix = U diag(s) Vᵀ, cut to the numerical rank."""
    if not matrix.size:
        return np.zeros((len(matrix), 0)), np.zeros(0), np.zeros((matrix.shape[1], 0))
    try:
        right, values, left = np.linalg.svd(matrix.T, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast driver fails now and then on nearly equal values
        right, values, left = linalg.svd(matrix.T, full_matrices=False, lapack_driver="gesvd")
    kept = values > RANK_TOLERANCE
    return left.T[:, kept], values[kept], right[:, kept]


def complement(basis: Floats) -> Floats:
    """An orthonormal basis of what the orthonormal columns of `basis` leave out."""
    if not basis.shape[1]:
        return np.eye(len(basis))
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def set_apart(vector: Floats, rows: Floats) -> float:
    """Take the orthonormal rows out of the vector, in place, and give the length that is left."""
    for _ in range(2):  # again only if most of it went, as rounding error then remains
        parts = rows @ vector
        vector -= parts @ rows
        if (square := vector @ vector) > parts @ parts:
            break
    return math.sqrt(square)


def independent(vectors: Floats, tolerance: float = RANK_TOLERANCE) -> Ints:
    """The earliest rows that span all the rows."""
    basis = np.zeros((min(vectors.shape), vectors.shape[1]))
    kept: list[int] = []
    for i in np.flatnonzero(np.linalg.norm(vectors, axis=1) > tolerance).tolist():
        if len(kept) == len(basis):
            break
        vector = vectors[i].astype(float)
        if (norm := set_apart(vector, basis[: len(kept)])) > tolerance:
            basis[len(kept)] = vector / norm
            kept.append(i)
    return np.array(kept, int)


def independent_given(null: Floats) -> Ints:
    """The same, from the combinations of rows that vanish: the latest rows that those can cancel are dropped."""
    count = len(null)
    return np.delete(np.arange(count), count - 1 - independent(null[::-1], CLEARLY_INVOLVED))
