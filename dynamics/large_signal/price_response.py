"""Figures that sum up a simulated price: volatility, overshoot and settling time."""

import numpy as np
import pandas as pd

from equilibrium.solvers.arrays import Floats

SETTLED = 0.02  # of the largest departure from the final price
PRICE_NOISE = 1e-7  # of the final prices: a hundred times the error that the integrator allows in a step


def price_response(prices: pd.DataFrame, at_rest: Floats, final: Floats | None, disturbed: float) -> pd.DataFrame:
    """One row per bus. `final` holds the prices at rest after the last disturbance, which came at `disturbed`."""
    times, values = prices.index.to_numpy(), prices.to_numpy()
    weights = np.gradient(times) if len(times) > 1 else np.ones(1)
    weights[[0, -1]] /= 2
    mean = np.average(values, axis=0, weights=weights)
    table = pd.DataFrame(
        {
            "volatility": np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights)),
            "swing": _last_swing(times, values, disturbed),
            **dict.fromkeys(("final", "overshoot", "overshoot_share", "settling_time"), np.nan),
        },
        prices.columns,
    )
    if final is None:
        return table
    after = times >= disturbed
    before = at_rest if after.all() else values[~after][-1]
    times, gaps, noise = times[after], values[after] - final, PRICE_NOISE * (np.abs(final).max() or 1.0)
    step = np.where(np.abs(final - before) > noise, final - before, 0)
    # A price that returns to where it was overshoots if it passes through it.
    first_gap = gaps[(np.abs(gaps) > noise).argmax(axis=0), np.arange(len(final))]
    overshoot = (np.sign(np.where(step, step, -first_gap)) * gaps).max(axis=0)
    overshoot = np.where(overshoot > noise, overshoot, 0)
    band = np.maximum(SETTLED * np.maximum(np.abs(gaps).max(axis=0), np.abs(step)), noise)
    return table.assign(
        final=final,
        overshoot=overshoot,
        overshoot_share=np.divide(overshoot, np.abs(step), out=np.full(len(step), np.nan), where=step != 0),
        settling_time=[
            _settling(times, np.abs(gap) - width) - disturbed for gap, width in zip(gaps.T, band, strict=True)
        ],
    )


def resting_prices(prices: pd.DataFrame, disturbed: float) -> Floats | None:
    """The last prices, if over the last quarter they have all moved by under half of the settling band."""
    times, values = prices.index.to_numpy(), prices.to_numpy()
    band = SETTLED * np.abs(values[times >= disturbed] - values[-1]).max() + PRICE_NOISE * np.abs(values[-1]).max()
    return values[-1] if _last_swing(times, values, disturbed).max() <= band / 2 else None


def _last_swing(times: Floats, values: Floats, disturbed: float) -> Floats:
    """Each price's range over the last quarter of the time since the disturbance."""
    return np.ptp(values[times >= disturbed + 0.75 * (times[-1] - disturbed)], axis=0)


def _settling(times: Floats, outside: Floats) -> float:
    """When a price last enters its band; NaN unless it then stays there for the last tenth of the run."""
    if not (outside > 0).any():
        return float(times[0])
    last = np.flatnonzero(outside > 0)[-1]
    if times[last] >= times[0] + 0.9 * (times[-1] - times[0]):
        return np.nan
    return float(np.interp(0, -outside[last : last + 2], times[last : last + 2]))
