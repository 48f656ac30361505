"""Whether a `curve` is real and finite between its limits.

A curve fails only where a divisor is zero, or where a logarithm or a root is taken of too small a value. Interval
arithmetic clears whole ranges of MW of that, and the ranges that it cannot clear are split, so that no pole can
hide between samples.
"""

import math
from functools import lru_cache, reduce
from typing import TYPE_CHECKING

import numpy as np

from equilibrium.case.expressions import parse_expression
from equilibrium.solvers.arrays import Floats

if TYPE_CHECKING:
    import sympy as sp

_WITHOUT_MAX = 1e7  # MW that are examined above `min`; more than the world's demand
_END = 1e-6  # MW, or that share of a range under 1 MW: a singularity this near a limit is at the limit
_FINEST = 1e-12  # relative width of a range that is a single point, as far as floats can tell
_PARTS, _MOST_RANGES = 16, 256  # into which a doubtful range is split, and how many are followed at once
_SAMPLES = 1000
_RISE = 1e-9  # relative; less is rounding
_UNDEFINED = "is undefined or not real from"
_TINY = float(np.finfo(float).tiny)  # stands for an exponential that underflows, which is not zero


@lru_cache(maxsize=16384)
def curve_fault(text: str, least: float, most: float, must_fall: bool) -> str | None:
    """What is wrong with the curve strictly between these MW, either of which may be a singularity."""
    try:
        curve = parse_expression(text, ("q",))
    except ValueError as error:
        return f"curve, {error}"
    top = most if most < math.inf else max(least, 0) + _WITHOUT_MAX
    margin = max(_END * min(1, top - least), _FINEST * _PARTS * abs(least))
    low, high = least + margin, top - max(margin, _FINEST * _PARTS * abs(top))
    fix = "correct it, or keep that out with min or max"
    with np.errstate(all="ignore"):
        if low >= high:  # a single quantity, which is an end
            at = np.array([least])
            outside = any(signed and _bounds(part, at, at)[0] < 0 for part, _, signed in _risky_parts(curve))
            return f"the curve {_UNDEFINED} {_shown(least)} MW; correct it, or its limits" if outside else None
        if faults := [fault for part in _risky_parts(curve) if (fault := _first_fault(*part, low, high))]:
            quantity, cause = min(faults)
            return f"the curve {cause} {_shown(quantity)} MW, inside its limits; {fix}"
        quantities = np.union1d(np.linspace(low, high, _SAMPLES), least + np.geomspace(margin, high - least, _SAMPLES))
        values = _bounds(curve, quantities, quantities)[0]
        # It may overflow on its way to a singular end, or far beyond any quantity that it would be asked for.
        middle = np.abs(quantities - (low + high) / 2) < 0.49 * (high - low)
        overflows = ~np.isfinite(values)
        if (overflows & middle).any() if most < math.inf else overflows.all():
            return f"the curve is too large to compute at {_shown(quantities[overflows & middle][0])} MW; {fix}"
        lowest = np.fmin.accumulate(values)
        if must_fall and (rises := values > lowest + _RISE * (1 + np.abs(lowest))).any():
            start = quantities[np.nanargmin(values[: rises.argmax()])]
            return (
                f"the curve rises from about {_shown(start, 3)} MW, so demand would rise with the price; "
                "check its signs, end it there with max, or set rising = true if that is meant"
            )
    return None


def _shown(quantity: float, digits: int = 6) -> str:
    return f"{float(f'{round(quantity, 4):.{digits}g}') + 0.0:,.15g}"


def _risky_parts(curve: "sp.Expr") -> list[tuple["sp.Expr", bool, bool]]:
    """Each part that cannot take every value: whether it must not be zero, and whether it must not be negative."""
    import sympy as sp

    parts = [(part.args[0], True, True) for part in curve.atoms(sp.log)]
    for base, exponent in (power.args for power in curve.atoms(sp.Pow)):
        if not exponent.is_Number:
            parts.append((base, True, True))
        elif exponent < 0 or float(exponent) % 1:
            parts.append((base, bool(exponent < 0), bool(float(exponent) % 1)))
    return parts


def _first_fault(part: "sp.Expr", nonzero: bool, signed: bool, low: float, high: float) -> tuple[float, str] | None:
    """The least MW at which the part takes a value that it must not, and what that makes of the curve."""
    left, right, certain = np.array([low]), np.array([high]), None
    while True:
        least, most = _bounds(part, left, right)
        doubtful = (nonzero & (least <= 0) & (most >= 0)) | (signed & (least < 0))
        left, right = left[doubtful], right[doubtful]
        if not len(left):
            return certain
        first, last = (_bounds(part, end, end)[0] for end in (left, right))
        negative = signed & (np.minimum(first, last) < 0)
        failing = negative | (nonzero & (np.sign(first) * np.sign(last) <= 0))
        ranking = np.minimum(np.abs(first), np.abs(last))
        if failing.any():  # nothing further on matters
            at = int(failing.argmax())
            certain = float(left[at]), _UNDEFINED if negative[at] else "is infinite at"
            ranking = np.append(ranking[:at], -1)
        if (right - left <= _FINEST * np.maximum(np.abs(left), _END)).all():
            # A divisor that only touches zero changes no sign, and shows as a point that is never cleared.
            return certain or ((float(left[ranking.argmin()]), "is infinite at") if nonzero else None)
        kept = np.sort(np.argsort(ranking)[:_MOST_RANGES])
        edges = np.linspace(left[kept], right[kept], _PARTS + 1, axis=1)
        left, right = edges[:, :-1].ravel(), edges[:, 1:].ravel()


def _bounds(part: "sp.Expr", left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest that it can be for q in each range. Where left is right, they are its value."""
    if part.is_Symbol:
        return left, right
    if part.is_number:
        return (np.full(len(left), float(part)),) * 2
    inner = [_bounds(argument, left, right) for argument in part.args]
    lows, highs = zip(*inner, strict=True)
    match type(part).__name__:
        case "Add":
            return reduce(np.add, lows), reduce(np.add, highs)
        case "Mul":
            return reduce(_product, inner)
        case "Min" | "Max" as name:
            choose = np.minimum if name == "Min" else np.maximum
            return reduce(choose, lows), reduce(choose, highs)
        case "Abs":
            return _magnitude(*inner[0])
        case "Pow" if part.exp.is_Number:
            return _power(*inner[0], float(part.exp))
        case "Pow":
            return _rising("exp", *_product(_rising("log", *inner[0]), inner[1]))
        case name:
            return _rising(name, *inner[0])


def _rising(function: str, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    ends = np.array([low, high])
    ends = getattr(np, function)(np.maximum(ends, 0) if function == "log" else ends)
    return tuple(np.maximum(ends, _TINY) if function == "exp" else ends)


def _product(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    corners = [a * b for a in first for b in second]
    return np.fmin.reduce(corners), np.fmax.reduce(corners)


def _magnitude(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    return np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)


def _power(low: Floats, high: Floats, exponent: float) -> tuple[Floats, Floats]:
    if exponent % 1:
        low, high = np.maximum(low, 0), np.maximum(high, 0)
    elif not exponent % 2:
        low, high = _magnitude(low, high)
    least, most = np.sort([low**exponent, high**exponent], axis=0)
    pole = (exponent < 0) & (low < 0) & (high >= 0)
    return np.where(pole, -np.inf, least), np.where(pole, np.inf, most)
