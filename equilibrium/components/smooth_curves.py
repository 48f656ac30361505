"""Marginal curves given as expressions in q, evaluated on arrays with their slopes and areas."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from equilibrium.case.expressions import parse_expression
from equilibrium.solvers.arrays import Floats, Ints

if TYPE_CHECKING:
    from sympy import Expr

INSIDE = 1e-9  # MW: where a curve or its slope is infinite at an end of its range, it is read this far from it
FIRST_MW = 1.0  # an area that is infinite from the start of its range is counted from this far along
_NEAR = 1e-5  # the share of a range at which its start is probed; its square still leaves digits beside a `min`
_LIKE_A_POLE = 0.99  # q · curve(q) that shrinks less than this between the probes is taken not to vanish
AREA_ACCURACY = 1e-11  # relative, so that profits can be compared far more finely than any gain that matters


@dataclass(frozen=True, eq=False)
class SmoothCurves:
    """Each owner's marginal cost or benefit is its expression at q = x / stretch. Arrays run over the owners."""

    owners: Ints
    texts: tuple[str, ...]
    least: Floats  # the owner's `min`, below which its expression may be undefined
    stretch: Floats

    def take(self, kept: Ints) -> Self:
        texts = tuple(self.texts[i] for i in kept)
        return replace(self, owners=self.owners[kept], texts=texts, least=self.least[kept], stretch=self.stretch[kept])

    def exactly(self, quantities: Floats) -> tuple[Floats, Floats]:
        """Values and slopes, which are NaN or infinite where the curve is."""
        values, slopes, _ = _evaluated(self.texts, quantities / self.stretch)
        return values, slopes / self.stretch

    def at(self, quantities: Floats) -> tuple[Floats, Floats]:
        """Values and slopes, each read just inside its range from the quantity if it is not finite there."""
        found = np.array(self.exactly(quantities))
        if not np.isfinite(found).all():
            reach = INSIDE * np.maximum(np.abs(quantities), 1)
            beside = quantities + np.where(quantities < self.least * self.stretch + reach, reach, -reach)
            found = np.where(np.isfinite(found), found, self.exactly(beside))
        return found[0], found[1]

    @property
    def origins(self) -> Floats:
        """The q from which each curve's area is counted."""
        polynomial = np.isfinite(_evaluated(self.texts, self.least)[2])
        curves = zip(polynomial, self.texts, self.least, strict=True)
        return np.array([0.0 if known else _origin(text, least) for known, text, least in curves])

    def areas(self, quantities: Floats) -> Floats:
        """The area under each curve, from its origin to the quantity."""
        ends = quantities / self.stretch
        areas = _evaluated(self.texts, ends)[2]
        for i in np.flatnonzero(np.isnan(areas)).tolist():
            areas[i] = _integral(self.texts[i], _origin(self.texts[i], self.least[i]), ends[i])[0]
        return areas * self.stretch


@lru_cache(maxsize=4096)
def _origin(text: str, least: float) -> float:
    """The MW from which a curve's area is counted: zero, or else `least`, or just past it if that is infinite too.

    Demand of constant elasticity below one has no finite area from zero.
    """
    start = max(least, 0.0)
    return next((low for low in (0.0, start) if _integral(text, low, start + FIRST_MW)[1]), start + FIRST_MW)


def _integral(text: str, low: float, high: float) -> tuple[float, bool]:
    """The area, and whether it exists."""
    from scipy.integrate import quad

    formula, numbers = _formula(text)
    function, constants = _compiled(formula), np.array(numbers)
    with np.errstate(all="ignore"):
        area, *_ = quad(
            lambda q: function(np.float64(q), *constants)[0],
            low,
            high,
            epsrel=AREA_ACCURACY,
            limit=200,
            full_output=True,
        )
    # The quadrature gives a finite number even where the curve grows as fast as 1/q towards its start.
    ends = _evaluated((text,) * 2, low + (high - low) * np.array([_NEAR, _NEAR**2]))[0]
    diverges = abs(ends[1]) * _NEAR >= _LIKE_A_POLE * abs(ends[0]) > 0
    return float(area), bool(np.isfinite(area) and np.isfinite(ends).all() and not diverges)


def _evaluated(texts: tuple[str, ...], q: Floats) -> Floats:
    """Three rows: values, slopes, and the areas of the polynomials, with NaN for the others."""
    found = np.empty((3, len(q)))
    with np.errstate(all="ignore"):
        for members, function, numbers in _by_form(texts):
            found[0, members], found[1, members], found[2, members] = function(q[members], *numbers)
    return found


@lru_cache(maxsize=64)
def _by_form(texts: tuple[str, ...]) -> list[tuple[Ints, Callable[..., Any], Floats]]:
    """Curves that differ only in their numbers are evaluated together, as a grid's thousand cubics are."""
    members = defaultdict(list)
    for i, text in enumerate(texts):
        members[_formula(text)[0]].append(i)
    return [
        (np.array(own), _compiled(form), np.array([_formula(texts[i])[1] for i in own]).T)
        for form, own in members.items()
    ]


@lru_cache(maxsize=100_000)
def _formula(text: str) -> tuple[tuple["Expr", ...], tuple[float, ...]]:
    """A curve, its slope and its area with each number replaced by a symbol, and those numbers."""
    import sympy as sp

    q, curve, numbers = sp.Symbol("q", real=True), parse_expression(text, ("q",)), []

    def blank(part: "Expr") -> "Expr":
        if part.is_number:
            numbers.append(float(part))
            return sp.Symbol(f"n{len(numbers) - 1}", real=True)
        if isinstance(part, sp.Heaviside):  # which lambdify would expand into a number of cases that doubles with each
            return (1 + sp.sign(blank(part.args[0]), evaluate=False)) / 2
        return part.func(*map(blank, part.args), evaluate=False) if part.args else part

    terms = [term.as_coeff_exponent(q) for term in sp.Add.make_args(curve)]
    polynomial = all(factor.is_number and power.is_Integer and power >= 0 for factor, power in terms)
    area = sp.Add(*(factor * q ** (power + 1) / (power + 1) for factor, power in terms)) if polynomial else sp.nan
    return tuple(map(blank, (curve, curve.diff(q), area))), tuple(numbers)


@lru_cache(maxsize=4096)
def _compiled(form: tuple["Expr", ...]) -> Callable[..., Any]:
    """A function of q and the numbers. The form holds only q, numbered symbols and whitelisted functions."""
    import sympy as sp

    q = sp.Symbol("q", real=True)
    count = len(set().union(*(part.free_symbols for part in form)) - {q})
    return sp.lambdify((q, *sp.symbols(f"n:{count}", real=True)), list(form), modules="numpy")
