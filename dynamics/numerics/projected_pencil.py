"""The lowest eigenvalues of a diagonal matrix restricted to the directions normal to a few columns."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dsyr2k
from scipy.sparse.linalg import LinearOperator, eigsh

from dynamics.numerics.secular import Secular
from equilibrium.solvers.arrays import Floats, Ints, max_abs


class ProjectedPencil:
    """At most `count` eigenvalues, rising. Eigenvectors are worked out only as far as they are asked for."""

    def __init__(self, poles: Floats, columns: Floats, count: int) -> None:
        self._poles, self._columns = poles, columns
        dimension = len(poles) - columns.shape[1]
        self._count = min(count, dimension)
        self._few_of_many = dimension > 10 * self._count + 100
        self._vectors: Floats = np.zeros((len(poles), 0))

    @cached_property
    def _normals(self) -> Floats:
        if self._columns.shape[1] == 1:  # the usual lone balance, on which a factorisation is slow
            return self._columns / np.linalg.norm(self._columns)
        return np.linalg.qr(self._columns)[0]

    @cached_property
    def _secular(self) -> Secular | None:
        return Secular.of(self._poles, self._normals[:, 0], self._count) if self._columns.shape[1] == 1 else None

    @cached_property
    def values(self) -> Floats:
        if not self._count:
            return np.zeros(0)
        if self._secular:
            return self._secular.values
        if self._few_of_many:
            return self._lowest[0]
        return np.linalg.eigvalsh(self._projected())[: self._count]

    def vectors(self, which: Ints) -> Floats:
        """These eigenvectors, as columns."""
        if self._secular:
            return self._secular.vectors(which)
        if self._few_of_many:
            return self._lowest[1][:, which]
        count = which.max() + 1
        if self._vectors.shape[1] < count:
            last = min(40, self._count) if count <= 40 else self._count
            self._vectors = linalg.eigh(self._projected(), subset_by_index=(0, last - 1))[1]
        return self._vectors[:, which]

    def _projected(self) -> Floats:
        """The lower triangle of P D P, with the columns' own directions lifted above every eigenvalue."""
        poles, normals = self._poles, self._normals
        if not normals.size:
            return np.diag(poles)
        pulled = poles[:, None] * normals
        middle = normals.T @ pulled + (2 * max_abs(poles) or 1) * np.eye(normals.shape[1])
        return dsyr2k(1.0, normals @ middle / 2 - pulled, normals, 1.0, np.diag(poles).T, lower=True, overwrite_c=True)

    @cached_property
    def _lowest(self) -> tuple[Floats, Floats]:
        """Shift-and-invert Lanczos from just below the lowest pole, which no eigenvalue lies under."""
        poles, normals = self._poles, self._normals
        ranked = np.sort(poles)
        shift = ranked[0] - 0.05 * (ranked[self._count + normals.shape[1]] - ranked[0])
        root = (poles - shift) ** -0.5
        blocked = np.linalg.qr(root[:, None] * normals)[0]

        def inverse(vector: Floats) -> Floats:
            scaled = root * vector.ravel()
            return root * (scaled - blocked @ (scaled @ blocked))

        start = inverse(np.random.default_rng(0).standard_normal(len(poles)))
        operator = LinearOperator((len(poles),) * 2, inverse, dtype=float)
        values, vectors = eigsh(operator, self._count, which="LA", v0=start)
        return shift + 1 / values[::-1], vectors[:, ::-1]
