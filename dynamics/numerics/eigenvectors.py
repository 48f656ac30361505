"""Left and right eigenvectors of a general matrix."""

import numpy as np

from equilibrium.solvers.arrays import Complexes, Floats, Ints


class Eigenvectors:
    """The eigenvalues of a general matrix, with left and right eigenvectors that pair up."""

    def __init__(self, matrix: Floats, scales: Floats | None = None) -> None:
        """With `scales`, the matrix is symmetric once its rows are divided and its columns multiplied by them."""
        from scipy import linalg

        if scales is not None:
            values, vectors = np.linalg.eigh(matrix * scales / scales[:, None])
            self.values, self.left, self.right = (
                values.astype(complex),
                vectors / scales[:, None],
                vectors * scales[:, None],
            )
        elif len(matrix):
            self.values, left, self.right = linalg.eig(matrix, left=True)
            self.left = left.conj()
        else:
            self.values = np.zeros(0, complex)

    def pair(self, modes: Ints) -> tuple[Complexes, Complexes]:
        """W and V, one column per mode, with Wᵀ V = I."""
        left, right = self.left[:, modes], self.right[:, modes]
        return left @ np.linalg.pinv(left.T @ right).T, right

    def branches(self, modes: Ints, change: Floats, count: int) -> Complexes:
        """The derivative of each of `count` branches when the matrix changes so. Those not in `modes` stay put."""
        if not len(modes):
            return np.zeros(count, complex)
        left, right = self.pair(modes)
        return np.pad(np.linalg.eigvals(left.T @ change @ right), (0, count - len(modes))).astype(complex)
