"""Name all that a network holds and `rundcopp` would pass over, from the installed pandapower's own schemas."""

from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from pandapower.network_structure import get_structure_dict

from equilibrium.io.imported_grid import Imported
from equilibrium.io.pandapower_net.costs import Element
from equilibrium.io.pandapower_net.names import row_names
from equilibrium.io.pandapower_net.units import UNITS
from equilibrium.io.unknown_columns import list_unknown_columns
from equilibrium.runtime.wording import listed

_DESCRIBED = ("bus", "line", "trafo", "trafo3w", "impedance", "switch")  # users keep asset data in their own columns
READ = {*UNITS, *_DESCRIBED, "dcline", "shunt", "ward", "xward", "motor", "poly_cost", "pwl_cost"}
_IDLE: tuple[str, ...] = ("measurement", "group", "geodata", "std_types", "q_capability_curve_table")
_IDLE += ("characteristic", "characteristic_table", "characteristic_spline")  # read through the rows that name them
_LABELS = {"name", "type", "zone", "geo", "std_type"}


def list_unread(net: Any, grid: Imported) -> None:
    for key, rows in net.items():
        tables = list(rows.values()) if isinstance(rows, dict) else [rows]
        if key.startswith(("_", "res_")) or key.endswith(_IDLE):
            continue
        if not any(isinstance(table, pd.DataFrame) and len(table) for table in tables):
            continue
        if isinstance(rows, pd.DataFrame) and "in_service" in rows:
            names, live = row_names(rows, key), rows["in_service"].astype(bool)
            grid.note_left_out(f"out-of-service {key}", list(names[~live]))
            if key not in READ:
                grid.caution(f"{key} element", list(names[live]), "Not part of a DC optimal power flow, and left out")
        elif key not in READ:
            grid.doubt(f"The table '{key}' is not part of a DC optimal power flow, and is left out.")
        if key in READ:
            _list_columns(rows, key, grid)


def _list_columns(rows: pd.DataFrame, table: str, grid: Imported) -> None:
    known = set(get_structure_dict()[table])
    if not table.endswith("_cost"):
        known |= set(getattr(import_module(f"pandapower.network_schema.{table}"), f"{table}_schema").columns)
    unset = {key: rows[key].isna().to_numpy() if key in rows else np.ones(len(rows), bool) for key in known - _LABELS}
    unknown = rows[[key for key in rows if key not in known | _LABELS]].set_axis(row_names(rows, table))
    list_unknown_columns(grid, "pandapower", table, unknown, unset, table in _DESCRIBED)


def list_unused_costs(net: Any, unused: list[Element], grid: Imported) -> None:
    """Those of elements that are not dispatched. One that is out of service is listed as that."""
    strays, fixed = [], []
    for table, index in unused:
        if table not in (*UNITS, "dcline") or index not in net[table].index:
            strays.append(f"{table} {index}")
        elif table in ("sgen", "load", "storage") and net[table].at[index, "in_service"]:
            fixed.append(row_names(net[table], table)[index])
    if strays:
        grid.doubt(f"Costs are given for {listed(strays, 4)}, which the network does not dispatch, and are left out.")
    grid.caution("unit", fixed, "A cost is left out where the element is not controllable, or no slack reaches it")
