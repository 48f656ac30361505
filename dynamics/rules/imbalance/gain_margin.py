"""The least gain of the suppliers' signal that makes a loop stable."""

from collections.abc import Callable

import numpy as np

from dynamics.numerics.axis_crossings import zero_crossings
from dynamics.rules.price_loop import PriceLoop
from equilibrium.solvers.arrays import Complexes, Floats, max_abs
from equilibrium.solvers.rank import thin_svd

GRID_REACH = 1e3  # a large gain moves roots far from where they start
REAL = 1e-6  # radians; a crossing with more phase is a jump at a pole, and no real gain


def gain_margin(loop_at: Callable[[float], PriceLoop]) -> float:
    """The smallest gain that is stable without delay; ∞ if none is."""
    idle = loop_at(0.0)
    if not idle.unstable_roots():
        return 0.0
    gains, at = _critical_gains(loop_at(1.0), idle.grid(idle.roots, GRID_REACH)), 0
    while at < len(gains):
        above = np.sqrt(gains[at] * gains[at + 1]) if at + 1 < len(gains) else 2 * gains[at]
        unstable = loop_at(above).unstable_roots()
        if not unstable:
            return gains[at]
        at += max(unstable // 2, 1)  # each critical gain moves one pair at most
    return np.inf


def _critical_gains(unit: PriceLoop, grid: Floats) -> list[float]:
    """The gains that put a root on the axis: 1/gain is then a real eigenvalue of (I − H C)⁻¹ H_s C_s at unit gain."""
    reached = thin_svd(unit.supply_columns.T / (max_abs(unit.supply_columns) or 1.0))[0]
    if not reached.size:
        return []

    def inverse_gains(frequencies: Floats) -> Complexes:
        priced, signalled = unit.responses(frequencies)
        values = np.linalg.eigvals(reached.T @ np.linalg.solve(np.eye(len(reached)) - priced, signalled @ reached))
        return np.take_along_axis(values, np.sin(np.angle(values)).argsort(axis=1), axis=1).astype(complex)

    def phases(frequencies: Floats) -> Floats:
        return np.sin(np.angle(inverse_gains(frequencies)))

    values = (inverse_gains(np.array([w]))[0, index] for w, index, _ in zero_crossings(phases, grid, phases(grid)))
    return sorted(1 / value.real for value in values if value.real > 0 and abs(value.imag) < REAL * value.real)
