"""How demand follows a price surprise, by local projections (Jordà, 2005), and the first-order lag that fits it.

Demand raises the price at once, and the price lowers demand only afterwards. So for each horizon h,
the change in demand up to then is regressed on the present price change, given the present demand
change, the lags of both, and their levels before those. The same gives the price's path P. The lag

    y_h = a y_{h−1} + (1 − a) · response · P_{h−1},    a = exp(−interval / response_time)

is fitted to demand's path by least squares. Whole days are resampled for the ranges.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri, stdtrit

from equilibrium import CaseError
from equilibrium.io.prices.history import PriceHistory
from equilibrium.runtime.wording import counted
from equilibrium.solvers.arrays import Floats, groups

LAGS, HORIZONS = 12, 6
RESAMPLES = 1000
FEWEST_DAYS, FEWEST_ROWS = 14, 1000  # with fewer, resampled days no longer give ranges that cover the truth
FEWEST_IN_MONTH = 7  # a month with fewer days takes the whole span's mean by time of day
SHORTEST, LONGEST = (
    0.25,
    24.0,
)  # intervals: a quicker lag is 98% done at the next, and a slower one still looks straight
COLLINEAR = 1e-11  # of the largest eigenvalue of the scaled regressors: below it, a direction is rounding

_TIMES = np.append(0, np.geomspace(SHORTEST / 2, LONGEST, 800))  # that are tried, in intervals
_KEPT = np.exp(-1 / np.maximum(_TIMES, np.finfo(float).tiny))  # a


@dataclass(frozen=True, eq=False)
class Projections:
    """Estimates from all the data, in row 0, then from each resample."""

    demand: Floats  # MW per $/MWh of surprise, at horizons 0 to 6
    price: Floats
    fitted: Floats  # demand's path by the fitted lag
    response: Floats  # MW per $/MWh
    time: Floats  # intervals
    offer_slope: Floats  # what a surprise in demand does to the price at once, $/MWh per MW
    days: int


def project(history: PriceHistory, prices: Floats, seed: int = 0) -> Projections:
    """`prices` are the history's, clipped."""
    moments = _daily_moments(history, prices)
    days = len(moments)
    weights = np.vstack([np.ones(days), np.random.default_rng(seed).multinomial(days, [1 / days] * days, RESAMPLES)])
    totals = np.tensordot(weights, moments, 1)
    given = 2 * (LAGS + 2)  # the regressors: the price's change, demand's, their lags, then their earlier levels
    slopes = np.linalg.pinv(totals[:, :given, :given], COLLINEAR, hermitian=True)[:, :1] @ totals[:, :given, given:]
    at_once = np.linalg.pinv(totals[:, 1:given, 1:given], COLLINEAR, hermitian=True)[:, :1] @ totals[:, 1:given, :1]
    slopes, at_once = (rows[:1] + _widening(days) * (rows - rows[:1]) for rows in (slopes, at_once))
    ratio = _spread(history.demand) / _spread(prices)
    steps = np.pad(slopes.reshape(len(totals), HORIZONS, 2), ((0, 0), (1, 0), (0, 0)))
    price, demand = 1 + steps[:, :, 0].cumsum(axis=1), ratio * steps[:, :, 1].cumsum(axis=1)
    return Projections(demand, price, *_fitted_lag(demand, price), at_once[:, 0, 0] / ratio, days)


def _widening(days: int) -> float:
    """Resamples spread too little: they are of few days, and of days less their month's mean."""
    in_month = min(days, 30)
    return float(stdtrit(days - 1, 0.975) / ndtri(0.975) * np.sqrt(days / (days - 1) * in_month / (in_month - 1)))


def _spread(values: Floats) -> float:
    return float(np.nanstd(np.diff(values)))


def _daily_moments(history: PriceHistory, prices: Floats) -> Floats:
    """For each day, the cross products of the present changes, their lags, and the changes to come."""
    levels = pd.DataFrame({"price": prices, "demand": history.demand})
    changes, window = levels.diff(), LAGS + 1 + HORIZONS
    usable = (changes.notna().all(axis=1).rolling(window).sum() == window).to_numpy()[window - 1 :]
    times = history.times[LAGS : LAGS + len(usable)][usable]
    _check_amount(len(times), times.normalize().nunique(), history.interval)
    changes, levels = (_without_daily_shape(table, history.times) for table in (changes, levels))
    for name, spread in (("price", _spread(prices)), ("demand", _spread(history.demand))):
        if not changes[name].std() > COLLINEAR * spread > 0:
            raise CaseError(f"the {name} never moves but for its daily pattern, so there is no response to measure")
        changes[name], levels[name] = changes[name] / spread, levels[name] / spread
    windows = sliding_window_view(changes.to_numpy(), (window, 2))[:, 0]
    starts, earlier, moments = np.flatnonzero(usable), levels.to_numpy()[:, None], []
    for day in groups(times.normalize().asi8):
        own = windows[starts[day]]
        rows = np.hstack([own[:, LAGS::-1], earlier[starts[day]], own[:, LAGS + 1 :]]).reshape(len(day), -1)
        moments.append(rows.T @ rows)
    return np.array(moments)


def _without_daily_shape(changes: pd.DataFrame, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Less each month's mean by time of day, which a daily habit would otherwise pass off as a response."""
    clock, month = (times - times.normalize()).asi8, (12 * times.year + times.month).to_numpy()
    monthly = changes.groupby([month, clock])
    enough = monthly.transform("count") >= FEWEST_IN_MONTH
    return changes - monthly.transform("mean").where(enough, changes.groupby(clock).transform("mean"))


def _check_amount(rows: int, days: int, interval: float) -> None:
    if days < FEWEST_DAYS or rows < FEWEST_ROWS:
        needed = max(FEWEST_DAYS, int(np.ceil((FEWEST_ROWS + LAGS + HORIZONS + 1) * interval / 1440)))
        raise CaseError(
            f"there is too little data: {counted(rows, 'usable interval')} on {counted(days, 'day')}. At "
            f"{interval:g} minutes a fit needs at least {needed:,} days, and 90 or more give useful ranges. An "
            f"interval is usable if the {LAGS + 1} before it and the {HORIZONS} after it are there too"
        )


def _fitted_lag(demand: Floats, price: Floats) -> tuple[Floats, Floats, Floats]:
    """The path, the response and the time of each row's best lag. For a given time, the response is a linear fit.

    Weighting the horizons by their covariance would narrow the ranges a little, but lean on the quickest wiggles of
    the path, and so mistake a region's own demand cycles for a response.
    """
    shapes = np.zeros((len(price), len(_KEPT), HORIZONS + 1))
    for h in range(HORIZONS):
        shapes[:, :, h + 1] = _KEPT * shapes[:, :, h] + (1 - _KEPT) * price[:, h, None]
    along, squares = (shapes @ demand[:, :, None])[:, :, 0], np.einsum("rth,rth->rt", shapes, shapes)
    rows, best = np.arange(len(price)), (along**2 / squares).argmax(axis=1)
    response = (along / squares)[rows, best]
    return response[:, None] * shapes[rows, best], response, _TIMES[best]
