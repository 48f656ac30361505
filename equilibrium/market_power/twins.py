"""Firms that are alike in all but name.

Where they share a kink, a range of splits between them are equilibria, and best responses favour the first to move.
"""

from collections import defaultdict

import numpy as np

from equilibrium.components.market_state import MarketState
from equilibrium.market_power.best_response import cleared_holding
from equilibrium.market_power.conjectures import firm_units
from equilibrium.market_power.rounds import Candidate, at_rest
from equilibrium.solvers.arrays import Ints


def evened(found: Candidate) -> Candidate:
    """With twins that offer quantities sharing them equally, if that is an equilibrium too."""
    clearing, alike = found.rest.clearing, defaultdict[bytes, list[Ints]](list)
    for units in firm_units(clearing.state):
        if found.held[units].all():
            alike[_traits(clearing.state, units)].append(units)
    quantities = clearing.quantities.copy()
    for twins in map(np.array, alike.values()):
        quantities[twins] = quantities[twins].mean(axis=0)
    if (quantities == clearing.quantities).all() or not (even := cleared_holding(clearing, found.held, quantities)):
        return found
    candidate = Candidate.certified(at_rest(even, found.held), found.held)
    return candidate if candidate.excess <= 1 else found


def _traits(state: MarketState, units: Ints) -> bytes:
    curves = state.curves
    segments = np.isin(curves.owner, units)
    of_units = (values[units] for values in (state.participants.bus, state.lower, state.upper, state.forward))
    of_segments = (values[segments] for values in (curves.start, curves.end, curves.intercept, curves.slope))
    return np.concatenate([*of_units, *of_segments]).tobytes()
