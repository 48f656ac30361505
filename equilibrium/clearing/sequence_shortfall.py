"""Why consecutive periods have no schedule: the first that cannot be served, and by how many MW."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from equilibrium.clearing.feasibility import link_notes, megawatts, shortfall_error
from equilibrium.clearing.market_clearing import clear
from equilibrium.clearing.sequence_program import SequenceLimits
from equilibrium.clearing.shortfall import OVERLOAD_WEIGHT
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.blocks import BlockDiagonal

MISSED = 1e-6  # of a typical quantity: the simplex method's own tolerance leaves a tenth of this
_UNSOLVED = "the solver could not tell whether the limits can be met"


def explain_failure(limits: SequenceLimits, names: Sequence[str], responses: Sequence[BlockDiagonal]) -> NoEquilibrium:
    """A period cannot be served if it falls short although all before it are served, and all after it are given up."""
    first, last = 0, len(names)
    period = _first_missed(limits, _least_miss(limits, 0, last)[1])
    if period is None:
        return _without_shortfall(limits, names, responses)
    first = period  # the periods before it can be served, and the first that cannot is usually near
    for tried in range(last):
        miss = _least_miss(limits, first, period + 1)[1]
        if (missed := _first_missed(limits, miss, period + 1)) is None:
            first = period + 1
        else:
            first, last = missed, period + 1
        if last - first <= 1:
            break
        period = min(first + 2**tried - 1, (first + last - 1) // 2)
    first = min(first, len(names) - 1)
    return NoEquilibrium(
        f"period '{names[first]}': {_shortfall(limits, first, *_least_miss(limits, first, first + 1))}"
    )


def _first_missed(limits: SequenceLimits, miss: Floats, before: int | None = None) -> int | None:
    periods = limits.row_periods[np.abs(miss) > MISSED]
    return int(periods.min()) if len(periods) and (before is None or periods.min() < before) else None


def _least_miss(limits: SequenceLimits, first: int, end: int) -> tuple[Floats, Floats]:
    """The variables and each row's miss. Only periods from `first` may miss, and those from `end` are dropped.

    Shedding or spilling is cheaper than any other miss, and a later miss than an earlier one.
    """
    from scipy.optimize import LinearConstraint, milp

    program, periods = limits.constraints, limits.row_periods
    coupled = np.arange(len(periods)) >= limits.row_starts[len(limits.states)]
    kept = (periods < end) | coupled
    soft = np.flatnonzero(kept & (periods >= first))
    weights = np.where(coupled, OVERLOAD_WEIGHT**1.5, OVERLOAD_WEIGHT)
    weights[limits.balances] = 1
    weights = (weights * (2 - periods / len(limits.states)))[soft]
    slack = sparse.eye_array(len(periods), format="csc")[:, soft]
    rows, targets = sparse.hstack([program.rows, slack, -slack], format="csr")[kept], program.targets[kept]
    result = milp(
        np.concatenate([np.zeros(len(program.lower)), weights, weights]),
        constraints=LinearConstraint(rows, targets, targets),
        bounds=(np.pad(program.lower, (0, 2 * len(soft))), np.append(program.upper, np.full(2 * len(soft), np.inf))),
    )
    if not result.success:
        raise NoEquilibrium(_UNSOLVED)
    x, short, over = np.split(result.x, [len(program.lower), len(program.lower) + len(soft)])
    return x, slack @ (short - over)


def _shortfall(limits: SequenceLimits, period: int, x: Floats, miss: Floats) -> str:
    state, unit = limits.states[period], limits.units.power
    for k, coupling in enumerate(limits.couplings):
        own = np.abs(miss[limits.coupled(k)[1]])
        if max_abs(own) > MISSED:
            name, amount = state.participants.names[coupling.owners[own.argmax()]], megawatts(unit * own.max())
            return "infeasible: " + coupling.fault.format(name=name, amount=amount.removesuffix(" MW"))
    touched, short = limits.constraints.touched(x), unit * miss[limits.first_rows(period)]
    full = np.flatnonzero(touched[limits.flows(period)] * state.network.in_service)
    full_links = state.links.full(touched[limits.variables[period, len(state.curves.owner) :]])
    causes = [str(shortfall_error(state, short, np.zeros(0), full, unit * MISSED))]
    if max_abs(short) <= unit * MISSED:
        causes = [f"infeasible: phase shifts overload {listed(state.network.lines[line] for line in full)}"]
    causes += link_notes(state, full_links, ~state.links.in_service)
    return "; ".join(causes) + ", however stores and ramps are used before it" * bool(period)


def _without_shortfall(
    limits: SequenceLimits, names: Sequence[str], responses: Sequence[BlockDiagonal]
) -> NoEquilibrium:
    """The limits can be met, so trade is endless in some period, or the solver failed."""
    for name, state, response in zip(names, limits.states, responses, strict=True):
        try:
            clear(state, response)
        except NoEquilibrium as error:
            return NoEquilibrium(f"period '{name}': {error}")
    return NoEquilibrium("no schedule passed its check, although the limits can be met")
