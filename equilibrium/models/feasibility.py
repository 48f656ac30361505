"""Whether a state can be served at all, and if not, where it fails and by how many MW."""

import numpy as np

from equilibrium.arrays import Floats, largest, sums
from equilibrium.errors import NoEquilibrium, listed
from equilibrium.models.dispatch import angle_constraints, limited_lines
from equilibrium.solvers.interior import least_violation
from equilibrium.state import State


def check_islands(state: State) -> None:
    """Refuse a state in which an island cannot balance, whatever its lines carry."""
    network, roster = state.network, state.roster
    island, supplies = network.island[roster.bus], roster.side > 0
    load = sums(network.island, state.net_load)
    most = sums(island, np.where(supplies, state.upper, -state.lower), len(load))
    least = sums(island, np.where(supplies, state.lower, -state.upper), len(load))
    tolerance = 1e-11 * largest(state.net_load, state.lower)
    problems = []
    for i in np.flatnonzero((load - most > tolerance) | (least - load > tolerance)):
        buses = [network.buses[bus] for bus in np.flatnonzero(network.island == i)]
        place = f"bus {buses[0]}" if len(buses) == 1 else f"the island of buses {listed(buses)}"
        if len(load) == 1 and len(buses) > 1:
            place = "the whole network"
        if load[i] > most[i]:
            problems.append(f"at {place}, capacity falls {_mw(load[i] - most[i])} short of the demand that must be met")
        else:
            problems.append(
                f"at {place}, minimum output and fixed injections exceed demand by {_mw(least[i] - load[i])}"
            )
    if problems:
        raise NoEquilibrium("infeasible: " + "; ".join(problems[:10]))


def feasible_fills(state: State) -> Floats:
    """Fills that keep every limit, or an error that says where the network falls short."""
    network, lines = state.network, limited_lines(state)
    # Overloading is priced far above shedding, so that it is blamed only when nothing else helps.
    found = least_violation(angle_constraints(state, 1.0), row_weight=1e4)
    if found is None:
        raise NoEquilibrium("the solver could not tell whether the limits can be met")
    x, short, overload = found
    fills = x[: len(state.curves.owner)]
    tolerance = 1e-8 * (largest(fills, state.net_load) or 1.0)
    if largest(short, overload) <= tolerance:
        return fills
    problems = []
    for sign, wording in ((1, "of load cannot be served"), (-1, "of output cannot be taken")):
        buses = [bus for bus in np.argsort(-sign * short) if sign * short[bus] > tolerance]
        if buses:
            places = listed(f"bus {network.buses[bus]} ({_mw(abs(short[bus]))})" for bus in buses)
            problems.append(f"{_mw(abs(short[buses].sum()))} {wording}, at {places}")
    for i in np.flatnonzero(np.abs(overload) > tolerance)[:6]:
        problems.append(f"line {network.lines[lines[i]]} is overloaded by {_mw(abs(overload[i]))}")
    flows = network.flow_per_angle @ x[len(fills) :] - network.susceptance * network.shift
    room = np.minimum(flows - state.flow_range[0], state.flow_range[1] - flows)
    if full := [network.lines[line] for line in np.flatnonzero(room <= tolerance)]:
        problems.append(f"full lines: {listed(full, 10)}")
    raise NoEquilibrium("infeasible: " + "; ".join(problems))


def _mw(amount: float) -> str:
    return f"{amount:,.6g} MW"
