"""`analyse`: whether a market stays at each of its operating points, how fast it returns, and who drives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import pandas as pd

from dynamics.margins import Margins
from dynamics.modes import Spectrum
from dynamics.point_stability import PointStability
from dynamics.remedies import Remedy, find_remedies
from dynamics.report.exports import Content, Reported
from dynamics.report.files import write_text
from dynamics.rules import checked, rule_assumption, rule_warnings
from equilibrium import Case, Equilibrium, OperatingPoint, Pricing
from equilibrium.progress import tracked
from equilibrium.result import by_point


@dataclass(frozen=True, eq=False, repr=False)
class Stability(Reported):
    """The stability of every point of an equilibrium. `print` gives the terminal report."""

    equilibrium: Equilibrium
    points: Mapping[str, PointStability]

    def __repr__(self) -> str:
        return f"<Stability of {self.equilibrium.case.name!r}: {self.verdict}>"

    @property
    def _cases(self) -> tuple[Case, ...]:
        return (self.equilibrium.case,)

    def _content(self) -> Content:
        from dynamics.report.sections import stability_content

        return stability_content(self)

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        return self.tables

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Tidy tables by name, as `to_csv` and `to_xlsx` write them."""
        from dynamics.report.tables import StabilityTables

        return StabilityTables(self)

    def _ranked(self) -> list[PointStability]:
        """The least stable first; among equals, the one that bears the shortest interval."""
        return sorted(self.points.values(), key=lambda s: (s._spectrum.badness, -s.margins._interval), reverse=True)

    @cached_property
    def worst(self) -> PointStability:
        """The least stable point; among equals, the one that bears the shortest clearing interval."""
        badness = self._worst_spectrum.badness
        tied = [point for point in self.points.values() if point._spectrum.badness == badness]
        return tied[0] if len(tied) == 1 else min(tied, key=lambda point: point.margins._interval)

    @cached_property
    def _worst_spectrum(self) -> Spectrum:
        return max((point._spectrum for point in self.points.values()), key=lambda spectrum: spectrum.badness)

    @property
    def verdict(self) -> str:
        return self._worst_spectrum.verdict

    @property
    def growth_rate(self) -> float | None:
        return self._worst_spectrum.growth_rate

    @property
    def modes(self) -> pd.DataFrame:
        """Every point's modes, with a `point` column."""
        return self.tables["modes"]

    @property
    def pricing(self) -> Pricing:
        return next(iter(self.points.values())).pricing

    @property
    def probability_unstable(self) -> float:
        """The total probability of the unstable points."""
        return float(sum(s.point.probability for s in self.points.values() if s.verdict == "unstable"))

    @cached_property
    def margins(self) -> Margins:
        """The tightest of the points' margins."""
        return Margins._tightest(point.margins for point in tracked(self.points.values(), "margins"))

    @cached_property
    def remedies(self) -> tuple[Remedy, ...]:
        """For an unstable market, the single changes to the pricing rule that steady every point."""
        if self.verdict != "unstable":
            return ()
        sides = [side for point in self.points.values() for side in point._sides]
        return tuple(find_remedies(sides, self.worst._spectrum.linear, self.pricing))

    @property
    def summary(self) -> pd.DataFrame:
        """One row per point."""
        rows = [
            (
                s.point.probability,
                s.point.status,
                s.point.mean_price,
                s.verdict,
                s.growth_rate,
                s.time_constant,
                s.margins.interval,
            )
            for s in self.points.values()
        ]
        rates = ["growth_rate", "time_constant", "interval_margin"]
        table = pd.DataFrame(
            rows, pd.Index(self.points, name="point"), ["probability", "status", "mean_price", "verdict", *rates]
        )
        return table.astype(dict.fromkeys(rates, float))

    @property
    def assumptions(self) -> tuple[str, ...]:
        held = ["ρ and the set of limits that bind stay as they are at the equilibrium."]
        if self.pricing.rule != "periodic":
            held.append(
                f"The interval margin is that of periodic clearing with smoothing {self.pricing.smoothing:g} and no "
                "delay."
            )
        notes = by_point({name: point._notes for name, point in self.points.items()})
        return (rule_assumption(self.pricing), *held, *self.equilibrium.assumptions, *notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*rule_warnings(self.pricing), *self.equilibrium.warnings)

    def to_dict(self) -> dict[str, Any]:
        """The JSON report, as plain data."""
        from dynamics.report.json import report_data

        return report_data(self)

    def to_json(self, path: str | PathLike[str]) -> None:
        from dynamics.report.json import report_json

        write_text(path, report_json(self), self.equilibrium.case)

    def to_html(self, path: str | PathLike[str]) -> None:
        """The whole report as one file that works offline."""
        from dynamics.report.html import report_html

        write_text(path, report_html(self), self.equilibrium.case)


def analyse(market: Equilibrium | OperatingPoint, pricing: Pricing | None = None) -> Stability:
    """Linearise the price-chasing equations around each point, under `pricing` or else the case's rule."""
    if isinstance(market, OperatingPoint):
        market = Equilibrium(market.case, {market.name: market})
    if not isinstance(market, Equilibrium):
        raise TypeError(f"analyse takes an Equilibrium, such as solve gives, not {type(market).__name__}")
    pricing = checked(pricing or market.case.pricing)
    points = tracked(market.points.items(), "stability")
    return Stability(market, {name: PointStability._of(point, pricing) for name, point in points})
