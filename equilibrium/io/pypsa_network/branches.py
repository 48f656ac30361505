"""PyPSA's lines and transformers, and its links and processes."""

import re
from collections import Counter
from typing import Any, NamedTuple

import networkx
import numpy as np
import pandas as pd
import pypsa

from equilibrium.io.imported_grid import Imported, Row
from equilibrium.io.pypsa_network.tables import Table
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats

BASE_MVA = 100.0
_VERSION = tuple(int(part) for part in re.findall(r"\d+", pypsa.__version__)[:2])
_FIRST_WITH_SHIFTS, _FIRST_WITH_ANGLE_LIMITS = (1, 3), (1, 4)  # in `optimize`
_IMPEDANCE = {"type", "x", "r", "g", "b", "length", "num_parallel", "model", "tap_ratio", "tap_side", "tap_position"}


class _Branch(NamedTuple):
    """`limit` is by snapshot, and `shifts` are the least and the greatest in each, in degrees."""

    row: Row
    limit: Floats
    shifts: Floats


def add_lines(network: Any, tables: dict[str, Table], solved: bool, grid: Imported) -> None:
    passive = [tables["Line"], tables["Transformer"]]
    for table in passive:
        for end in ("bus0", "bus1"):
            table.refuse(~pd.Index(table.texts(end)).isin(tables["Bus"].names), f"{end} is not in the network")
    derived, carriers = _with_impedances(network), _island_carriers(tables["Bus"], passive)
    branches: list[_Branch] = []
    for table in passive:
        rows = derived.components[table.component.name].static.loc[table.rows.index]
        branches += _branches(table, rows, carriers, solved, [branch.row["name"] for branch in branches])
    _add_branches(branches, grid)


def _with_impedances(network: Any) -> Any:
    """PyPSA works them out, on a copy so that the user's network stays as it is."""
    copy = pypsa.Network()
    for kind in ("Bus", "LineType", "TransformerType", "Line", "Transformer"):
        copy.components[kind].static = network.components[kind].static.copy()
    copy.calculate_dependent_values()
    return copy


def _island_carriers(buses: Table, passive: list[Table]) -> dict[str, str]:
    """By bus, the carrier of the first bus among those that lines join to it."""
    own = dict(zip(buses.names, buses.texts("carrier"), strict=True))
    order = {name: i for i, name in enumerate(buses.names)}
    graph = networkx.Graph([ends for t in passive for ends in zip(t.texts("bus0"), t.texts("bus1"), strict=True)])
    carriers: dict[str, str] = {}
    for island in networkx.connected_components(graph):
        carriers |= dict.fromkeys(island, own[min(island, key=order.__getitem__)])
    return carriers


def _branches(
    table: Table, derived: pd.DataFrame, carriers: dict[str, str], solved: bool, taken: list[str]
) -> list[_Branch]:
    table.read |= _IMPEDANCE
    carrier = np.array([carriers[bus] for bus in table.texts("bus0")], object)
    others = listed(sorted({f"'{name}'" for name in carrier} - {"'AC'", "'DC'"}))
    table.caution(
        (carrier != "AC") & (carrier != "DC"),
        f"PyPSA uses r in the place of x where the buses' carrier is not AC, and so it is here for {others}",
    )
    impedance = BASE_MVA * np.where(carrier == "AC", derived["x_pu_eff"], derived["r_pu_eff"])
    table.read.add("s_nom")
    limits = table.scaled("s_max_pu", table.capacity("s_nom", solved, derived["s_nom"].to_numpy(float)))
    table.refuse(np.isnan(limits).any(axis=1), "s_nom is missing; give a number")
    shifts = _shifts(table, derived)
    angles = _angle_limits(table, derived, (carrier == "AC") & (np.ptp(shifts, axis=(1, 2)) == 0))
    unbuilt = np.isinf(impedance) | (np.isnan(impedance) & ~limits.any(axis=1))
    table.grid.note(table.kind, table.named(unbuilt), "Left out, as no power passes an infinite impedance")
    ends = zip(table.labels(taken), table.texts("bus0"), table.texts("bus1"), strict=True)
    return [
        _Branch(
            {"name": name, "from": start, "to": end, "reactance": float(impedance[i])} | angles[i], limits[i], shifts[i]
        )
        for i, (name, start, end) in enumerate(ends)
        if not unbuilt[i]
    ]


def _shifts(table: Table, derived: pd.DataFrame) -> Floats:
    """By branch, least or greatest, and snapshot. A type's shift takes the place of the static one."""
    if "phase_shift" not in derived:
        return np.zeros((len(derived), 2, 1))
    fixed = table.series("phase_shift")
    static = ~table.rows.index.isin(table.component.dynamic.get("phase_shift", pd.DataFrame()).columns)
    fixed[static] = derived["phase_shift"].to_numpy(float)[static, None]
    least, most = (table.numbers(f"phase_shift_{end}", absent=0.0)[:, None] for end in ("min", "max"))
    table.refuse(np.isinf(most - least)[:, 0], "give phase_shift_min and phase_shift_max finite values")
    shifts = np.stack([np.where(least < most, bound, fixed) for bound in (least, most)], axis=1)
    if _VERSION < _FIRST_WITH_SHIFTS:
        table.caution(
            shifts.any(axis=(1, 2)), "Phase shifts count here, though the installed PyPSA optimises without them"
        )
    return shifts


def _angle_limits(table: Table, derived: pd.DataFrame, possible: Any) -> list[Row]:
    """`v_ang_max` holds both ways."""
    most = table.numbers("v_ang_max")
    limited = np.isfinite(most) & ((derived["carrier"] == "AC").to_numpy() if "carrier" in derived else True)
    possible = possible & (derived["x_pu_eff"] != 0).to_numpy()
    table.caution(np.isfinite(most) & ~(limited & possible), "v_ang_max is left out")
    if _VERSION < _FIRST_WITH_ANGLE_LIMITS:
        table.caution(limited & possible, "v_ang_max counts here, though the installed PyPSA optimises without it")
    return [
        {"angle_min": -a, "angle_max": a} if kept else {}
        for a, kept in zip(most.tolist(), limited & possible, strict=True)
    ]


def _add_branches(branches: list[_Branch], grid: Imported) -> None:
    """Outside any loop, neither reactance nor shift changes a flow. In loops with no impedance, flows are free."""
    graph = networkx.Graph([(branch.row["from"], branch.row["to"]) for branch in branches])
    mesh = {frozenset(ends): i for i, edges in enumerate(networkx.biconnected_component_edges(graph)) for ends in edges}
    meshes = [mesh.get(frozenset((branch.row["from"], branch.row["to"]))) for branch in branches]
    sizes = Counter(meshes)
    bound = {i for i, branch in zip(meshes, branches, strict=True) if branch.row["reactance"] or branch.shifts.any()}
    free, steered = [], []
    for i, (row, limit, shifts) in zip(meshes, branches, strict=True):
        name, looped = row["name"], sizes[i] > 1
        row["limit"] = grid.varying("limit", name, limit, limit.max())
        if looped and i not in bound:
            grid.links.append({"name": name, "from": row["from"], "to": row["to"], "max": row["limit"]})
            free.append(name)
            continue
        if looped and not row["reactance"]:
            del row["reactance"]
            grid.faults["line", name] = f"{name} has zero reactance, so its DC flow is undefined; give it a small one"
        elif not np.ptp(shifts):
            row |= {"reactance": row["reactance"] or 1.0} | ({"shift": float(shifts[0, 0])} if shifts.any() else {})
        elif looped:
            _add_shifter(row, shifts, grid)
            steered.append(name)
        else:
            row["reactance"] = row["reactance"] or 1.0
        grid.lines.append(row)
    grid.note("line", free, "Loops with no impedance leave their flows free, as in PyPSA, so they are made of links")
    grid.note(
        "transformer", steered, "A phase shift that can change is a link across half the reactance, from an inner bus"
    )


def _add_shifter(row: Row, shifts: Floats, grid: Imported) -> None:
    """Flow is (angle − shift)/x, so a shift acts as a link that carries −shift/x beside the reactance x.

    The branch keeps half of its reactance, and its limit. The link lies beside the other half.
    """
    name, inner, half = row["name"], f"{row['name']} inner", row["reactance"] / 2
    beyond = {"from": inner, "to": row["to"]}
    row |= {"to": inner, "reactance": half}
    grid.buses.append({"name": inner})
    grid.lines.append({"name": f"{name} winding", "reactance": half} | beyond)
    least, most = np.sort(-grid.base_mva * np.radians(shifts) / half, axis=0)
    grid.add_links([({"name": f"{name} shift", "efficiency": 1.0, "cost": 0.0} | beyond, least, most)])


def add_links(table: Table, solved: bool, grid: Imported) -> None:
    """A link draws its power p at bus0. A process injects p times a rate at each end."""
    for port in (found[1] for key in table.rows if (found := re.fullmatch(r"bus([2-9]|\d\d+)", str(key)))):
        table.refuse(
            np.array(table.texts(f"bus{port}"), bool),
            f"more than two ends (bus{port}) cannot be represented; write it as a generator or a load at each end",
        )
        table.read |= {f"{key}{port}" for key in ("efficiency", "rate", "delay", "cyclic_delay")}
    least, most = table.operating_range(table.capacity("p_nom", solved))
    starts, ends = table.texts("bus0"), table.texts("bus1")
    if "rate0" in table.component.defaults.index:
        first, second = table.steady("rate0"), table.steady("rate1")
        table.refuse(
            first * second >= 0, "only a process that draws at one end and gives at the other can be represented"
        )
        starts, ends = np.where(first < 0, starts, ends).tolist(), np.where(first < 0, ends, starts).tolist()
        drawn, given = -np.minimum(first, second), np.maximum(first, second)
    else:
        drawn, given = np.ones(len(starts)), table.steady("efficiency")
    costs, names = table.steady("marginal_cost"), table.labels([row["name"] for row in (*grid.lines, *grid.links)])
    links = []
    for i, name in enumerate(names):
        row: Row = {"name": name, "from": starts[i], "to": ends[i]}
        row |= {"efficiency": float(given[i] / drawn[i]), "cost": float(costs[i] / drawn[i])}
        links.append((row, drawn[i] * least[i], drawn[i] * most[i]))
    grid.add_links(links)
