"""Whether a state can be served at all, and if not, where it fails and by how many MW."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from equilibrium.clearing.program import limited_lines
from equilibrium.clearing.shortfall import least_shortfall, shortfall_tolerance
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.active_set import TOLERANCE, active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums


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


def feasible_point(state: MarketState, near: Floats, suspects: Ints) -> Floats:
    """Values of the variables that keep every limit, or an error that says where the network falls short.

    A guess at the variables, and at the lines in the way, changes only the speed.
    """
    found = least_shortfall(state, near, suspects)
    if found is None:
        raise NoEquilibrium("the solver could not tell whether the limits can be met")
    tolerance = shortfall_tolerance(state, found.x)
    if max_abs(found.short, found.overload) <= tolerance:
        return found.x
    others = active_limits(found.x[len(state.curves.owner) :], state.others.lower, state.others.upper, tolerance)
    error = shortfall_error(state, found.short, found.overload, found.full, tolerance, found.digits)
    raise NoEquilibrium("; ".join([str(error), *link_notes(state, state.links.full(others), ~state.links.in_service)]))


def shortfall_error(
    state: MarketState, short: Floats, overload: Floats, full: Ints, tolerance: float, digits: int = 6
) -> NoEquilibrium:
    network, lines, mw = state.network, limited_lines(state), partial(megawatts, digits=digits)
    short, own = np.split(short, [len(short) - len(state.variables.targets)])
    problems = [f"the components' own rows are missed by {mw(max_abs(own))}"] if max_abs(own) > tolerance else []
    for sign, wording in ((1, "of load cannot be served"), (-1, "of output cannot be taken")):
        order = np.argsort(-sign * short)
        if len(buses := order[sign * short[order] > tolerance]):
            places = listed(f"bus {network.buses[bus]} ({mw(abs(short[bus]))})" for bus in buses)
            problems.append(f"{mw(abs(short[buses].sum()))} {wording}, at {places}")
    for i in np.flatnonzero(np.abs(overload) > tolerance)[:6]:
        problems.append(f"line {network.lines[lines[i]]} is overloaded by {mw(abs(overload[i]))}")
    if len(full):
        problems.append(f"full lines: {listed((network.lines[line] for line in full), 10)}")
    return NoEquilibrium("infeasible: " + "; ".join(problems))


def megawatts(amount: float, digits: int = 6) -> str:
    return f"{float(f'{amount:.{digits}g}'):,.6g} MW"
