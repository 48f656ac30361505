"""A solved market: one operating point per scenario, path or period."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from equilibrium.case.market_case import Case
from equilibrium.results.incentives import no_equilibrium_sentence
from equilibrium.results.notebook import notebook_table
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.results.unsolved import Unsolved
from equilibrium.runtime.errors import CaseError, NoEquilibrium
from equilibrium.runtime.wording import counted, listed, percent, suggest
from equilibrium.solvers.arrays import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """Where a market settles: one point for each scenario, path or period. Its tables have one row per point."""

    case: Case
    """The `Case` that was solved."""
    points: Mapping[str, OperatingPoint]
    """Each `OperatingPoint` by its name, in the case's order."""
    assumptions: tuple[str, ...] = ()
    """The defaults and simplifications that the result rests on, as sentences."""
    own_warnings: tuple[str, ...] = ()
    unsolved: Mapping[str, Unsolved] = field(default_factory=dict, kw_only=True)
    """After `keep_going`, an `Unsolved` by name for each point with no answer. `points` and the tables omit them."""

    def __repr__(self) -> str:
        return f"<Equilibrium of {self.case.name!r}: {self.case.market.model}, {len(self.points)} points>"

    def _repr_html_(self) -> str:
        title = f"{self.case.name}: {self.case.market.model} market. {' '.join(self.caveats)} Prices in $/MWh:"
        return notebook_table(title, self.prices)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before trusting the result, as sentences: the market's own, then each point's."""
        own = filter(None, (self.omission, *self.own_warnings))
        return (*own, *by_point({name: point.warnings for name, point in self.points.items()}))

    @property
    def prices(self) -> pd.DataFrame:
        """By point and bus, $/MWh."""
        return self._table("prices")

    @property
    def quantities(self) -> pd.DataFrame:
        """By point and participant: the MW produced or consumed."""
        return self._table("quantities")

    @property
    def forward(self) -> pd.DataFrame:
        """By point and participant: the MW of those that were contracted ahead."""
        return self._table("forward")

    @property
    def flows(self) -> pd.DataFrame:
        """By point and line or link, MW."""
        return self._table("flows")

    @property
    def rho(self) -> pd.DataFrame:
        """By point and supplier: the change in its price that it expects from one more MW."""
        return self._table("rho")

    @property
    def doubt(self) -> str | None:
        """A sentence that says why some point is not an equilibrium, or else None. It leads the report."""
        searched = (point for point in self.points.values() if point.findings and point.findings.deviations)
        failed = {point.name: point.deviations for point in searched if point.nash is False}
        return no_equilibrium_sentence(failed, len(self.points)) if failed else None

    @property
    def omission(self) -> str | None:
        """Which points have no answer, if any."""
        if not self.unsolved:
            return None
        count, lost = len(self.points) + len(self.unsolved), sum(point.probability for point in self.unsolved.values())
        return (
            f"There is no answer at {len(self.unsolved):,} of {counted(count, 'point')} ({listed(self.unsolved, 4)}), "
            f"with {percent(lost)} of the probability. Verdicts, margins and means are those of the rest."
        )

    @property
    def caveats(self) -> tuple[str, ...]:
        """The sentences that must lead a report. With any, the market does not pass `--check`."""
        return tuple(filter(None, (self.omission, self.doubt)))

    @property
    def all_points(self) -> list[OperatingPoint | Unsolved]:
        """With those that have no answer, in the case's order."""
        points: list[OperatingPoint | Unsolved] = list(self.points.values())
        for point in self.unsolved.values():
            points.insert(point.position, point)
        return points

    def mean(self, values: Floats) -> Floats:
        """Over the points, along the first axis, by probability: the expected value, given that there is an answer."""
        weights = np.array([point.probability for point in self.points.values()])
        return np.average(values, axis=0, weights=weights if weights.any() else None)

    def _table(self, attribute: str) -> pd.DataFrame:
        rows = [getattr(point, attribute) for point in self.points.values()]
        values = np.array([row.to_numpy() for row in rows])  # pandas would take a list apart column by column
        return pd.DataFrame(values, pd.Index(self.points, name="point"), rows[0].index)

    def point_named(self, name: str | None) -> OperatingPoint:
        """The point of that name, or else the first."""
        name = self.all_points[0].name if name is None else name
        if name in self.unsolved:
            raise NoEquilibrium(f"point '{name}': {self.unsolved[name].reason}")
        if name not in self.points:
            raise CaseError(f"no point is named '{name}'{suggest(name, self.points)}")
        return self.points[name]


def by_point(texts: Mapping[str, tuple[str, ...]], preposition: str = "At") -> list[str]:
    """Each distinct text once, led by the points that it concerns unless it concerns them all."""
    concerned: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            concerned.setdefault(text, []).append(name)
    return [
        text if len(names) == len(texts) else f"{preposition} {listed(names)}: {text}"
        for text, names in concerned.items()
    ]
