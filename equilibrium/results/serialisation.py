"""An operating point as plain data, to come back from another process or from a checkpoint."""

from typing import Any

import numpy as np
import pandas as pd

from equilibrium.case.market_case import Case
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.kinks import RestPoint
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.solvers.active_set import Solution
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL


def packed(point: OperatingPoint) -> dict[str, Any]:
    """All but the state, which is quicker to make again."""
    rest, clearing, solution = point.description.rest, point.description.clearing, point.description.clearing.solution
    return {
        "rho": clearing.response.diagonal,
        "couplings": clearing.response.couplings,
        "watched": clearing.watched,
        "solution": (solution.x, solution.multipliers, solution.status.astype(np.int8)),
        "sides": [(side.segments, side.lines, side.others) for side in rest.sides],
        "price_spread": rest.price_spread,
        "conjecture": point.conjecture,
        "warnings": point.warnings,
        "other_prices": None if point.other_prices is None else point.other_prices.to_numpy(),
        "unique_prices": point.unique_prices,
    }


def unpacked(case: Case, name: str, probability: float, state: MarketState, data: dict[str, Any]) -> OperatingPoint:
    """The point, certified again."""
    response = BlockDiagonal(data["rho"], tuple(map(tuple, data["couplings"])))
    clearing = Clearing(state, response, data["watched"], Solution(*data["solution"])).with_tangents()
    if not clearing.residual <= LARGEST_RESIDUAL:
        raise NoEquilibrium(f"the result that came back for '{name}' failed its check")
    rest = RestPoint(clearing, tuple(ActiveSet(*side) for side in data["sides"]), data["price_spread"])
    other = data["other_prices"]
    prices = None if other is None else pd.Series(other, pd.Index(state.network.buses, name="bus"), name="price")
    return OperatingPoint(
        case, name, probability, data["conjecture"], rest, tuple(data["warnings"]), prices, data["unique_prices"]
    )
