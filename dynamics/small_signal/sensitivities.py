"""Which parameters move the critical eigenvalue most."""

import numpy as np
import pandas as pd

from dynamics.rules.base import PricingRule
from dynamics.rules.spectrum import Spectrum
from equilibrium.solvers.arrays import Complexes, Floats

COLUMNS = ["value", "derivative", "derivative_imag", "effect", "if_raised", "if_lowered"]
DEFECTIVE = 1e6  # a participation factor this large marks two modes that have merged
CANCELLED = 1e-12  # of ρ: what is left of a flat slope when ρ is taken out of K again


def sensitivity_table(spectrum: Spectrum, rule: PricingRule, rho: Floats) -> pd.DataFrame:
    """One row per parameter, the largest `effect` first. Empty if the eigenvalue has no finite derivative."""
    modes = spectrum.repeats[0] if spectrum.repeats else None
    if modes is None or np.abs(spectrum.projector(modes)).max() > DEFECTIVE:
        return pd.DataFrame(columns=COLUMNS, index=pd.Index([], name="parameter"), dtype=float)
    linear, found = spectrum.linear, spectrum.derivatives(modes)
    supplies, state, sloped = linear.kinds == "supplier", linear.state, linear.kinds != "storage"
    paths = np.array([f"{kind}.{name}." for kind, name in zip(linear.kinds, linear.names, strict=True)], object)
    side = state.participants.side[linear.free]
    own_rho = np.pad(rho, (0, len(state.tau) - len(rho)))[linear.free]
    slopes = side * (linear.stiffness.diagonal + own_rho)
    slopes[np.abs(slopes) < CANCELLED * np.abs(own_rho)] = 0

    def branches(moved: Complexes) -> Complexes:
        return np.column_stack([moved, moved if len(modes) == 1 else np.zeros(len(moved))])

    parts = [
        _rows(paths + "tau", linear.tau, branches(found.by_tau)),
        _rows(paths[sloped] + "slope", slopes[sloped], branches((side * found.by_stiffness)[sloped])),
        _rows(paths[supplies] + "rho", own_rho[supplies], branches(-found.by_stiffness[supplies])),
    ]
    for key, moved in found.by_pricing.items():
        lowered = found.if_lowered.get(key, moved)
        path, value = rule.parameter(key, linear)
        parts.append(_rows(np.array([path]), np.array([value]), moved[None], lowered[None]))
    table = pd.concat(parts)
    size = table["effect"].abs().to_numpy()
    return table.iloc[np.argsort(-(size / (size.max() or 1.0)).round(10), kind="stable")]


def _rows(paths: np.ndarray, values: Floats, branches: Complexes, lowered: Complexes | None = None) -> pd.DataFrame:
    """The growth rate follows the least stable branch, so at a repeated eigenvalue it has two one-sided derivatives."""
    leading = np.take_along_axis(branches, np.abs(branches.real).argmax(axis=1)[:, None], axis=1)[:, 0]
    sided = branches.real.max(1), (branches if lowered is None else lowered).real.min(1)
    columns = [values, leading.real, leading.imag, values * leading.real, *sided]
    return pd.DataFrame(np.column_stack(columns) + 0.0, pd.Index(paths, name="parameter"), COLUMNS)
