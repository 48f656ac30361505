"""pandapower's two cost tables. Each row is a cost of its element's own power, which a load or a store takes."""

from typing import Any

import numpy as np

from equilibrium.io.imported_grid import Row
from equilibrium.io.matpower.reader import unit_cost
from equilibrium.runtime.errors import CaseError

Element = tuple[str, int]  # a table and an index


def cost_rows(net: Any) -> dict[Element, list[Any]]:
    """The costs of active power."""
    rows: dict[Element, list[Any]] = {}
    for row in (*net.poly_cost.itertuples(), *net.pwl_cost[net.pwl_cost["power_type"] != "q"].itertuples()):
        terms = [getattr(row, key, 0) for key in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")]
        if not any(terms) or any((row.cp0_eur, row.cp1_eur_per_mw, row.cp2_eur_per_mw2)):
            rows.setdefault((str(row.et), int(row.element)), []).append(row)
    return rows


def cost_curve(rows: list[Any], least: float, most: float, takes: bool = False, mirrored: bool = False) -> Row:
    """A supplier's keys for an element's cost, between these limits.

    `mirrored` gives it in terms of minus the element's power. Where the element `takes` power, `rundcopp` turns the
    sign of the quadratic term. Only one sign is convex in either reading, so either is taken as that.
    """
    if len(rows) > 1:
        raise CaseError(f"has {len(rows)} costs in poly_cost and pwl_cost, and may have one")
    row, way = rows[0], -1 if mirrored else 1
    if not hasattr(row, "points"):
        square = abs(row.cp2_eur_per_mw2) if takes else row.cp2_eur_per_mw2
        terms = np.array([square, way * row.cp1_eur_per_mw + 0.0, row.cp0_eur], float)
        if not np.isfinite(terms).all():
            raise CaseError("has a poly_cost with a term that is not a finite number")
        return unit_cost(np.array([2, 0, 0, 3, *terms]), least, most)
    try:
        starts, ends, prices = np.array(row.points, float).T
    except (ValueError, TypeError):
        raise CaseError("has a pwl_cost whose points are not rows of [from MW, to MW, price]") from None
    if not np.ndim(starts) or not np.isfinite([starts, ends, prices]).all():
        raise CaseError("has a pwl_cost whose points are not rows of three finite numbers")
    if (starts[1:] != ends[:-1]).any() or (ends < starts).any():
        raise CaseError("has a pwl_cost whose pieces do not rise, each from the end of the one before")
    outputs = way * np.append(starts[0], ends)[::way]
    costs = np.cumsum([starts[0] * prices[0], *((ends - starts) * prices)])[::way]
    wide = np.append(True, np.diff(outputs) > 0)
    if least == most or wide.sum() < 2:  # one price says all, convex or not
        piece = np.searchsorted(outputs[1:-1], least)
        price = float(way * prices[::way][piece])
        return {"intercept": price, "slope": 0.0, "fixed_cost": float(costs[piece] - price * outputs[piece])}
    return unit_cost(np.array([1, 0, 0, wide.sum(), *np.column_stack([outputs, costs])[wide].ravel()]), least, most)


def as_benefit(cost: Row) -> Row:
    """A consumer's keys, from the cost of the power that it takes."""
    curve: Row = {key: 0.0 - cost[key] for key in ("intercept", "slope") if key in cost}
    return curve | ({"blocks": [[size, 0.0 - price] for size, price in cost["blocks"]]} if "blocks" in cost else {})
