"""The terms of τ ẋ, which SymPy derives from `profits.py`. Written by `tools/derive.py`: do not edit.

They are kept as Python so that a plain analysis need not wait for SymPy to load. A test holds them to the profits.
"""

# fmt: off
from typing import Any

from equilibrium.solvers.arrays import Floats


def supplier(x: Floats, price: Floats, marginal: Floats, f: Floats, rho: Floats) -> tuple[Any, ...]:
    """The term, then its derivative by `x`, `price`, `marginal`."""
    return -marginal + price + rho*(-f + x), rho, 1, -1


def consumer(x: Floats, price: Floats, marginal: Floats, f: Floats, rho: Floats) -> tuple[Any, ...]:
    """The term, then its derivative by `x`, `price`, `marginal`."""
    return marginal - price, 0, -1, 1


def sister(cross: Floats, sister_x: Floats, sister_f: Floats) -> tuple[Any, ...]:
    """The term, then its derivative by `sister_x`."""
    return cross*(-sister_f + sister_x), cross
