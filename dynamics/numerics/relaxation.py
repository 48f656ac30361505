"""The solution of ẏ = v − M y from y = 0, for a symmetric M, as a short sum of exponentials."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

from equilibrium.solvers.arrays import Floats
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import set_apart

EXHAUSTED = 1e-11  # a new direction this short, relative to the largest rate, is rounding: the sum is exact
STILL = 1e-100  # stands in for a rate of zero, whose amplitude is then t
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
        velocity, held = velocity.copy(), normals.shape[1]
        speed = set_apart(velocity, normals.T)
        most = min(most, len(velocity) - held)
        if not speed or not most:
            return cls(np.zeros(0), np.zeros((len(velocity), 0)), np.zeros(0))
        known, (diagonal, beside) = np.empty((held + most + 1, len(velocity))), np.zeros((2, most))
        basis, scale = known[held:], 0.0
        known[:held], basis[0] = normals.T, velocity / speed
        for k in range(most):
            vector = matrix @ basis[k]
            diagonal[k] = vector @ basis[k]
            vector -= diagonal[k] * basis[k] + (beside[k - 1] * basis[k - 1] if k else 0)
            length, scale = set_apart(vector, known[: held + k + 1]), max(scale, abs(diagonal[k]))
            beside[k] = length if length > EXHAUSTED * scale else 0
            last = k + 1 == most or not beside[k]
            if last or (k + 1) % (10 * (1 + k // 100)) == 0:
                rates, turn = eigh_tridiagonal(diagonal[: k + 1], beside[:k])
                strengths = speed * turn[0]
                found = cls(rates, turn * strengths, beside[k] * turn[-1] * strengths)
                if last or (rates[0] >= 0 and found.error(horizon * _TRIALS)[-1] <= tolerance / 2):
                    break
            basis[k + 1] = vector / beside[k]
        return replace(found, shapes=basis[: len(found.rates)].T @ found.shapes)

    def amplitudes(self, times: Floats) -> Floats:
        """(1 − exp(−rate · t))/rate: exponentials by times. Each rises with t."""
        decays = -np.where(self.rates == 0, STILL, self.rates)[:, None]
        return np.expm1(decays * times) / decays

    def error(self, times: Floats) -> Floats:
        """An estimate of the error in y at each of some rising times."""
        return times * np.maximum.accumulate(np.abs(self._leak @ self.amplitudes(times)))
