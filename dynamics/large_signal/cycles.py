"""Whether sampled motion repeats itself, and how often."""

import numpy as np

from equilibrium.solvers.arrays import Floats, max_abs

REPEATS = 1e-4  # of the swing: how closely a state must come round again, on a clock's ticks
STEADY = 3e-3  # the same for the size of a swing that is read between samples, which is less exact
EVEN = 0.02  # of the period: how much the time between crossings may vary
MOST_CROSSINGS = 4  # in one period
FEWEST_SAMPLES = 8  # in one period; with fewer, the crossings may be an alias


def count_swings(values: Floats, least: float) -> int:
    """The peaks of the value, among times by values, that ranges most. None count if that is less than `least`."""
    ranges = np.ptp(values, axis=0)
    steps = np.diff(values[:, ranges.argmax()])
    ways = np.sign(steps[np.abs(steps) > REPEATS * ranges.max()])
    return int((np.diff(ways) < 0).sum()) if ranges.max() > least else 0


def period_of(times: Floats, states: Floats, tick: float | None) -> float | None:
    """Of states, times by values, that are sampled at every `tick` of a clock if there is one."""
    if tick and (ticks := _period_in_ticks(states)):
        return ticks * tick
    period = _period_of_swings(times, states)
    if period and tick and abs(period - (whole := round(period / tick) * tick)) <= REPEATS * period:
        return whole
    return period


def _period_in_ticks(states: Floats) -> int | None:
    """The fewest rows after which the states have come round again throughout."""
    tolerance = REPEATS * max_abs(np.ptp(states, axis=0))
    gaps = np.abs(states[-2 : len(states) // 2 - 2 : -1] - states[-1]).max(axis=1) if len(states) > 3 else np.zeros(0)
    for lag in np.flatnonzero(gaps <= tolerance) + 1:
        furthest = (len(states) - 1) // lag * lag
        if lag > 1 and all(max_abs(states[k:] - states[:-k]) <= tolerance for k in (lag, furthest)):
            return int(lag)
    return None


def _period_of_swings(times: Floats, states: Floats) -> float | None:
    """The time between like crossings of the widest swing, if it is even, and no value's mean or spread drifts."""
    from scipy.integrate import cumulative_trapezoid

    signal = states[:, np.ptp(states, axis=0).argmax()]
    signal = signal - (signal.max() + signal.min()) / 2
    up = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
    shares = signal[up] / (signal[up] - signal[up + 1])
    for count in range(1, MOST_CROSSINGS + 1):
        at, share = up[::count], shares[::count]
        if len(at) < 4 or np.diff(at).min() < FEWEST_SAMPLES:
            continue
        crossings = times[at] + share * (times[at + 1] - times[at])
        if np.ptp(np.diff(crossings)) > EVEN * np.diff(crossings).mean():
            continue
        centred, marks = states - states.mean(axis=0), [0, len(at) // 2, -1]
        moments = []
        for power in (1, 2):
            area = cumulative_trapezoid(centred**power, times, axis=0, initial=0)
            area = area[at[marks]] + share[marks, None] * (area[at[marks] + 1] - area[at[marks]])
            moments.append(np.diff(area, axis=0) / np.diff(crossings[marks])[:, None])
        spread = np.sqrt(np.maximum(moments[1], 0))
        if max_abs(np.diff(moments[0], axis=0), np.diff(spread, axis=0)) <= STEADY * spread.max():
            return float(np.diff(crossings).mean())
    return None
