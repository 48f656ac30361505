"""PyPSA's generators, as suppliers, or as consumers where the sign is negative."""

import numpy as np

from equilibrium.io.imported_grid import Imported, Row
from equilibrium.io.pypsa_network.tables import Table
from equilibrium.runtime.errors import CaseError
from equilibrium.solvers.arrays import Floats


def add_generators(units: Table, solved: bool, grid: Imported) -> tuple[list[Row], Floats]:
    """Returns their rows, and their capacities in MW at the bus."""
    capacity, sign = units.capacity("p_nom", solved), units.numbers("sign")
    units.refuse(sign == 0, "a sign of zero joins it to no bus; give 1 or -1")
    size, side = np.abs(sign), np.sign(sign)
    least, most = (size[:, None] * bound for bound in units.operating_range(capacity))
    prices, squares = units.series("marginal_cost") / sign[:, None], units.series("marginal_cost_quadratic")
    units.refuse(
        np.ptp(squares, axis=1) > 0,
        "a quadratic cost that changes between snapshots cannot be represented; give it one value, or one snapshot",
    )
    slopes, curves = (2 * side * squares[:, 0] / size**2).tolist(), units.curves("marginal_cost")
    floor = grid.floor([*least.min(axis=1), *most.max(axis=1)])
    grid.note_floor(units.named((least == -np.inf).any(axis=1)), floor)
    least[least == -np.inf] = floor
    rows = []
    for i, (name, bus) in enumerate(zip(units.names, units.texts("bus"), strict=True)):
        row: Row = {"name": name, "bus": bus}
        if name in curves:
            outputs, costs = (curves[name] * [size[i] * capacity[i], 1 / sign[i]]).T
            least[i] = np.maximum(least[i], outputs[0])
            try:
                row |= _stepped(outputs, costs[1:], slopes[i], min(least[i].min(), 0), side[i])
            except CaseError as fault:
                grid.faults["supplier" if side[i] > 0 else "consumer", name] = f"generator {name} {fault}"
        else:
            row |= {"intercept": grid.varying("intercept", name, prices[i], prices[i].mean()), "slope": slopes[i]}
        row["min"] = grid.varying("min", name, least[i], least[i].min())
        row["max"] = grid.varying("max", name, most[i], most[i].max())
        row |= {"strategic": False} if side[i] > 0 else {}
        (grid.suppliers if side[i] > 0 else grid.consumers).append(row)
        rows.append(row)
    return rows, size * capacity


def _stepped(outputs: Floats, prices: Floats, slope: float, start: float, side: float) -> Row:
    """The curve from `start`, where each price holds up to its output, and a quadratic cost adds `slope`."""
    if not np.isfinite(outputs).all() or outputs[-1] <= start:
        raise CaseError("has a piecewise marginal_cost, which needs a p_nom that is positive and finite")
    edges = np.maximum(outputs, start).tolist()
    steps = [step for step in zip(edges[:-1], edges[1:], prices.tolist(), strict=True) if step[1] > step[0]]
    if (side * np.diff([price for _, _, price in steps]) < 0).any():
        raise CaseError(
            "has a piecewise marginal_cost that falls, so its cost is not convex; give it blocks, or an intercept "
            "and a slope, in a case file or with --set"
        )
    if slope:
        return {"points": [[q, price + slope * q] for left, right, price in steps for q in (left, right)]}
    return {"blocks": [[right - left, price] for left, right, price in steps]}


def add_ramp_limits(units: Table, rows: list[Row], capacity: Floats, hours: Floats) -> None:
    """PyPSA's are shares of the capacity per snapshot, however long that is."""
    before = units.numbers("p_init") * np.abs(units.numbers("sign"))
    lasting = hours[1:] if len(hours) > 1 and np.isnan(before).all() else hours
    minutes = 60 * float(min(lasting[lasting > 0], default=1))
    ramped = np.zeros(len(rows), bool)
    for key in ("ramp_limit_up", "ramp_limit_down"):
        shares = np.nan_to_num(units.series(key), nan=np.inf, posinf=np.inf)
        changing = (shares != shares[:, :1]).any(axis=1)
        units.caution(changing, f"A {key} that changes between snapshots cannot be represented, so its largest is used")
        limited = np.isfinite(shares).all(axis=1) & np.isfinite(capacity)
        for i in np.flatnonzero(limited):
            rows[i][key] = float(shares[i].max() * capacity[i] / minutes)
        ramped |= limited
    for i in np.flatnonzero(ramped & ~np.isnan(before)):
        rows[i]["initial"] = float(before[i])
    units.grid.sequence |= bool(ramped.any()) and (len(hours) > 1 or any("initial" in row for row in rows))
    units.caution(
        ramped & (np.ptp(lasting) > 0),
        "The snapshots differ in length, so a ramp limit is PyPSA's in the shortest, and looser in the others",
    )
    units.caution(
        ramped & (units.numbers("up_time_before") == 0),
        "Being off before the first snapshot is left out, though a p_init of 0 can say it",
    )
