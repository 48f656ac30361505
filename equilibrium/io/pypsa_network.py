"""PyPSA networks, read as `Network.optimize` reads them, with each snapshot as a scenario."""

from pathlib import Path
from typing import Any

import networkx
import numpy as np
import pandas as pd
import pypsa
import xarray

from equilibrium.case.input_limits import check_bytes, check_rows
from equilibrium.io.imported_grid import Imported, Row
from equilibrium.io.text import check_file
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import counted, listed
from equilibrium.solvers.arrays import Floats

_BASE_MVA = 100.0
_BRANCHES = {"Line": "lines", "Transformer": "transformers"}


def read_saved(path: Path) -> Any:
    """A netCDF file, or a folder of CSV files."""
    network = pypsa.Network()
    with pypsa.option_context("general.allow_network_requests", False):  # PyPSA would look online for an update
        if path.is_dir():
            for file in path.glob("*.csv"):
                check_file(file)
            network.import_from_csv_folder(path)
        else:
            check_file(path)
            with xarray.open_dataset(path, engine="netcdf4", create_default_indexes=False) as data:
                check_bytes(data.nbytes, what="unpacked, the network")
            network.import_from_netcdf(path)
    return network


def convert(network: Any) -> Imported:
    if network.buses.empty:
        raise CaseError("the network has no buses")
    _refuse(network)
    sizes = {"bus": network.buses, "line": network.lines, "supplier": network.generators, "scenario": network.snapshots}
    check_rows({table: len(rows) for table, rows in sizes.items()})
    grid = Imported(_BASE_MVA)
    weights = network.snapshot_weightings["objective"].tolist()
    grid.scenarios = [{"name": n, "hours": w} for n, w in zip(_snapshot_names(network), weights, strict=True)]
    _add_buses(network, grid)
    _add_branches(network, grid)
    _add_generators(network, grid)
    _list_the_rest(network, grid)
    if len(weights) == 1:
        grid.scenarios = []
    else:
        grid.notes.append("Each of PyPSA's snapshots is a scenario, which lasts for its objective weighting.")
    return grid


def _active(network: Any, table: str) -> pd.DataFrame:
    rows = getattr(network, table, pd.DataFrame())
    return rows[rows["active"]] if "active" in rows else rows


def _names(rows: pd.DataFrame, which: Any = slice(None)) -> list[str]:
    return [str(name) for name in rows.index[which]]


def _series(network: Any, component: str, key: str, rows: pd.DataFrame) -> Floats:
    """Snapshots by rows."""
    return network.get_switchable_as_dense(component, key).reindex(columns=rows.index).to_numpy(float)


def _refuse(network: Any) -> None:
    """What would give other prices, however the rest were read."""
    if network.has_scenarios or len(network.investment_periods):
        raise CaseError("investment periods and stochastic scenarios cannot be represented; pass one at a time")
    problems = []
    for table, kind in (("links", "link"), ("processes", "process")):
        if names := _names(_active(network, table)):
            problems.append(
                f"{counted(len(names), kind)} ({listed(names, 4)}) cannot be represented, as flows here follow the "
                "lines' reactances; set active = False, and give the transfers as loads"
            )
    for table, key in (("generators", "p_nom"), ("lines", "s_nom"), ("transformers", "s_nom")):
        rows = _active(network, table)
        if names := _names(rows, rows[f"{key}_extendable"].to_numpy(bool)):
            problems.append(
                f"{table} {listed(names, 4)}: an extendable {key} is an investment, which cannot be represented; "
                "fix it first, as with n.optimize.fix_optimal_capacities()"
            )
    if problems:
        raise CaseError(*problems)


def _snapshot_names(network: Any) -> list[str]:
    names = [str(snapshot) for snapshot in network.snapshots]
    whole = isinstance(network.snapshots, pd.DatetimeIndex) and all(name.endswith(":00") for name in names)
    return [name[:16] for name in names] if whole and network.snapshots.tz is None else names


def _varying(grid: Imported, key: str, name: str, values: Floats, usual: float) -> float:
    """Put values that change into the scenarios, and return the one for the case itself."""
    if (values == values[0]).all():
        return float(values[0])
    for scenario, value in zip(grid.scenarios, values.tolist(), strict=True):
        scenario.setdefault(key, {})[name] = value
    return float(usual)


def _add_buses(network: Any, grid: Imported) -> None:
    loads = _active(network, "loads")
    if strays := _names(loads, ~loads["bus"].isin(network.buses.index).to_numpy()):
        raise CaseError(f"loads {listed(strays)}: the bus is not in the network")
    taken = np.zeros((len(network.buses), len(network.snapshots)))
    drawn = -loads["sign"].to_numpy(float) * _series(network, "Load", "p_set", loads)
    np.add.at(taken, network.buses.index.get_indexer(loads["bus"]), drawn.T)
    for name, values in zip(_names(network.buses), taken, strict=True):
        grid.buses.append({"name": name, "load": _varying(grid, "load", name, values, values.mean())})


def _add_branches(network: Any, grid: Imported) -> None:
    """PyPSA works out the impedances, on a copy so that the user's network stays as it is."""
    copy = pypsa.Network()
    for table in ("buses", "line_types", "transformer_types", *_BRANCHES.values()):
        setattr(copy, table, getattr(network, table).copy())
    copy.calculate_dependent_values()
    branches = {component: _active(copy, table) for component, table in _BRANCHES.items()}
    graph = networkx.MultiGraph([ends for rows in branches.values() for ends in zip(rows.bus0, rows.bus1, strict=True)])
    bridges = set(map(frozenset, networkx.bridges(graph)))
    for component, rows in branches.items():
        limits = rows["s_nom"].to_numpy(float) * _series(network, component, "s_max_pu", rows)
        direct = rows["bus0"].map(network.buses["carrier"]) == "DC"
        impedances = _BASE_MVA * rows["x_pu_eff"].where(~direct, rows["r_pu_eff"])
        clash = component == "Transformer" and rows.index.isin(network.lines.index).any()
        for name, start, end, x, limit in zip(_names(rows), rows.bus0, rows.bus1, impedances, limits.T, strict=True):
            name = f"transformer {name}" if clash else name
            row: Row = {
                "name": name,
                "from": start,
                "to": end,
                "limit": _varying(grid, "limit", name, limit, limit.max()),
            }
            if x or frozenset((start, end)) in bridges:  # outside any loop, the reactance changes nothing
                row["reactance"] = x or 1.0
            else:
                grid.faults["line", name] = (
                    f"{name} has zero reactance, so its DC flow is undefined; give it a small one"
                )
            grid.lines.append(row)
        grid.note_left_out(f"inactive {component.lower()}", _inactive(network, _BRANCHES[component]))


def _inactive(network: Any, table: str) -> list[str]:
    rows = getattr(network, table)
    return _names(rows, ~rows["active"].to_numpy(bool))


def _add_generators(network: Any, grid: Imported) -> None:
    """One whose sign is negative is a consumer. A committable one may always be off, so it has no minimum."""
    rows = _active(network, "generators")
    keys = ("p_min_pu", "p_max_pu", "p_set", "marginal_cost", "marginal_cost_quadratic")
    series = zip(*(_series(network, "Generator", key, rows).T for key in keys), strict=True)
    problems = []
    for name, unit, (low, high, fixed, cost, square) in zip(_names(rows), rows.itertuples(), series, strict=True):
        size, side = abs(unit.sign) or 1.0, -1 if unit.sign < 0 else 1
        low, high = (np.where(share == 0, 0.0, share * unit.p_nom) for share in (low, high))
        low = np.minimum(low, 0) if unit.committable else low
        low, high = (size * np.where(np.isnan(fixed), bound, fixed) for bound in (low, high))
        # A scenario's max overrides the min, which gives the units that must run at their availability.
        if (np.minimum(low.max(), high) != low).any() or high.min() < min(low.max(), 0) or np.ptp(square):
            problems.append(
                f"generator {name}: a minimum or a quadratic cost that changes between snapshots, or a minimum above "
                "the maximum, cannot be represented; give it one value, or pass one snapshot"
            )
        prices = side * cost / size
        row: Row = {
            "name": name,
            "bus": unit.bus,
            "intercept": _varying(grid, "intercept", name, prices, prices.mean()),
            "slope": float(2 * side * square[0] / size**2),
            "min": float(low.max()),
            "max": _varying(grid, "max", name, high, high.max()),
        }
        if side > 0:
            grid.suppliers.append(row | {"strategic": False})
        else:
            grid.consumers.append(row)
    if problems:
        raise CaseError(*problems)
    grid.note_left_out("inactive generator", _inactive(network, "generators"))
    grid.note_left_out("inactive load", _inactive(network, "loads"))


def _list_the_rest(network: Any, grid: Imported) -> None:
    for table, kind in (("storage_units", "storage unit"), ("stores", "store")):
        grid.caution(kind, _names(_active(network, table)), "Storage cannot be represented, and is left out")
    grid.caution("constraint", _names(network.global_constraints), "Global constraints are left out")
    units = _active(network, "generators")
    ramps = [np.isfinite(_series(network, "Generator", f"ramp_limit_{way}", units)).any(0) for way in ("up", "down")]
    for which, consequence in (
        (units["committable"], "Commitment cannot be represented, so these have no minimum and no start-up cost"),
        (ramps[0] | ramps[1], "Ramp limits between snapshots are left out"),
        (np.isfinite(units[["e_sum_min", "e_sum_max"]]).any(axis=1), "Limits on total energy are left out"),
    ):
        grid.caution("generator", _names(units, np.asarray(which, bool)), consequence)
    transformers, shunts = _active(network, "transformers"), _active(network, "shunt_impedances")
    shifted = _names(transformers, transformers["phase_shift"].to_numpy() != 0)
    grid.caution("transformer", shifted, "Phase shifts are left out; a line's shift can give them")
    grid.caution(
        "shunt", _names(shunts, shunts["g"].to_numpy() != 0), "Shunts draw nothing, as in PyPSA's optimisation"
    )
    for table in _BRANCHES.values():
        rows = _active(network, table)
        bounded = _names(rows, np.isfinite(rows[["v_ang_min", "v_ang_max"]]).any(axis=1).to_numpy())
        grid.caution(table[:-1], bounded, "Angle limits are left out; a line's angle_min and angle_max can give them")
