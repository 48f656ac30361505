"""pandapower networks, read as `rundcopp` reads them: pandapower itself reduces them to buses and branches."""

import json
from copy import deepcopy
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd
from pandapower.auxiliary import _init_rundcopp_options
from pandapower.convert_format import convert_format
from pandapower.opf.make_objective import _make_objective
from pandapower.pd2ppc import _pd2ppc

from equilibrium.case.fields import tidy_name
from equilibrium.case.input_limits import check_rows
from equilibrium.io.imported_grid import Imported, Row
from equilibrium.io.matpower.reader import unit_cost
from equilibrium.io.text import read_text
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import counted, listed

MOST_INDEX = 10_000_000  # pandapower makes arrays as long as the largest index
_UNLIMITED = 1e9  # pandapower's stand-in for no limit
_UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_READ = {*_UNITS, "bus", "line", "trafo", "trafo3w", "impedance", "shunt", "ward", "xward", "motor"}
_STEERED = ("dcline", "line_dc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")
_DTYPES = {"bool", "float64", "float32", "int64", "int32", "uint32", "uint64", "Int64", "boolean"}


def read_json(path: Path) -> Any:
    """Only tables and plain values are taken. pandapower's own loader would import the modules that a file names."""
    try:
        saved = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise CaseError(f"not valid JSON: {error}") from None
    if not isinstance(saved, dict) or saved.get("_class") != "pandapowerNet":
        raise CaseError("this is not a network saved by pandapower.to_json, the only JSON that is read")
    content = json.loads(saved["_object"]) if isinstance(saved["_object"], str) else saved["_object"]
    net = pandapower.create_empty_network()
    net["format_version"] = content.get("version")
    for key, value in content.items():
        if isinstance(value, dict) and value.get("_class") == "DataFrame" and not key.startswith(("_", "res_")):
            net[key] = _frame(value)
        elif key in ("name", "version", "format_version", "sn_mva", "f_hz"):
            value = value["_object"] if isinstance(value, dict) else value  # as NumPy's numbers are saved
            net[key] = float(value) if key in ("sn_mva", "f_hz") else str(value or "")
    for table in ("controller", "characteristic", "protection"):  # these hold objects, which stay unbuilt
        if "object" in net.get(table, ()):
            net[table]["object"] = None
    convert_format(net)
    return net


def _frame(saved: dict[str, Any]) -> pd.DataFrame:
    table = json.loads(saved["_object"])
    if saved.get("orient", "split") != "split":
        return pd.DataFrame(table)
    frame = pd.DataFrame(
        table["data"], pd.Index(table["index"], None if table["index"] else int), table["columns"], object
    )
    types = {key: kind for key, kind in saved.get("dtype", {}).items() if key in frame and kind in _DTYPES}
    return frame.astype(types, errors="ignore")


def convert(network: Any) -> Imported:
    tables = {key: rows for key, rows in network.items() if isinstance(rows, pd.DataFrame) and len(rows)}
    live = {
        key: _names(rows, key)[rows["in_service"].astype(bool)] for key, rows in tables.items() if "in_service" in rows
    }
    _refuse(tables, live)
    net = deepcopy(network)
    costs = {key: net[key] for key in ("poly_cost", "pwl_cost")}
    net.update({key: rows[:0] for key, rows in costs.items()})
    _init_rundcopp_options(net, check_connectivity=True, switch_rx_ratio=0.5, delta=0, trafo3w_losses="hv")
    whole, reduced = _pd2ppc(net)
    grid = Imported(float(reduced["baseMVA"]))
    buses = _add_buses(net, reduced, grid)
    _add_branches(net, whole, reduced, buses, grid)
    _add_units(net, reduced, costs, buses, grid)
    for key, names in live.items():
        if key not in _READ:
            grid.caution(f"{key} element", list(names), "Not part of a DC optimal power flow, and left out")
        grid.note_left_out(f"out-of-service {key}", list(_names(tables[key], key).drop(names.index)))
    grid.caution("storage unit", list(live.get("storage", ())), "Storage has no limit on its energy, as in pandapower")
    return grid


def _refuse(tables: dict[str, pd.DataFrame], live: dict[str, pd.Series]) -> None:
    check_rows({"bus": len(tables.get("bus", ())), "line": len(tables.get("line", ()))})
    problems = [
        f"{counted(len(live[key]), key)} ({listed(live[key], 4)}) cannot be represented, as flows here follow the "
        "lines' reactances; set in_service = False, and give the transfers as loads"
        for key in _STEERED
        if len(live.get(key, ()))
    ]
    problems += [
        f"{key}: the index {tables[key].index.max():,} is above the limit of {MOST_INDEX:,}; renumber with "
        "pandapower.toolbox.create_continuous_elements_index"
        for key in (*_READ, "bus_dc")
        if key in tables and tables[key].index.max() > MOST_INDEX
    ]
    if not len(live.get("ext_grid", ())) and not ("gen" in tables and tables["gen"]["slack"].any()):
        problems.append("there is no ext_grid or slack generator in service, so pandapower would supply no bus")
    if problems:
        raise CaseError(*problems)


def _names(rows: pd.DataFrame, table: str) -> pd.Series:
    """The table's own names if each row has a different one, and else its index."""
    names = rows["name"].map(lambda name: "" if pd.isna(name) else str(tidy_name(name))) if "name" in rows else None
    if names is not None and names.is_unique and all(names) and (table == "bus" or not any(map(str.isdigit, names))):
        return names
    return pd.Series([f"{'' if table == 'bus' else table}{index}" for index in rows.index], rows.index, object)


def _distinct(rows: list[Row], fallbacks: list[str]) -> None:
    """Names from different tables may clash."""
    if len({row["name"] for row in rows}) < len(rows):
        for row, name in zip(rows, fallbacks, strict=True):
            row["name"] = name


def _lookups(net: Any) -> Any:
    """Where each table's rows went in the reduced network."""
    return net._pd2ppc_lookups  # noqa: SLF001, RUF100  (pandapower has no public record of it)


def _add_buses(net: Any, reduced: dict[str, Any], grid: Imported) -> list[str]:
    count, position = len(reduced["bus"]), _lookups(net)["bus"]
    names: dict[int, str] = {}
    fused, cut_off = [], []
    for index, name in _names(net.bus, "bus")[net.bus["in_service"].astype(bool)].items():
        if position[index] >= count:
            cut_off.append(name)
        elif names.setdefault(position[index], name) != name:
            fused.append(f"{name} to {names[position[index]]}")
    grid.caution("bus", cut_off, "Left out with all that they hold, as no slack reaches them")
    if fused:
        grid.notes.append(f"Closed switches join {counted(len(fused), 'bus')} to others ({listed(fused, 4)}).")
    for i, (load, shunt) in enumerate(reduced["bus"][:, [2, 4]].real.tolist()):
        grid.buses.append({"name": names.get(i, f"inner{i}"), "load": load, "shunt": shunt})
    return [bus["name"] for bus in grid.buses]


def _add_branches(net: Any, whole: dict[str, Any], reduced: dict[str, Any], buses: list[str], grid: Imported) -> None:
    labels = [(f"branch{i}", f"branch{i}") for i in range(len(whole["branch"]))]
    for table, (first, last) in _lookups(net)["branch"].items():
        own = list(_names(net[table], table).items()) if table != "switch" else []
        sides = ("-hv", "-mv", "-lv") if table == "trafo3w" else ("",)
        if len(own) * len(sides) == last - first:
            labels[first:last] = [(name + side, f"{table}{index}{side}") for side in sides for index, name in own]
    fallbacks, shorted = [], []
    used = np.flatnonzero(reduced["internal"]["branch_is"])
    for i, (start, end, x, rate, tap, shift) in zip(
        used, reduced["branch"][:, [0, 1, 3, 5, 8, 9]].real.tolist(), strict=True
    ):
        row: Row = {"name": labels[i][0], "from": buses[int(start)], "to": buses[int(end)], "reactance": x}
        if start == end:
            shorted.append(row["name"])
            continue
        grid.lines.append(row | {"tap": tap or 1.0, "shift": shift} | ({"limit": rate} if 0 < rate < 1e10 else {}))
        fallbacks.append(labels[i][1])
    _distinct(grid.lines, fallbacks)
    grid.note_left_out("short-circuited line", shorted)


def _add_units(net: Any, reduced: dict[str, Any], costs: dict[str, Any], buses: list[str], grid: Imported) -> None:
    """pandapower treats a controllable load as a generator of negative power, which is mirrored here."""
    units: dict[tuple[str, int], int] = {}  # by table and index: the row of the reduced generators
    for table in _UNITS:
        lookup = _lookups(net).get(table if table in ("ext_grid", "gen") else f"{table}_controllable")
        known = [index for index in net[table].index if lookup is not None and index < len(lookup)]
        units |= {(table, index): lookup[index] for index in known if lookup[index] >= 0}
    priced = set()
    for key, rows in costs.items():  # pandapower would give the cost of a unit out of service to the last one
        rows = rows[rows["power_type"] == "p"] if key == "pwl_cost" else rows
        net[key] = rows[np.array([owner in units for owner in zip(rows.et, rows.element, strict=True)], bool)]
        priced |= set(zip(net[key].et, net[key].element, strict=True))
    gencost = _make_objective(reduced, net)["gencost"]
    limits = reduced["gen"][:, [0, 9, 8]].real
    floor, names = grid.floor(limits[:, 1:].ravel().tolist()), {table: _names(net[table], table) for table in _UNITS}
    rows, unbounded, faults = [], [], {}
    for (table, index), at in units.items():
        bus, least, most = limits[at].tolist()
        cost, side = gencost[at].copy(), -1 if table == "load" else 1
        if side < 0:
            least, most, cost = -most, -least, _mirrored(cost)
        row: Row = {"name": names[table][index], "bus": buses[int(bus)]}
        row |= {"min": floor if least <= -_UNLIMITED else least + 0.0, "max": np.inf if most >= _UNLIMITED else most}
        try:
            if not priced:
                raise CaseError("has no cost, as the network has none")
            row |= unit_cost(cost, row["min"], row["max"]) if (table, index) in priced else {"intercept": 0, "slope": 0}
        except CaseError as fault:
            faults[table, index] = f"{fault}; give it an intercept and a slope in a case file, or with --set"
        rows.append(row)
        unbounded.append(least <= -_UNLIMITED)
    _distinct(rows, [f"{table}{index}" for table, index in units])
    for unit, row in zip(units, rows, strict=True):
        if unit in faults:
            grid.faults["consumer" if unit[0] == "load" else "supplier", row["name"]] = f"{row['name']} {faults[unit]}"
        if unit[0] == "load":
            grid.consumers.append(_as_benefit(row))
        else:
            grid.suppliers.append(row | {"strategic": False})
    grid.note_floor([row["name"] for row, loose in zip(rows, unbounded, strict=True) if loose], floor)
    free = [row["name"] for unit, row in zip(units, rows, strict=True) if priced and unit not in priced]
    grid.caution("unit", free, "No cost is given, so it is zero, as in pandapower")


def _mirrored(cost: Any) -> Any:
    """A row of `gencost`, in terms of the power taken."""
    count = int(cost[3])
    if cost[0] == 1:
        cost[4 : 4 + 2 * count] = (cost[4 : 4 + 2 * count].reshape(-1, 2)[::-1] * [-1, 1]).ravel()
    else:
        cost[4 + count % 2 : 4 + count : 2] *= -1  # the odd powers
    return cost


def _as_benefit(row: Row) -> Row:
    curve: Row = {key: 0.0 - row[key] for key in ("intercept", "slope") if key in row}
    curve |= {"blocks": [[size, -price] for size, price in row["blocks"]]} if "blocks" in row else {}
    curve |= {"curve": f"-({row['curve']})"} if "curve" in row else {}
    return {key: value for key, value in row.items() if key != "fixed_cost"} | curve
