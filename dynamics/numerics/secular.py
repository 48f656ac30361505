"""The modes of a market with one row, as the roots of its secular equation Σ n²/(pole − λ) = 0.

Multiplying by (last pole − λ) turns that into 1 + Σ z²/(pole − λ) = 0 over the other poles, the
equation of a rank-one update, for which LAPACK finds each root in time proportional to their number.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dlasd4

from equilibrium.solvers.arrays import Floats, Ints

FEWEST_POLES = 30  # below this, a dense solve is quicker
DISTINCT = 1e-14  # the relative gap between poles that LAPACK needs
FELT = 1e-7  # a smaller entry of the unit normal puts a root within rounding error of its pole
NEAR_END = 1e-9  # of the poles' range


@dataclass(frozen=True, eq=False)
class Secular:
    values: Floats
    _normal: Floats
    _roots: Floats  # of the poles' distances from the lowest, which is how LAPACK takes them
    _nearest: Ints  # the pole next to each λ
    _gaps: Floats  # that pole less λ, from LAPACK's own differences, which keep their digits near a pole

    @classmethod
    def of(cls, poles: Floats, normal: Floats, count: int) -> "Secular | None":
        """The lowest `count` roots. None where poles coincide or hardly feel the row, which this form cannot take."""
        if len(poles) < FEWEST_POLES:
            return None
        order = np.argsort(poles)
        ranked = poles[order]
        roots, update = np.sqrt(ranked - ranked[0]), np.abs(normal[order[:-1]]) * np.sqrt(ranked[-1] - ranked[:-1])
        if not (np.diff(roots) > DISTINCT * roots[1:]).all() or np.abs(normal).min() < FELT:
            return None
        strength, values, nearest, gaps = float(update @ update), np.zeros(count), np.arange(count), np.zeros(count)
        update /= np.sqrt(strength)
        for i in range(count):
            below, root, above, failed = dlasd4(i, roots[:-1], update, strength)
            if failed:
                return None
            near = i + 1 if i + 1 < len(below) and below[i + 1] < -below[i] else i
            values[i], nearest[i], gaps[i] = ranked[0] + root**2, near, below[near] * above[near]
        # The last gap comes from no careful subtraction, so a root that lies very near it has no reliable vector.
        near_end = ranked[-1] - values[-1] < NEAR_END * (ranked[-1] - ranked[0])
        return None if near_end else cls(values, normal, roots[order.argsort()], order[nearest], gaps)

    def vectors(self, which: Ints) -> Floats:
        """As columns. Each is normal/(pole − λ)."""
        near = self._roots[self._nearest[which], None]
        rows = self._roots - near
        rows *= self._roots + near
        rows += self._gaps[which, None]
        np.divide(self._normal, rows, out=rows)
        rows /= np.sqrt(np.vecdot(rows, rows))[:, None]
        return rows.T
