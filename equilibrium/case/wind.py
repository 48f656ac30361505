"""The `[wind]` table: correlated wind scenarios from a Gaussian copula."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Discriminator, Field, Tag

from equilibrium.case.fields import Count, Name, NonNegative, Number, Positive, Share
from equilibrium.case.records import Record
from equilibrium.solvers.arrays import Floats

MOST_SCENARIOS = 20_000
MOST_FARMS = 1_000
_ROUNDING = 1e-9  # of correlations that a program has worked out
_ZERO_EIGENVALUE = 1e-12  # rounding, which a square root would magnify into a visible difference between farms
_LEAST_DEVIATION = 1e-6  # below it, the beta distribution's parameters are too large to invert it

_Correlation = Annotated[Number, Field(ge=-1, le=1)]
# Choosing the branch first gives one error for a bad value. Tags in brackets are left out of messages.
_Correlations = Annotated[
    Annotated[_Correlation, Tag("[number]")] | Annotated[tuple[tuple[_Correlation, ...], ...], Tag("[matrix]")],
    Discriminator(lambda value: "[matrix]" if np.iterable(value) and not isinstance(value, str) else "[number]"),
]


class Wind(Record):
    """Wind farms, from which equally likely scenarios are drawn."""

    capacity: dict[Name, NonNegative] = Field(description="Installed MW by bus.")
    correlation: _Correlations = Field(
        default=0.0,
        description="The copula's correlation: one number for all pairs, or a matrix in the order of `capacity`.",
    )
    scenarios: Annotated[Count, Field(ge=1, le=MOST_SCENARIOS)] = Field(default=16, description="How many to draw.")
    seed: Count = Field(default=0, description="The same seed gives the same scenarios.")
    mean: Share = Field(default=0.4, description="Each farm's mean output, as a share of its capacity.")
    deviation: Positive = Field(default=0.2, description="Standard deviation of that share.")

    def problems(self) -> Iterator[tuple[str, str]]:
        if cause := self._fault():
            yield "", cause

    def _fault(self) -> str | None:
        farms = len(self.capacity)
        if not 1 <= farms <= MOST_FARMS:
            return f"capacity should name from 1 to {MOST_FARMS:,} buses, as in {{ A2 = 1500 }}"
        if isinstance(self.correlation, tuple) and {len(self.correlation), *map(len, self.correlation)} != {farms}:
            return f"correlation should be {farms} by {farms}: a row and a column for each bus in capacity"
        matrix = self._matrix()
        if not np.allclose(matrix, matrix.T, 0, _ROUNDING) or not np.allclose(matrix.diagonal(), 1, 0, _ROUNDING):
            return "correlation should be symmetric, with ones on its diagonal"
        if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
            return f"the correlations contradict each other: their matrix has the eigenvalue {least:.3g}"
        if not _LEAST_DEVIATION <= self.deviation < (most := (self.mean * (1 - self.mean)) ** 0.5):
            return f"with a mean of {self.mean:g}, deviation should be from {_LEAST_DEVIATION:g} to below {most:.3g}"
        return None

    def _matrix(self) -> Floats:
        if isinstance(self.correlation, tuple):
            return np.array(self.correlation)
        return np.where(np.eye(len(self.capacity)), 1.0, self.correlation)

    def draw(self) -> Floats:
        """MW, scenarios by farms. Drawing more scenarios leaves the earlier ones as they are."""
        from scipy.special import betaincinv, ndtr, ndtri

        values, vectors = np.linalg.eigh(self._matrix())
        values[values <= _ZERO_EIGENVALUE] = 0
        root = (vectors * np.sqrt(values)) @ vectors.T  # unique, even if singular
        bits = np.random.PCG64(self.seed).random_raw((self.scenarios, len(values)))  # the same in every NumPy
        normal = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52) @ root
        size = self.mean * (1 - self.mean) / self.deviation**2 - 1
        shares = betaincinv(self.mean * size, (1 - self.mean) * size, ndtr(normal))
        return shares * np.array(list(self.capacity.values()))
