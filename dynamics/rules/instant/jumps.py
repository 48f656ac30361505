"""The jump that `instant` pricing makes at once when the balance or a limit is broken."""

from dataclasses import replace

import numpy as np

from dynamics.rules.movers import OVERRUN
from dynamics.rules.routing import link_injections, rerouted
from equilibrium import NoEquilibrium
from equilibrium.clearing.market_clearing import Clearing, clear
from equilibrium.clearing.program import competitive
from equilibrium.components.curves import Curves
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Floats, max_abs, sums
from equilibrium.solvers.tolerances import TOUCHING


def nearest_allowed(state: MarketState, quantities: Floats) -> Floats:
    """The quantities that keep the balance and the limits, at the least Σ τ Δx² from the given ones."""
    if _allowed(state, quantities):
        return quantities
    if _allowed(state, spread := _rebalanced(state, quantities)):
        return spread
    return _nearest(state, quantities).quantities


def nearest_with_links(state: MarketState, quantities: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """The same, and the links' variables. No cost counts in a jump, as it takes no time.

    The least jump could be to lose a surplus on lossy links. While `prices` are positive no operator
    would, so the links that a better routing leaves at a limit are held there.
    """
    links, rest = state.links.free_of_cost(), state.components[1:]
    nearest = _nearest(replace(state, components=(links, *rest)), quantities)
    lossy = link_injections(state).sum(axis=0) < 0
    while lossy.any() and prices[state.links.ends].min(initial=np.inf) > 0:
        better = rerouted(state, np.concatenate([nearest.flows, nearest.others]), nearest.size, prices.mean())
        noise = TOUCHING * nearest.size
        wasted = lossy & (np.abs(better - nearest.others) > noise) & (links.lower < links.upper)
        wasted &= active_limits(better, links.lower, links.upper, noise) != 0
        if not wasted.any():
            break
        links = replace(links, lower=np.where(wasted, better, links.lower), upper=np.where(wasted, better, links.upper))
        try:
            nearest = _nearest(replace(state, components=(links, *rest)), quantities)
        except NoEquilibrium:
            break
    return nearest.quantities, nearest.others


def _nearest(state: MarketState, quantities: Floats) -> Clearing:
    weights = state.participants.side * state.tau
    return clear(replace(state, curves=Curves.linear(-weights * quantities, weights)), competitive(state))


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
