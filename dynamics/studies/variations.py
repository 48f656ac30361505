"""One case at many parameter values, solved again only when its equilibrium changes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dynamics.rules.registry import rule_of
from dynamics.studies.point_stability import damping, frequency, spectral_radius
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Case, CaseError, Equilibrium, PricechaseError, Pricing, load_case, solve
from equilibrium.case.overrides import Override
from equilibrium.case.speeds import inertia
from equilibrium.solvers.arrays import Complexes, Floats

_SPEEDS = ("tau", "response_time", "ramp")


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one set of values gives. Without an equilibrium there is only a reason."""

    row: dict[str, Any]
    bad_input: bool = False
    roots: Mapping[str, Complexes] | None = None  # each point's least stable eigenvalues, or multipliers
    held: Mapping[str, list[str]] | None = None  # each point's participants at a limit, and full lines


def moves_equilibrium(case: Case, path: str) -> bool:
    """Whether the case must be solved again. A curve's τ follows its tangent there, so then a speed counts too."""
    if _is_pricing(path):
        return False
    return path.removesuffix("*").rpartition(".")[2] not in _SPEEDS or any(p.curved for p in case.participants)


def _is_pricing(path: str) -> bool:
    return path.startswith("pricing.")


class Variations:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._key: dict[str, float] | None = None
        self._solved: tuple[Equilibrium, list[tuple[Linearisation, ...]]] | PricechaseError = PricechaseError()
        self.solves = 0

    def __call__(self, values: Mapping[str, float]) -> Outcome:
        try:
            return self._analyse(values)
        except PricechaseError as error:
            return Outcome({"reason": str(error).replace("\n", "; ")}, isinstance(error, CaseError))

    def _analyse(self, values: Mapping[str, float]) -> Outcome:
        document = {"pricing": self._case.pricing.model_dump(exclude_none=True)}
        for override in Override.parse_all({path: v for path, v in values.items() if _is_pricing(path)}):
            override.apply(document)
        rule = rule_of(Pricing(**document["pricing"]))
        others = {path: value for path, value in values.items() if not _is_pricing(path)}
        market, sides = self._solve(others)
        loop_gain = max(side.loop_gain for several in sides for side in several)
        if not all(moves_equilibrium(self._case, path) for path in others):
            new = load_case(self._case, others)
            if (before := _inertias(market.case)).all():
                pace = _inertias(new) / before
                sides = [tuple(replace(side, tau=side.tau * pace[side.free]) for side in several) for several in sides]
            else:  # a scenario's τ cannot be scaled up from zero
                self._key = None
                market, sides = self._solve(others)
        spectra = {name: rule.worst_spectrum(own, brief=True) for name, own in zip(market.points, sides, strict=True)}
        name = max(spectra, key=lambda point: spectra[point].instability)
        worst, points = spectra[name], market.points
        row = {
            "verdict": worst.verdict,
            "growth_rate": worst.growth_rate,
            "frequency": frequency(worst.eigenvalues[0]) if len(worst.eigenvalues) else None,
            "damping": damping(worst.eigenvalues[0]) if len(worst.eigenvalues) else None,
            "spectral_radius": spectral_radius(worst),
            "loop_gain": loop_gain,
            "mean_price": sum(point.probability * point.mean_price for point in points.values()),
            "worst_point": name,
            "status": points[name].status,
            "reason": market.doubt or worst.obstacle or "",
        }
        roots = {n: s.eigenvalues if s.multipliers is None else s.multipliers for n, s in spectra.items()}
        held = {n: [*p.at_limit, *(f"line {line}" for line in p.binding_lines)] for n, p in points.items()}
        return Outcome(row, False, roots, held)

    def _solve(self, values: Mapping[str, float]) -> tuple[Equilibrium, list[tuple[Linearisation, ...]]]:
        key = {path: value for path, value in values.items() if moves_equilibrium(self._case, path)}
        if key != self._key:
            case = load_case(self._case, values)
            self._key, self.solves = key, self.solves + 1
            try:
                market = solve(case)
                self._solved = market, [Linearisation.of_sides(point) for point in market.points.values()]
            except PricechaseError as error:
                self._solved = error
        if isinstance(self._solved, PricechaseError):
            raise self._solved
        return self._solved


def _inertias(case: Case) -> Floats:
    return np.array([inertia(participant) for participant in case.participants])
