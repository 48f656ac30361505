"""Whether a state can be served at all, and if not, where it fails and by how many MW."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from equilibrium.clearing.program import angle_constraints, competitive, limited_lines, row_program
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.active_set import TOLERANCE, active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums
from equilibrium.solvers.interior import least_violation, rough_violation
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL

MANY_BUSES = 10_000  # with more, the simplex method takes minutes to find a shortfall
ROUGHNESS = 1e-3  # how closely, as a share of it, a shortfall is then known
ROUGH_ERROR = 1e-6  # the most that a rough answer may break its own limits, as a share of its shortfall
ROUGH_NOISE = 1e-5  # an interior point leaves multipliers and shortfalls of up to this share where there are none
OVERLOAD_WEIGHT = 1e4  # overloading costs this much more than shedding, so it is blamed only when nothing else helps


def check_islands(state: MarketState) -> None:
    """Refuse a state in which an island cannot balance, whatever its lines carry."""
    network, participants = state.network, state.participants
    island, supplies = network.island[participants.bus], participants.side > 0
    load = sums(network.island, state.net_load)
    most = sums(island, np.where(supplies, state.upper, -state.lower), len(load))
    least = sums(island, np.where(supplies, state.lower, -state.upper), len(load))
    if state.components:
        least, most = np.array([least, most]) + state.others.reach(network.island)
    tolerance = TOLERANCE * max_abs(state.net_load, state.lower)
    problems = []
    for i in np.flatnonzero((load - most > tolerance) | (least - load > tolerance)):
        buses = [network.buses[bus] for bus in np.flatnonzero(network.island == i)]
        place = f"bus {buses[0]}" if len(buses) == 1 else f"the island of buses {listed(buses)}"
        if len(load) == 1 and len(buses) > 1:
            place = "the whole network"
        if load[i] > most[i]:
            problems.append(
                f"at {place}, capacity falls {megawatts(load[i] - most[i])} short of the demand that must be met"
            )
        else:
            problems.append(
                f"at {place}, minimum output and fixed injections exceed demand by {megawatts(least[i] - load[i])}"
            )
        borders = (network.island[state.links.ends] == i).sum(axis=1) == 1
        problems[-1] += "".join(f"; {text}" for text in link_notes(state, borders, borders))
    if problems:
        raise NoEquilibrium("infeasible: " + "; ".join(problems[:10]))


def link_notes(state: MarketState, full: Bools, concerned: Bools) -> Iterator[str]:
    links = state.links
    for label, chosen in (("full links", full & links.in_service), ("links out", concerned & ~links.in_service)):
        if chosen.any():
            yield f"{label}: {listed((links.labels[link] for link in np.flatnonzero(chosen)), 10)}"


def feasible_point(state: MarketState) -> Floats:
    """Values of the variables that keep every limit, or an error that says where the network falls short."""
    if len(state.load) > MANY_BUSES and not state.components:
        _check_roughly(state)
    found = least_violation(angle_constraints(state, 1.0), row_weight=OVERLOAD_WEIGHT)
    if found is None:
        raise NoEquilibrium("the solver could not tell whether the limits can be met")
    x, short, overload = found
    fills = x[: len(state.variables.lower)]
    tolerance = LARGEST_RESIDUAL * (max_abs(fills, state.net_load) or 1.0)
    if max_abs(short, overload) <= tolerance:
        return fills
    flows = state.network.flow_per_angle @ x[len(fills) :] - state.network.susceptance * state.network.shift
    room = np.minimum(flows - state.flow_range[0], state.flow_range[1] - flows)
    others = active_limits(fills[len(state.curves.owner) :], state.others.lower, state.others.upper, tolerance)
    error = shortfall_error(state, short, overload, np.flatnonzero(room <= tolerance), tolerance)
    raise NoEquilibrium("; ".join([str(error), *link_notes(state, state.links.full(others), ~state.links.in_service)]))


def _check_roughly(state: MarketState) -> None:
    """Refuse a state if an interior-point answer falls short, and its multipliers prove that no point does better."""
    network, lines, unit = state.network, limited_lines(state), 100.0
    limits = angle_constraints(state, unit)
    x, weights, duals, short = rough_violation(limits)
    total, pulls = np.abs(short).sum(), duals[len(x) :]
    values = np.concatenate([x, limits.inequalities @ x])
    unmet = limits.equalities @ x + short - limits.targets
    if not total * ROUGH_ERROR > max_abs(values - np.clip(values, limits.lower, limits.upper), unmet) + ROUGH_ERROR**2:
        return
    tight = np.flatnonzero(np.abs(pulls) > ROUGH_NOISE)
    multipliers = np.concatenate([weights[network.references], pulls[tight]])
    if len(tight) <= 500 and _least_shortfall(state, lines[tight], multipliers) >= (1 - ROUGHNESS) * unit * total:
        raise shortfall_error(state, unit * short, np.zeros(0), lines[tight], ROUGH_NOISE * unit * total, digits=3)


def _least_shortfall(state: MarketState, lines: Ints, multipliers: Floats) -> float:
    """A floor under the MW that must be shed or spilled, from any multipliers of the islands and these lines.

    The rows weighted by them add up to one row, which even the best fills must miss (Farkas's lemma).
    """
    program = row_program(state, competitive(state), lines)
    weights = np.concatenate([-multipliers @ program.rows, multipliers])
    ends = np.where(weights > 0, program.lower, np.where(weights < 0, program.upper, 0))
    return float(weights @ ends) / (max_abs(multipliers @ state.network.rows(lines)) or np.inf)


def shortfall_error(
    state: MarketState, short: Floats, overload: Floats, full: Ints, tolerance: float, digits: int = 6
) -> NoEquilibrium:
    network, lines, mw = state.network, limited_lines(state), partial(megawatts, digits=digits)
    short, own = np.split(short, [len(short) - len(state.variables.targets)])
    problems = [f"the components' own rows are missed by {mw(max_abs(own))}"] if max_abs(own) > tolerance else []
    for sign, wording in ((1, "of load cannot be served"), (-1, "of output cannot be taken")):
        buses = [bus for bus in np.argsort(-sign * short) if sign * short[bus] > tolerance]
        if buses:
            places = listed(f"bus {network.buses[bus]} ({mw(abs(short[bus]))})" for bus in buses)
            problems.append(f"{mw(abs(short[buses].sum()))} {wording}, at {places}")
    for i in np.flatnonzero(np.abs(overload) > tolerance)[:6]:
        problems.append(f"line {network.lines[lines[i]]} is overloaded by {mw(abs(overload[i]))}")
    if len(full):
        problems.append(f"full lines: {listed((network.lines[line] for line in full), 10)}")
    return NoEquilibrium("infeasible: " + "; ".join(problems))


def megawatts(amount: float, digits: int = 6) -> str:
    return f"{float(f'{amount:.{digits}g}'):,.6g} MW"
