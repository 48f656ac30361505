"""Equality-constrained quadratic problems, with flat directions and dependent rows."""

import numpy as np
from scipy import linalg

from equilibrium.arrays import Floats, Ints, largest
from equilibrium.solvers.blocks import BlockDiagonal

RANK_TOLERANCE = 1e-9  # rows hold ones and PTDFs, so this is both absolute and relative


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


def independent(vectors: Floats) -> Ints:
    """The earliest rows that span all the rows."""
    basis = np.zeros((0, vectors.shape[1]))
    kept: list[int] = []
    for i, vector in enumerate(vectors):
        if len(kept) == vectors.shape[1]:
            break
        for _ in range(2):
            vector = vector - (basis @ vector) @ basis
        if (norm := np.linalg.norm(vector)) > RANK_TOLERANCE:
            basis = np.vstack([basis, vector / norm])
            kept.append(i)
    return np.array(kept, int)


class Saddle:
    """Solves H p − Aᵀ y = −g, A p = gap, for a symmetric H of any inertia.

    Directions in which H is flat fix part of y; the Schur complement of the others fixes the rest.
    Where p or y is not unique the shortest is returned, and where none exists, a least-squares one.
    """

    def __init__(self, hessian: BlockDiagonal, rows: Floats) -> None:
        self._hessian, self._rows = hessian, rows
        values, self._rotation = hessian.diagonalised()
        rotated = self._rotation.into(rows.T).T
        self._flat = np.abs(values) <= 1e-14 * largest(values)
        self._compliance = 1 / values[~self._flat]
        self._stiff_rows = rotated[:, ~self._flat]
        flat_left, flat_values, self._flat_right = thin_svd(rotated[:, self._flat])
        self._flat_map = flat_left / flat_values
        others = complement(flat_left)
        left, singular, self._right = thin_svd(others.T @ self._stiff_rows)
        self._map = others @ left / singular
        self.dependencies = others @ complement(left)  # combinations of rows that no variable moves
        schur, vectors = np.linalg.eigh(self._right.T @ (self._compliance[:, None] * self._right))
        regular = np.abs(schur) > 1e-15 * largest(self._compliance)
        self._stiffness = (vectors[:, regular] / schur[regular]) @ vectors[:, regular].T

    @property
    def stiffness(self) -> Floats:
        """∂y/∂gap = (A H⁻¹ Aᵀ)⁻¹, in the limit where H is flat."""
        return self._map @ self._stiffness @ self._map.T

    def ray(self, gradient: Floats) -> Floats:
        """The steepest descent among the flat directions that keep the rows; zero if there is none."""
        flat = self._rotation.into(gradient)[self._flat]
        direction = np.zeros(len(gradient))
        direction[self._flat] = self._flat_right @ (self._flat_right.T @ flat) - flat
        return self._rotation.back(direction)

    def solve(self, gradient: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """p and y, refined once against rounding error."""
        step, multipliers = self._solve(gradient, gap)
        more = self._solve(gradient + self._hessian @ step - multipliers @ self._rows, gap - self._rows @ step)
        return step + more[0], multipliers + more[1]

    def _solve(self, gradient: Floats, gap: Floats) -> tuple[Floats, Floats]:
        gradient = self._rotation.into(gradient)
        multipliers = self._flat_map @ (self._flat_right.T @ gradient[self._flat])
        stiff = self._compliance * (multipliers @ self._stiff_rows - gradient[~self._flat])
        reaction = self._stiffness @ (gap @ self._map - stiff @ self._right)
        stiff += self._compliance * (self._right @ reaction)
        step = np.empty(len(gradient))
        step[~self._flat] = stiff
        step[self._flat] = self._flat_right @ ((gap - self._stiff_rows @ stiff) @ self._flat_map)
        return self._rotation.back(step), multipliers + self._map @ reaction
