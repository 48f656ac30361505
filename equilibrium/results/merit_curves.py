"""A point's supply and demand curves, summed over the network."""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.components.curves import Curves
from equilibrium.components.market_state import MarketState
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.solvers.arrays import Bools, Floats

CHORDS = 200  # that draw one smooth curve


@dataclass(frozen=True, eq=False)
class MeritCurves:
    """MW at each of `prices`."""

    prices: Floats
    cost: Floats  # what suppliers would give at marginal cost
    offers: Floats  # what they offer, with sister units held at the equilibrium
    demand: Floats  # with fixed loads, less wind
    output: float  # at the equilibrium
    markup: float  # weighted by output


def merit_curves(point: OperatingPoint) -> MeritCurves:
    clearing, state = point.description.clearing, point.description.state
    supplies, x, rho = state.participants.side > 0, clearing.quantities, clearing.response.diagonal
    level = float(np.abs(clearing.prices).max()) or 1.0
    prices = np.linspace(min(0.0, 1.5 * clearing.prices.min()), 1.8 * level, 601)
    output, far = float(x[supplies].sum()), 10 * float(np.abs(x).sum() + 1)
    markups = clearing.response @ (state.forward - x)
    none, plain = np.zeros(len(x)), (point.without_market_power or point).description.state
    weights = np.abs(x[: state.participants.suppliers])
    return MeritCurves(
        prices,
        _total(plain, supplies, prices, none, none, far),
        _total(state, supplies, prices, markups + rho * x, -rho, far),
        _total(state, ~supplies, prices, none, none, far) + state.net_load.sum(),
        output,
        float(np.average(point.markups, weights=weights if weights.any() else None)),
    )


def _total(state: MarketState, chosen: Bools, prices: Floats, lift: Floats, tilt: Floats, far: float) -> Floats:
    """The chosen participants' quantity at each price, with lift + tilt · x added to their curves."""
    state = _as_chords(state, far)
    curves = state.curves
    mine = chosen[curves.owner]
    owner, offset = curves.owner[mine], curves.offset[mine]
    intercept, slope = curves.intercept[mine] + lift[owner], curves.slope[mine] + tilt[owner]
    low, high = state.fill_range[0][mine], np.minimum(state.fill_range[1][mine], far)
    side, sloped = state.participants.side[owner], np.where(slope == 0, 1, slope)
    return np.array(
        [
            np.clip(
                np.where(
                    slope == 0, np.where(side * (p - intercept) > 0, high, low), (p - intercept) / sloped - offset
                ),
                low,
                high,
            ).sum()
            for p in prices
        ]
    )


def _as_chords(state: MarketState, far: float) -> MarketState:
    """Each smooth curve as chords between its limits, which are shortest near the lower one."""
    if not (smooth := state.curves.smooth):
        return state
    low, high = state.lower[smooth.owners], np.minimum(state.upper[smooth.owners], far)
    knots = low + np.linspace(0, 1, CHORDS + 1)[:, None] ** 3 * np.where(high > low, high - low, 1)
    values = np.nan_to_num([smooth.at(row)[0] for row in knots])
    slopes = np.diff(values, axis=0) / np.diff(knots, axis=0)
    intercepts = values[:-1] - slopes * knots[:-1]
    knots[0], knots[-1] = -np.inf, np.inf
    columns = (part.T.ravel() for part in (knots[:-1], knots[1:], intercepts, slopes))
    chords = Curves(np.repeat(smooth.owners, CHORDS), *columns)
    return replace(state, curves=state.curves.only(~np.isin(np.arange(len(state.tau)), smooth.owners), chords))
