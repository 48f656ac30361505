"""MATPOWER case files, read as MATPOWER's DC optimal power flow reads them."""

from pathlib import Path

import numpy as np

from equilibrium.case.input_limits import MOST_PROBLEMS, check_rows
from equilibrium.io.imported_grid import Imported, Row
from equilibrium.io.matpower.omissions import check_fields, name_unused_columns
from equilibrium.io.matpower.script import Script, interpret
from equilibrium.io.places import Place
from equilibrium.runtime.errors import CaseError
from equilibrium.solvers.arrays import Floats

# The columns that are read, counted from zero.
_BUS = {"BUS_I": 0, "BUS_TYPE": 1, "PD": 2, "GS": 4}
_GEN = {"GEN_BUS": 0, "GEN_STATUS": 7, "PMAX": 8, "PMIN": 9}
_BRANCH = {"F_BUS": 0, "T_BUS": 1, "BR_R": 2, "BR_X": 3, "RATE_A": 5, "TAP": 8, "SHIFT": 9, "BR_STATUS": 10}
_DCLINE = {"F_BUS": 0, "T_BUS": 1, "BR_STATUS": 2, "PMIN": 9, "PMAX": 10, "LOSS0": 15, "LOSS1": 16}
_NO_LIMIT = 1e10  # MW; MATPOWER takes a rating of this or more as none
_PRINTED_ROUNDING = 1e-4  # relative; a straight cost, printed to a few digits, has slopes that dip by this much


def read_matpower(path: Path, series: bool) -> Imported:
    """`series` takes each line's susceptance as x/(r² + x²), with no taps or shifts."""
    try:
        script, grid = interpret(path), Imported(0.0)
        check_fields(script, grid)
        grid.base_mva = _base(script)
        _check_tables(script)
        where = f"{path}: line"
        live = _read_buses(script, grid, where)
        _read_branches(script, grid, where, live, series)
        with np.errstate(all="ignore"):  # what overflows is refused with the case's other numbers
            _read_units(script, grid, where, live)
            _read_dc_lines(script, grid, where, live)
            name_unused_columns(script, grid)
    except CaseError as error:
        raise error.within(str(path)) from None
    grid.faults = {key: f"{path}: {fault}" for key, fault in grid.faults.items()}
    return grid


def _base(script: Script) -> float:
    base = script.values.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < np.inf:
        raise CaseError("mpc.baseMVA is missing or not a positive number; is this a MATPOWER case?")
    return base.item()


def _check_tables(script: Script) -> None:
    """Everything that keeps the main tables from being read, together."""
    problems: list[str] = []
    known: set[float] = set()
    tables = [("bus", "bus", _BUS), ("gen", "supplier", _GEN), ("branch", "line", _BRANCH)]
    for name, table, columns in tables + [("dcline", "link", _DCLINE)] * ("dcline" in script.values):
        try:
            check_rows({table: len(script.row_lines.get(name, ()))})
            rows = _table(script, name, columns)
        except CaseError as error:
            problems += error.problems
            continue
        for line, values in rows:
            if len(problems) > MOST_PROBLEMS:
                break
            for column, value in zip(columns, values, strict=True):
                if value != value:
                    problems.append(f"line {line}: {column} is NaN; give a number")
                elif column == "BUS_I":
                    if not value.is_integer() or value in known:
                        problems.append(f"line {line}: bus number {value:g} is repeated or not a whole number")
                    known.add(value)
                elif column.endswith("_BUS") and value not in known:
                    problems.append(f"line {line}: bus {value:g} is not in mpc.bus; add it, or correct {column}")
    if problems:
        raise CaseError(*problems)


def _table(script: Script, name: str, columns: dict[str, int]) -> list[tuple[int, list[float]]]:
    """Each row's line in the file, and its values in `columns`."""
    matrix, needed = script.values.get(name), max(columns.values()) + 1
    if not isinstance(matrix, np.ndarray):
        raise CaseError(f"mpc.{name} is missing")
    if not matrix.size:
        return []
    if matrix.shape[1] < needed:
        raise CaseError(f"line {script.lines[name]}: mpc.{name} has {matrix.shape[1]} columns, and needs {needed}")
    values = matrix[:, list(columns.values())].astype(float)
    for i in (i for i, column in enumerate(columns) if column in ("RATE_A", "PMIN", "PMAX")):
        values[:, i] = np.where(np.abs(values[:, i]) >= _NO_LIMIT, np.copysign(np.inf, values[:, i]), values[:, i])
    return list(zip(script.row_lines[name], values.tolist(), strict=True))


def _read_buses(script: Script, grid: Imported, where: str) -> dict[float, str | None]:
    """Each bus number's name, or None if the bus is marked isolated."""
    live: dict[float, str | None] = {}
    areas = script.values["bus"][:, 6:7].ravel().tolist()
    several = len(set(areas)) > 1 and np.isfinite(areas).all()
    for i, (line, (number, kind, load, shunt)) in enumerate(_table(script, "bus", _BUS)):
        live[number] = None if kind == 4 else str(int(number))
        if kind != 4:
            grid.buses.append(
                {"name": live[number], "load": load, "shunt": shunt} | ({"area": f"{areas[i]:.15g}"} if several else {})
            )
            grid.places.add("bus", Place(live[number], where, line))
    grid.note_left_out("isolated bus", [f"{number:.0f}" for number, name in live.items() if name is None])
    return live


def _read_branches(script: Script, grid: Imported, where: str, live: dict[float, str | None], series: bool) -> None:
    rows, left_out = _table(script, "branch", _BRANCH), []
    reversed_angles = []
    angles = script.values["branch"][:, 11:13].tolist()
    for i, (line, (start, end, resistance, reactance, rate, tap, shift, status)) in enumerate(rows):
        row: Row = {"name": f"L{i + 1}", "from": live[start], "to": live[end]}
        if status <= 0 or None in row.values() or (series and resistance and not reactance):
            left_out.append(row["name"])
            continue
        if not reactance:
            grid.faults["line", row["name"]] = (
                f"line {line}: {row['name']} has zero reactance, so its DC flow is undefined; give it a small one"
            )
        elif series:
            row["reactance"] = reactance + resistance * resistance / reactance
        else:
            row |= {"reactance": reactance, "tap": tap or 1.0, "shift": shift}
        if rate and rate < np.inf:
            row["limit"] = rate
        if len(angles[i]) == 2 and any(angles[i]):  # two zeros mean no limit
            least, most = angles[i]
            if least <= most:
                row |= {"angle_min": least} if least > -360 else {}
                row |= {"angle_max": most} if most < 360 else {}
            else:
                reversed_angles.append(f"line {line}: ANGMIN ({least:g}) should be no more than ANGMAX ({most:g})")
        grid.lines.append(row)
        grid.places.add("line", Place(row["name"], where, line))
    if reversed_angles:
        hint = "if columns 12 and 13 are a solved case's flows, give the file mpc.version = '1'"
        raise CaseError(f"{reversed_angles[0]}; {hint}", *reversed_angles[1:MOST_PROBLEMS])
    grid.note_left_out("open line", left_out)


def _read_units(script: Script, grid: Imported, where: str, live: dict[float, str | None]) -> None:
    rows, left_out = _table(script, "gen", _GEN), []
    costs = script.values.get("gencost")
    if not isinstance(costs, np.ndarray) or not costs.size:
        costs = None
    elif len(costs) not in (len(rows), 2 * len(rows)):  # a second half prices reactive power
        raise CaseError(f"line {script.lines['gencost']}: mpc.gencost has {len(costs)} rows for {len(rows)} units")
    floor, unbounded = grid.floor([limit for _, values in rows for limit in values[2:]]), []
    for i, (line, (bus, status, most, least)) in enumerate(rows):
        row: Row = {"name": f"G{i + 1}", "bus": live[bus], "min": floor if least == -np.inf else least, "max": most}
        if status <= 0 or row["bus"] is None:
            left_out.append(row["name"])
            continue
        unbounded += [row["name"]] * (least == -np.inf)
        grid.places.add("supplier", Place(row["name"], where, line))
        try:
            if costs is None:
                raise CaseError("has no cost, as mpc.gencost is missing")
            line = script.row_lines["gencost"][i]
            row |= unit_cost(costs[i], row["min"], most)
        except CaseError as fault:
            grid.faults["supplier", row["name"]] = (
                f"line {line}: {row['name']} {fault}; give it an intercept and a slope in a case file, or with --set"
            )
        grid.suppliers.append(row | {"strategic": False})
    grid.note_left_out("offline unit", left_out)
    grid.note_floor(unbounded, floor)


def _read_dc_lines(script: Script, grid: Imported, where: str, live: dict[float, str | None]) -> None:
    """As after `toggle_dcline`: the far end gets the flow less LOSS0 + LOSS1 × flow."""
    rows = _table(script, "dcline", _DCLINE) if "dcline" in script.values else []
    costs = script.values.get("dclinecost")
    if not isinstance(costs, np.ndarray) or not costs.size:
        costs = None
    elif len(costs) != len(rows):
        line = script.lines["dclinecost"]
        raise CaseError(f"line {line}: mpc.dclinecost has {len(costs)} rows for {len(rows)} DC lines")
    buses, left_out, curved = {bus["name"]: bus for bus in grid.buses}, [], []
    links: list[tuple[Row, Floats, Floats]] = []
    for i, (line, (start, end, status, least, most, fixed_loss, loss)) in enumerate(rows):
        row: Row = {"name": f"DC{i + 1}", "from": live[start], "to": live[end]}
        if status <= 0 or None in row.values():
            left_out.append(row["name"])
            continue
        try:
            cost = 0.0 if costs is None else flat_price(unit_cost(costs[i], least, most))
        except CaseError as fault:
            raise CaseError(f"line {script.row_lines['dclinecost'][i]}: {row['name']} {fault}") from None
        curved += [row["name"]] * (cost is None)
        buses[row["to"]]["shunt"] += fixed_loss
        links.append((row | {"efficiency": 1 - loss, "cost": cost or 0.0}, np.array([least]), np.array([most])))
        grid.places.add("link", Place(row["name"], where, line))
    grid.caution(
        "link",
        [row["name"] for row, _, _ in links],
        "The DC lines in mpc.dcline carry power, with LOSS0 as a shunt at the far end, as after toggle_dcline; "
        "MATPOWER's default run ignores them, as a status of 0 does here",
    )
    grid.add_links(links)
    grid.caution("link", curved, "A link's cost is one price, so a cost that is not linear is left out")
    grid.note_left_out("open DC line", left_out)


def flat_price(cost: Row) -> float | None:
    """The one marginal cost of what `unit_cost` gave, if it has only one."""
    prices = {price for _, price in cost["blocks"]} if "blocks" in cost else {cost.get("intercept")}
    return prices.pop() if len(prices) == 1 and not cost.get("slope") else None


def unit_cost(row: Floats, least: float, most: float) -> Row:
    """A supplier's keys for one row of `gencost`."""
    if len(row) < 5 or row[0] not in (1, 2) or not float(row[3]).is_integer() or row[3] < 1:
        raise CaseError("has a cost row that is neither piecewise (1) nor polynomial (2) with a count of terms")
    count = int(row[3]) * (2 if row[0] == 1 else 1)
    terms = row[4 : 4 + count]
    if len(terms) < count or not np.isfinite(terms).all():
        raise CaseError(f"has a cost row with fewer than the {count} finite terms that it announces")
    if row[0] == 1:
        return _piecewise(terms[0::2], terms[1::2], least, most)
    if terms[:-3].any():
        return {"curve": _derivative(terms[::-1].tolist()), "fixed_cost": float(terms[-1])}
    constant, linear, quadratic = [*terms[::-1].tolist(), 0.0, 0.0][:3]
    return {"intercept": linear, "slope": 2 * quadratic, "fixed_cost": constant}


def _derivative(coefficients: list[float]) -> str:
    """The marginal cost as an expression in q, from the cost's coefficients by rising power."""
    powers = ["", "*q", *(f"*q^{power}" for power in range(2, len(coefficients)))]
    terms = [f"{n * coefficient!r}{powers[n - 1]}" for n, coefficient in enumerate(coefficients) if n and coefficient]
    return " + ".join(terms).replace("+ -", "- ")


def _piecewise(outputs: Floats, costs: Floats, least: float, most: float) -> Row:
    """Blocks for a piecewise-linear cost, whose end pieces MATPOWER extends to the unit's limits."""
    if len(outputs) < 2 or (np.diff(outputs) <= 0).any():
        raise CaseError("has a piecewise cost whose outputs do not rise")
    prices = np.diff(costs) / np.diff(outputs)
    if (np.diff(prices) < -_PRINTED_ROUNDING * np.abs(prices[1:])).any():
        raise CaseError("has a piecewise cost that is not convex")
    prices = np.maximum.accumulate(prices)
    piece = np.searchsorted(outputs[1:-1], 0.0)
    fixed_cost = float(costs[piece] - prices[piece] * outputs[piece])
    start = min(least, 0.0)
    end = most if most < np.inf else 1e9
    sizes = np.diff(np.clip([start, *outputs[1:-1], end], start, end))
    blocks = [[size, price] for size, price in zip(sizes.tolist(), prices.tolist(), strict=True) if size > 0]
    return ({"blocks": blocks} if blocks else {"intercept": float(prices[piece]), "slope": 0.0}) | {
        "fixed_cost": fixed_cost
    }
