"""The price responses R that do not depend on the active set."""

import numpy as np

from equilibrium.arrays import Floats, Ints, groups, sums
from equilibrium.errors import NoEquilibrium, listed
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.state import State


def competitive(state: State) -> BlockDiagonal:
    """No market power at all, not even an explicit rho."""
    return BlockDiagonal(np.zeros(len(state.roster.names)))


def price_taker(state: State) -> BlockDiagonal:
    """No market power, except where a supplier gives its own rho."""
    return BlockDiagonal(state.roster.given_rho)


def cournot(state: State, otherwise: float | None = None) -> BlockDiagonal:
    """Each firm faces its island's demand curve. `otherwise` stands in for a slope that is missing."""
    return _facing(state, state.network.island[state.roster.bus], "in the island of", otherwise)


def nodal_cournot(state: State) -> BlockDiagonal:
    """Each unit faces the demand curve at its own bus."""
    return _facing(state, state.roster.bus, "at the bus of", None)


def demand_slopes(state: State, area: Ints) -> Floats:
    """For each participant, 1 / Σ 1/|c| over its area's consumers; ∞ if they have only blocks or are none."""
    sloped = (state.roster.side < 0) & np.isinf(state.block_total)
    with np.errstate(divide="ignore"):
        compliance = np.where(sloped, 1 / np.abs(state.curves.slope[state.curves.first]), 0)
        return 1 / sums(area, compliance)[area]


def firm_units(state: State, area: Ints | None = None) -> list[Ints]:
    """The strategic units of each firm, apart for each area if areas are given."""
    units = np.flatnonzero(state.roster.strategic)
    labels = state.roster.firm[units]
    if area is not None:
        labels = labels * (area.max() + 1) + area[units]
    return [units[group] for group in groups(labels)]


def _facing(state: State, area: Ints, where: str, otherwise: float | None) -> BlockDiagonal:
    roster, slopes = state.roster, demand_slopes(state, area)
    unbounded = np.isinf(slopes) & roster.strategic & (state.lower < state.upper)
    if unbounded.any() and otherwise is None:
        raise NoEquilibrium(
            f"no consumer with a slope is {where} {listed(roster.named(unbounded))}, so Cournot market power "
            "has no limit there; add such a consumer, give a rho, or set strategic = false"
        )
    slopes = np.where(np.isinf(slopes), otherwise or 0.0, slopes)
    blocks = [
        (units, np.full((len(units),) * 2, -slopes[units[0]])) for units in firm_units(state, area) if len(units) > 1
    ]
    return BlockDiagonal.from_blocks(np.where(roster.strategic, -slopes, roster.given_rho), blocks)
