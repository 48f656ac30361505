"""Marginal cost and benefit curves, as runs of linear segments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equilibrium.case.schema import Participant
from equilibrium.solvers.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Curves:
    """Every participant's marginal curve: intercept + slope · x for start ≤ x ≤ end.

    Segments are in order of owner, then of quantity. A curve's first segment starts at −∞ and its
    last ends at +∞; limits are kept elsewhere. A linear curve is one segment, and a block is a flat one.
    """

    owner: Ints
    start: Floats
    end: Floats
    intercept: Floats
    slope: Floats

    @classmethod
    def linear(cls, intercept: Floats, slope: Floats) -> "Curves":
        count = len(slope)
        return cls(np.arange(count), np.full(count, -np.inf), np.full(count, np.inf), intercept, slope)

    @classmethod
    def of(cls, participants: Sequence[Participant]) -> "Curves":
        rows: list[tuple[float | None, ...]] = []
        for owner, participant in enumerate(participants):
            if not participant.blocks:
                rows.append((owner, -np.inf, np.inf, participant.intercept, participant.slope))
                continue
            sizes, prices = np.array(participant.blocks).T
            steps = np.flatnonzero(np.diff(prices))  # neighbours at one price are one block
            edges = [-np.inf, *(min(participant.min, 0) + np.cumsum(sizes)[steps]), np.inf]
            for i, price in enumerate([*prices[steps], prices[-1]]):
                rows.append((owner, edges[i], edges[i + 1], price, 0.0))
        owners, *columns = np.array(rows, float).T.copy()
        return cls(owners.astype(int), *columns)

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
        return np.clip(quantities[self.owner], self.start, self.end) - self.offset

    def totals(self, fills: Floats) -> Floats:
        """Sum a value over each participant's segments."""
        return np.add.reduceat(fills, self.first)

    def areas(self, quantities: Floats) -> Floats:
        """The area under each curve, from zero to the quantity."""
        low = np.clip(0.0, self.start, self.end)
        high = np.clip(quantities[self.owner], self.start, self.end)
        return self.totals((high - low) * (self.intercept + self.slope * (high + low) / 2))

    def stretched(self, factors: Floats) -> "Curves":
        """Each participant wants `factor` times as much at every price."""
        factor = factors[self.owner]
        return replace(self, start=self.start * factor, end=self.end * factor, slope=self.slope / factor)
