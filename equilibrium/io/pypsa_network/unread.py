"""Name all that a network sets and the reader did not read, from the installed PyPSA's own list of defaults."""

import re

import numpy as np
import pandas as pd

from equilibrium.io.pypsa_network.tables import Table
from equilibrium.io.unknown_columns import list_unknown_columns
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools

_READ_ELSEWHERE = {"SubNetwork", "Shape", "LineType", "TransformerType", "GlobalConstraint"}
_DESCRIBED = {"Bus", "Carrier", "Line", "Transformer"}  # users keep maps and asset data in these tables' own columns
_KNOWN = {*_DESCRIBED, "Generator", "Load", "Link", "Process", "StorageUnit", "Store", "ShuntImpedance"}

# What cannot change a dispatch, once capacities are fixed and there is one investment period.
_IDLE = re.compile(
    "name|type|carrier|unit|location|color|nice_name|weight|length|terrain_factor"  # labels
    "|control|q_set|v_nom|v_mag_pu_(set|min|max)"  # the AC power flow
    "|[pse]_nom_(mod|min|max|set)|n_mod|(capital|overnight|fom)_cost|discount_rate|build_year|lifetime"  # investment
    "|max_(relative_)?growth|.*_per_period"
    "|(start_up|shut_down|stand_by)_cost|min_(up|down)_time|(up|down)_time_before"  # need `committable`, which is named
    r"|maintenance_(duration|pu|events)|cyclic_delay\d*"  # need `maintainable` or a `delay`, which are named
)
_IDLE_IN = {
    "Bus": {"x", "y"},
    "Carrier": {"co2_emissions"},  # with a generator's efficiency, it needs a global constraint, which is named
    "Generator": {"efficiency"},
    "ShuntImpedance": {"bus", "b", "sign"},
}
_CONSEQUENCES = {
    "e_sum_min": "Limits on total energy (e_sum_min) are left out",
    "e_sum_max": "Limits on total energy (e_sum_max) are left out",
    "g": "Shunts draw nothing, as in PyPSA's optimisation",
    "maintainable": "Scheduled maintenance (maintainable) cannot be represented, and is left out",
    "v_ang_min": "v_ang_min is left out, as in PyPSA's optimisation",
}


def list_unread(tables: dict[str, Table]) -> None:
    for kind, table in tables.items():
        if kind in _KNOWN:
            _list_attributes(table)
            _list_series(table)
        elif kind not in _READ_ELSEWHERE:
            table.caution(np.ones(len(table.names)), "This kind of component cannot be represented, and is left out")
    constraints = tables["GlobalConstraint"]
    names = [
        f"{name} at a shadow price of {abs(price):.6g}" if price else name
        for name, price in zip(constraints.names, np.nan_to_num(constraints.numbers("mu")), strict=True)
    ]
    constraints.grid.caution("constraint", names, "Global constraints are left out")


def _is_idle(table: Table, key: str) -> bool:
    status = table.component.defaults["status"].get(key, "")
    return "Output" in status or bool(_IDLE.fullmatch(key)) or key in _IDLE_IN.get(table.component.name, ())


def _list_attributes(table: Table) -> None:
    defaults = table.component.defaults["default"]
    changed = {key: _changed(table, key, default) for key, default in defaults.items() if not _is_idle(table, key)}
    for key, which in changed.items():
        if key not in table.read:
            table.caution(which, _CONSEQUENCES.get(key, f"The attribute {key} cannot be represented, and is left out"))
    for key, frame in getattr(table.component, "piecewise", {}).items():
        if key not in table.curves_read and not _is_idle(table, key) and not frame.empty:
            curved = table.rows.index.isin(frame.dropna(axis=1, how="all").columns.get_level_values(0))
            table.caution(curved, f"A piecewise {key} cannot be represented, and is left out")
    unknown = [
        key for key in table.rows if key not in defaults and key not in table.read and not _is_idle(table, str(key))
    ]
    rows = table.rows[unknown].set_axis(table.names)
    unset = {key: ~which for key, which in changed.items()}
    list_unknown_columns(table.grid, "PyPSA", table.kind, rows, unset, table.component.name in _DESCRIBED)


def _changed(table: Table, key: str, default: object) -> Bools:
    """Whether each component sets the attribute, as one value or as a series."""

    def differs(values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        return values.notna() & (values != default)

    changed = differs(table.rows[key]).to_numpy(bool) if key in table.rows else np.zeros(len(table.rows), bool)
    if (series := table.component.dynamic.get(key)) is not None and series.shape[1]:
        changed = changed | table.rows.index.isin(series.columns[differs(series).any()])
    return changed


def _list_series(table: Table) -> None:
    """Series that PyPSA keeps and never looks at."""
    varying, place = table.component.defaults["varying"], f"{table.component.list_name}_t"
    for key, series in table.component.dynamic.items():
        if not series.shape[1] or _is_idle(table, key) or key.startswith("mu_"):  # the duals of a solved network
            continue
        strays = [f"'{name}'" for name in series.columns.difference(table.component.static.index)]
        if not varying.get(key, False):
            names = listed(map(str, series.columns), 4)
            table.grid.doubt(f"PyPSA has no series {place}.{key}, so it is left out ({names}).")
        elif strays:
            table.grid.doubt(
                f"In {place}.{key}, no {table.kind} is named {listed(strays, 4)}, so that series is left out."
            )
