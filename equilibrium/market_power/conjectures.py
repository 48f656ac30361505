"""The price responses R that depend on the demand curves alone.

`slopes` are the participants' own, where they are known. Otherwise a bent curve counts with its steepest segment.
"""

import numpy as np

from equilibrium.clearing.program import marginal_profit_at_zero
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats, Ints, groups, sums
from equilibrium.solvers.blocks import BlockDiagonal


def price_taker(state: MarketState) -> BlockDiagonal:
    """No market power, except where a supplier gives its own rho."""
    return BlockDiagonal(state.participants.given_rho)


def cournot(state: MarketState, otherwise: float | None = None, slopes: Floats | None = None) -> BlockDiagonal:
    """Each firm faces the demand in all that lines and links join it to. `otherwise` stands in for a missing slope."""
    return _facing(state, state.pool[state.participants.bus], "in the island of", otherwise, slopes)


def nodal_cournot(state: MarketState, slopes: Floats | None = None) -> BlockDiagonal:
    """Each unit faces the demand curve at its own bus."""
    return _facing(state, state.participants.bus, "at the bus of", None, slopes)


def demand_slopes(state: MarketState, area: Ints, slopes: Floats | None = None) -> Floats:
    """For each participant, 1 / Σ 1/|c| over its area's consumers; ∞ if they have only blocks or are none."""
    sloped = (state.participants.side < 0) & ~state.participants.stepped
    if slopes is None:
        slopes = np.minimum.reduceat(state.curves.slope, state.curves.first)
    with np.errstate(divide="ignore"):
        compliance = np.where(sloped, 1 / np.abs(slopes), 0)
        return 1 / sums(area, compliance)[area]


def firm_units(state: MarketState, area: Ints | None = None) -> list[Ints]:
    """The strategic units of each firm, apart for each area if areas are given."""
    units = np.flatnonzero(state.participants.strategic)
    labels = state.participants.firm[units]
    if area is not None:
        labels = labels * (area.max() + 1) + area[units]
    return [units[group] for group in groups(labels)]


def _facing(state: MarketState, area: Ints, where: str, otherwise: float | None, own: Floats | None) -> BlockDiagonal:
    participants, slopes = state.participants, demand_slopes(state, area, own)
    unbounded = np.isinf(slopes) & participants.strategic & (state.lower < state.upper)
    if unbounded.any() and otherwise is None:
        bent = (participants.bent & (participants.side < 0) & np.isin(area, area[unbounded])).nonzero()[0]
        steps = f" (a step or a limit holds {listed(participants.named(bent))})" * bool(len(bent))
        raise NoEquilibrium(
            f"no consumer with a slope is {where} {listed(participants.named(unbounded))}{steps}, so Cournot market "
            "power has no limit there; add such a consumer, give a rho, or set strategic = false"
        )
    slopes = np.where(np.isinf(slopes), otherwise or 0.0, slopes)
    blocks = [
        (units, np.full((len(units),) * 2, -slopes[units[0]])) for units in firm_units(state, area) if len(units) > 1
    ]
    return BlockDiagonal.from_blocks(np.where(participants.strategic, -slopes, participants.given_rho), blocks)


def own_stiffness(state: MarketState) -> Floats:
    """K on each segment before any conjecture: σc less an explicit rho. A smooth curve counts as its tangent."""
    return -marginal_profit_at_zero(state, price_taker(state)).by_quantity
