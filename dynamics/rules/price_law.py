"""A price that follows the imbalance through states of its own, written in SymPy."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

IMBALANCE = sp.Symbol("imbalance", real=True)  # a row's A x: supply less demand, MW


@dataclass(frozen=True, eq=False)
class PriceLaw:
    """Each row of A has its own copy of the states z. All are deviations from the equilibrium:

        ż = rates(z, imbalance),    μ = price(z, imbalance)
        diag(τ) ẋ = marginal profit at the prices Aᵀ μ as published, plus Aᵀ supplier_signal for the suppliers

    μ is published `delay` minutes late. With an `interval` it is sampled that often, and held.
    """

    rates: Mapping[sp.Symbol, sp.Expr]  # per minute
    price: sp.Expr
    supplier_signal: sp.Expr = sp.S.Zero  # heard at once, whatever the delay
    parameters: Mapping[sp.Symbol, float] = field(default_factory=dict)  # each named after its key of `[pricing]`
    delay: float = 0.0
    interval: float | None = None
