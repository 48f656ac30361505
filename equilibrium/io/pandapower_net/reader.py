"""pandapower networks, read as `rundcopp` reads them: pandapower itself reduces them to buses and branches."""

from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from pandapower.auxiliary import _init_rundcopp_options
from pandapower.pd2ppc import _pd2ppc

from equilibrium.case.input_limits import check_rows
from equilibrium.io.imported_grid import Imported, Row
from equilibrium.io.pandapower_net.costs import cost_rows
from equilibrium.io.pandapower_net.names import lookups, make_distinct, row_names
from equilibrium.io.pandapower_net.units import add_dc_lines, add_units
from equilibrium.io.pandapower_net.unread import READ, list_unread, list_unused_costs
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import counted, listed

MOST_INDEX = 10_000_000  # pandapower makes arrays as long as the largest index
_STEERED = ("line_dc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar")


def convert(network: Any) -> Imported:
    _refuse({key: rows for key, rows in network.items() if isinstance(rows, pd.DataFrame) and len(rows)})
    net = deepcopy(network)
    costs, tapped = cost_rows(net), _drop_unbuilt(net)
    net.update({key: net[key][:0] for key in ("poly_cost", "pwl_cost")})  # pandapower would refuse or misread some
    net.pop("q_capability_characteristic", None)  # objects, which bound only reactive power
    _init_rundcopp_options(net, check_connectivity=True, switch_rx_ratio=0.5, delta=0, trafo3w_losses="hv")
    whole, reduced = _pd2ppc(net)
    grid = Imported(float(reduced["baseMVA"]))
    buses = _add_buses(net, reduced, grid)
    _add_branches(net, whole, reduced, buses, grid)
    dispatched = add_units(net, reduced, costs, grid) | add_dc_lines(net, costs, grid)
    list_unused_costs(net, [element for element in costs if element not in dispatched], grid)
    grid.caution("transformer", tapped, "An impedance that follows the tap is taken at its rated value")
    list_unread(network, grid)
    return grid


def _refuse(tables: dict[str, pd.DataFrame]) -> None:
    live = {
        key: row_names(rows, key)[rows["in_service"].astype(bool)]
        for key, rows in tables.items()
        if "in_service" in rows
    }
    check_rows({"bus": len(tables.get("bus", ())), "line": len(tables.get("line", ()))})
    problems = [
        f"{counted(len(live[key]), key)} ({listed(live[key], 4)}) cannot be represented; set in_service = False, "
        "and give the transfers as a dcline, or as loads"
        for key in _STEERED
        if len(live.get(key, ()))
    ]
    problems += [
        f"{key}: the index {tables[key].index.max():,} is above the limit of {MOST_INDEX:,}; renumber with "
        "pandapower.toolbox.create_continuous_elements_index"
        for key in (*sorted(READ), "bus_dc")
        if key in tables and tables[key].index.max() > MOST_INDEX
    ]
    if not len(live.get("ext_grid", ())) and not ("gen" in tables and tables["gen"]["slack"].any()):
        problems.append("there is no ext_grid or slack generator in service, so pandapower would supply no bus")
    if problems:
        raise CaseError(*problems)


def _drop_unbuilt(net: Any) -> list[str]:
    """Turn off tap_dependent_impedance where a file's characteristics are not built. Returns those that had it."""
    names = []
    for table in () if "object" in net.get("characteristic", ()) else ("trafo", "trafo3w"):
        if "tap_dependent_impedance" in net[table]:
            names += list(row_names(net[table], table)[net[table].pop("tap_dependent_impedance").eq(True)])
    return names


def _add_buses(net: Any, reduced: dict[str, Any], grid: Imported) -> list[str]:
    count, position = len(reduced["bus"]), lookups(net)["bus"]
    names: dict[int, str] = {}
    fused, cut_off = [], []
    for index, name in row_names(net.bus, "bus")[net.bus["in_service"].astype(bool)].items():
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
    for table, (first, last) in lookups(net)["branch"].items():
        own = list(row_names(net[table], table).items()) if table != "switch" else []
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
    make_distinct(grid.lines, fallbacks)
    grid.note_left_out("short-circuited line", shorted)
    unlimited = [row["name"] for row in grid.lines if "limit" not in row]
    grid.note("line", unlimited, "With no max_loading_percent, a flow has no limit, as in pandapower")
