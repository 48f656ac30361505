"""A sequence's stability over time: each period's margin, and the periods at risk."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from equilibrium.solvers.arrays import Floats

NEAR_EDGE = 0.25  # a period is at risk if a setting this much larger would make it unstable


@dataclass(frozen=True, eq=False)
class Timeline:
    """The margin is that of the delay under a continuous rule that has one, and otherwise that of the interval."""

    stability: Analysis
    setting: str
    present: float | None  # the rule's own value of that setting, in minutes, if it has one

    @classmethod
    def of(cls, stability: Analysis) -> Self:
        rule = rule_of(stability.pricing)
        if rule.sampling_interval is None and "delay" in rule.settings:
            return cls(stability, "delay", stability.pricing.delay or None)
        return cls(stability, "interval", rule.sampling_interval)

    @cached_property
    def margins(self) -> Floats:
        """By period, in minutes: ∞ if any is borne, and 0 if none is."""
        bounds = [getattr(point.margins, f"{self.setting}_bound") for point in self.stability.points.values()]
        return np.nan_to_num(np.array(bounds, float), nan=0.0, posinf=np.inf)

    @cached_property
    def risks(self) -> pd.Series:
        """By period: `unstable`, `cycles` if it does not recover from a shock, `near` the edge, or nothing."""
        points, recoveries = self.stability.points, self.stability.recoveries
        conditions = [
            [point.verdict == "unstable" for point in points.values()],
            [recoveries[name].status == "fails" for name in points],
            self.margins < (1 + NEAR_EDGE) * (self.present or 0),
        ]
        risks = np.select([np.array(met) for met in conditions], ["unstable", "cycles", "near"], "")
        return pd.Series(risks, pd.Index(points, name="point"), name="risk")

    def runs(self, risk: str) -> list[range]:
        """The stretches of consecutive periods that have this risk."""
        edges = np.flatnonzero(np.diff(np.pad(1 * (self.risks.to_numpy() == risk), 1)))
        return [range(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
