"""Pictures of a fit: demand's path after a price surprise, and an episode of oscillation."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from dynamics.report.figures import COLOURS, PRICE_LABEL, legend_below, new_axes, tidy
from dynamics.studies.fit.estimates import Estimates
from equilibrium import CaseError

CONTEXT = 8  # intervals that are shown on either side of an episode
LONGEST_SHOWN = 80  # intervals of an episode; more would be a solid band


def response_path(found: Estimates, ax: Any = None) -> Figure:
    """Of a `Fit`, demand after a price surprise, with its 95% band, beside the fitted lag."""
    ax, path = new_axes(ax), found.path
    ax.fill_between(path.index, path["low"], path["high"], color=COLOURS[0], alpha=0.18, lw=0, label="95% range")
    ax.plot(path["demand"], "o-", color=COLOURS[0], label="measured")
    if found.responds:
        ax.plot(path["fitted"], "--", color=COLOURS[1], label="fitted")
    ax.axhline(0, color="black", lw=0.8)
    tidy(ax)
    ax.set(xlabel="Time after the surprise (minutes)", ylabel="Change in demand (MW)", xticks=path.index)
    ax.set_title(r"Demand after a price surprise of 1 \$/MWh", loc="left")
    legend_below(ax)
    return ax.figure


def episode(found: Estimates, ax: Any = None, number: int = 0) -> Figure:
    """Of a `Fit`, the price and the demand around row `number` of its `episodes`."""
    if not 0 <= number < len(found.episodes):
        raise CaseError(f"there is no episode {number}; the fit has {len(found.episodes)}, counted from 0")
    ax, history, row = new_axes(ax), found.history, found.episodes.iloc[number]
    step = pd.Timedelta(minutes=found.interval)
    end = min(row["end"], row["start"] + LONGEST_SHOWN * step)
    shown = np.flatnonzero((history.times >= row["start"] - CONTEXT * step) & (history.times <= end + CONTEXT * step))
    beside = ax.twinx()
    entries = [
        (ax.plot(history.times[shown], history.prices[shown], ".-", color=COLOURS[0])[0], "price"),
        (beside.plot(history.times[shown], history.demand[shown], "--", color=COLOURS[1])[0], "demand"),
        (ax.axvspan(row["start"], end, color="#F1F1F1", zorder=0), "episode"),
    ]
    ax.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    ax.set_xlabel("Time (as in the data)")
    ax.set_ylabel(PRICE_LABEL, color=COLOURS[0])
    beside.set_ylabel("Demand (MW)", color=COLOURS[1])
    ax.set_title(f"Episode from {row['start']:%Y-%m-%d %H:%M}" + ", its start" * (end < row["end"]), loc="left")
    legend_below(ax, entries)
    return ax.figure
