"""Each kind of participant's profit, written once. The clearing and the price chasing are both derived from it.

A participant at quantity x considers moving to q. It expects its own move to shift its price by ρ
per MW, and the price of a sister unit by `cross` per MW. It then chases its marginal profit,
τ ẋ = ∂profit/∂q at q = x (Watts and Alvarado, equations 13 to 17), and the market clears where no
one can move that way. A firm's profit is a sum over its units, so one sister unit stands for them all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import sympy as sp

x, q, price, forward, forward_price, rho = sp.symbols("x q price f forward_price rho")
cross, sister_x, sister_forward, sister_price = sp.symbols("cross sister_x sister_f sister_price")
area = sp.Function("area")  # a supplier's cost, or a consumer's benefit, whatever its form
marginal = sp.Symbol("marginal")  # its derivative at x

PROFITS = {
    +1: forward_price * forward
    + (price + rho * (q - x)) * (q - forward)
    + (sister_price + cross * (q - x)) * (sister_x - sister_forward)
    - area(q),
    -1: area(q) - forward_price * forward - price * (q - forward),
}

OWN = (x, price, marginal, forward, rho)
SISTER = (cross, sister_x, sister_forward)


@dataclass(frozen=True)
class ChasingEquation:
    """τ ẋ = own + Σ sister, over the firm's other units."""

    own: sp.Expr
    sister: sp.Expr

    @cached_property
    def own_on_arrays(self) -> Callable[..., Any]:
        """From the values of `OWN`: the term, and its derivatives by x, by the price and by `marginal`."""
        return sp.lambdify(OWN, [self.own, *(self.own.diff(by) for by in (x, price, marginal))], modules=[{}])

    @cached_property
    def sister_on_arrays(self) -> Callable[..., Any]:
        """From the values of `SISTER`: the term, and its derivative by the sister's quantity."""
        return sp.lambdify(SISTER, [self.sister, self.sister.diff(sister_x)], modules=[{}])


@cache
def chasing_equation(side: int) -> ChasingEquation:
    """The equation of a supplier (+1) or a consumer (−1)."""
    rate = PROFITS[side].diff(q).xreplace({area(q).diff(q): marginal}).xreplace({q: x})
    own = rate.xreplace({cross: 0})
    return ChasingEquation(own, rate - own)
