"""An operating point as plain data, to come back from another process or from a checkpoint."""

from dataclasses import astuple
from typing import Any

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.deviations import Deviation
from equilibrium.market_power.kinks import RestPoint
from equilibrium.market_power.search import Findings
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.solvers.active_set import Solution
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL


def packed(point: OperatingPoint) -> dict[str, Any]:
    """All but the state, which is quicker to make again."""
    rest, clearing, solution = point.description.rest, point.description.clearing, point.description.clearing.solution
    findings = point.findings or Findings()
    return {
        "rho": clearing.response.diagonal,
        "couplings": clearing.response.couplings,
        "watched": clearing.watched,
        "solution": (solution.x, solution.multipliers, solution.status.astype(np.int8)),
        "sides": [(side.segments, side.lines, side.others) for side in rest.sides],
        "price_spread": rest.price_spread,
        "cycled": rest.cycled,
        "conjecture": point.conjecture,
        "warnings": point.warnings,
        "held": findings.held,
        "deviations": findings.deviations and [astuple(deviation) for deviation in findings.deviations],
        "other_prices": findings.other_prices,
        "other_means": findings.other_means,
        "unique_prices": point.unique_prices,
    }


def unpacked(case: Case, name: str, probability: float, state: MarketState, data: dict[str, Any]) -> OperatingPoint:
    """The point, certified again."""
    response = BlockDiagonal(data["rho"], tuple(map(tuple, data["couplings"])))
    clearing = Clearing(state, response, data["watched"], Solution(*data["solution"])).with_tangents()
    if not clearing.residual <= LARGEST_RESIDUAL:
        raise NoEquilibrium(f"the result that came back for '{name}' failed its check")
    rest = RestPoint(clearing, tuple(ActiveSet(*side) for side in data["sides"]), data["price_spread"], data["cycled"])
    deviations = data["deviations"] and tuple(Deviation(*row) for row in data["deviations"])
    findings = Findings(data["held"], deviations, data["other_prices"], tuple(data["other_means"]))
    return OperatingPoint(
        case,
        name,
        probability,
        data["conjecture"],
        rest,
        tuple(data["warnings"]),
        data["unique_prices"],
        findings=findings,
    )
