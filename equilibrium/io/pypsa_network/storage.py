"""PyPSA's storage units and stores."""

import numpy as np

from equilibrium.io.imported_grid import Imported, Row
from equilibrium.io.pypsa_network.tables import Table
from equilibrium.solvers.arrays import Bools, Floats


def add_storage_units(units: Table, solved: bool, hours: Floats, grid: Imported) -> None:
    capacity = units.capacity("p_nom", solved)
    least, most = units.scaled("p_min_pu", capacity), units.scaled("p_max_pu", capacity)
    units.refuse((least > 0) | (most < 0), "p_min_pu may not be above zero, nor p_max_pu below it")
    charging, lasts = units.steady("efficiency_store"), units.numbers("max_hours")
    units.caution((charging == 0) & least.any(axis=1), "An efficiency_store of zero is taken as drawing no power")
    least[charging == 0] = 0
    energy = np.multiply(lasts, capacity, out=np.zeros_like(capacity), where=(lasts != 0) & (capacity != 0))
    levels = np.zeros_like(most), np.repeat(energy[:, None], len(hours), axis=1)
    keys = {
        "power": most.max(axis=1),
        "charge_power": 0.0 - least.min(axis=1),
        "energy": energy,
        "min_level": np.zeros_like(energy),
        "charge_efficiency": np.where(charging == 0, 1.0, charging),
        "discharge_efficiency": units.steady("efficiency_dispatch"),
        "cost": units.steady("marginal_cost"),
        "spill_cost": units.steady("spill_cost"),
        "initial": _initial(units, units.flags("cyclic_state_of_charge"), "state_of_charge_initial"),
    }
    outputs = units.held("p_set", least, most, "p_nom, p_min_pu and p_max_pu")
    rows = _add(units, keys, outputs, units.held("state_of_charge_set", *levels, "p_nom and max_hours"), hours, grid)
    for row, inflow in zip(rows, units.series("inflow"), strict=True):
        row["inflow"] = grid.varying("inflow", row["name"], inflow, inflow.mean())


def add_stores(stores: Table, solved: bool, hours: Floats, grid: Imported) -> None:
    """A store has no limit on its power, and its marginal cost is earned when it charges."""
    capacity = stores.capacity("e_nom", solved)
    lowest, highest = stores.scaled("e_min_pu", capacity), stores.scaled("e_max_pu", capacity)
    cost, initial = stores.steady("marginal_cost"), _initial(stores, stores.flags("e_cyclic"), "e_initial")
    unlimited = np.full(highest.shape, np.inf)
    keys = {
        "power": unlimited[:, 0],
        "energy": np.fmax(highest.max(axis=1), np.minimum(initial, capacity)),
        "min_level": lowest.min(axis=1),
        "cost": cost,
        "charge_cost": 0.0 - cost,
        "initial": initial,
    }
    outputs = stores.held("p_set", -unlimited, unlimited, "its limits")
    _add(stores, keys, outputs, stores.held("e_set", lowest, highest, "e_nom, e_min_pu and e_max_pu"), hours, grid)


def _initial(table: Table, cyclic: Bools, key: str) -> Floats:
    """NaN where the level ends where it began."""
    return np.where(cyclic, np.nan, table.numbers(key))


def _add(
    table: Table,
    keys: dict[str, Floats],
    outputs: tuple[Floats, Floats],
    levels: tuple[Floats, Floats],
    hours: Floats,
    grid: Imported,
) -> list[Row]:
    """`outputs` and `levels` are the bounds in each snapshot."""
    keys |= {"standing_loss": table.steady("standing_loss"), "holding_cost": table.steady("marginal_cost_storage")}
    names = table.labels([row["name"] for row in (*grid.suppliers, *grid.consumers, *grid.storage)])
    rows = []
    for i, (name, bus) in enumerate(zip(names, table.texts("bus"), strict=True)):
        row: Row = {"name": name, "bus": bus} | {key: float(v[i]) for key, v in keys.items() if not np.isnan(v[i])}
        usual = {"min": -keys.get("charge_power", keys["power"])[i], "max": row["power"]}
        usual |= {"min_level": row["min_level"], "max_level": row["energy"]}
        for (key, value), bounds in zip(usual.items(), (*outputs, *levels), strict=True):
            if (bounds[i] != value).any():
                for period in np.flatnonzero(np.isfinite(bounds[i]) & (bounds[i] != value)):
                    grid.scenarios[period].setdefault(key, {})[name] = float(bounds[i, period])
        rows.append(row)
    _make_finite(table, rows, hours, grid)
    grid.storage += rows
    return rows


def _make_finite(table: Table, rows: list[Row], hours: Floats, grid: Imported) -> None:
    """Put limits that cannot bind in the place of infinite ones."""
    if not rows:
        return
    offered = [row["max"] for row in (*grid.suppliers, *grid.consumers)]
    loads = (abs(load) for scenario in grid.scenarios for load in scenario.get("load", {}).values())
    beyond = -grid.floor([*offered, max(loads, default=0) * len(grid.buses)]) * float(hours.sum())
    endless = [row["energy"] == np.inf or row["min_level"] == -np.inf for row in rows]
    grid.note(table.kind, table.named(endless), f"An unlimited level is held within {beyond:,.0f} MWh of its start")
    for row in rows:
        start = row.get("initial", 0.0)
        row["energy"] = start + beyond if row["energy"] == np.inf else row["energy"]
        row["min_level"] = start - beyond if row["min_level"] == -np.inf else row["min_level"]
        span = row["energy"] - min(row["min_level"], start, 0.0)
        flow = 2 * span / float(min(hours[hours > 0], default=1)) / row.get("charge_efficiency", 1.0)
        row |= {key: flow for key in ("power", "charge_power") if row.get(key) == np.inf}
