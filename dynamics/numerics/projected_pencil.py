"""The lowest eigenvalues of a diagonal matrix restricted to the directions normal to a few columns."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dsyr2k
from scipy.sparse.linalg import LinearOperator, eigsh

from dynamics.numerics.secular import Secular
from equilibrium.solvers.arrays import Floats, Ints, max_abs

FEW_POLES, POLES_PER_PAIR = 100, 4  # in all, and for each pair of normals; with fewer, a dense solver is as quick
VECTOR_ERROR = 1e-7  # the bound on an eigenvector that is found from its eigenvalue; the error itself is far less


def shifted_inverse(poles: Floats, normals: Floats) -> Callable[[Floats], Floats]:
    """Multiplies by the inverse of a positive diagonal matrix, on the directions at right angles to the normals."""
    root = poles**-0.5
    blocked = np.linalg.qr(root[:, None] * normals)[0]

    def inverse(vector: Floats) -> Floats:
        scaled = root * vector.ravel()
        return root * (scaled - blocked.dot(scaled.dot(blocked)))

    return inverse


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
        if self._vectors.shape[1] < count and (found := self._from_values(which)) is not None:
            return found
        if self._vectors.shape[1] < count:
            last = min(40, self._count) if count <= 40 else self._count
            self._vectors = linalg.eigh(self._projected(), subset_by_index=(0, last - 1))[1]
        return self._vectors[:, which]

    def _from_values(self, which: Ints) -> Floats | None:
        """x = (D − λ)⁻¹ N c, where c makes Nᵀ x zero. None unless each is shown to be as good as a dense solver's.

        λ is first polished by Newton's method, and kept in two parts so that D − λ has its digits near a pole.
        """
        (size, count), normals = self._normals.shape, self._normals
        if not count or size < max(FEW_POLES, count**2 * POLES_PER_PAIR):
            return None
        distances = self._poles - self.values[which, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            for _ in range(2):
                inverse = 1 / distances
                if not np.isfinite(grams := inverse @ self._pairs).all():
                    return None
                misses, turns = np.linalg.eigh(grams.reshape(-1, count, count))
                least = np.arange(len(which)), np.abs(misses).argmin(axis=1)
                rows = inverse * (turns[least[0], :, least[1]] @ normals.T)
                squares = np.vecdot(rows, rows)
                distances += (misses[least] / squares)[:, None]
        rows /= np.sqrt(squares)[:, None]
        # With its part along the normals taken out, this is each one's residual. Over the gap, it bounds the error.
        along = rows @ normals
        residuals = np.linalg.norm(along, axis=1) * np.ptp(self._poles) + np.abs(misses[least] / squares)
        gaps = np.diff(self.values, prepend=-np.inf, append=np.inf if self._count == size - count else self.values[-1])
        return rows.T if (residuals <= VECTOR_ERROR * np.minimum(gaps[which], gaps[which + 1])).all() else None

    @cached_property
    def _pairs(self) -> Floats:
        """The products of every two normals."""
        return (self._normals[:, :, None] * self._normals[:, None, :]).reshape(len(self._poles), -1)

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
        inverse = shifted_inverse(poles - shift, normals)
        start = inverse(np.random.default_rng(0).standard_normal(len(poles)))
        operator = LinearOperator((len(poles),) * 2, inverse, dtype=float)
        values, vectors = eigsh(operator, self._count, which="LA", v0=start)
        return shift + 1 / values[::-1], vectors[:, ::-1]
