"""What `rundcopp` dispatches: external grids, generators, DC lines, and controllable loads and stores."""

from typing import Any

import numpy as np
import pandas as pd

from equilibrium.io.imported_grid import NO_LIMIT, Imported, Row
from equilibrium.io.matpower.reader import flat_price
from equilibrium.io.pandapower_net.costs import Element, as_benefit, cost_curve
from equilibrium.io.pandapower_net.names import lookups, make_distinct, row_names
from equilibrium.runtime.errors import CaseError

UNITS = ("ext_grid", "gen", "sgen", "load", "storage")
_TAKERS = ("load", "storage")
Costs = dict[Element, list[Any]]


def add_units(net: Any, reduced: dict[str, Any], costs: Costs, grid: Imported) -> set[Element]:
    """Returns those that were added. In the reduced network, each is a generator, of negative power if it takes."""
    units: dict[Element, int] = {}  # the row of the reduced generators
    for table in UNITS:
        lookup = lookups(net).get(table if table in ("ext_grid", "gen") else f"{table}_controllable")
        known = [index for index in net[table].index if lookup is not None and index < len(lookup)]
        units |= {(table, index): lookup[index] for index in known if lookup[index] >= 0}
    limits, priced = reduced["gen"][:, [0, 9, 8]].real, costs.keys() & units.keys()
    floor, names = grid.floor(limits[:, 1:].ravel().tolist()), {table: row_names(net[table], table) for table in UNITS}
    rows: dict[Element, Row] = {(table, index): {"name": names[table][index]} for table, index in units}
    make_distinct(list(rows.values()), [f"{table}{index}" for table, index in units])
    unbounded = []
    for unit, row in rows.items():
        bus, least, most = limits[units[unit]].tolist()
        table, kind = unit[0], "consumer" if unit[0] == "load" else "supplier"
        least, most = (-most, -least) if table == "load" else (least, most)
        unbounded += [row["name"]] * (least <= -NO_LIMIT)
        row |= {"bus": grid.buses[int(bus)]["name"], "max": np.inf if most >= NO_LIMIT else most + 0.0}
        row["min"] = floor if least <= -NO_LIMIT else least + 0.0
        try:
            if not priced:
                raise CaseError("has no cost, as the network has none")
            cost: Row = {"intercept": 0.0, "slope": 0.0}
            if unit in priced:
                cost = cost_curve(costs[unit], row["min"], row["max"], table in _TAKERS, mirrored=table == "storage")
            row |= as_benefit(cost) if table == "load" else cost
        except CaseError as fault:
            fix = "give it an intercept and a slope in a case file, or with --set"
            grid.faults[kind, row["name"]] = f"{row['name']} {fault}; {fix}"
        if table == "load":
            grid.consumers.append(row)
        elif table == "storage":
            _add_store(row | {"strategic": False}, net.storage.loc[unit[1]], grid)
        else:
            grid.suppliers.append(row | {"strategic": False})
    grid.note_floor(unbounded, floor)
    free = [row["name"] for unit, row in rows.items() if priced and unit not in priced]
    grid.caution("unit", free, "No cost is given, so it is zero, as in pandapower")
    _caution_of_squares(
        {rows[unit]["name"]: costs[unit][0] for unit in units if unit in priced and unit[0] in _TAKERS}, grid
    )
    if "controllable" in net.gen:
        scaled = ~net.gen["controllable"].astype(bool) & (net.gen["scaling"] != 1)
        fixed = [rows["gen", index]["name"] for index in net.gen.index[scaled] if ("gen", index) in rows]
        grid.caution("generator", fixed, "A fixed generator gives its p_mw with no scaling, as in rundcopp")
    return set(units)


def _caution_of_squares(takers: dict[str, Any], grid: Imported) -> None:
    squares = {name: getattr(cost, "cp2_eur_per_mw2", 0) for name, cost in takers.items()}
    for sign, reading in (
        (1, "A positive cp2_eur_per_mw2 on power taken is a convex cost, as written, though rundcopp turns its sign"),
        (-1, "A negative cp2_eur_per_mw2 on power taken has its sign turned, as in rundcopp, to make the cost convex"),
    ):
        grid.caution("unit", [name for name, square in squares.items() if sign * square > 0], reading)


def _add_store(supplier: Row, store: pd.Series, grid: Imported) -> None:
    """pandapower has it as a supplier with no limit on its energy, which stands in where there is no sequence."""
    keys = ("max_e_mwh", "min_e_mwh", "soc_percent")
    energy, lowest, percent = (np.nan if pd.isna(store.get(key)) else float(store[key]) for key in keys)
    name, price, lowest = supplier["name"], flat_price(supplier), float(np.nan_to_num(lowest))
    if price is None or not np.isfinite(energy) or not supplier["min"] <= 0 <= supplier["max"]:
        grid.suppliers.append(supplier)
        cause = "A store needs a max_e_mwh, a linear cost and a range through zero, or else has no limit on its energy"
        grid.caution("storage unit", [name], cause)
        return
    if np.isnan(percent):
        grid.caution("storage unit", [name], "No soc_percent is given, so the store starts half full")
    initial = (lowest + energy) / 2 if np.isnan(percent) else energy * percent / 100
    power = -grid.floor([energy]) if supplier["max"] == np.inf else supplier["max"]
    row = {"name": name, "bus": supplier["bus"], "power": power, "charge_power": 0.0 - supplier["min"]}
    row |= {"energy": energy, "min_level": lowest, "initial": initial, "cost": price, "charge_cost": 0.0 - price}
    grid.storage.append(row)
    grid.unlimited_stores.append(supplier)
    grid.sequence = True


def add_dc_lines(net: Any, costs: Costs, grid: Imported) -> set[Element]:
    """As in `rundcopp`, each runs one way, and its from bus gives loss_mw and (1 + loss_percent/100) × what arrives."""
    position, in_service = lookups(net)["bus"], net.bus["in_service"].astype(bool)
    names, taken = row_names(net.dcline, "dcline"), {row["name"] for row in grid.lines}
    links, added, cut_off, curved, idle = [], set(), [], [], []
    for line in net.dcline[net.dcline["in_service"].astype(bool)].itertuples():
        name = f"dcline{line.Index}" if names[line.Index] in taken else names[line.Index]
        start, end = position[line.from_bus], position[line.to_bus]
        if max(start, end) >= len(grid.buses) or start == end or not in_service[[line.from_bus, line.to_bus]].all():
            cut_off.append(name)
            continue
        most = np.inf if pd.isna(getattr(line, "max_p_mw", None)) else line.max_p_mw
        least, most = (0.0, most - line.loss_mw) if line.p_mw > 0 else (-most, 0.0 - line.loss_mw)
        added.add(unit := ("dcline", line.Index))
        try:
            price = flat_price(cost_curve(costs[unit], max(least, -NO_LIMIT), most)) if unit in costs else 0.0
        except CaseError as fault:
            raise CaseError(f"{name} {fault}") from None
        curved += [name] * (price is None)
        idle += [name] * (line.p_mw == 0)
        grid.buses[start]["shunt"] += line.loss_mw
        row: Row = {"name": name, "from": grid.buses[start]["name"], "to": grid.buses[end]["name"]}
        row |= {"efficiency": 1 / (1 + line.loss_percent / 100), "cost": price or 0.0}
        links.append((row, np.array([least]), np.array([most])))
    grid.add_links(links)
    one_way = "A DC line runs only the way of its p_mw, with loss_mw as a shunt at its from bus, as in rundcopp"
    grid.note("link", [row["name"] for row, _, _ in links], one_way)
    grid.caution("link", idle, "A DC line whose p_mw is zero runs only from its to bus, as in rundcopp")
    grid.caution("link", curved, "A link's cost is one price, so a cost that is not linear is left out")
    grid.caution("DC line", cut_off, "Left out, as its ends are not two buses in service that a slack reaches")
    return added
