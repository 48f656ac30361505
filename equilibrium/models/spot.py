"""The spot market: each scenario cleared under one conjecture."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from equilibrium.case.market_case import Case, weighted_scenarios
from equilibrium.clearing.market_clearing import Clearing, settle_prices
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.fixed_point import pivotal_error
from equilibrium.market_power.kinks import RestPoint
from equilibrium.market_power.search import Findings, residual_equilibrium
from equilibrium.market_power.tangents import conjectured_rest
from equilibrium.models.attempts import Attempts
from equilibrium.results import serialisation
from equilibrium.results.curve_notes import curve_assumptions
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.link_notes import about_links
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.results.unsolved import Unsolved
from equilibrium.results.warnings import (
    about_indispensable_firms,
    about_kink,
    about_obligations,
    about_other_equilibria,
    about_positions,
    about_prices,
    about_rows,
)
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.tasks import Task
from equilibrium.runtime.workers import results_of

BEHAVIOUR = {
    "price-taker": "Suppliers take the price, unless they give their own rho.",
    "residual": "Each strategic firm expects the price response that it really faces (conjecture: residual).",
    "cournot": "Each strategic firm expects only its island's consumers to respond (conjecture: cournot).",
    "nodal-cournot": "Each strategic unit expects only its own bus's consumers to respond (conjecture: nodal-cournot).",
}


class Scenarios(Task[OperatingPoint | Unsolved]):
    """Each scenario of a piece starts from the one before, which is usually much like it."""

    name = "scenarios"

    def __init__(self, case: Case) -> None:
        self.case, self.scenarios, self.base = case, weighted_scenarios(case), MarketState.of(case)
        self.conjecture, self.count = case.market.conjecture or "residual", len(self.scenarios)
        self.piece = min(1 + self.count // 64, 128)
        self.attempts = Attempts(self.count, "scenario '{}'" if case.scenarios or case.wind else None)

    def fingerprint(self) -> str:
        return self.name + self.case.model_dump_json()

    def run(self, items: range) -> Iterator[OperatingPoint | Unsolved]:
        near = None
        for item in items:
            scenario, probability = self.scenarios[item]
            point = self.attempts.at(item, scenario.name, probability, partial(self._point, item, near))
            near = near if isinstance(point, Unsolved) else point.description.clearing
            yield point

    def _point(self, item: int, near: Clearing | None) -> OperatingPoint:
        scenario, probability = self.scenarios[item]
        return spot_point(self.case, scenario.name, probability, self.base.changed(scenario), self.conjecture, near)

    def pack(self, result: OperatingPoint | Unsolved) -> Any:
        return result.reason if isinstance(result, Unsolved) else serialisation.packed(result)

    def unpack(self, item: int, packed: Any) -> OperatingPoint | Unsolved:
        scenario, probability = self.scenarios[item]
        if isinstance(packed, str):
            return self.attempts.passed_over(Unsolved(scenario.name, probability, packed, item))
        return serialisation.unpacked(self.case, scenario.name, probability, self.base.changed(scenario), packed)

    def equilibrium(self, results: list[OperatingPoint | Unsolved]) -> Equilibrium:
        (points, unsolved), case, base = self.attempts.apart(results), self.case, self.base
        return Equilibrium(case, points, spot_assumptions(case, base), tuple(about_positions(base)), unsolved=unsolved)


def solve_spot(case: Case) -> Equilibrium:
    task = Scenarios(case)
    return task.equilibrium(results_of(task))


def spot_assumptions(case: Case, base: MarketState) -> tuple[str, ...]:
    assumptions = [BEHAVIOUR[case.market.conjecture or "residual"]] if base.participants.strategic.any() else []
    assumptions += curve_assumptions(base)
    if base.forward.any():
        rule = "no one goes below its position" if case.market.delivery == "physical" else "they bind no quantity"
        assumptions.append(f"Forward positions are {case.market.delivery}: {rule}.")
    return tuple(assumptions)


@contextmanager
def in_scenario(name: str | None) -> Iterator[None]:
    """Say which scenario has no equilibrium."""
    try:
        yield
    except NoEquilibrium as error:
        raise NoEquilibrium(f"scenario '{name}': {error}" if name else str(error)) from None


def spot_point(
    case: Case, name: str, probability: float, state: MarketState, conjecture: str, near: Clearing | None = None
) -> OperatingPoint:
    """One state's equilibrium under a conjecture."""
    if conjecture != "residual" or not state.participants.strategic.any():
        rest = conjectured_rest(state, "price-taker" if conjecture == "residual" else conjecture, near)
        return operating_point(case, name, probability, conjecture, rest)
    return operating_point(case, name, probability, conjecture, *residual_equilibrium(state, near))


def operating_point(
    case: Case, name: str, probability: float, conjecture: str, rest: RestPoint, findings: Findings | None = None
) -> OperatingPoint:
    """Settle a rest point's prices, and say what is unusual about it."""
    clearing, freedom = settle_prices(rest.clearing.with_tangents())
    state, findings = clearing.state, findings or Findings()
    if freedom and conjecture == "residual":
        can_withhold = clearing.quantities > np.maximum(state.lower, state.forward)
        pivotal = state.participants.strategic & can_withhold & freedom.unbounded_above[state.participants.bus]
        if pivotal.any():
            raise pivotal_error(state, pivotal, clearing.active)
    rest = replace(rest, clearing=clearing)
    warnings = [
        *about_kink(rest, findings),
        *about_other_equilibria(rest, findings),
        *about_prices(clearing, freedom),
        *about_rows(clearing),
        *about_links(clearing),
        *about_obligations(state),
        *(about_indispensable_firms(state) if conjecture == "residual" else ()),
    ]
    return OperatingPoint(case, name, probability, conjecture, rest, tuple(warnings), not freedom, findings=findings)
