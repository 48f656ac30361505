"""The JSON report, format 1."""

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import pandas as pd

from dynamics.report.coupling import coupling_data
from dynamics.report.firms import firm_data
from dynamics.report.models import model_data
from dynamics.report.recovery import recovery_data
from dynamics.report.sections import lead_sentences
from dynamics.rules.margins import Margins
from dynamics.rules.registry import rule_of
from dynamics.small_signal.speed_range import SpeedRange
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium.results.unsolved import Unsolved
from equilibrium.runtime.progress import tracked

FORMAT = 1
MOST_LISTED = 20


def report_json(stability: Analysis) -> str:
    return spread_json(_report(stability))


def spread_json(report: dict[str, Any]) -> str:
    """One line per key, and one per entry of a list."""

    def compact(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    def spread(value: Any) -> str:
        many = isinstance(value, list | Iterator) and value
        return "[\n  " + ",\n  ".join(map(compact, value)) + "\n ]" if many else compact(value)

    return "{\n" + ",\n".join(f" {compact(k)}: {spread(v)}" for k, v in report.items()) + "\n}\n"


def report_data(stability: Analysis) -> dict[str, Any]:
    report = _report(stability)
    return report | {"points": list(report["points"])}


def _report(stability: Analysis) -> dict[str, Any]:
    """The points are made one at a time, as a year of them is far larger as objects than as text."""
    case = stability.equilibrium.case
    return {
        "format": FORMAT,
        "version": version("pricechase"),
        "case": case.name,
        "model": case.market.model,
        "pricing": stability.pricing.rule,
        "pricing_settings": stability.pricing.model_dump(exclude={"rule"}),
        "verdict": stability.verdict,
        "worst_point": stability.worst.point.name,
        "summary": lead_sentences(stability),
        "probability_unstable": stability.probability_unstable,
        "unsolved": list(stability.equilibrium.unsolved),
        "probability_unsolved": float(sum(point.probability for point in stability.equilibrium.unsolved.values())),
        "margins": _margins(stability.margins),
        "loop_gain": _finite(stability.loop_gain),
        "settling": {"point": stability.slowest.point.name, "time": stability.slowest.settling_time},
        "proved_interval": {"any": stability.proved_interval == math.inf, "up_to": _finite(stability.proved_interval)},
        "speed_range": _speed_range(stability.speed_range),
        "price_effects": stability.slowest.price_effects.head(MOST_LISTED).to_dict("records"),
        "remedies": [asdict(remedy) for remedy in stability.remedies],
        "sensitivities": stability.worst.sensitivities.head(MOST_LISTED).reset_index().to_dict("records"),
        "assumptions": list(stability.assumptions),
        "warnings": list(stability.warnings),
        "points": _points(stability),
        **model_data(stability.equilibrium),
    }


def _points(stability: Analysis) -> Iterator[dict[str, Any]]:
    """A point with no answer keeps its place and its keys, so that no reader takes the next one for it."""
    market = stability.equilibrium
    stability.examined()
    blank = dict.fromkeys(_point(stability, stability.worst.point.name)) if market.unsolved else {}
    for point in tracked(market.all_points, "JSON report"):
        if isinstance(point, Unsolved):
            known = {"name": point.name, "probability": point.probability, "reason": point.reason}
            yield blank | known | {"status": "unsolved"}
        else:
            yield _point(stability, point.name)


def _point(analysis: Analysis, name: str) -> dict[str, Any]:
    stability = analysis.points[name]
    point, other = stability.point, stability.without_market_power
    sampled = {"spectral_radius": stability.spectral_radius, "multipliers": _pairs(stability.multipliers)}
    return {
        "name": point.name,
        "probability": point.probability,
        "status": point.status,
        "residual": point.residual,
        **_outcome(stability),
        "loop_gain": _finite(stability.loop_gain),
        **recovery_data(analysis, name),
        **coupling_data(analysis, stability),
        "prices": _by_name(point.prices),
        "quantities": _by_name(point.quantities),
        "forward": _by_name(point.forward),
        "flows": _by_name(point.flows),
        "rho": _by_name(point.rho),
        "rho_residual": _by_name(point.rho_residual),
        "at_limit": point.at_limit,
        "binding_lines": point.binding_lines,
        "unique_prices": point.unique_prices,
        "other_prices": None if point.other_prices is None else _by_name(point.other_prices),
        "switching": point.switching,
        "price_spread": point.price_spread,
        **firm_data(point),
        "eigenvalues": _pairs(stability.eigenvalues),
        "frequency": stability.frequency,
        "damping": stability.damping,
        **(sampled if rule_of(stability.pricing).sampling_interval else {}),
        "drivers": _by_name(stability.drivers.head(MOST_LISTED)),
        "without_market_power": other and _outcome(other),
        **model_data(point),
    }


def _outcome(stability: PointStability) -> dict[str, Any]:
    point = stability.point
    return {
        "cost": point.cost,
        "welfare": point.welfare,
        "mean_price": point.mean_price,
        "verdict": stability.verdict,
        "growth_rate": stability.growth_rate,
        "time_constant": stability.time_constant,
        "margins": _margins(stability.margins),
    }


def _margins(margins: Margins) -> dict[str, Any]:
    return {key: getattr(margins, key) for key in ("gain", "delay", "interval", "bears_any_interval")}


def _speed_range(found: SpeedRange | None) -> dict[str, Any] | None:
    if not found:
        return None
    ends = zip(("quick", "slow"), (found.quick, found.slow), found.verdicts, strict=True)
    return {end: {"verdict": verdict, "margins": _margins(margins)} for end, margins, verdict in ends}


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _pairs(values: Any) -> list[list[float]]:
    return [] if values is None else [[value.real + 0.0, value.imag + 0.0] for value in values.tolist()]


def _by_name(values: pd.Series) -> dict[str, float | None]:
    return {
        name: v if math.isfinite(v) else None for name, v in zip(values.index.tolist(), values.tolist(), strict=True)
    }
