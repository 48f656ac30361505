"""The jump that `instant` pricing makes at once when the balance or a limit is broken."""

from dataclasses import replace

import numpy as np

from equilibrium.arrays import Floats, largest, sums
from equilibrium.curves import Curves
from equilibrium.models.clearing import TOUCHING, clear
from equilibrium.models.conjectures import competitive
from equilibrium.state import State


def nearest_allowed(state: State, quantities: Floats) -> Floats:
    """The quantities that keep the balance and the limits, at the least Σ τ Δx² from the given ones."""
    if _allowed(state, quantities):
        return quantities
    if _allowed(state, spread := _rebalanced(state, quantities)):
        return spread
    weights = state.roster.side * state.tau
    return clear(replace(state, curves=Curves.linear(-weights * quantities, weights)), competitive(state)).quantities


def _allowed(state: State, quantities: Floats) -> bool:
    flows = state.flows(quantities)
    breaches = (
        sums(state.network.island, state.injections(quantities)),
        quantities - np.clip(quantities, state.lower, state.upper),
        flows - np.clip(flows, *state.flow_range),
    )
    return largest(*breaches) <= 0.1 * TOUCHING * largest(quantities)


def _rebalanced(state: State, quantities: Floats) -> Floats:
    """Share each island's imbalance by 1/τ among those with room. No move is less, if this one breaks no limit."""
    island, side = state.network.island[state.roster.bus], state.roster.side
    surplus = sums(state.network.island, state.injections(quantities))
    room = np.where(side * surplus[island] > 0, quantities > state.lower, quantities < state.upper)
    ease = room / state.tau
    total = sums(island, ease, len(surplus))
    return quantities - side * ease * (surplus / np.where(total > 0, total, 1))[island]
