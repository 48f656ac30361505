"""The JSON report, format 1."""

import json
import math
from importlib.metadata import version
from typing import Any

import pandas as pd

from dynamics.stability import PointStability, Stability

FORMAT = 1
MOST_DRIVERS = 20


def report_json(stability: Stability) -> str:
    """One line per key, and one per entry of a list."""

    def compact(value: Any) -> str:
        return json.dumps(value, allow_nan=False)

    def spread(value: Any) -> str:
        return (
            "[\n  " + ",\n  ".join(map(compact, value)) + "\n ]"
            if isinstance(value, list) and value
            else compact(value)
        )

    return "{\n" + ",\n".join(f" {compact(k)}: {spread(v)}" for k, v in report_data(stability).items()) + "\n}\n"


def report_data(stability: Stability) -> dict[str, Any]:
    case = stability.equilibrium.case
    return {
        "format": FORMAT,
        "version": version("pricechase"),
        "case": case.name,
        "model": case.market.model,
        "pricing": case.pricing.rule,
        "verdict": stability.verdict,
        "worst_point": stability.worst.point.name,
        "assumptions": list(stability.assumptions),
        "warnings": list(stability.warnings),
        "points": [_point(point) for point in stability.points.values()],
        **stability.equilibrium._data(),
    }


def _point(stability: PointStability) -> dict[str, Any]:
    point, other = stability.point, stability.without_market_power
    return {
        "name": point.name,
        "probability": point.probability,
        "status": point.status,
        "residual": point.residual,
        **_outcome(stability),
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
        "eigenvalues": [[value.real + 0.0, value.imag + 0.0] for value in stability.eigenvalues.tolist()],
        "drivers": _by_name(stability.drivers.head(MOST_DRIVERS)),
        "margins": {"gain": None, "delay": None, "interval": None},
        "without_market_power": other and _outcome(other),
        **point._data(),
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
    }


def _by_name(values: pd.Series) -> dict[str, float | None]:
    return {
        name: v if math.isfinite(v) else None for name, v in zip(values.index.tolist(), values.tolist(), strict=True)
    }
