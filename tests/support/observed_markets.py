"""Simulated histories of price and demand, with known answers. They share no code with the product."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter


def observed(seed, response=-0.5, minutes=5.0, days=90, interval=5, wild=True, slope=0.15, cycles=()):
    """Demand with a daily shape, wind that moves the price, and consumers who chase that price.

    With `wild`, the noise has heavy tails and comes in stormy spells. Each of `cycles` is a first row, a number
    of rows and a period in rows, for which the price is driven up and down by 50 $/MWh.
    """
    rng, count = np.random.default_rng(seed), days * 1440 // interval
    day = 2 * np.pi * np.arange(count) * interval / 1440

    def wandering(memory, noise):
        return lfilter([1], [1, -memory], noise)

    base = 1500 + 250 * np.sin(day) + 90 * np.sin(2 * day + 1) + wandering(0.99, 12 * rng.standard_normal(count))
    base += 5 * rng.standard_normal(count)
    storms = np.exp(wandering(0.98, 0.1 * rng.standard_normal(count))) if wild else 1
    noise = rng.standard_t(4, (2, count)) if wild else 1.4 * rng.standard_normal((2, count))
    offers = 80 + slope * (base - 1500) + wandering(0.95, 5 * storms * noise[0]) + 6 * storms * noise[1]
    for first, rows, period in cycles:
        offers[first : first + rows] += np.where(np.arange(rows) % period < period / 2, 50, -50)
    kept = np.exp(-interval / minutes) if minutes else 0.0
    chased = lfilter([0, (1 - kept) * response], [1, -kept - (1 - kept) * response * slope], offers - 80)
    times = pd.date_range("2025-01-01", periods=count + 1, freq=f"{interval}min")[1:]
    return pd.DataFrame(
        {"time": times, "price": (offers + slope * chased).round(2), "demand": (base + chased).round(2)}
    )
