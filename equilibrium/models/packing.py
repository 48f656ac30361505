"""An operating point as plain data, to come back from another process or from a checkpoint."""

from typing import Any

import numpy as np
import pandas as pd

from equilibrium.case import Case
from equilibrium.errors import NoEquilibrium
from equilibrium.models.clearing import LARGEST_RESIDUAL, ActiveSet, Clearing
from equilibrium.models.kinks import Rest
from equilibrium.point import OperatingPoint
from equilibrium.solvers.active_set import Solution
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.state import State


def packed(point: OperatingPoint) -> dict[str, Any]:
    """All but the state, which is quicker to make again."""
    rest, clearing, solution = point._rest, point._clearing, point._clearing.solution
    return {
        "rho": clearing.response.diagonal,
        "couplings": clearing.response.couplings,
        "watched": clearing.watched,
        "solution": (solution.x, solution.multipliers, solution.status.astype(np.int8)),
        "sides": [(side.segments, side.lines) for side in rest.sides],
        "price_spread": rest.price_spread,
        "conjecture": point.conjecture,
        "warnings": point.warnings,
        "other_prices": None if point.other_prices is None else point.other_prices.to_numpy(),
        "unique_prices": point.unique_prices,
    }


def unpacked(case: Case, name: str, probability: float, state: State, data: dict[str, Any]) -> OperatingPoint:
    """The point, certified again."""
    response = BlockDiagonal(data["rho"], tuple(map(tuple, data["couplings"])))
    clearing = Clearing(state, response, data["watched"], Solution(*data["solution"]))
    if not clearing.residual <= LARGEST_RESIDUAL:
        raise NoEquilibrium(f"the result that came back for '{name}' failed its check")
    rest = Rest(clearing, tuple(ActiveSet(*side) for side in data["sides"]), data["price_spread"])
    other = data["other_prices"]
    prices = None if other is None else pd.Series(other, pd.Index(state.network.buses, name="bus"), name="price")
    return OperatingPoint(
        case, name, probability, data["conjecture"], rest, tuple(data["warnings"]), prices, data["unique_prices"]
    )
