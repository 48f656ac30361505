"""`instant` pricing: the price balances the market at every moment (Watts and Alvarado).

With y = √τ x, the pencil (C, T) is the symmetric matrix −τ^(−½) K τ^(−½) restricted to the null
space of A τ^(−½). So its eigenvalues are real, and a participant's participation is its y².
"""

from dynamics.forces import Linearisation
from dynamics.modes import ALL_MODES_UP_TO, LEAST_STABLE, Spectrum, zeroed
from dynamics.restricted import RestrictedSpectrum


def spectrum(linear: Linearisation) -> Spectrum:
    count, root = len(linear.free) - len(linear.rows), linear.tau**-0.5
    shown = count if count <= ALL_MODES_UP_TO else LEAST_STABLE
    found = RestrictedSpectrum(linear.stiffness.scaled(root), linear.rows * root, shown)
    return Spectrum(zeroed(-found.values, found.scale).astype(complex), count, linear.names, found.weights)
