"""Marginal cost and benefit curves, as runs of linear segments."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from math import isclose

import numpy as np

from equilibrium.case.schema import Participant
from equilibrium.components.smooth_curves import SmoothCurves
from equilibrium.solvers.arrays import Bools, Floats, Ints

SAME_LINE = 1e-12  # neighbours that agree this closely differ only by the rounding of their points

_Segment = tuple[float, float, float]  # where it starts, its intercept and its slope


@dataclass(frozen=True, eq=False)
class Curves:
    """Every participant's marginal curve: intercept + slope · x for start ≤ x ≤ end.

    Segments are in order of owner, then of quantity. A curve's first segment starts at −∞ and its
    last ends at +∞; limits are kept elsewhere. A linear curve is one segment, and a block is a flat one.
    A smooth curve has one segment too, which holds a tangent: after clearing, the one at its quantity.
    """

    owner: Ints
    start: Floats
    end: Floats
    intercept: Floats
    slope: Floats
    smooth: SmoothCurves | None = field(default=None, kw_only=True)

    @classmethod
    def linear(cls, intercept: Floats, slope: Floats) -> "Curves":
        count = len(slope)
        return cls(np.arange(count), np.full(count, -np.inf), np.full(count, np.inf), intercept, slope)

    @classmethod
    def of(cls, participants: Sequence[Participant]) -> "Curves":
        rows: list[tuple[float | None, ...]] = []
        for owner, p in enumerate(participants):
            if p.blocks or p.points:
                starts, intercepts, slopes = zip(*_merged(_segments(p)), strict=True)
                edges = pairwise([-np.inf, *starts[1:], np.inf])
                rows += [(owner, *edge, b, c) for edge, b, c in zip(edges, intercepts, slopes, strict=True)]
            else:
                rows.append((owner, -np.inf, np.inf, p.intercept or 0.0, p.slope or 0.0))
        owners, start, end, intercept, slope = np.array(rows, float).T.copy()
        curves = cls(owners.astype(int), start, end, intercept, slope)
        if not (texts := {owner: p.curve for owner, p in enumerate(participants) if p.curve}):
            return curves
        least, most = np.array([(p.min, p.capacity) for p in participants]).T
        smooth = SmoothCurves(np.array([*texts]), tuple(texts.values()), least[[*texts]], np.ones(len(texts)))
        return replace(curves, smooth=smooth).with_tangents(first_megawatt(least, most))

    @property
    def is_linear(self) -> bool:
        """Whether the segments are the curves themselves, and not tangents."""
        return self.smooth is None

    @cached_property
    def first(self) -> Ints:
        """Each participant's first segment."""
        return np.flatnonzero(np.isinf(self.start))

    @cached_property
    def offset(self) -> Floats:
        """The quantity from which each segment's fill is counted."""
        return np.where(np.isinf(self.start), 0.0, self.start)

    def fills(self, quantities: Floats) -> Floats:
        """Split each participant's quantity over its segments."""
        if len(quantities) == len(self.owner):
            return quantities.astype(float)
        return np.clip(quantities[self.owner], self.start, self.end) - self.offset

    def totals(self, fills: Floats) -> Floats:
        """Sum a value over each participant's segments."""
        return np.add.reduceat(fills, self.first)

    def marginals(self, fills: Floats) -> tuple[Floats, Floats]:
        """The true curve's value and slope on each segment, at its fill."""
        values, slopes = self.intercept + self.slope * (self.offset + fills), self.slope
        if self.smooth:
            own, slopes = self.first[self.smooth.owners], slopes.copy()
            values[own], slopes[own] = self.smooth.at(fills[own])
        return values, slopes

    def segments_at(self, quantities: Floats) -> Ints:
        """The segment that each participant is on; at the edge of two, the earlier."""
        return self.first + self.totals(1.0 * (quantities[self.owner] > self.end)).astype(int)

    def areas(self, quantities: Floats) -> Floats:
        """The area under each true curve, from zero to the quantity."""
        low = np.clip(0.0, self.start, self.end)
        high = np.clip(quantities[self.owner], self.start, self.end)
        areas = self.totals((high - low) * (self.intercept + self.slope * (high + low) / 2))
        if self.smooth:
            areas[self.smooth.owners] = self.smooth.areas(quantities[self.smooth.owners])
        return areas

    def with_tangents(self, quantities: Floats) -> "Curves":
        """Each smooth curve's segment becomes its tangent at these quantities."""
        if not self.smooth:
            return self
        x = quantities[self.smooth.owners]
        return self.with_lines(x, *self.smooth.at(x))

    def with_lines(self, quantities: Floats, values: Floats, slopes: Floats) -> "Curves":
        """Each smooth curve's segment becomes the line through a quantity and a value. Arrays run over those curves."""
        own = self.first[self.smooth.owners if self.smooth else []]
        intercept, slope = self.intercept.copy(), self.slope.copy()
        intercept[own], slope[own] = values - slopes * quantities, slopes
        return replace(self, intercept=intercept, slope=slope)

    def stretched(self, factors: Floats) -> "Curves":
        """Each participant wants `factor` times as much at every price."""
        factor = factors[self.owner]
        smooth = self.smooth and replace(self.smooth, stretch=self.smooth.stretch * factors[self.smooth.owners])
        return replace(self, start=self.start * factor, end=self.end * factor, slope=self.slope / factor, smooth=smooth)

    def only(self, kept: Bools, others: "Curves") -> "Curves":
        """These curves for the `kept` participants. The rest get theirs from `others`, which is linear."""
        mine, theirs = kept[self.owner], ~kept[others.owner]
        order = np.argsort(np.concatenate([self.owner[mine], others.owner[theirs]]), kind="stable")
        owner, start, end, intercept, slope = (
            np.concatenate([getattr(self, name)[mine], getattr(others, name)[theirs]])[order]
            for name in ("owner", "start", "end", "intercept", "slope")
        )
        smooth = self.smooth and self.smooth.take(np.flatnonzero(kept[self.smooth.owners]))
        return Curves(owner, start, end, intercept, slope, smooth=smooth if smooth and smooth.texts else None)


def first_megawatt(least: Floats, most: Floats) -> Floats:
    """A quantity near zero and strictly between the limits, where every curve is defined."""
    margin = np.minimum((most - least) / 2, 1.0)
    return np.clip(1.0, least + margin, most - margin)


def _segments(participant: Participant) -> list[_Segment]:
    """Of blocks or points. Before its first point, a curve is flat."""
    start = min(participant.min, 0)
    if participant.blocks:
        sizes, prices = np.array(participant.blocks).T
        return [(low, price, 0.0) for low, price in zip([start, *(start + sizes.cumsum())], prices, strict=False)]
    points = participant.points or ()
    segments = [(start, points[0][1], 0.0)] if points[0][0] > start else []
    for (low, first), (high, last) in pairwise(points):
        if high > low:
            slope = (last - first) / (high - low)
            segments.append((low, first - slope * low, slope))
    return segments


def _merged(segments: list[_Segment]) -> list[_Segment]:
    """Neighbours on one line are one segment, as nothing holds a participant between them."""
    kept = segments[:1]
    for segment in segments[1:]:
        (start, intercept, slope), (_, last_intercept, last_slope) = segment, kept[-1]
        level = isclose(intercept + slope * start, last_intercept + last_slope * start, rel_tol=SAME_LINE)
        if not (level and isclose(slope, last_slope, rel_tol=SAME_LINE)):
            kept.append(segment)
    return kept
