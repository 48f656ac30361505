"""Each kind of participant's profit, written once. The clearing and the price chasing are both derived from it.

A participant at quantity x considers moving to q. It expects its own move to shift its price by ρ
per MW, and the price of a sister unit by `cross` per MW. It then chases its marginal profit,
τ ẋ = ∂profit/∂q at q = x (Watts and Alvarado, equations 13 to 17), and the market clears where no
one can move that way. A firm's profit is a sum over its units, so one sister unit stands for them all.

After a change here, run `python tools/derive.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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

HEADING = '''"""The terms of τ ẋ, which SymPy derives from `profits.py`. Written by `tools/derive.py`: do not edit.

They are kept as Python so that a plain analysis need not wait for SymPy to load. A test holds them to the profits.
"""

# fmt: off
from typing import Any

from equilibrium.solvers.arrays import Floats
'''


@dataclass(frozen=True)
class ChasingEquation:
    """τ ẋ = own + Σ sister, over the firm's other units."""

    own: sp.Expr
    sister: sp.Expr


def chasing_equation(side: int) -> ChasingEquation:
    """The equation of a supplier (+1) or a consumer (−1)."""
    rate = PROFITS[side].diff(q).xreplace({area(q).diff(q): marginal}).xreplace({q: x})
    own = rate.xreplace({cross: 0})
    return ChasingEquation(own, rate - own)


def as_python() -> str:
    """The source of `chasing_terms.py`: the equations and their derivatives, as functions of arrays."""
    supplier, consumer = chasing_equation(+1), chasing_equation(-1)
    functions = [
        _function("supplier", supplier.own, OWN, by=(x, price, marginal)),
        _function("consumer", consumer.own, OWN, by=(x, price, marginal)),
        _function("sister", supplier.sister, SISTER, by=(sister_x,)),
    ]
    return "\n\n".join([HEADING, *functions])


def _function(name: str, term: sp.Expr, arguments: Sequence[sp.Symbol], by: Sequence[sp.Symbol]) -> str:
    values = ", ".join(sp.pycode(value) for value in (term, *(term.diff(symbol) for symbol in by)))
    return (
        f"def {name}({', '.join(f'{symbol}: Floats' for symbol in arguments)}) -> tuple[Any, ...]:\n"
        f'    """The term, then its derivative by {", ".join(f"`{symbol}`" for symbol in by)}."""\n'
        f"    return {values}\n"
    )
