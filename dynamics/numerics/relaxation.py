"""The solution of ẏ = v − M y from y = 0, for a symmetric M, as a short sum of exponentials."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

from dynamics.numerics.projected_pencil import shifted_inverse
from equilibrium.solvers.arrays import Floats
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import set_apart

EXHAUSTED = 1e-11  # a new direction this short, relative to the largest rate, is rounding: the sum is exact
STILL = 1e-100  # stands in for a rate of zero, whose amplitude is then t
INVERSE_TERMS = 12  # times the fourth root of the rates' range: about what ten digits take
LOOK_EVERY = 3  # terms from there
_TRIALS = np.geomspace(1e-4, 1, 30)  # shares of the horizon at which the error is estimated


@dataclass(frozen=True, eq=False)
class Relaxation:
    """y(t) = shapes · amplitudes(t). Lanczos's method finds the shapes, so stiffness costs no small steps."""

    rates: Floats
    shapes: Floats
    _leak: Floats  # leak · amplitudes is the size of the equation's residual

    @classmethod
    def of(
        cls, matrix: BlockDiagonal, normals: Floats, velocity: Floats, most: int, horizon: float, tolerance: float
    ) -> "Relaxation":
        """As few exponentials as keep the error within `tolerance` up to `horizon`, but at most `most`.

        M is `matrix` on the directions at right angles to the orthonormal columns of `normals`.
        With as many exponentials as M has dimensions, the solution is exact.
        """
        velocity = velocity.copy()
        speed = set_apart(velocity, normals.T)
        most = min(most, len(velocity) - normals.shape[1])
        if not speed or not most:
            return cls(np.zeros(0), np.zeros((len(velocity), 0)), np.zeros(0))

        def enough(found: Relaxation) -> bool:
            return bool(found.rates[0] >= 0 and found.error(horizon * _TRIALS)[-1] <= tolerance / 2)

        shortcut = _by_inverse(matrix, normals, velocity, most, horizon, enough)
        return shortcut or _by_matrix(matrix, normals, velocity, most, enough)

    def amplitudes(self, times: Floats) -> Floats:
        """(1 − exp(−rate · t))/rate: exponentials by times. Each rises with t."""
        decays = -np.where(self.rates == 0, STILL, self.rates)[:, None]
        return np.expm1(decays * times) / decays

    def error(self, times: Floats) -> Floats:
        """An estimate of the error in y at each of some rising times."""
        return times * np.maximum.accumulate(np.abs(self._leak @ self.amplitudes(times)))


def _by_matrix(
    matrix: BlockDiagonal, normals: Floats, velocity: Floats, most: int, enough: Callable[[Relaxation], bool]
) -> Relaxation:
    """From the powers of M. However few they are, the start of the path is right."""
    speed = np.linalg.norm(velocity)
    looks = [count for count in range(1, most) if count % (10 * (1 + (count - 1) // 100)) == 0]
    for rates, turn, basis, beyond in _lanczos(matrix.__matmul__, normals, velocity / speed, [*looks, most]):
        strengths = speed * turn[0]
        found = Relaxation(rates, turn * strengths, np.linalg.norm(beyond) * turn[-1] * strengths)
        if enough(found) or len(basis) == most:
            break
    return replace(found, shapes=basis.T @ found.shapes)


def _by_inverse(
    matrix: BlockDiagonal,
    normals: Floats,
    velocity: Floats,
    most: int,
    horizon: float,
    enough: Callable[[Relaxation], bool],
) -> Relaxation | None:
    """From the powers of (M + shift)⁻¹, of which a long path needs far fewer. None if that is no gain, or fails."""
    poles, speed = matrix.diagonal, np.linalg.norm(velocity)
    if matrix.couplings or poles.min() < 0 or poles.max() * horizon < 1:
        return None
    slowest = max(poles.min(), 1 / horizon)
    likely = int(INVERSE_TERMS * (poles.max() / slowest) ** 0.25)
    if 2 * likely > most or normals.shape[1] > likely:
        return None
    shift = np.sqrt(slowest * poles.max())
    inverse = shifted_inverse(poles + shift, normals)
    for values, turn, basis, beyond in _lanczos(inverse, normals, velocity / speed, range(likely, most, LOOK_EVERY)):
        values, turn = values[::-1], turn[:, ::-1]
        strengths = speed * turn[0]
        leak = np.linalg.norm((poles + shift) * beyond) * turn[-1] * strengths / values
        if enough(found := Relaxation(np.maximum(1 / values - shift, 0), turn * strengths, leak)):
            return replace(found, shapes=basis.T @ found.shapes)
    return None


def _lanczos(
    operator: Callable[[Floats], Floats], normals: Floats, first: Floats, looks: Sequence[int]
) -> Iterator[tuple[Floats, Floats, Floats, Floats]]:
    """After each of these numbers of steps, or once no direction is left: the operator's eigenvalues and eigenvectors
    on the basis so far, that basis as rows, and the part of its last row's image that lies outside it.
    """
    held, most = normals.shape[1], looks[-1]
    known, (diagonal, beside) = np.empty((held + most + 1, len(first))), np.zeros((2, most))
    basis, scale = known[held:], 0.0
    known[:held], basis[0] = normals.T, first
    for k in range(most):
        vector = operator(basis[k])
        diagonal[k] = vector.dot(basis[k])
        vector -= diagonal[k] * basis[k] + (beside[k - 1] * basis[k - 1] if k else 0)
        beside[k], scale = set_apart(vector, known[: held + k + 1]), max(scale, abs(diagonal[k]))
        exhausted = beside[k] <= EXHAUSTED * scale
        if exhausted or k + 1 in looks:
            values, turn = eigh_tridiagonal(diagonal[: k + 1], beside[:k], check_finite=False)
            yield values, turn, basis[: k + 1], vector * (not exhausted)
        if exhausted:
            return
        basis[k + 1] = vector / beside[k]
