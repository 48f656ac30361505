"""`instant` pricing: the price balances the market at every moment (Watts and Alvarado).

With y = √τ x, the pencil (C, T) is the symmetric matrix −τ^(−½) K τ^(−½) restricted to the null
space of A τ^(−½). So its eigenvalues are real, and a participant's participation is its y².
"""

import numpy as np

from dynamics.forces import Linearisation
from dynamics.modes import ALL_MODES_UP_TO, LEAST_STABLE, ZERO, Derivatives, Spectrum
from dynamics.restricted import Restricted
from equilibrium import Pricing
from equilibrium.arrays import Floats, Ints


class InstantSpectrum(Spectrum):
    def __init__(self, linear: Linearisation, pricing: Pricing, brief: bool = False) -> None:
        condensed = linear.condensed(apart=False)
        super().__init__(linear, condensed, linear.names)
        self.count = len(linear.free) - len(linear.rows)
        everything = self.count <= (LEAST_STABLE if brief else ALL_MODES_UP_TO)
        self._restricted = Restricted(condensed.poles, condensed.columns, self.count if everything else LEAST_STABLE)
        self._rank(-self._restricted.values.astype(complex), ZERO * condensed.scale, everything)

    def _coupled_projector(self, coupled: Ints) -> Floats:
        return np.square(self.condensed.lifted(self._restricted.vectors(coupled))).sum(axis=1)

    def derivatives(self, modes: Ints) -> Derivatives:
        return Derivatives(*self._inertial_derivatives(modes))
