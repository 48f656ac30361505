"""Two cases or market designs side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dynamics.studies.analysis import Analysis

SAME = 1e-11  # a relative difference that is only rounding error


@dataclass(frozen=True, eq=False, repr=False)
class SideBySide:
    """Prices and welfare are expected values over the points; speeds and margins are the worst point's."""

    a: Analysis
    b: Analysis

    @property
    def table(self) -> pd.DataFrame:
        """Measures by `a`, `b` and their `difference`, b − a. A margin that is never reached is infinite."""
        a, b = _measures(self.a), _measures(self.b)
        rows = [(a[key], b[key], difference(a[key], b[key])) for key in a]
        return pd.DataFrame(rows, pd.Index(a, name="measure"), ["a", "b", "difference"], dtype=object)


def _measures(stability: Analysis) -> dict[str, Any]:
    market, margins, means = stability.equilibrium, stability.margins, ("mean_price", "welfare", "cost")
    numbers = {
        **{key: market.mean(np.array([getattr(point, key) for point in market.points.values()])) for key in means},
        "probability_unstable": stability.probability_unstable,
        "growth_rate": stability.growth_rate,
        "time_constant": stability.worst.time_constant,
        "interval_margin": margins.interval_bound,
        "delay_margin": margins.delay_bound,
        "gain_margin": margins.gain_bound,
    }
    labels = {
        "model": stability.equilibrium.case.market.model,
        "pricing": stability.pricing.rule,
        "verdict": stability.verdict,
    }
    return labels | {key: np.nan if value is None else float(value) for key, value in numbers.items()}


def difference(a: Any, b: Any) -> float:
    if isinstance(a, str) or not np.isfinite([a, b]).all():
        return np.nan
    return b - a if abs(b - a) > SAME * abs(a) else 0.0
