"""What moves the price's behaviour most, by groups of participants that act alike and by the rule's settings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dynamics.rules.base import PricingRule
from dynamics.rules.spectrum import Spectrum
from dynamics.small_signal.groups import alike
from dynamics.symbolic.linearisation import Linearisation

NUDGE = 0.01  # relative
NEGLIGIBLE = 1e-3  # of the largest effect: within the error of the area's quadrature
MOST_STATES = 500  # of a response that is worked out again for every parameter
COLUMNS = ["of", "parameter", "effect"]


def price_effects(linear: Linearisation | None, rule: PricingRule) -> pd.DataFrame:
    """The % by which the price's error after a step in demand grows if a parameter is 1% larger, largest first."""
    if not linear:
        return _ranked([])
    response, rows = rule.step_response(linear), []
    if response and response.settling_time and response.area < np.inf and response.matrix.size <= MOST_STATES**2:
        for who, parameter, side, changed, nudge in _nudged(linear, rule):
            if (moved := changed.step_response(side)) and 0 < moved.area < np.inf:
                rows.append((who, parameter, np.log(moved.area / response.area) / np.log1p(nudge)))
    return _ranked(rows)


def _nudged(linear: Linearisation, rule: PricingRule) -> Iterator[tuple[str, str, Linearisation, PricingRule, float]]:
    for group in alike(linear):
        factors = np.ones(len(linear.free))
        factors[group.members] += NUDGE
        yield group.name, "tau", replace(linear, tau=linear.tau * factors), rule, NUDGE
        if linear.stiffness.diagonal[group.members].any():
            yield group.name, "slope", replace(linear, stiffness=linear.stiffness.scaled(factors**0.5)), rule, NUDGE
    for path in rule.tunable:
        if value := rule.value(path):  # downwards, as some are at their upper bound
            yield "pricing", path, linear, rule.changed(path, value * (1 - NUDGE)), -NUDGE


def growth_effects(spectrum: Spectrum, sensitivities: pd.DataFrame) -> pd.DataFrame:
    """The rise in the critical growth rate, per minute, if a parameter is 1% larger, largest first."""
    if sensitivities.empty:
        return _ranked([])
    linear, effects, repeats = spectrum.linear, NUDGE * sensitivities["effect"], len(spectrum.repeats[0])
    rows = [("pricing", path.removeprefix("pricing."), v) for path, v in effects.items() if path.startswith("pricing.")]
    for path in (path for path in effects.index if path.startswith("area.")):
        area, _, key = path.removeprefix("area.").rpartition(".")
        rows.append((f"area {area}", key, effects[path]))
    for group in alike(linear):
        paths = [f"{linear.kinds[k]}.{linear.names[k]}" for k in group.members]
        for key in ("tau", "slope", "rho"):
            # A group moves the branches of a repeated eigenvalue together, and their effects add up over the branches.
            total = effects.reindex([f"{path}.{key}" for path in paths]).sum()
            rows.append((group.name, key, total / min(repeats, len(paths))))
    return _ranked(rows)


def mode_drivers(spectrum: Spectrum) -> pd.Series:
    """The participation of each group, and of each of the rule's states, in the least stable mode."""
    shares = spectrum.weights(spectrum.repeats[0]) if spectrum.repeats else np.zeros(len(spectrum.states))
    left = dict(zip(spectrum.states, shares.tolist(), strict=True))
    names = spectrum.linear.names
    grouped = {group.name: sum(left.pop(names[k], 0.0) for k in group.members) for group in alike(spectrum.linear)}
    return _shares(pd.Series(grouped | left, dtype=float))


def price_drivers(effects: pd.DataFrame) -> pd.Series:
    """Each group's share in the effect that inertia has on the price's error. With one mode, its participation."""
    own = effects[(effects["parameter"] == "tau") & (effects["of"] != "pricing")]
    return _shares(own.set_index("of")["effect"].abs())


def _shares(sizes: pd.Series) -> pd.Series:
    sizes = sizes[sizes > 0]
    return (sizes / sizes.sum()).round(12).sort_values(ascending=False, kind="stable").rename("share").rename_axis(None)


def _ranked(rows: list[tuple[str, str, float]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"effect": float})
    size = table["effect"].abs()
    order = (size / size.max()).round(6)[size > NEGLIGIBLE * size.max()].sort_values(ascending=False, kind="stable")
    return table.loc[order.index].reset_index(drop=True)
