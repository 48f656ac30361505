"""The jump that `instant` pricing makes at once when the balance or a limit is broken."""

from dataclasses import replace

import numpy as np

from dynamics.rules.movers import OVERRUN
from equilibrium.clearing.market_clearing import clear
from equilibrium.clearing.program import competitive
from equilibrium.components.curves import Curves
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, max_abs, sums


def nearest_allowed(state: MarketState, quantities: Floats) -> Floats:
    """The quantities that keep the balance and the limits, at the least Σ τ Δx² from the given ones."""
    if _allowed(state, quantities):
        return quantities
    if _allowed(state, spread := _rebalanced(state, quantities)):
        return spread
    weights = state.participants.side * state.tau
    return clear(replace(state, curves=Curves.linear(-weights * quantities, weights)), competitive(state)).quantities


def _allowed(state: MarketState, quantities: Floats) -> bool:
    flows = state.flows(quantities)
    breaches = (
        sums(state.network.island, state.injections(quantities)),
        quantities - np.clip(quantities, state.lower, state.upper),
        flows - np.clip(flows, *state.flow_range),
    )
    return max_abs(*breaches) <= OVERRUN * max_abs(quantities)


def _rebalanced(state: MarketState, quantities: Floats) -> Floats:
    """Share each island's imbalance by 1/τ among those with room. No move is less, if this one breaks no limit."""
    island, side = state.network.island[state.participants.bus], state.participants.side
    surplus = sums(state.network.island, state.injections(quantities))
    room = np.where(side * surplus[island] > 0, quantities > state.lower, quantities < state.upper)
    ease = room / state.tau
    total = sums(island, ease, len(surplus))
    return quantities - side * ease * (surplus / np.where(total > 0, total, 1))[island]
