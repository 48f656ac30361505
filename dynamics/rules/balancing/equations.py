"""One area's frequency, its controls and its price, written once. All are deviations, and rates are per second."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import sympy as sp

from dynamics.rules.balancing.findings import SECONDS
from equilibrium.solvers.arrays import Floats

FREQUENCY, VALVE, PRIMARY, INTEGRAL, RESERVE, ANGLE = STATES = sp.symbols("f valve primary z reserve theta", real=True)
STATE_NAMES = ("frequency", "valve", "primary response", "secondary integral", "reserve", "angle")
# The surplus is what the participants add, less any extra load. The reference is the frequency of the first area.
SURPLUS, EXPORT, REFERENCE = sp.symbols("surplus export f_1", real=True)
# What only large signals meet: the MW that the limits cut off the two demands, and the price of the reserve's steps.
PRIMARY_CUT, RESERVE_CUT, STEP_PRICE = BENDS = sp.symbols("primary_cut reserve_cut step_price", real=True)
VARIABLES = (*STATES, SURPLUS, EXPORT, REFERENCE, *BENDS)

_LETTERS = {"frequency": "f_0", "kinetic_energy": "E", "damping": "D", "primary": "P"}
_KEYS = ("governor_s", "turbine_s", "agc_s", "agc_gain", "bias", "reserve_s", "reserve_slope", "frequency_price")
FIGURES = {key: sp.Symbol(_LETTERS.get(key, key), real=True) for key in (*_LETTERS, *_KEYS)}
F0, E, D, P, GOVERNOR_S, TURBINE_S, AGC_S, AGC_GAIN, BIAS, RESERVE_S, RESERVE_SLOPE, FREQUENCY_PRICE = FIGURES.values()

ACE = EXPORT + BIAS * FREQUENCY
PRIMARY_DEMAND = -P * FREQUENCY
RESERVE_DEMAND = INTEGRAL - AGC_GAIN * ACE
REQUEST = RESERVE_DEMAND - RESERVE_CUT
PRICE = RESERVE_SLOPE * REQUEST + STEP_PRICE - FREQUENCY_PRICE * FREQUENCY
# Each state's inertia, and what drives it. The cut also holds the integral back, so that it cannot wind up.
BALANCES = {
    FREQUENCY: (2 * E / F0, PRIMARY + RESERVE + SURPLUS - EXPORT - D * FREQUENCY),
    VALVE: (GOVERNOR_S, PRIMARY_DEMAND - PRIMARY_CUT - VALVE),
    PRIMARY: (TURBINE_S, VALVE - PRIMARY),
    INTEGRAL: (AGC_S, -ACE - RESERVE_CUT),
    RESERVE: (RESERVE_S, REQUEST - RESERVE),
    ANGLE: (sp.S.One, 2 * sp.pi * (FREQUENCY - REFERENCE)),
}
OUTPUTS = (*(SECONDS * drive / inertia for inertia, drive in BALANCES.values()), PRICE, PRIMARY_DEMAND, RESERVE_DEMAND)


def coefficients(figures: Mapping[str, Floats], by: str | None = None) -> Floats:
    """`OUTPUTS` by `VARIABLES` by areas, with rates per minute; or their derivatives by one figure."""
    places, function = _compiled(by)
    table = np.zeros((len(OUTPUTS), len(VARIABLES), len(figures["frequency"])))
    for place, values in zip(places, function(*(figures[key] for key in FIGURES)), strict=True):
        table[place] = values
    return table


@cache
def _slopes() -> sp.Matrix:
    return sp.Matrix(OUTPUTS).jacobian(VARIABLES)


@cache
def _compiled(by: str | None) -> tuple[list[tuple[int, int]], Callable]:
    entries = (_slopes().diff(FIGURES[by]) if by else _slopes()).todok()
    return list(entries), sp.lambdify(list(FIGURES.values()), list(entries.values()), "math")
