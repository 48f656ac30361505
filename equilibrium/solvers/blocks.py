"""Symmetric matrices that are diagonal apart from a few dense blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from equilibrium.solvers.arrays import Floats, Ints, groups, max_abs

EIGENVALUE_ROUNDING = 1e-13  # of a block's largest: what the eigensolver leaves of the zeros of a rank-one block
FEW_COUPLED = 8  # a block no larger adds little to a sparse factorisation

Block = tuple[Ints, Floats]


@dataclass(frozen=True, eq=False)
class Rotation:
    """An orthogonal matrix that is the identity outside its blocks."""

    blocks: tuple[Block, ...]

    def into(self, values: Floats) -> Floats:
        """Qᵀ v, along the first axis."""
        return self._apply(values, transpose=True)

    def back(self, values: Floats) -> Floats:
        """Q v, along the first axis."""
        return self._apply(values, transpose=False)

    def _apply(self, values: Floats, transpose: bool) -> Floats:
        result = values.copy() if self.blocks else values
        for index, vectors in self.blocks:
            result[index] = (vectors.T if transpose else vectors) @ values[index]
        return result


@dataclass(frozen=True, eq=False)
class BlockDiagonal:
    """The diagonal, and the entries off it: blocks with zero diagonals on disjoint indices."""

    diagonal: Floats
    couplings: tuple[Block, ...] = ()

    @classmethod
    def from_blocks(cls, diagonal: Floats, blocks: Sequence[Block]) -> "BlockDiagonal":
        """Overwrite parts of a diagonal matrix with whole blocks."""
        diagonal = diagonal.copy()
        for index, block in blocks:
            diagonal[index] = block.diagonal()
        return cls(diagonal, tuple((i, b - np.diag(b.diagonal())) for i, b in blocks if len(i) > 1))

    @classmethod
    def mix(cls, weights: Sequence[float] | Floats, matrices: Sequence["BlockDiagonal"]) -> "BlockDiagonal":
        """A weighted sum of matrices whose blocks, if they have any, lie on the same indices."""
        terms = list(zip(weights, matrices, strict=True))
        couplings: dict[int, Block] = {}
        for weight, matrix in terms:
            for k, (index, block) in enumerate(matrix.couplings):
                couplings[k] = index, weight * block + (couplings[k][1] if k in couplings else 0)
        return cls(np.sum([weight * matrix.diagonal for weight, matrix in terms], 0), tuple(couplings.values()))

    def __matmul__(self, values: Floats) -> Floats:
        result = (values.T * self.diagonal).T
        for index, block in self.couplings:
            result[index] += block.dot(values[index])
        return result

    def plus_diagonal(self, values: Floats) -> "BlockDiagonal":
        return BlockDiagonal(self.diagonal + values, self.couplings)

    def __neg__(self) -> "BlockDiagonal":
        return BlockDiagonal(-self.diagonal, tuple((index, -block) for index, block in self.couplings))

    def scaled(self, factors: Floats) -> "BlockDiagonal":
        """diag(factors) · M · diag(factors)."""
        couplings = tuple((i, block * np.outer(factors[i], factors[i])) for i, block in self.couplings)
        return BlockDiagonal(self.diagonal * factors**2, couplings)

    def take(self, chosen: Ints) -> "BlockDiagonal":
        """The submatrix on distinct indices."""
        if not self.couplings:
            return BlockDiagonal(self.diagonal[chosen])
        position = np.full(len(self.diagonal), -1)
        position[chosen] = np.arange(len(chosen))
        couplings = []
        for index, block in self.couplings:
            places = position[index]
            if len(kept := (places >= 0).nonzero()[0]) > 1:
                couplings.append((places[kept], block.take(kept, axis=0).take(kept, axis=1)))
        return BlockDiagonal(self.diagonal[chosen], tuple(couplings))

    def repeated(self, source: Ints) -> "BlockDiagonal":
        """M[source][:, source], for a sorted `source` that holds every index once or more."""
        if len(source) == len(self.diagonal):
            return self
        if not self.couplings and not self.diagonal.any():
            return BlockDiagonal(self.diagonal[source])
        copies = groups(source)
        alone = (self.diagonal != 0) & (np.bincount(source) > 1)
        blocks = []
        for index, block in self.couplings:
            alone[index] = False
            local = np.repeat(np.arange(len(index)), [len(copies[k]) for k in index])
            whole = block + np.diag(self.diagonal[index])
            blocks.append((np.concatenate([copies[k] for k in index]), whole[local][:, local]))
        blocks += [(copies[k], np.full((len(copies[k]),) * 2, self.diagonal[k])) for k in np.flatnonzero(alone)]
        return BlockDiagonal.from_blocks(self.diagonal[source], blocks)

    def sparse(self) -> sparse.csc_array:
        index = np.arange(len(self.diagonal))
        entries = [(self.diagonal, index, index)]
        entries += [(block.ravel(), np.repeat(i, len(i)), np.tile(i, len(i))) for i, block in self.couplings]
        values, rows, columns = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csc_array((values, (rows, columns)), shape=(len(index),) * 2)

    def with_totals(self) -> tuple["BlockDiagonal", list[Ints]]:
        """The same quadratic form over more variables: one for the total of each of the groups that are returned.

        A large block with one value off its diagonal is that value times its total squared, plus a diagonal.
        """
        diagonal, couplings, totals, weights = self.diagonal.copy(), [], [], []
        for index, block in self.couplings:
            shared, count = block[0, 1], len(index)
            uniform = count > FEW_COUPLED and np.count_nonzero(block == shared) >= count * (count - 1)
            if uniform and 0 < shared <= diagonal[index].min():
                diagonal[index] -= shared
                totals.append(index)
                weights.append(shared)
            else:
                couplings.append((index, block))
        return BlockDiagonal(np.concatenate([diagonal, weights]), tuple(couplings)), totals

    def dense(self) -> Floats:
        return self @ np.eye(len(self.diagonal))

    def diagonalised(self) -> tuple[Floats, Rotation]:
        """Eigenvalues and eigenvectors. Eigenvalues that are only rounding error become zero."""
        values, rotations = self.diagonal.copy(), []
        for index, block in self.couplings:
            if block.any():
                spectrum, vectors = np.linalg.eigh(block + np.diag(self.diagonal[index]))
                values[index] = np.where(np.abs(spectrum) > EIGENVALUE_ROUNDING * max_abs(spectrum), spectrum, 0)
                rotations.append((index, vectors))
        return values, Rotation(tuple(rotations))
