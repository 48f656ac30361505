"""PyPSA networks, read as `Network.optimize` reads them, with each snapshot as a scenario or a period."""

from typing import Any

import numpy as np
import pandas as pd

from equilibrium.case.input_limits import check_rows
from equilibrium.io.imported_grid import Imported
from equilibrium.io.pypsa_network.branches import BASE_MVA, add_lines, add_links
from equilibrium.io.pypsa_network.generators import add_generators, add_ramp_limits
from equilibrium.io.pypsa_network.storage import add_storage_units, add_stores
from equilibrium.io.pypsa_network.tables import Table
from equilibrium.io.pypsa_network.unread import list_unread
from equilibrium.runtime.errors import CaseError

_SIZES = {"bus": "Bus", "line": "Line", "link": "Link", "supplier": "Generator", "storage": "StorageUnit"}


def convert(network: Any) -> Imported:
    _refuse(network)
    grid = Imported(BASE_MVA)
    tables = {kind: Table(network, network.components[kind], grid) for kind in sorted(network.all_components)}
    weights = network.snapshot_weightings["objective"].tolist()
    grid.scenarios = [{"name": n, "hours": w} for n, w in zip(_snapshot_names(network), weights, strict=True)]
    for table in tables.values():
        grid.note_left_out(f"inactive {table.kind}", table.inactive)
    solved = _is_solved(network, tables)
    storing = bool(tables["StorageUnit"].names or tables["Store"].names)
    hours = network.snapshot_weightings["stores" if storing else "objective"].to_numpy(float)

    _add_buses(tables["Bus"], tables["Load"], grid)
    add_lines(network, tables, solved, grid)
    add_links(tables["Link"], solved, grid)
    add_links(tables["Process"], solved, grid)
    add_ramp_limits(tables["Generator"], *add_generators(tables["Generator"], solved, grid), hours)
    add_storage_units(tables["StorageUnit"], solved, hours, grid)
    add_stores(tables["Store"], solved, hours, grid)
    list_unread(tables)

    grid.sequence |= storing
    grid.period_hours = hours.tolist()
    if len(weights) == 1 and not grid.sequence:
        grid.scenarios = []
    return grid


def _refuse(network: Any) -> None:
    if network.has_scenarios:
        raise CaseError(
            "stochastic scenarios share one investment, which cannot be represented; solve the network, and pass one "
            "of them with n.get_scenario(name)"
        )
    if len(network.investment_periods):
        raise CaseError("investment periods cannot be represented; pass the network of one period")
    sizes = {table: len(network.components[kind].static) for table, kind in _SIZES.items()}
    if not sizes["bus"]:
        raise CaseError("the network has no buses")
    check_rows(sizes | {"scenario": len(network.snapshots)})


def _is_solved(network: Any, tables: dict[str, Table]) -> bool:
    """A network may have kept its results and lost its objective, as a slice or an old file does."""
    results = (table.rows.filter(regex="^[pse]_nom_opt$") for table in tables.values())
    return bool(network.is_solved) or any(found.to_numpy().any() for found in results)


def _snapshot_names(network: Any) -> list[str]:
    names = [str(snapshot) for snapshot in network.snapshots]
    whole = isinstance(network.snapshots, pd.DatetimeIndex) and all(name.endswith(":00") for name in names)
    return [name[:16] for name in names] if whole and network.snapshots.tz is None else names


def _add_buses(buses: Table, loads: Table, grid: Imported) -> None:
    at = pd.Index(buses.names).get_indexer(loads.texts("bus"))
    loads.refuse(at < 0, "the bus is not in the network")
    taken = np.zeros((len(buses.names), len(grid.scenarios)))
    np.add.at(taken, at, -loads.numbers("sign")[:, None] * loads.series("p_set"))
    for name, values in zip(buses.names, taken, strict=True):
        grid.buses.append({"name": name, "load": grid.varying("load", name, values, values.mean())})
