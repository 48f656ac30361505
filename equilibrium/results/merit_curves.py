"""A point's supply and demand curves, summed over the network.

Where bus prices differ, each participant's curve is lowered by as much as its bus's price is above the mean. At the
mean price each then chooses its own quantity, so that the sums cross at the equilibrium.
"""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.components.curves import Curves
from equilibrium.components.market_state import MarketState
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats
from equilibrium.solvers.tolerances import TOUCHING

CHORDS = 200  # that draw one smooth curve
NEAR = 1e-6  # of the price: the curves are also read this near to it, where a step is wider than a clearing's error


@dataclass(frozen=True, eq=False)
class MeritCurves:
    """MW at each of `prices`."""

    prices: Floats
    cost: Floats  # what suppliers would give at marginal cost
    offers: Floats  # what they offer, with sister units held at the equilibrium
    demand: Floats  # with fixed loads and the links' losses, less wind
    output: float  # at the equilibrium
    markup: float  # weighted by output
    unserved: float  # what consumers want at the prices that are paid, and a price cap denies them


def merit_curves(point: OperatingPoint) -> MeritCurves:
    clearing, state = point.description.clearing, point.description.state
    supplies, x, rho = state.participants.side > 0, clearing.quantities, clearing.response.diagonal
    mean, paid = point.mean_price, point.prices.to_numpy()
    level = abs(mean) or float(np.abs(paid).max()) or 1.0
    around = mean + NEAR * level * np.array([-1, 1])
    prices = np.union1d(np.linspace(min(0.0, 1.5 * mean), 1.8 * level, 601), around)
    congestion = mean - paid[state.participants.bus]
    output, far = float(x[supplies].sum()), 10 * float(np.abs(x).sum() + 1)
    markups = clearing.response @ (state.forward - x)
    none, plain = np.zeros(len(x)), (point.without_market_power or point).description.state
    weights = np.abs(x[: state.participants.suppliers])
    fixed = output - float(x[~supplies].sum())
    demand = _total(state, x, ~supplies, prices, congestion, none, far) + fixed
    rationed = (paid < clearing.prices).any()
    return MeritCurves(
        prices,
        _total(plain, x, supplies, prices, congestion, none, far),
        _total(state, x, supplies, prices, congestion + markups + rho * x, -rho, far),
        demand,
        output,
        float(np.average(point.markups, weights=weights if weights.any() else None)),
        max(float(demand[prices == around[1]][0]) - output, 0.0) if rationed else 0.0,
    )


def _total(
    state: MarketState, rest: Floats, chosen: Bools, prices: Floats, lift: Floats, tilt: Floats, far: float
) -> Floats:
    """The chosen participants' quantity at each price, with lift + tilt · x added to their curves.

    A segment that slopes the wrong way has no one quantity at a price, so one that is at an end at `rest` stays there.
    """
    state = _as_chords(state, far)
    curves = state.curves
    mine = chosen[curves.owner]
    owner, offset = curves.owner[mine], curves.offset[mine]
    intercept, slope = curves.intercept[mine] + lift[owner], curves.slope[mine] + tilt[owner]
    low, high = state.fill_range[0][mine], np.minimum(state.fill_range[1][mine], far)
    side, sloped = state.participants.side[owner], np.where(slope == 0, 1, slope)
    fills = curves.fills(rest)[mine]
    held = (side * slope < 0) & (active_limits(fills, low, high, TOUCHING * far) != 0)
    low, high = np.where(held, fills, low), np.where(held, fills, high)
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
