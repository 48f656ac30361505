"""Eigenvalues of a symmetric block-diagonal matrix restricted to the null space of a few rows."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from equilibrium.arrays import Floats, Ints, largest
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.saddle import thin_svd


class RestrictedSpectrum:
    """The `count` lowest eigenvalues, rising, and the weight of each coordinate in their eigenvectors.

    In the matrix's own eigenbasis it is a diagonal of poles. A pole repeated m times, on which the
    rows have rank k, stays an eigenvalue m − k times; only k of its directions enter the coupled
    problem that remains. So a market of many alike participants costs little.
    """

    def __init__(self, matrix: BlockDiagonal, rows: Floats, count: int) -> None:
        poles, self._rotation = matrix.diagonalised()
        self.scale, self._size = largest(poles), len(poles)
        normals = np.linalg.qr(self._rotation.into(rows.T))[0]
        order = np.argsort(poles, kind="stable")
        starts = np.flatnonzero(np.diff(poles[order], prepend=-np.inf) > 1e-13 * np.abs(poles[order]))
        lengths = np.diff(starts, append=len(poles))
        self._single = order[starts[lengths == 1]]
        self._clusters: list[tuple[Ints, Floats]] = []  # members, and their coupled directions
        for start, length in zip(starts[lengths > 1], lengths[lengths > 1], strict=True):
            members = order[start : start + length]
            self._clusters.append((members, thin_svd(normals[members])[0]))
        self._poles = np.concatenate([poles[self._single], *(poles[m[: w.shape[1]]] for m, w in self._clusters)])
        self._normals = np.vstack([normals[self._single], *(w.T @ normals[m] for m, w in self._clusters)])
        self._coupled = min(count, len(self._poles) - len(rows))

        parts = [self._coupled_values(), *(poles[m[w.shape[1] :]] for m, w in self._clusters)]
        values = np.concatenate(parts)
        # A coupled eigenvalue's own number, or −1 − the number of the cluster that keeps it.
        sources = np.concatenate([np.arange(self._coupled), *(np.full(len(p), -i) for i, p in enumerate(parts) if i)])
        lowest = np.argsort(values, kind="stable")[:count]
        self.values, self._sources = values[lowest], sources[lowest].astype(int)
        self._vectors: Floats = np.zeros((len(self._poles), 0))

    def weights(self, modes: Ints) -> Floats:
        """Squared eigenvector entries, averaged over the given modes. They sum to one."""
        total = np.zeros(self._size)
        sources, repeats = np.unique(self._sources[modes], return_counts=True)
        for source, repeat in zip(sources[sources < 0], repeats[sources < 0], strict=True):
            total += repeat * self._cluster_weights(*self._clusters[-1 - source])
        if (coupled := sources[sources >= 0]).size:
            total += (self._lifted(self._coupled_vectors(coupled.max() + 1)[:, coupled]) ** 2).sum(axis=1)
        return total / len(modes)

    def _cluster_weights(self, members: Ints, coupled: Floats) -> Floats:
        """The diagonal of the projector on a cluster's uncoupled directions, per direction."""
        inside, taken = np.zeros(self._size), np.zeros((self._size, coupled.shape[1]))
        inside[members], taken[members] = 1, coupled
        for index, vectors in self._rotation.blocks:
            inside[index] = vectors**2 @ inside[index]
        weights = np.maximum(inside - (self._rotation.back(taken) ** 2).sum(axis=1), 0)
        return weights / (len(members) - coupled.shape[1])

    def _lifted(self, vectors: Floats) -> Floats:
        whole, at = np.zeros((self._size, vectors.shape[1])), len(self._single)
        whole[self._single] = vectors[:at]
        for members, coupled in self._clusters:
            whole[members] = coupled @ vectors[at : at + coupled.shape[1]]
            at += coupled.shape[1]
        return self._rotation.back(whole)

    @property
    def _few_of_many(self) -> bool:
        return len(self._poles) - self._normals.shape[1] > 10 * self._coupled + 100

    def _coupled_values(self) -> Floats:
        if not self._coupled:
            return np.zeros(0)
        return self._lowest[0] if self._few_of_many else np.linalg.eigvalsh(self._projected())[: self._coupled]

    def _coupled_vectors(self, count: int) -> Floats:
        if self._few_of_many:
            return self._lowest[1]
        if self._vectors.shape[1] < count:
            last = min(40, self._coupled) if count <= 40 else self._coupled
            self._vectors = linalg.eigh(self._projected(), subset_by_index=(0, last - 1))[1]
        return self._vectors

    def _projected(self) -> Floats:
        """P D P, with the rows' own directions lifted above every eigenvalue."""
        poles, normals = self._poles, self._normals
        pulled = poles[:, None] * normals
        middle = normals.T @ pulled + (2 * self.scale or 1) * np.eye(normals.shape[1])
        half = (normals @ middle / 2 - pulled) @ normals.T
        return half + half.T + np.diag(poles)

    @cached_property
    def _lowest(self) -> tuple[Floats, Floats]:
        """Shift-and-invert Lanczos from just below the lowest pole, which no eigenvalue lies under."""
        poles, normals = self._poles, self._normals
        ranked = np.sort(poles)
        shift = ranked[0] - 0.05 * (ranked[self._coupled + normals.shape[1]] - ranked[0])
        root = (poles - shift) ** -0.5
        blocked = np.linalg.qr(root[:, None] * normals)[0]

        def inverse(vector: Floats) -> Floats:
            scaled = root * vector.ravel()
            return root * (scaled - blocked @ (scaled @ blocked))

        start = inverse(np.random.default_rng(0).standard_normal(len(poles)))
        values, vectors = eigsh(
            LinearOperator((len(poles),) * 2, inverse, dtype=float), self._coupled, which="LA", v0=start
        )
        return shift + 1 / values[::-1], vectors[:, ::-1]
