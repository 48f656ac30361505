"""One state's Cournot offers, and what a spot cap does to them.

A plant is one firm's strategic units at one bus. With output X, position F and a demand slope D,
a unit offers its marginal cost plus D (X − F). A cap bends that offer, which R cannot express, so
the markup is then folded into the unit's curve: offer = min(ψ(x) − D F, cap).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from equilibrium.clearing.market_clearing import Clearing, clear
from equilibrium.clearing.program import competitive
from equilibrium.components.curves import Curves
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.conjectures import firm_units
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.solvers.arrays import Bools, Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import TOUCHING

LEAST_MW = 1e-9  # an amount this small is rounding; it also stands in for zero where that is divided by
_FAR = 1e7  # MW at which a plant's merit order is cut off, for units with no max


def quantities_at(state: MarketState, prices: Floats) -> Floats:
    """The quantity at which each participant's curve meets its own price. An indifferent one sells, or does not buy."""
    curves = state.curves
    gap, side = prices[curves.owner] - curves.intercept, state.participants.side[curves.owner]
    flat = np.where((gap >= 0) == (side > 0), np.inf, -np.inf)
    meets = np.divide(gap, curves.slope, out=flat, where=curves.slope != 0)
    return curves.totals(np.clip(meets - curves.offset, *state.fill_range))


def tangents(curves: Curves, quantities: Floats) -> tuple[Floats, Floats]:
    """Each curve's value and slope at its quantity; at the edge of a block, just below it."""
    segments = curves.segments_at(quantities - TOUCHING * (1 + np.abs(quantities)))
    return curves.intercept[segments] + curves.slope[segments] * quantities, curves.slope[segments]


@dataclass(frozen=True, eq=False)
class CournotOffers:
    """The market that the spot solver sees, for any forward positions."""

    costs: MarketState  # with the true curves
    slopes: Floats  # D; zero for those who take the price
    cap: float  # ∞ if there is none
    folded: Bools  # whose markup is in its curve, and not in R

    @cached_property
    def plants(self) -> list[Ints]:
        """The plants of several units."""
        return [units for units in firm_units(self.costs, self.costs.participants.bus) if len(units) > 1]

    @cached_property
    def conjectured(self) -> BlockDiagonal:
        """R below the cap."""
        return self._response(self.slopes)

    @cached_property
    def response(self) -> BlockDiagonal:
        """What is left of R beside the folded curves."""
        return self._response(self.slopes * ~self.folded)

    def _response(self, slopes: Floats) -> BlockDiagonal:
        plants = (units for units in self.plants if slopes[units[0]])
        return BlockDiagonal.from_blocks(-slopes, [(k, np.full((len(k),) * 2, -slopes[k[0]])) for k in plants])

    @cached_property
    def willing(self) -> MarketState:
        """The true curves, with each supplier stopped where its marginal cost passes the cap."""
        state = self.costs
        if np.isinf(self.cap):
            return state
        stops = quantities_at(state, np.full(len(state.upper), self.cap))
        return replace(state, upper=np.where(state.participants.side > 0, stops, state.upper))

    @cached_property
    def unhedged(self) -> MarketState:
        """The curves ψ: offers with no position and no cap."""
        state, curves = self.willing, self.willing.curves
        slope = curves.slope + (self.slopes * self.folded)[curves.owner]
        rows = np.column_stack([curves.owner, curves.start, curves.end, curves.intercept, slope])
        for units in self.plants:
            if self.folded[units[0]]:
                for unit, own in _merit_order(state, units, self.slopes[units[0]]).items():
                    rows = np.vstack([rows[rows[:, 0] != unit], own])
        return replace(state, curves=_curves(rows))

    def markdowns(self, forward: Floats) -> Floats:
        """D F for the folded units, from a vector of forward positions or from one per column."""
        return -((self.conjectured @ forward).T * self.folded).T

    def corners(self, forward: Floats) -> Floats:
        """Where each folded unit's Cournot offer reaches the cap; ∞ for the others."""
        return np.where(self.folded, quantities_at(self.unhedged, self.cap + self.markdowns(forward)), np.inf)

    def state(self, forward: Floats) -> MarketState:
        """The state whose curves are the offers, min(ψ(x) − D F, cap), for each participant's forward MW."""
        curves = self.unhedged.curves
        curves = replace(curves, intercept=curves.intercept - self.markdowns(forward)[curves.owner])
        if np.isfinite(self.cap):
            corners, units = self.corners(forward), np.flatnonzero(self.folded)
            start, end = (np.minimum(edge, corners[curves.owner]) for edge in (curves.start, curves.end))
            below = np.column_stack([curves.owner, start, end, curves.intercept, curves.slope])
            flat = np.column_stack([units, corners[units], np.tile([np.inf, self.cap, 0], (len(units), 1))])
            curves = _curves(np.vstack([below, flat]))
        return replace(self.unhedged, curves=curves, forward=forward)

    def clear(self, forward: Floats, near: Clearing | None = None) -> Clearing:
        """The spot equilibrium. If only the cap stands in its way, the error says so."""
        try:
            return clear(self.state(forward), self.response, near)
        except NoEquilibrium as error:
            if np.isinf(self.cap) or not str(error).startswith("infeasible"):
                raise
            clear(self.costs, competitive(self.costs))
            raise NoEquilibrium(
                f"the spot cap of {self.cap:g} $/MWh cannot be met, as no unit runs at a marginal cost above it: "
                + str(error).removeprefix("infeasible: ")
            ) from None


def _curves(rows: Floats) -> Curves:
    """From rows of owner, start, end, intercept and slope, in which each owner's segments are in order."""
    owner, *columns = rows[np.argsort(rows[:, 0], kind="stable")].T.copy()
    return Curves(owner.astype(int), *columns)


def _merit_order(state: MarketState, units: Ints, slope: float) -> dict[int, Floats]:
    """ψ for each unit of a plant that can move, as rows for `_curves`.

    The plant runs its units at one marginal cost m, and offers m + D X. Between the values of m at
    which a segment starts or ends, and across each flat segment, that is linear in each unit's output.
    """
    curves = state.curves
    mine = np.flatnonzero(np.isin(curves.owner, units))
    low, high = (np.minimum(fills[mine], _FAR) for fills in state.fill_range)
    base, rise = (curves.intercept + curves.slope * curves.offset)[mine], curves.slope[mine]
    levels = np.repeat(np.unique([base + rise * low, base + rise * high]), 2)
    gaps = levels[:, None] - base
    passed = (gaps > 0) | ((gaps == 0) & (np.arange(len(levels)) % 2 == 1)[:, None])
    fills = np.clip(np.divide(gaps, rise, out=np.where(passed, high, low), where=rise != 0), low, high)
    offers, found = levels + slope * fills.sum(axis=1), {}
    for unit in units.tolist():
        x = fills[:, curves.owner[mine] == unit].sum(axis=1)
        if len(moves := np.flatnonzero(np.diff(x) > LEAST_MW)):
            rates, edges = np.diff(offers)[moves] / np.diff(x)[moves], [-np.inf, *x[moves[1:]], np.inf]
            columns = np.full(len(moves), unit), edges[:-1], edges[1:], offers[moves] - rates * x[moves], rates
            found[unit] = np.column_stack(columns)
    return found
