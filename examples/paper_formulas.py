"""Derive Watts and Alvarado's one-supplier formulas: market power shifts the eigenvalue by rho/(tau_g + tau_d)."""

import sympy

from dynamics import equations
from equilibrium import load_case, solve

monopoly = equations(solve(load_case("pair-monopoly")), symbols=True)
competition = equations(solve(load_case("pair-price-taker")), symbols=True)
print(monopoly)
print("\nShift of the eigenvalue:", sympy.simplify(monopoly.eigenvalue - competition.eigenvalue))
