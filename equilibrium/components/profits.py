"""Each kind of participant's profit, written once, and the price-chasing equation that SymPy derives from it.

A participant at quantity x considers moving to q. It expects its own move to shift its price by ρ
per MW, and the price of a sister unit by `cross` per MW. It then chases its marginal profit,
τ ẋ = ∂profit/∂q at q = x (Watts and Alvarado, equations 13 to 17). A firm's profit is a sum over
its units, so one sister unit stands for them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import sympy as sp

x, q, price, intercept, slope, forward, forward_price, rho = sp.symbols("x q price b c f forward_price rho")
cross, sister_x, sister_forward, sister_price = sp.symbols("cross sister_x sister_f sister_price")

_AREA = intercept * q + slope * q**2 / 2  # a supplier's cost, or a consumer's benefit
_PROFIT = {
    +1: forward_price * forward
    + (price + rho * (q - x)) * (q - forward)
    + (sister_price + cross * (q - x)) * (sister_x - sister_forward)
    - _AREA,
    -1: _AREA - forward_price * forward - price * (q - forward),
}

OWN = (x, price, intercept, slope, forward, rho)
SISTER = (cross, sister_x, sister_forward)


@dataclass(frozen=True)
class ChasingEquation:
    """τ ẋ = own + Σ sister, over the firm's other units."""

    own: sp.Expr
    sister: sp.Expr

    @cached_property
    def own_on_arrays(self) -> Callable[..., Any]:
        """From the values of `OWN`: the term, and its derivatives by x and by the price."""
        return sp.lambdify(OWN, [self.own, self.own.diff(x), self.own.diff(price)], modules=[{}])

    @cached_property
    def sister_on_arrays(self) -> Callable[..., Any]:
        """From the values of `SISTER`: the term, and its derivative by the sister's quantity."""
        return sp.lambdify(SISTER, [self.sister, self.sister.diff(sister_x)], modules=[{}])


@cache
def chasing_equation(side: int) -> ChasingEquation:
    """The equation of a supplier (+1) or a consumer (−1)."""
    marginal = _PROFIT[side].diff(q).subs(q, x)
    own = marginal.subs(cross, 0)
    return ChasingEquation(own, marginal - own)
