"""The areas' equations for small signals, to be printed."""

from collections.abc import Iterator

import sympy as sp

from dynamics.rules.balancing.equations import (
    ANGLE,
    BALANCES,
    BENDS,
    EXPORT,
    FIGURES,
    INTEGRAL,
    PRICE,
    RESERVE,
)
from dynamics.rules.balancing.power_system import PowerSystem

MOST_IN_NUMBERS = 4  # areas; more share one set in symbols
_LEGEND = (
    "in deviations, with primes per second; mu is its price, surplus what its participants add less any extra load, "
    "and f_1 the frequency of the first area in its island"
)


def area_formulas(system: PowerSystem, symbols: bool) -> Iterator[tuple[str, list[tuple[sp.Basic, sp.Basic]]]]:
    if symbols or system.count > MOST_IN_NUMBERS:
        yield f"Each area, {_LEGEND}", _formulas({}, secondary=True)
    else:
        for i, name in enumerate(system.names):
            values = {symbol: sp.Float(system.figures[key][i], 6) for key, symbol in FIGURES.items()}
            yield f"Area {name}" + f", {_LEGEND}" * (not i), _formulas(values, system.secondary[i])
    ties = sp.ImmutableMatrix(system.ties.round(6) + 0.0).evalf(6)
    exports = (EXPORT, sp.Symbol("S") * ANGLE)
    yield f"The ties between {', '.join(system.names)}, in MW/rad", [exports, (sp.Symbol("S"), ties)]


def _formulas(values: dict[sp.Symbol, sp.Float], secondary: bool) -> list[tuple[sp.Basic, sp.Basic]]:
    absent = [] if secondary else [INTEGRAL, RESERVE]
    values = values | dict.fromkeys([*BENDS, *absent], sp.S.Zero)
    rates = [
        (inertia * sp.Symbol(f"{state}'"), drive) for state, (inertia, drive) in BALANCES.items() if state not in absent
    ]
    return [(left.xreplace(values), right.xreplace(values)) for left, right in [*rates, (sp.Symbol("mu"), PRICE)]]
