"""The warnings that name what is unusual about a rest point."""

from collections.abc import Iterator

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import balance_count
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.kinks import RestPoint
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats, max_abs, sums
from equilibrium.solvers.degeneracy import DualFreedom


def about_kink(rest: RestPoint) -> Iterator[str]:
    if len(rest.sides) > 1 or rest.price_spread:
        precision = "It was located exactly"
        if rest.price_spread:
            precision = f"It was found by averaging, and prices still moved by {rest.price_spread:.3g} $/MWh"
        yield (
            f"The equilibrium is at a kink: firms keep {listed(rest.switching) or 'a rival'} just at a limit, "
            f"so ρ lies between its values on either side. {precision}."
        )


def about_other_equilibrium(clearing: Clearing, other: Floats | None) -> Iterator[str]:
    if other is not None:
        bus = np.abs(other - clearing.prices).argmax()
        yield (
            "There are several equilibria. This one is reached from price taking; from the Cournot equilibrium, "
            f"the price at bus {clearing.state.network.buses[bus]} ends at {other[bus]:.6g} $/MWh "
            f"instead of {clearing.prices[bus]:.6g}."
        )


def about_prices(clearing: Clearing, freedom: DualFreedom | None) -> Iterator[str]:
    if freedom:
        buses = clearing.state.network.buses
        yield (
            f"Prices are not unique at {listed(f'bus {buses[bus]}' for bus in np.flatnonzero(freedom.varies))}: "
            f"at bus {buses[freedom.example]}, any from {freedom.low:.6g} to {freedom.high:.6g} $/MWh clears the "
            "market. The valid prices nearest zero are shown."
        )


def about_rows(clearing: Clearing) -> Iterator[str]:
    state, active = clearing.state, clearing.active
    if not active.dependencies(state).size:
        return
    implied = np.setdiff1d(np.arange(len(active.binding)), active.independent_rows(state) - balance_count(state))
    if len(implied):
        yield (
            f"Dependent rows: the other limits already fix the flow on the binding "
            f"{listed(f'line {state.network.lines[line]}' for line in active.binding[implied])}, "
            "so no mode is lost there, and the split of congestion prices is not unique."
        )


def about_obligations(state: MarketState) -> Iterator[str]:
    short = (state.forward > np.maximum(state.upper, 0)) & state.physical
    if short.any():
        yield f"{listed(state.participants.named(short))} cannot deliver the forward position, and runs at its max."


def about_indispensable_firms(state: MarketState) -> Iterator[str]:
    """ρ is local, so a firm can be at rest although withholding far more would pay without limit."""
    participants, island = state.participants, state.network.island
    if not participants.strategic.any():
        return
    supplies, home = participants.side > 0, island[participants.bus]
    need = sums(island, state.net_load) + sums(home, ~supplies * state.lower, state.network.islands)
    upper = np.where(supplies, np.minimum(state.upper, 2 * np.abs(need).sum() + max_abs(state.lower)), 0)
    spare = sums(home, upper, len(need)) - need
    units = np.flatnonzero(participants.strategic)
    holdings, group = np.unique(np.array([participants.firm[units], home[units]]), axis=1, return_inverse=True)
    withheld = sums(group.ravel(), np.maximum(upper - np.maximum(state.lower, state.forward), 0)[units])
    if len(firms := np.unique(holdings[0][withheld > spare[holdings[1]] + 1e-9 * max_abs(need)])):
        yield (
            f"The fixed load cannot be met without {listed(participants.firms[firm] for firm in firms)}. The "
            "equilibrium is local: by withholding enough, such a firm could raise the price without limit."
        )


def about_positions(state: MarketState) -> Iterator[str]:
    sold, bought = (state.forward[state.participants.side == side].sum() for side in (1, -1))
    fixed = max(state.load.sum(), 0)
    if not bought - 1e-9 * abs(bought) <= sold <= (bought + fixed) + 1e-9 * abs(bought + fixed):
        yield f"Forward positions do not balance: suppliers have sold {sold:g} MW, and consumers bought {bought:g} MW."
