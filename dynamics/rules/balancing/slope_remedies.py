"""The flatter price slopes at which an unstable system is just stable."""

from collections.abc import Iterator, Sequence
from glob import escape

import numpy as np

from dynamics.rules.balancing.coupling import Coupling
from dynamics.rules.balancing.power_system import SLOPES

MOST_AREAS = 3  # the steepest, each of which is tried on its own


def slope_boundaries(couplings: Sequence[Coupling]) -> Iterator[tuple[str, float, float]]:
    """A path in the case, its present value, and the largest that makes all these points stable."""
    for key in SLOPES:
        given = {area.name: getattr(area, key) for area in couplings[0].system.records if getattr(area, key)}
        choices = {
            escape(name).replace("|", "?"): [name] for name in sorted(given, key=lambda n: -given[n])[:MOST_AREAS]
        }
        if len(given) > 1 and len(set(given.values())) == 1:
            everywhere = len(given) == len({area.name for area in couplings[0].system.records})
            choices = {"*" if everywhere else "|".join(map(escape, given)): list(given)} | choices
        for pattern, names in choices.items():
            if 0 < (factor := min(_factor(coupling, key, names) for coupling in couplings)) < 1:
                yield f"area.{pattern}.{key}", given[names[0]], factor * given[names[0]]


def _factor(coupling: Coupling, key: str, names: list[str]) -> float:
    slopes, chosen = coupling.system.figures[key], np.array([area.name in names for area in coupling.system.records])
    return coupling.factor_borne(key, slopes * chosen, slopes * ~chosen)
