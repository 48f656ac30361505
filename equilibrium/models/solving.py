"""`solve`: the way in to every market model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from os import PathLike

from equilibrium.case.market_case import Case, crossings_misfit, wind_assumptions
from equilibrium.case.sequence_checks import ramp_limited
from equilibrium.case.speeds import speed_assumptions
from equilibrium.case.unused_settings import unused_settings
from equilibrium.models.attempts import keeping_going
from equilibrium.models.spot import Scenarios
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.link_notes import link_assumptions
from equilibrium.runtime.checkpoint import Study
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.runtime.workers import Workers, results_of_each

# Each model's module and function. Only the one in use is imported.
_MODELS = {
    "spot": ("spot", "solve_spot"),
    "forward": ("contracts.forward", "solve_forward"),
    "futures": ("contracts.futures", "solve_futures"),
    "two-settlement": ("two_settlement.market", "solve_two_settlement"),
    "long-term": ("long_term.market", "solve_long_term"),
}


def solve(
    case: Case,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    keep_going: bool = False,
) -> Equilibrium:
    """Find where the case's market settles, in each of its scenarios, paths or periods.

    Args:
        case: A `Case`, such as `load_case` gives.
        jobs: The number of cores to work on, or 0 for all. See docs/how-to/long-study.md.
        scheduler: The address of a Dask cluster to work on instead.
        checkpoint: A folder in which work is saved as it finishes. A call that finds work there goes on from it.
        keep_going: List independent points that have no answer in `unsolved`, and solve the rest.

    Returns:
        An `Equilibrium`.

    Raises:
        NoEquilibrium: If there is none, or none passes its check.
    """
    if not isinstance(case, Case):
        raise TypeError(f"solve takes a Case, such as load_case gives, not {type(case).__name__}")
    several = len(case.scenarios) > 1 or bool(case.wind or case.market.trading_days)

    def solved() -> Equilibrium:
        module, function = _model_of(case)
        with keeping_going(keep_going, several):
            return getattr(import_module(f"equilibrium.models.{module}"), function)(case)

    with Workers(jobs, scheduler, checkpoint).on(Study("solve", case.model_dump_json)):
        return _with_notes(case, solved)


def solve_each(cases: Sequence[Case]) -> list[Callable[[], Equilibrium]]:
    """For each case, what gives or raises as `solve` with `keep_going` does. All spot scenarios run side by side."""
    if any(_model_of(case) != _MODELS["spot"] for case in cases):
        return [partial(solve, case, keep_going=True) for case in cases]
    with keeping_going(True, several=False):
        tasks = [Scenarios(case) for case in cases]
    solved = zip(tasks, results_of_each(tasks), strict=True)
    return [partial(_with_notes, task.case, partial(task.equilibrium, results)) for task, results in solved]


def _model_of(case: Case) -> tuple[str, str]:
    if case.market.sequence:
        return "sequence.market", "solve_sequence"
    if case.crossings and not crossings_misfit(case):
        return "exchange", "solve_exchange"
    return _MODELS[case.market.model]


def _with_notes(case: Case, solved: Callable[[], Equilibrium]) -> Equilibrium:
    """Add the assumptions and the warnings that all the models share."""
    try:
        market = solved()
    except NoEquilibrium as error:
        if case.cautions:  # what a reader left out may be the cause, and no report will list it
            error.args = (f"{error}. Reading the case gave warnings too: {' '.join(case.cautions[:5])}",)
        raise
    assumptions = [
        *market.assumptions,
        *_network_assumptions(case),
        *link_assumptions(case),
        *case.notes,
        *wind_assumptions(case),
        *speed_assumptions(case),
    ]
    warnings = (
        *case.cautions,
        *unused_settings(case.market),
        *_unused_crossings(case),
        *_unused_ramps(case),
        *market.own_warnings,
    )
    return replace(market, assumptions=tuple(assumptions), own_warnings=warnings)


def _unused_crossings(case: Case) -> list[str]:
    misfit = case.crossings and crossings_misfit(case)
    return [f"The exchange's crossings are not used, as {misfit}. The participants are as given."] if misfit else []


def _unused_ramps(case: Case) -> list[str]:
    if case.market.sequence or not (names := ramp_limited(case)):
        return []
    if case.market.model != "spot":
        cause = f"the {case.market.model} model cannot take them between its points"
    elif len(case.scenarios) > 1:
        cause = "the scenarios are cleared apart, unless market.sequence = true"
    else:
        return []
    return [f"The ramp limits of {listed(names, 4)} act only in simulation: {cause}."]


def _network_assumptions(case: Case) -> list[str]:
    notes = []
    if case.market.copper_plate:
        ignored = "lines and links" if case.links else "lines"
        notes.append(f"The network is a copper plate: {ignored} are ignored, and all buses share one price.")
    elif case.lines:
        notes.append("Flows follow the lossless DC approximation.")
    if len(case.scenarios) > 1 and case.scenarios[0].probability is None and case.scenarios[0].hours is None:
        notes += ["The scenarios are equally likely."] * (not case.market.sequence)
    return notes
