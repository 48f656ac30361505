"""The solution of ẏ = v − M y from y = 0, for a symmetric M, as a short sum of exponentials."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

from equilibrium.arrays import Floats

_TRIALS = np.geomspace(1e-4, 1, 30)


@dataclass(frozen=True, eq=False)
class Relaxation:
    """y(t) = shapes · amplitudes(t). Lanczos's method finds the shapes, so stiffness costs no small steps."""

    rates: Floats
    shapes: Floats
    _leak: Floats  # leak · amplitudes is the size of the equation's residual

    @classmethod
    def of(
        cls, apply: Callable[[Floats], Floats], velocity: Floats, most: int, horizon: float, tolerance: float
    ) -> "Relaxation":
        """As few exponentials as keep the error within `tolerance` up to `horizon`, but at most `most`.

        With as many as M has dimensions, the solution is exact.
        """
        speed = float(np.linalg.norm(velocity))
        if not speed or not most:
            return cls(np.zeros(0), np.zeros((len(velocity), 0)), np.zeros(0))
        basis, (diagonal, beside) = np.empty((most + 1, len(velocity))), np.zeros((2, most))
        basis[0] = velocity / speed
        for k in range(most):
            vector = apply(basis[k])
            diagonal[k] = vector @ basis[k]
            vector -= diagonal[k] * basis[k] + (beside[k - 1] * basis[k - 1] if k else 0)
            vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]
            beside[k] = np.sqrt(vector @ vector)
            beside[k] *= beside[k] > 1e-11 * np.abs(diagonal).max()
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
        exponents = np.outer(self.rates, times)
        return times * np.divide(-np.expm1(-exponents), exponents, out=np.ones(exponents.shape), where=exponents != 0)

    def error(self, times: Floats) -> Floats:
        """An estimate of the error in y at each of some rising times."""
        return times * np.maximum.accumulate(np.abs(self._leak @ self.amplitudes(times)))
