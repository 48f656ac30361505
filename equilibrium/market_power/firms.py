"""How supply is divided among the firms, and what each earns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints, max_abs, sums
from equilibrium.solvers.tolerances import TOUCHING


@dataclass(frozen=True, eq=False)
class FirmFigures:
    """Arrays over the firms. A ratio whose denominator is zero is NaN."""

    units: Ints
    capacity: Floats  # MW; ∞ if a unit has no limit
    output: Floats
    share: Floats  # of all suppliers' output
    profit: Floats  # bus price × output, less cost with its constant terms, $/h
    lerner: Floats  # 1 − Σ marginal cost × output / Σ price × output
    rsi: Floats  # the other firms' capacity over all suppliers' output

    @classmethod
    def of(cls, state: MarketState, quantities: Floats, prices: Floats) -> Self:
        """`state` has the true costs and limits, and `prices` are those paid at each bus."""
        people, curves = state.participants, state.curves
        owned, rounding = people.firm >= 0, TOUCHING * max_abs(quantities, state.net_load)

        def by_firm(values: Floats) -> Floats:
            return sums(people.firm[owned], values[owned], len(people.firms))

        x = np.where(np.abs(quantities) > rounding, quantities, 0.0)
        # At the edge of two blocks, the marginal cost is that of the last MW produced.
        marginal = curves.marginals(curves.fills(x))[0][curves.segments_at(x - rounding)]
        output, revenue, capacity = by_firm(x), by_firm(prices[people.bus] * x), by_firm(state.upper)
        total = output.sum() if output.sum() > rounding else np.nan
        paid = np.where(np.abs(revenue) > rounding * max_abs(prices), revenue, np.nan)
        return cls(
            units=np.bincount(people.firm[owned], minlength=len(people.firms)),
            capacity=capacity,
            output=output,
            share=output / total,
            profit=revenue - by_firm(curves.areas(x) + people.fixed_cost),
            lerner=1 - by_firm(marginal * x) / paid,
            rsi=_of_the_others(capacity) / total,
        )


def concentration(shares: Floats) -> float | None:
    """The Herfindahl-Hirschman index, Σ (100 · share)². None if nothing is supplied."""
    index = float(((100 * shares) ** 2).sum())
    return index if index > 0 else None


def _of_the_others(values: Floats) -> Floats:
    """For each entry, the sum of the rest. Nothing is subtracted, as an entry may be ∞."""
    return np.cumsum(np.append(0, values))[:-1] + np.cumsum(np.append(0, values[::-1]))[-2::-1]
