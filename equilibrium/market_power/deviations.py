"""The certificate of an equilibrium: what each strategic firm would gain by its best other outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.market_power.best_response import BestResponse, best_response
from equilibrium.market_power.conjectures import firm_units
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums

NEGLIGIBLE = 0.01  # a gain counts if it exceeds this share of the firm's profit,
SMALL_FIRM = 0.01  # or of this share of all firms' profit, if that is more
ROUNDING = 1e-7  # with no profits, of the market's turnover: ten times the error that a certified price may have


@dataclass(frozen=True)
class Deviation:
    """A firm's best move, and the market after it. The figures are NaN if the firm could not be examined."""

    firm: int
    gain: float = np.nan  # $/h; ∞ if it can raise its price without limit
    tolerance: float = np.nan  # the largest gain that does not count
    output: float = np.nan  # of its strategic units together
    price: float = np.nan  # the mean
    exact: bool = False  # no better move exists; otherwise none was found, on so many paths and pieces
    paths: int = 0
    pieces: int = 0

    @classmethod
    def of(cls, before: Clearing, units: Ints, move: BestResponse | None) -> "Deviation":
        firm = int(before.state.participants.firm[units[0]])
        if move is None:
            return cls(firm)
        tolerance, output = float(gain_tolerances(before)[firm]), float(move.clearing.quantities[units].sum())
        price = mean_price(move.clearing) if move.gain < np.inf else np.inf
        return cls(firm, move.gain, tolerance, output, price, move.exact, move.paths, move.pieces)

    @property
    def excess(self) -> float:
        """The gain as a multiple of the tolerance."""
        return self.gain / self.tolerance


def deviations_from(clearing: Clearing, held: Bools) -> tuple[Deviation, ...]:
    """Each strategic firm's, while the `held` participants keep their quantities and the others their offers."""
    firms = tracked(firm_units(clearing.state), "firms examined")
    return tuple(Deviation.of(clearing, units, best_response(clearing, units, held)) for units in firms)


def is_nash(deviations: Sequence[Deviation]) -> bool | None:
    """Whether no firm has a gain that counts. None if there is no firm, or it rests on one that was not examined."""
    if any(deviation.excess > 1 for deviation in deviations):
        return False
    return None if not deviations or any(np.isnan(deviation.gain) for deviation in deviations) else True


def firm_profits(clearing: Clearing) -> Floats:
    """Bus price × output, less cost with its constant terms, for every firm."""
    people, quantities = clearing.state.participants, clearing.quantities
    profits = clearing.prices[people.bus] * quantities - clearing.state.curves.areas(quantities) - people.fixed_cost
    owned = people.firm >= 0
    return sums(people.firm[owned], profits[owned], len(people.firms))


def gain_tolerances(clearing: Clearing) -> Floats:
    profits, turnover = firm_profits(clearing), (max_abs(clearing.prices) or 1.0) * clearing.size
    return np.maximum(NEGLIGIBLE * np.maximum(profits, SMALL_FIRM * profits.sum()), ROUNDING * turnover)


def mean_price(clearing: Clearing) -> float:
    """The bus prices, weighted by consumption."""
    weights = clearing.state.consumption(clearing.quantities)
    return float(np.average(clearing.prices, weights=weights if weights.any() else None))
