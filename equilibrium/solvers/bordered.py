"""Linear systems made of many independent blocks and a narrow border that couples them."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from equilibrium.solvers.arrays import Floats


class BorderedMatrix:
    """A square matrix over `blocks` variables, then `singles`, then the border.

    The first part is block diagonal and the second diagonal, and they meet only in the border. Both
    are eliminated, so that time and memory are linear in their size.
    """

    def __init__(self, matrix: sparse.csr_array, blocks: int, singles: int) -> None:
        self.matrix = matrix
        self._parts = first, second, border = (
            slice(blocks),
            slice(blocks, blocks + singles),
            slice(blocks + singles, None),
        )
        self._blocks, self._singles = sparse.csc_array(matrix[first, first]), matrix.diagonal()[second]
        self._corner = matrix[border, border].toarray()
        self._below = matrix[border, first], matrix[border, second]
        beside = matrix[first, border]
        self._used = np.unique(beside.indices)  # the few border variables that act on the blocks
        self._beside = beside[:, self._used].toarray(order="F"), matrix[second, border]

    def solver(self, shift: Floats) -> Callable[[Floats], Floats]:
        """A function that solves with matrix + diag(shift). Raises `LinAlgError` if that is singular."""
        first, second, border = self._parts
        try:
            blocks = splu(self._blocks + sparse.diags_array(shift[first], format="csc"))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        singles = self._singles + shift[second]
        reach = blocks.solve(self._beside[0])
        schur = self._corner + np.diag(shift[border]) - ((self._below[1] / singles) @ self._beside[1]).toarray()
        schur[:, self._used] -= self._below[0] @ reach
        factors, pivots, singular = linalg.lapack.dgetrf(schur)
        if singular:
            raise np.linalg.LinAlgError("the border is singular")

        def solve(values: Floats) -> Floats:
            inner = blocks.solve(values[first])
            left = values[border] - self._below[0] @ inner - self._below[1] @ (values[second] / singles)
            outer = linalg.lapack.dgetrs(factors, pivots, left)[0]
            middle = (values[second] - self._beside[1] @ outer) / singles
            return np.concatenate([inner - reach @ outer[self._used], middle, outer])

        return solve
