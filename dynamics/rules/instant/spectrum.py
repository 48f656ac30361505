"""The modes under `instant` pricing.

With y = √τ x, the pencil (C, T) is the symmetric matrix −τ^(−½) K τ^(−½) restricted to the null
space of A τ^(−½). So its eigenvalues are real, and a participant's participation is its y².
"""

import numpy as np

from dynamics.numerics.projected_pencil import ProjectedPencil
from dynamics.rules.spectrum import ALL_MODES_UP_TO, LEAST_STABLE, Derivatives, Spectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.tolerances import ZERO


class InstantSpectrum(Spectrum):
    def __init__(self, linear: Linearisation, brief: bool = False) -> None:
        reduced = linear.reduced(apart=False)
        super().__init__(linear, reduced, linear.names)
        self.count = len(linear.free) - len(linear.rows)
        everything = self.count <= (LEAST_STABLE if brief else ALL_MODES_UP_TO)
        self._pencil = ProjectedPencil(reduced.poles, reduced.columns, self.count if everything else LEAST_STABLE)
        self._rank(-self._pencil.values.astype(complex), ZERO * reduced.scale, everything)

    def _coupled_projector(self, coupled: Ints) -> Floats:
        return np.square(self.reduced.lifted(self._pencil.vectors(coupled))).sum(axis=1)

    def derivatives(self, modes: Ints) -> Derivatives:
        return Derivatives(*self._inertial_derivatives(modes))
