"""Whether a market stays at each of its operating points, how fast it returns, and who drives it."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from dynamics.large_signal.recovery import Recovery
from dynamics.rules.margins import Margins
from dynamics.rules.registry import rule_of
from dynamics.rules.spectrum import Spectrum
from dynamics.small_signal.speed_range import SpeedRange, speed_range
from dynamics.studies.point_stability import PointStability
from dynamics.studies.recovery_survey import survey, weakest
from dynamics.studies.remedies import Remedy, find_remedies
from equilibrium import Equilibrium, OperatingPoint, Pricing
from equilibrium.results.equilibrium import by_point
from equilibrium.runtime.checkpoint import Study
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.workers import AS_AROUND, Workers

MOST_FOLLOWED = 12  # points, among which the slowest price and the margins' range are sought
MOST_EXAMINED = 20_000  # strategic firms × participants: beyond this, a report does not look for large moves unasked


@dataclass(frozen=True, eq=False, repr=False)
class Analysis:
    """The stability of every point of an equilibrium."""

    equilibrium: Equilibrium
    """The `Equilibrium` that was analysed."""
    points: Mapping[str, PointStability]
    """Each point's `PointStability`, by its name."""
    _workers: Workers = AS_AROUND  # for the searches, which are made when they are first read

    def ranked(self) -> list[PointStability]:
        """The least stable first; among equals, the one that bears the shortest interval."""
        return sorted(
            self.points.values(), key=lambda s: (s.spectrum.instability, -s.margins.interval_bound), reverse=True
        )

    @cached_property
    def worst(self) -> PointStability:
        """The least stable `PointStability`; among equals, the one that bears the shortest interval."""
        instability = self._worst_spectrum.instability
        tied = [point for point in self.points.values() if point.spectrum.instability == instability]
        return tied[0] if len(tied) == 1 else min(tied, key=lambda point: point.margins.interval_bound)

    @cached_property
    def _worst_spectrum(self) -> Spectrum:
        return max((point.spectrum for point in self.points.values()), key=lambda spectrum: spectrum.instability)

    @property
    def verdict(self) -> str:
        """`stable`, `marginal` or `unstable`: that of the worst point, against small disturbances."""
        return self._worst_spectrum.verdict

    @property
    def growth_rate(self) -> float | None:
        """That of the worst point's least stable mode, in 1/min. It is negative if disturbances fade."""
        return self._worst_spectrum.growth_rate

    @property
    def pricing(self) -> Pricing:
        """The `Pricing` under which it was judged."""
        return next(iter(self.points.values())).pricing

    @property
    def probability_unstable(self) -> float:
        """The total probability of the unstable points. Those with no answer are not counted."""
        return float(sum(s.point.probability for s in self.points.values() if s.verdict == "unstable"))

    @cached_property
    def margins(self) -> Margins:
        """The tightest of the points' `Margins`."""
        return Margins.tightest(point.margins for point in tracked(self.points.values(), "margins"))

    @cached_property
    def loop_gain(self) -> float:
        """The largest of the points' loop gains. It may be `inf`, here and in a sweep's column."""
        return max(point.loop_gain for point in self.points.values())

    @cached_property
    def slowest(self) -> PointStability:
        """The worst point if any is unstable; else that whose price settles last, among the least stable few."""
        if self.verdict == "unstable" or len(self.points) == 1:
            return self.worst
        by_gain = sorted(self.points.values(), key=lambda point: -point.loop_gain)
        few = dict.fromkeys([self.worst, *self.ranked()[:MOST_FOLLOWED], *by_gain[:MOST_FOLLOWED]])
        return max(few, key=lambda point: float("inf") if point.settling_time is None else point.settling_time)

    @cached_property
    def proved_interval(self) -> float:
        """Any shorter clearing interval is proved to return from every shock, at every point. It may be 0 or `inf`."""
        shortest = float("inf")
        for point in self._by_margin("interval_bound"):
            if not (shortest := min(shortest, point.proved_interval)):
                break
        return shortest

    @cached_property
    def speed_range(self) -> SpeedRange | None:
        """The margins at either end of the speeds that are defaults or have a range. None if there are none such."""
        few = [self.worst, *self._by_margin("interval_bound")[:MOST_FOLLOWED]]
        few += self._by_margin("delay_bound")[:MOST_FOLLOWED] if self.margins.delay else []
        sides = [side for point in dict.fromkeys(few) for side in point.sides]
        return speed_range(self.equilibrium.case, sides, rule_of(self.pricing))

    def _by_margin(self, bound: str) -> list[PointStability]:
        return sorted(self.points.values(), key=lambda point: (getattr(point.margins, bound), -point.loop_gain))

    @cached_property
    def recoveries(self) -> Mapping[str, Recovery]:
        """Each point's `Recovery`. Of many with no proof, only some are searched, unless `pricing.withstand` is set."""
        with self._searching("recovery"):
            return survey(self.points)

    def _searching(self, name: str) -> AbstractContextManager[None]:
        return self._workers.on(Study(name, self.equilibrium.case.model_dump_json, self.pricing.model_dump_json))

    @cached_property
    def weakest(self) -> PointStability:
        """The `PointStability` that recovers worst: the least shock margin, or else one skipped, searched or proved."""
        return weakest(self.points, self.recoveries, self.worst)

    @property
    def recovery(self) -> Recovery:
        """The weakest point's `Recovery`: whether it returns from shocks that are not small."""
        return self.recoveries[self.weakest.point.name]

    @cached_property
    def remedies(self) -> tuple[Remedy, ...]:
        """For a market that is unstable or fails to recover, each `Remedy` that steadies every point by itself."""
        recoveries = self.recoveries
        with self._searching("remedies"):
            return tuple(find_remedies(self.points, recoveries, self.worst))

    def examined(self) -> list[OperatingPoint]:
        """The points at which the firms' gains from large moves are known, once the worst point's are worked out."""
        worst = self.worst.point
        people = worst.description.state.participants
        if len(set(people.firm[people.strategic])) * len(people.names) <= MOST_EXAMINED:
            _ = worst.nash
        return [point for point in self.equilibrium.points.values() if point.gains_known]

    @property
    def summary(self) -> pd.DataFrame:
        """By point: probability, status, mean_price, verdict, growth_rate, time_constant and interval_margin.

        The margin is `inf` if every interval is locally stable, and 0 if no short one is. A point with no answer has
        the status `unsolved`, and there is then a column `reason`.
        """
        rows = [
            (
                s.point.probability,
                s.point.status,
                s.point.mean_price,
                s.verdict,
                s.growth_rate,
                s.time_constant,
                s.margins.interval_bound,
            )
            for s in self.points.values()
        ]
        rates = ["growth_rate", "time_constant", "interval_margin"]
        table = pd.DataFrame(
            rows, pd.Index(self.points, name="point"), ["probability", "status", "mean_price", "verdict", *rates]
        )
        table = table.astype(dict.fromkeys(rates, float))
        if unsolved := self.equilibrium.unsolved:
            table = table.reindex(pd.Index([point.name for point in self.equilibrium.all_points], name="point"))
            table.loc[list(unsolved), "probability"] = [point.probability for point in unsolved.values()]
            table.loc[list(unsolved), "status"] = "unsolved"
            table["reason"] = pd.Series({name: point.reason for name, point in unsolved.items()})
        return table

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The defaults and simplifications that the result rests on, as sentences."""
        rule, held = rule_of(self.pricing), "ρ and the set of limits that bind stay as they are at the equilibrium."
        notes = by_point({name: point.notes for name, point in self.points.items()})
        return (rule.assumption, held, *rule.margin_assumptions, *self.equilibrium.assumptions, *notes)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before trusting the result, as sentences."""
        rule, first = rule_of(self.pricing), next(iter(self.points.values())).point
        ignored = rule.ignored(self.equilibrium.case)
        return (*ignored, *rule.point_warnings(first.description.clearing), *self.equilibrium.warnings)


def analyse_points(
    market: Equilibrium | OperatingPoint, pricing: Pricing | None = None, workers: Workers = AS_AROUND
) -> Analysis:
    """Linearise the price-chasing equations around each point, under `pricing` or else the case's rule."""
    if isinstance(market, OperatingPoint):
        market = Equilibrium(market.case, {market.name: market})
    if not isinstance(market, Equilibrium):
        raise TypeError(f"analyse takes an Equilibrium, such as solve gives, not {type(market).__name__}")
    pricing = pricing or market.case.pricing
    points = tracked(market.points.items(), "stability")
    return Analysis(market, {name: PointStability.of(point, pricing) for name, point in points}, workers)
