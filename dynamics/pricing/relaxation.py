"""The solution of ẏ = v − M y from y = 0, for a symmetric M, as a short sum of exponentials."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from equilibrium.arrays import Floats


@dataclass(frozen=True, eq=False)
class Relaxation:
    """y(t) = shapes · amplitudes(t). Lanczos's method finds the shapes, so stiffness costs no small steps."""

    rates: Floats
    shapes: Floats
    _leak: Floats  # leak · amplitudes is the size of the equation's residual

    @classmethod
    def of(cls, apply: Callable[[Floats], Floats], velocity: Floats, most: int) -> "Relaxation":
        """At most `most` exponentials. With as many as M has dimensions, the solution is exact."""
        speed = float(np.linalg.norm(velocity))
        if not speed or not most:
            return cls(np.zeros(0), np.zeros((len(velocity), 0)), np.zeros(0))
        basis, diagonal, beside = np.zeros((most + 1, len(velocity))), [], []
        basis[0] = velocity / speed
        for k in range(most):
            vector = apply(basis[k])
            diagonal.append(vector @ basis[k])
            for _ in range(2):
                vector = vector - (basis[: k + 1] @ vector) @ basis[: k + 1]
            beside.append(float(np.linalg.norm(vector)))
            if beside[-1] <= 1e-11 * np.abs(diagonal).max():
                beside[-1] = 0.0
                break
            basis[k + 1] = vector / beside[-1]
        rates, turn = eigh_tridiagonal(np.array(diagonal), np.array(beside[:-1]))
        strengths = speed * turn[0]
        return cls(rates, basis[: len(rates)].T @ (turn * strengths), beside[-1] * turn[-1] * strengths)

    def amplitudes(self, times: Floats) -> Floats:
        """(1 − exp(−rate · t))/rate: exponentials by times. Each rises with t."""
        exponents = np.outer(self.rates, times)
        return times * np.divide(-np.expm1(-exponents), exponents, out=np.ones(exponents.shape), where=exponents != 0)

    def error(self, times: Floats) -> Floats:
        """An estimate of the error in y at each of some rising times."""
        return times * np.maximum.accumulate(np.abs(self._leak @ self.amplitudes(times)))
