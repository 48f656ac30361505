"""Monotone cubic Hermite curves through the midpoints of many staircases at once.

Between midpoints they are SciPy's `PchipInterpolator`, which cannot take curves with different knots together.
"""

from dataclasses import dataclass

import numpy as np

from equilibrium.solvers.arrays import Bools, Floats, Ints

TINY = 1e-100  # stands in for zero where that is divided by; its square is still a float


@dataclass(frozen=True, eq=False)
class HermiteCurves:
    """The intervals of every curve, end to end. On each, the value is a cubic in t = (x − start)/width.

    A curve is flat over the outer halves of its first and last steps.
    """

    curve: Ints
    start: Floats
    width: Floats
    cubic: Floats  # the coefficients of 1, t, t² and t³ along the first axis
    outer: Bools

    @classmethod
    def through(cls, origins: Floats, widths: Floats, heights: Floats, narrowest: Floats) -> "HermiteCurves":
        """Each row holds one staircase's steps, strictly monotone in height. Narrower steps get no knot."""
        wide = widths > narrowest[:, None]
        wide[:, 0] |= ~wide.any(axis=1)
        edges = origins[:, None] + np.cumsum(widths, axis=1)
        counts = wide.sum(axis=1)
        last = np.cumsum(counts + 2) - 1  # each curve has a knot more at either end
        first = last - counts - 1
        inner = np.ones(last[-1] + 1, bool)
        inner[first] = inner[last] = False
        x, y = np.empty((2, len(inner)))
        x[inner], y[inner] = (edges - widths / 2)[wide], heights[wide]
        x[first], y[first] = origins, y[first + 1]
        x[last], y[last] = edges[:, -1], y[last - 1]

        width, rise = np.diff(x), np.diff(y)
        width[last[:-1]], rise[last[:-1]] = 1.0, 0.0  # the gaps between curves
        width = np.maximum(width, TINY)
        slopes = _slopes(width, rise / width, first[counts > 1] + 1, last[counts > 1] - 1)
        outer = ~(inner[:-1] & inner[1:])
        left, right = slopes[:-1] * width * ~outer, slopes[1:] * width * ~outer
        cubic = np.array([y[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
        real = np.ones(len(width), bool)
        real[last[:-1]] = False
        curve = np.repeat(np.arange(len(counts)), counts + 1)
        return cls(curve, x[:-1][real], width[real], cubic.compress(real, axis=1), outer[real])

    def interval(self, x: Floats, curve: Ints | int = 0) -> Ints:
        """The interval of the given curve that holds each x, or else the nearest."""
        found = np.searchsorted(self.curve + 1j * self.start, curve + 1j * x, side="right") - 1  # sorted as pairs
        return np.maximum(found, np.searchsorted(self.curve, curve))

    def at(self, x: Floats, curve: Ints | int = 0) -> tuple[Floats, Floats]:
        """Values and slopes."""
        k = self.interval(x, curve)
        t = np.clip((x - self.start[k]) / self.width[k], 0, 1)
        return value(self.cubic[:, k], t), derivative(self.cubic[:, k], t) / self.width[k]


def value(cubic: Floats, t: Floats) -> Floats:
    return cubic[0] + t * (cubic[1] + t * (cubic[2] + t * cubic[3]))


def derivative(cubic: Floats, t: Floats) -> Floats:
    return cubic[1] + t * (2 * cubic[2] + 3 * t * cubic[3])


def integral(cubic: Floats, t: Floats | float) -> Floats:
    return t * (cubic[0] + t * (cubic[1] / 2 + t * (cubic[2] / 3 + t * cubic[3] / 4)))


def falling_roots(cubic: Floats, low: Floats, high: Floats) -> tuple[Ints, Floats]:
    """Every place between `low` and `high` where a cubic falls through zero: which cubic, and where."""
    a, b, c = 3 * cubic[3], cubic[2], cubic[1]
    with np.errstate(all="ignore"):
        pivot = -(b + np.copysign(np.sqrt(b * b - a * c), b))
        turns = np.fmin(np.fmax([pivot / a, c / pivot], low), high)  # a missing turn becomes `low`
    stops = np.array([low, turns.min(axis=0), turns.max(axis=0), high])
    positive = value(cubic, stops) > 0
    part, which = np.nonzero(positive[:-1] & ~positive[1:])
    cubic, left, span = cubic[:, which], stops[part, which], np.diff(stops, axis=0)[part, which]
    for _ in range(12):
        span = span / 2
        left = left + span * (value(cubic, left + span) > 0)
    t = left + span / 2
    for _ in range(3):
        t = np.clip(t - value(cubic, t) / np.minimum(derivative(cubic, t), -TINY), left, left + span)
    return which, t


def _slopes(width: Floats, secant: Floats, first: Ints, last: Ints) -> Floats:
    """Weighted harmonic means of the secants, and three-point estimates at each curve's end midpoints."""
    before, after = 2 * width[1:] + width[:-1], width[1:] + 2 * width[:-1]
    product = secant[:-1] * secant[1:]
    slopes = np.zeros(len(width) + 1)
    np.divide((before + after) * product, before * secant[1:] + after * secant[:-1], slopes[1:-1], where=product > 0)
    for knot, near, far in ((first, first, first + 1), (last, last - 1, last - 2)):
        bend = np.where(last - first > 1, secant[near] - secant[far], 0)
        estimate = secant[near] + bend * width[near] / (width[near] + width[far])
        slopes[knot] = np.where(estimate * secant[near] > 0, estimate, 0)
    return slopes
