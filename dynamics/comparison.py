"""`compare`: two cases or market designs side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.exports import Content, Reported
from dynamics.stability import Stability, analyse
from equilibrium import Case, Equilibrium, NoEquilibrium, solve


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reported):
    """Prices and welfare are expected values over the points; speeds and margins are the worst point's."""

    a: Stability
    b: Stability

    def __repr__(self) -> str:
        return f"<Comparison of {self.a.equilibrium.case.name!r} and {self.b.equilibrium.case.name!r}>"

    @property
    def table(self) -> pd.DataFrame:
        """Measures by `a`, `b` and their `difference`, b − a. A margin that is never reached is infinite."""
        a, b = _measures(self.a), _measures(self.b)
        rows = [(a[key], b[key], _difference(a[key], b[key])) for key in a]
        return pd.DataFrame(rows, pd.Index(a, name="measure"), ["a", "b", "difference"], dtype=object)

    @property
    def _cases(self) -> tuple[Case, ...]:
        return self.a.equilibrium.case, self.b.equilibrium.case

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"comparison": self.table.reset_index()}

    def _content(self) -> Content:
        from dynamics.report.run_sections import comparison_content

        return comparison_content(self)


def compare(a: Case | Equilibrium | Stability, b: Case | Equilibrium | Stability) -> Comparison:
    """Each side is solved and analysed as far as it is not yet."""
    return Comparison(_analysed(a, "A"), _analysed(b, "B"))


def _analysed(side: Case | Equilibrium | Stability, label: str) -> Stability:
    try:
        market = solve(side) if isinstance(side, Case) else side
    except NoEquilibrium as error:
        raise NoEquilibrium(f"case {label}: {error}") from None
    return market if isinstance(market, Stability) else analyse(market)


def _measures(stability: Stability) -> dict[str, Any]:
    points, margins = stability.equilibrium.points.values(), stability.margins
    numbers = {
        **{key: sum(p.probability * getattr(p, key) for p in points) for key in ("mean_price", "welfare", "cost")},
        "probability_unstable": stability.probability_unstable,
        "growth_rate": stability.growth_rate,
        "time_constant": stability.worst.time_constant,
        "interval_margin": margins._interval,
        "delay_margin": margins._delay,
        "gain_margin": margins._gain,
    }
    labels = {
        "model": stability.equilibrium.case.market.model,
        "pricing": stability.pricing.rule,
        "verdict": stability.verdict,
    }
    return labels | {key: np.nan if value is None else float(value) for key, value in numbers.items()}


def _difference(a: Any, b: Any) -> float:
    if isinstance(a, str) or not np.isfinite([a, b]).all():
        return np.nan
    return b - a if abs(b - a) > 1e-11 * abs(a) else 0.0
