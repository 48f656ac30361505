"""Equality-constrained quadratic problems, with flat directions and dependent rows."""

import numpy as np

from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import RowSpace

FLAT = 1e-14  # a curvature this small beside the largest has no digit left when the two are added
CANCELLED = 1e-15  # of the largest compliance: the rounding that is left when opposite curvatures cancel


class Saddle:
    """Solves H p − Aᵀ y = −g, A p = gap, for a symmetric H of any inertia.

    Directions in which H is flat fix part of y; the Schur complement of the others fixes the rest.
    Where p or y is not unique the shortest is returned, and where none exists, a least-squares one.
    """

    def __init__(self, hessian: BlockDiagonal, rows: Floats) -> None:
        self._hessian, self._rows = hessian, rows
        values, self._rotation = hessian.diagonalised()
        rotated = self._rotation.into(rows.T).T
        self._flat = np.abs(values) <= FLAT * max_abs(values)
        self._compliance = 1 / values[~self._flat]
        self._stiff_rows = rotated[:, ~self._flat]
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
