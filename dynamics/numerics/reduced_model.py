"""Fewer coordinates for many participants that are coupled only through a few prices."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from equilibrium.solvers.arrays import Floats, Ints, groups, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import RowSpace

# Poles within a factor of 4 are matched in 2 × 12 moments, which leaves an error of about 3⁻²⁴.
BAND_RATIO, BAND_ORDER = 4.0, 12
SLOWEST_KEPT = 60  # poles of each kind that are never merged, so that the least stable modes stay exact
FEW_POLES = 12  # of one kind, which are not worth balancing
UNFELT = 1e-7  # an eigenvalue of the Gramian, relative to the largest, that changes none of six digits
SAME_POLE = 1e-13  # a relative difference that is only the rounding of K/τ


@dataclass(frozen=True, eq=False)
class _Merge:
    """New coordinates: some old ones as they are, then an orthonormal basis within each bundle of the others."""

    size: int
    single: Ints
    bundles: Sequence[tuple[Ints, Floats]]

    def down(self, columns: Floats) -> Floats:
        return np.vstack([columns[self.single], *(basis.T @ columns[members] for members, basis in self.bundles)])

    def labels(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[self.single], *(values[m[: basis.shape[1]]] for m, basis in self.bundles)])

    def up(self, vectors: np.ndarray) -> np.ndarray:
        whole, at = np.zeros_like(vectors, shape=(self.size, vectors.shape[1])), len(self.single)
        whole[self.single] = vectors[:at]
        for members, basis in self.bundles:
            whole[members] = basis @ vectors[at : at + basis.shape[1]]
            at += basis.shape[1]
        return whole


class ReducedModel:
    """ẏ = −M y + columns · u, seen through columnsᵀ y, as a diagonal of `poles` with `columns` of its own.

    A pole repeated m times, on which the columns have rank k, keeps k coordinates. The other m − k
    feel no price: they are `hidden` modes at the pole itself. That much is exact. With `merge`,
    bands of nearby poles are also replaced by a few, with the same response everywhere except close
    to those poles. Coordinates of different `kinds` are never mixed.
    """

    def __init__(self, matrix: BlockDiagonal, columns: Floats, kinds: Ints, merge: bool = False) -> None:
        poles, self._rotation = matrix.diagonalised()
        columns = self._rotation.into(columns)
        self.scale = max_abs(poles)
        order = np.argsort(poles)
        if kinds.any():
            order = order[np.argsort(kinds[order], kind="stable")]
        ranked, kind, edges = poles[order], kinds[order], np.ones(len(poles) + 1, bool)
        edges[1:-1] = (np.abs(ranked[1:] - ranked[:-1]) > SAME_POLE * np.abs(ranked[1:])) | (kind[1:] != kind[:-1])
        bounds = np.flatnonzero(edges)
        starts, lengths = bounds[:-1], bounds[1:] - bounds[:-1]
        clusters = [order[i : i + n] for i, n in zip(starts[lengths > 1], lengths[lengths > 1], strict=True)]
        bundles = [(m, RowSpace(columns[m].T / (max_abs(columns[m]) or 1.0)).basis) for m in clusters]
        exact = _Merge(len(poles), order[starts[lengths == 1]], bundles)
        self._merges = [exact]
        counts = [len(members) - basis.shape[1] for members, basis in bundles]
        self.hidden = np.repeat([poles[members[0]] for members in clusters], counts)
        self.hidden_cluster = np.repeat(np.arange(len(clusters)), counts)
        self.poles, self.columns, self.kinds = exact.labels(poles), exact.down(columns), exact.labels(kinds)
        self.complete = True
        if merge:
            self._merge_bands()

    def _merge_bands(self) -> None:
        """Project each band on its block Krylov space, which is Gaussian quadrature of its response."""
        bundles, new_poles, single = [], [], np.ones(len(self.poles), bool)
        for kind in groups(self.kinds):
            fast = kind[np.argsort(self.poles[kind])][SLOWEST_KEPT:]
            fast = fast[self.poles[fast] > 0]
            for band in groups((np.log(self.poles[fast] / self.poles[fast[:1]]) // np.log(BAND_RATIO)).astype(int)):
                members = fast[band]
                if len(members) > BAND_ORDER * self.columns.shape[1] > 0:
                    poles = self.poles[members]
                    powers = chebvander(2 * (poles - poles.min()) / np.ptp(poles) - 1, BAND_ORDER - 1)
                    krylov = powers[:, :, None] * self.columns[members][:, None, :]
                    basis = np.linalg.qr(krylov.reshape(len(members), -1))[0]
                    values, turn = np.linalg.eigh(basis.T @ (poles[:, None] * basis))
                    bundles.append((members, basis @ turn))
                    new_poles.append(values)
                    single[members] = False
        self._replace(bundles, new_poles, single)

    def _replace(self, bundles: list[tuple[Ints, Floats]], new_poles: list[Floats], single: np.ndarray) -> None:
        if bundles:
            merge = _Merge(len(single), np.flatnonzero(single), bundles)
            self._merges = [*self._merges, merge]
            self.poles = np.concatenate([self.poles[single], *new_poles])
            self.columns, self.kinds, self.complete = merge.down(self.columns), merge.labels(self.kinds), False

    def balanced(self, exact: int = 0) -> "ReducedModel":
        """All but the `exact` slowest poles, projected on their Gramian. With many columns it beats merging bands."""
        bundles, new_poles, single = [], [], np.ones(len(self.poles), bool)
        for kind in groups(self.kinds):
            members = kind[np.argsort(self.poles[kind])][exact:]
            members = members[self.poles[members] > SAME_POLE * self.scale]
            if len(members) > FEW_POLES:
                poles = self.poles[members]
                basis = _gramian_range(poles, self.columns[members])
                values, turn = np.linalg.eigh(basis.T @ (poles[:, None] * basis))
                bundles.append((members, basis @ turn))
                new_poles.append(values)
                single[members] = False
        model = copy(self)
        model._replace(bundles, new_poles, single)
        return model

    def lifted(self, vectors: np.ndarray) -> np.ndarray:
        """Columns in these coordinates, written in the original ones."""
        for merge in reversed(self._merges):
            vectors = merge.up(vectors)
        return self._rotation.back(vectors)

    def hidden_projector(self, modes: Ints) -> Floats:
        """The diagonal of the projector on some hidden modes. Part of a cluster gets its share of the whole."""
        exact = self._merges[0]
        total = np.zeros(exact.size)
        for cluster, count in zip(*np.unique(self.hidden_cluster[modes], return_counts=True), strict=True):
            members, coupled = exact.bundles[cluster]
            inside, taken = np.zeros(exact.size), np.zeros((exact.size, coupled.shape[1]))
            inside[members], taken[members] = 1, coupled
            for index, vectors in self._rotation.blocks:
                inside[index] = vectors**2 @ inside[index]
            whole = np.maximum(inside - (self._rotation.back(taken) ** 2).sum(axis=1), 0)
            total += whole * count / (len(members) - coupled.shape[1])
        return total


def _gramian_range(poles: Floats, columns: Floats) -> Floats:
    """An orthonormal basis of what matters in the Gramian c_i · c_j / (p_i + p_j), by pivoted Cholesky steps.

    Every column counts alike, and so does every decade of frequency up to the quickest pole.
    """
    columns = columns / np.maximum(np.linalg.norm(columns, axis=0), np.finfo(float).tiny)
    columns = columns * np.sqrt(poles)[:, None]
    left, factor = (columns**2).sum(axis=1) / (2 * poles), np.zeros((0, len(poles)))
    least = UNFELT * left.sum() / len(poles)
    while len(factor) < len(poles) and left[pivot := left.argmax()] > least:
        row = columns @ columns[pivot] / (poles + poles[pivot]) - factor[:, pivot] @ factor
        factor = np.vstack([factor, row / np.sqrt(left[pivot])])
        left = left - factor[-1] ** 2
    if not len(factor):
        return factor.T
    _, sizes, directions = np.linalg.svd(factor, full_matrices=False)
    return np.linalg.qr(directions[sizes**2 > UNFELT * sizes[0] ** 2].T / np.sqrt(poles)[:, None])[0]
