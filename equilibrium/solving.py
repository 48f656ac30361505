"""`solve`: the way in to every market model."""

from collections.abc import Callable
from dataclasses import replace

from equilibrium.case import Case
from equilibrium.errors import CaseError
from equilibrium.models.spot import solve_spot
from equilibrium.result import Equilibrium
from equilibrium.speeds import speed_assumptions

_MODELS: dict[str, Callable[[Case], Equilibrium]] = {"spot": solve_spot}


def solve(case: Case) -> Equilibrium:
    """The equilibrium of the case's market model. Raises `NoEquilibrium` if there is none."""
    if not isinstance(case, Case):
        raise TypeError(f"solve takes a Case, such as load_case gives, not {type(case).__name__}")
    if case.market.model not in _MODELS:
        raise CaseError(f"market, model: this version cannot solve '{case.market.model}' markets")
    market = _MODELS[case.market.model](case)
    assumptions = [*market.assumptions, *_network_assumptions(case), *case.notes, *speed_assumptions(case)]
    return replace(market, assumptions=tuple(assumptions), _warnings=(*case.cautions, *market._warnings))


def _network_assumptions(case: Case) -> list[str]:
    notes = []
    if case.market.copper_plate:
        notes.append("The network is a copper plate: lines are ignored, and all buses share one price.")
    elif case.lines:
        notes.append("Flows follow the lossless DC approximation.")
    if len(case.scenarios) > 1 and case.scenarios[0].probability is None and case.scenarios[0].hours is None:
        notes.append("The scenarios are equally likely.")
    return notes
