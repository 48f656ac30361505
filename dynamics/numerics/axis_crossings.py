"""The frequencies at which a root of a characteristic equation can cross the imaginary axis."""

from collections.abc import Callable, Iterator

import numpy as np

from dynamics.numerics.bracketed_root import bracketed_root
from equilibrium.solvers.arrays import Complexes, Floats

PER_DECADE = 30
LIGHTLY_DAMPED = 5.0  # frequency over decay rate, beyond which a peak is narrower than a few steps of the grid
NARROWEST = 1e-10  # relative to its frequency, the width that an undamped resonance is given
TURN_PRECISION = 1e-12  # relative, of the frequency at which a curve turns
ROOT_PRECISION = 1e-15  # relative: a crossing is found to the last digit


def frequency_grid(low: float, high: float, resonances: Complexes) -> Floats:
    """Even in logarithm, and closer around each lightly damped resonance, in step with its damping."""
    parts = [np.geomspace(low, high, int(PER_DECADE * np.log10(high / low)) + 2)]
    for pole in resonances[resonances.imag > LIGHTLY_DAMPED * np.abs(resonances.real)]:
        width = max(abs(pole.real), NARROWEST * pole.imag) / 4
        offsets = np.geomspace(width, pole.imag / 4, int(3 * np.log(pole.imag / 4 / width)) + 2)
        parts += [pole.imag + offsets, pole.imag - offsets]
    return np.unique(np.concatenate(parts))


def zero_crossings(
    curves: Callable[[Floats], Floats], grid: Floats, samples: Floats
) -> Iterator[tuple[float, int, int]]:
    """Where each curve is zero: the frequency, the curve's number, and +1 if it rises there or −1 if it falls.

    `curves` gives one row per frequency and one continuous curve per column; `samples` are those on the grid.
    """
    from scipy.optimize import minimize_scalar

    for index, values in enumerate(samples.T):

        def curve(frequency: float, sign: float = 1.0, index: int = index) -> float:
            return sign * float(curves(np.array([frequency]))[0, index])

        brackets = [(grid[i], grid[i + 1]) for i in np.flatnonzero(np.diff(values > 0))]
        # A curve that turns close to zero may cross twice between two samples.
        before, here, after = np.abs(values[:-2]), np.abs(values[1:-1]), np.abs(values[2:])
        turns = (here < before) & (here <= after) & (here < before + after - 2 * here)
        for i in np.flatnonzero(turns & (values[:-2] * values[1:-1] > 0) & (values[2:] * values[1:-1] > 0)):
            ends, options = (grid[i], grid[i + 2]), {"xatol": TURN_PRECISION * grid[i]}
            least = minimize_scalar(curve, bounds=ends, args=(np.sign(values[i]),), method="bounded", options=options)
            if least.fun < 0:
                brackets += [(ends[0], least.x), (least.x, ends[1])]
        for low, high in brackets:
            at_low, at_high = curve(low), curve(high)
            if at_low * at_high <= 0:
                yield bracketed_root(curve, low, high, ROOT_PRECISION * low), index, 1 if at_high > at_low else -1
