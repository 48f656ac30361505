"""Stretches in which the price swings with a steady period, for longer and further than chance allows.

The price is cut into legs up and down. A run of legs at one period scores Σ log(1 + leg / typical move),
so length and size both count. Its p-value is the share of surrogate series in which *any* run scores as
much, which allows for the whole span searched. A surrogate has the data's own surprises with random
signs, passed through their own autoregression: it keeps the wild days and the quick rebounds, and has no cycle.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from equilibrium.io.prices.history import PriceHistory
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import Floats, Ints

COLUMNS = ["start", "end", "period", "price_swing", "demand_swing", "p_value"]
SIGNIFICANT = 0.025  # as for the response, so that either finding is false one time in twenty at most
RIPPLE = 0.3  # a move below this share of the one before or after it is no leg of its own
LONGEST_PERIOD = 12  # intervals; slower swings are the shape of the day
FEWEST_LEGS = 6
ORDER = 12  # of the autoregression
SLOWEST_RINGING = 0.85  # per interval: noise alone gives roots of up to 0.81 at this order, and more is a cycle
SURROGATE_ROWS = 25_000_000  # that are drawn in all, within the two bounds below
FEWEST_SURROGATES, MOST_SURROGATES = 99, 999


@dataclass(frozen=True, eq=False)
class _Runs:
    scores: Floats
    first_leg: Ints
    legs: Ints
    periods: Ints
    turns: Ints  # the row at which each leg starts, and then the row at which the last ends


def find_episodes(history: PriceHistory, prices: Floats, seed: int = 0) -> pd.DataFrame:
    """One row per episode, in order of time. `prices` are the history's, clipped."""
    moves = np.nan_to_num(np.diff(prices))
    typical = float(np.median(np.abs(moves[moves != 0])))
    runs, polynomial = _runs(moves, typical), _autoregression(moves, typical)
    surprises, rng = lfilter(polynomial, 1, moves), np.random.default_rng(seed)
    count = int(np.clip(SURROGATE_ROWS // len(moves), FEWEST_SURROGATES, MOST_SURROGATES))
    known, by_chance = np.isfinite(np.diff(prices)), np.zeros(count)
    for i in tracked(range(count), "surrogate series"):
        signs = 1.0 - 2 * np.unpackbits(np.frombuffer(rng.bytes(len(moves) // 8 + 1), np.uint8), count=len(moves))
        by_chance[i] = _runs(known * lfilter([1], polynomial, signs * surprises), typical).scores.max(initial=0)
    p_values = (1 + count - np.searchsorted(np.sort(by_chance), runs.scores)) / (1 + count)
    rows = []
    for run in np.flatnonzero((p_values <= SIGNIFICANT) & (runs.scores > 0)):
        turns = runs.turns[runs.first_leg[run] :][: runs.legs[run] + 1]
        swings, falls = np.diff(history.prices[turns]), np.diff(history.demand[turns])
        in_step = float(np.nanmean(np.sign(swings) * falls))
        period = history.interval * runs.periods[run]
        rows.append((*history.times[turns[[0, -1]]], period, np.nanmedian(np.abs(swings)), in_step, p_values[run]))
    kinds = dict.fromkeys(COLUMNS, "float") | dict.fromkeys(COLUMNS[:2], "datetime64[s]")
    return pd.DataFrame(rows, columns=COLUMNS).astype(kinds)


def _runs(moves: Floats, typical: float) -> _Runs:
    sizes = np.abs(moves)
    ripple = RIPPLE * sizes
    counts = sizes > 0
    counts[1:] &= sizes[1:] > ripple[:-1]
    counts[:-1] &= sizes[:-1] > ripple[1:]
    rows = np.flatnonzero(counts)
    rising = moves[rows] > 0
    firsts = np.flatnonzero(np.append(True, rising[1:] != rising[:-1]))
    if len(firsts) < FEWEST_LEGS:
        return _Runs(np.zeros(0), rows[:0], rows[:0], rows[:0], rows[:0])
    legs, starts = np.add.reduceat(sizes[rows], firsts), rows[firsts]
    periods = starts[2:] - starts[:-2]
    runs = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
    scores = np.add.reduceat(np.log1p(np.minimum(legs[:-2], legs[1:-1]) / typical), runs)
    lengths = np.diff(runs, append=len(periods)) + 2
    scores *= (lengths >= FEWEST_LEGS) & (periods[runs] <= LONGEST_PERIOD)
    turns = np.append(starts, rows[-1] + 1)
    return _Runs(scores, runs, lengths - 1, periods[runs], turns)


def _autoregression(moves: Floats, typical: float) -> Floats:
    """The polynomial that turns moves into surprises. Rows are weighted so that a few wild hours do not set it."""
    scale = typical + uniform_filter1d(np.abs(moves), 2 * ORDER + 1)
    rows = sliding_window_view(moves, ORDER + 1)[:, ::-1] / scale[ORDER // 2 : -ORDER // 2, None]
    products = rows.T @ rows
    polynomial = np.append(1, -np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0])
    roots = np.roots(polynomial)
    return np.poly(roots * np.minimum(1, SLOWEST_RINGING / np.maximum(np.abs(roots), SLOWEST_RINGING))).real
