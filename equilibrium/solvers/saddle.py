"""Equality-constrained quadratic problems, with flat directions and dependent rows."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import RowSpace

FLAT = 1e-14  # a curvature this small beside the largest has no digit left when the two are added
CANCELLED = 1e-15  # of the largest compliance: the rounding that is left when opposite curvatures cancel
SOFT = 1e-6  # a curvature this small beside the largest is not divided by before an LU factorisation
REGULAR = 1e-8  # the least reciprocal condition number at which no direction can be flat and no row dependent
DENSE = 200  # with more unknowns, taking the blocks one by one is quicker than an LU factorisation


class Saddle:
    """Solves H p − Aᵀ y = −g, A p = gap, for a symmetric H of any inertia.

    Directions in which H is flat fix part of y; the Schur complement of the others fixes the rest.
    Where p or y is not unique the shortest is returned, and where none exists, a least-squares one.
    """

    def __init__(self, hessian: BlockDiagonal, rows: Floats) -> None:
        self._hessian, self._rows = hessian, rows
        values, self._rotation = hessian.diagonalised()
        rotated = self._rotation.into(rows.T).T
        is_flat = np.abs(values) <= FLAT * max_abs(values)
        self._flat, self._stiff = is_flat.nonzero()[0], (~is_flat).nonzero()[0]
        self._compliance = 1 / values[self._stiff]
        self._stiff_rows = rotated[:, self._stiff]
        flat = RowSpace(rotated[:, self._flat])
        self._flat_right, self._flat_map = flat.basis, flat.inverse
        stiff = RowSpace(flat.null.T @ self._stiff_rows)
        self._right, self._map = stiff.basis, flat.null @ stiff.inverse
        self.dependencies = flat.null @ stiff.null  # combinations of rows that no variable moves
        schur = self._right.T @ (self._compliance[:, None] * self._right)
        if (self._compliance > 0).all():
            self._stiffness = np.linalg.inv(schur)
        else:  # opposite curvatures may cancel
            values, vectors = np.linalg.eigh(schur)
            regular = np.abs(values) > CANCELLED * max_abs(self._compliance)
            self._stiffness = (vectors[:, regular] / values[regular]) @ vectors[:, regular].T

    @property
    def stiffness(self) -> Floats:
        """∂y/∂gap = (A H⁻¹ Aᵀ)⁻¹, in the limit where H is flat."""
        return self._map @ self._stiffness @ self._map.T

    def ray(self, gradient: Floats) -> Floats:
        """The steepest descent among the flat directions that keep the rows; zero if there is none."""
        direction = np.zeros(len(gradient))
        if not len(self._flat):
            return direction
        flat = self._rotation.into(gradient)[self._flat]
        direction[self._flat] = self._flat_right @ (self._flat_right.T @ flat) - flat
        return self._rotation.back(direction)

    def solve(self, gradient: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """p and y, refined once against rounding error. Matrices are solved for each of their columns."""
        step, multipliers = self._solve(gradient, gap)
        more = self._solve(gradient + self._hessian @ step - self._rows.T @ multipliers, gap - self._rows @ step)
        return step + more[0], multipliers + more[1]

    def _solve(self, gradient: Floats, gap: Floats) -> tuple[Floats, Floats]:
        gradient = self._rotation.into(gradient)
        compliance = self._compliance if gradient.ndim == 1 else self._compliance[:, None]
        multipliers = self._flat_map.dot(self._flat_right.T.dot(gradient[self._flat]))
        stiff = compliance * (self._stiff_rows.T.dot(multipliers) - gradient[self._stiff])
        reaction = self._stiffness.dot(self._map.T.dot(gap) - self._right.T.dot(stiff))
        stiff += compliance * self._right.dot(reaction)
        step = np.empty(gradient.shape)
        step[self._stiff] = stiff
        step[self._flat] = self._flat_right.dot(self._flat_map.T.dot(gap - self._stiff_rows.dot(stiff)))
        return self._rotation.back(step), multipliers + self._map.dot(reaction)


class RegularSaddle:
    """The same as `Saddle` where p and y are clearly unique, so that H's blocks need not be diagonalised."""

    def __init__(self, hessian: BlockDiagonal, rows: Floats, alone: Bools, scale: float) -> None:
        self._rows, self._joint, self.dependencies = rows, (~alone).nonzero()[0], np.zeros((len(rows), 0))
        self._compliance = np.divide(1, hessian.diagonal, out=np.zeros(len(alone)), where=alone)
        count, place = len(self._joint), (~alone).cumsum() - 1
        self._matrix = matrix = np.zeros((count + len(rows),) * 2)
        for index, block in hessian.couplings:
            own = place[index]
            matrix[own[:, None], own] = block
        matrix.ravel()[: count * (len(matrix) + 1) : len(matrix) + 1] = hessian.diagonal[self._joint]
        matrix[count:, :count] = -rows.take(self._joint, axis=1)
        matrix[:count, count:] = matrix[count:, :count].T
        matrix[count:, count:] = -(rows * self._compliance).dot(rows.T)
        self._scales = np.full(len(matrix), scale**-0.5)
        self._scales[count:] = (1 / scale - matrix.diagonal()[count:]) ** -0.5
        scaled = matrix * self._scales * self._scales[:, None]
        *self._factors, singular = lapack.dgetrf(scaled)
        self.is_regular = not singular and lapack.dgecon(self._factors[0], 1.0)[0] > REGULAR

    @classmethod
    def of(cls, hessian: BlockDiagonal, rows: Floats) -> "RegularSaddle | None":
        scale = max_abs(hessian.diagonal)
        alone = hessian.diagonal > SOFT * scale
        for index, _ in hessian.couplings:
            alone[index] = False
        if not scale or len(alone) - np.count_nonzero(alone) + len(rows) > DENSE:
            return None
        return saddle if (saddle := cls(hessian, rows, alone, scale)).is_regular else None

    def ray(self, gradient: Floats) -> Floats:
        return np.zeros(len(gradient))

    def solve(self, gradient: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """p and y, refined once against rounding error."""
        right = -np.concatenate([gradient[self._joint], gap + self._rows.dot(self._compliance * gradient)])
        solved = self._solved(right)
        solved += self._solved(right - self._matrix.dot(solved))
        multipliers = solved[len(self._joint) :]
        step = self._compliance * (multipliers.dot(self._rows) - gradient)
        step[self._joint] = solved[: len(self._joint)]
        return step, multipliers

    def _solved(self, right: Floats) -> Floats:
        return self._scales * lapack.dgetrs(*self._factors, self._scales * right)[0]


class DiagonalSaddle:
    """The same as `Saddle` for a positive diagonal H, where the rows are clearly independent."""

    def __init__(self, compliance: Floats, rows: Floats, factor: Floats) -> None:
        self._compliance, self._rows, self._factor = compliance, rows, factor
        self.dependencies = np.zeros((len(rows), 0))

    @classmethod
    def or_general(cls, hessian: BlockDiagonal, rows: Floats) -> "DiagonalSaddle | Saddle":
        """For a Hessian that is known to be such. Dependent rows are left to `Saddle`."""
        if 0 < len(rows) <= rows.shape[1]:
            compliance = 1 / hessian.diagonal
            factor, singular = lapack.dpotrf((rows * compliance).dot(rows.T))
            if not singular and lapack.dpocon(factor, compliance.max())[0] > REGULAR:
                return cls(compliance, rows, factor)
        return Saddle(hessian, rows)

    def ray(self, gradient: Floats) -> Floats:
        return np.zeros(len(gradient))

    def solve(self, gradient: Floats, gap: Floats) -> tuple[Floats, Floats]:
        """p and y, refined once against rounding error."""
        step, multipliers = -self._compliance * gradient, np.zeros(len(gap))
        for _ in range(2):
            change = lapack.dpotrs(self._factor, gap - self._rows.dot(step))[0]
            step += self._compliance * change.dot(self._rows)
            multipliers += change
        return step, multipliers


Factorise = Callable[[BlockDiagonal, Floats], Saddle | RegularSaddle | DiagonalSaddle]


def factorised(hessian: BlockDiagonal, rows: Floats) -> Saddle | RegularSaddle:
    """The quicker of the two, where it applies."""
    return (hessian.couplings and RegularSaddle.of(hessian, rows)) or Saddle(hessian, rows)
