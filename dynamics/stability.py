"""`analyse`: whether a market stays at each of its operating points, how fast it returns, and who drives it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import pandas as pd

from dynamics.margins import Margins
from dynamics.point_stability import PointStability
from dynamics.remedies import Remedy, find_remedies
from dynamics.rules import checked, rule_assumption, rule_warnings
from equilibrium import Equilibrium, OperatingPoint, Pricing
from equilibrium.progress import tracked
from equilibrium.result import by_point


@dataclass(frozen=True, eq=False, repr=False)
class Stability:
    """The stability of every point of an equilibrium. `print` gives the terminal report."""

    equilibrium: Equilibrium
    points: Mapping[str, PointStability]

    def __repr__(self) -> str:
        return f"<Stability of {self.equilibrium.case.name!r}: {self.verdict}>"

    def __str__(self) -> str:
        from dynamics.report.text import stability_text

        return stability_text(self)

    @cached_property
    def worst(self) -> PointStability:
        """The least stable point."""
        return max(self.points.values(), key=lambda point: point._spectrum.badness)

    @property
    def verdict(self) -> str:
        return self.worst.verdict

    @property
    def growth_rate(self) -> float | None:
        return self.worst.growth_rate

    @property
    def modes(self) -> pd.DataFrame:
        """Every point's modes, with a `point` column."""
        tables = pd.concat({name: point.modes for name, point in self.points.items()}, names=["point", None])
        return tables.reset_index("point").reset_index(drop=True)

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
        from dynamics.report.files import write_text
        from dynamics.report.json import report_json

        write_text(path, report_json(self), self.equilibrium.case)


def analyse(market: Equilibrium | OperatingPoint, pricing: Pricing | None = None) -> Stability:
    """Linearise the price-chasing equations around each point, under `pricing` or else the case's rule."""
    if isinstance(market, OperatingPoint):
        market = Equilibrium(market.case, {market.name: market})
    if not isinstance(market, Equilibrium):
        raise TypeError(f"analyse takes an Equilibrium, such as solve gives, not {type(market).__name__}")
    pricing = checked(pricing or market.case.pricing)
    points = tracked(market.points.items(), "stability")
    return Stability(market, {name: PointStability._of(point, pricing) for name, point in points})
