"""The `[grid]` table: an imported grid, amended by name, with firms and elastic demand added."""

from collections import Counter
from collections.abc import Callable

from equilibrium.case.fields import tidy_name
from equilibrium.case.input_limits import MOST_PROBLEMS
from equilibrium.case.market_case import Case
from equilibrium.case.overrides import amend
from equilibrium.case.schema import Grid
from equilibrium.io.document import Document, Names, add_texts, parse_case
from equilibrium.io.imported_grid import Imported, Row
from equilibrium.runtime.errors import CaseError, NoEquilibrium
from equilibrium.runtime.wording import listed, number, suggest

# A row that matches no imported name is a new one if it has one of these keys, and a slip if not.
_DEFINING_KEYS = {
    "line": {"from", "to"},
    "link": {"from", "to"},
    "supplier": {"bus"},
    "storage": {"bus"},
    "consumer": {"bus"},
}
_ZERO_PRICE = 1e-9  # $/MWh; what rounding leaves of the price of a grid whose marginal unit is free
_LEAST_LOAD, _MOST_LOAD = 1e-200, 1e16  # MW; beyond these a slope would overflow, or the schema refuses the load


def import_grid(document: Document, grid: Grid, imported: Imported) -> None:
    """Merge the grid into `document`, but for its consumers, who follow the loads once those are amended."""
    document.setdefault("market", {}).setdefault("base_mva", imported.base_mva)
    suppliers = _dealt(imported.suppliers, grid.firms)
    for table, rows in (
        ("bus", _in_areas(document, imported.buses)),
        ("line", imported.lines),
        ("link", imported.links),
        ("supplier", suppliers),
    ):
        document[table] = _merged(table, rows, document.get(table, []))
    if imported.sequence:
        document["market"]["sequence"] = True
    if imported.storage:
        document["storage"] = _merged("storage", imported.storage, document.get("storage", []))
    if imported.scenarios and document.get("scenario"):
        raise CaseError("grid: the network's snapshots are the scenarios, so the case can have none of its own")
    if imported.scenarios:
        document["scenario"] = [dict(row) for row in imported.scenarios]


def _in_areas(document: Document, buses: list[Row]) -> list[Row]:
    """The case's areas amend the file's by name. If it names none of those, its own take their place."""
    labels, own = dict.fromkeys(bus["area"] for bus in buses if "area" in bus), document.get("area")
    if not (labels and own):
        return buses
    named = {str(tidy_name(row.get("name"))) for row in own}
    if named & labels.keys():
        document["area"] = [*own, *({"name": label} for label in labels if label not in named)]
        return buses
    add_texts(document, "notes", [f"The case's areas take the place of the grid's own, {listed(labels)}."])
    return [{key: value for key, value in bus.items() if key != "area"} for bus in buses]


def add_consumers(document: Document, grid: Grid, imported: Imported, mean_price: Callable[[Case], float]) -> None:
    """Finish the import with the grid's own consumers, those that `elasticity` makes, and what was assumed."""
    _refuse_if_free(document, imported)
    notes = []
    if grid.susceptance == "series":
        notes.append("Line susceptances are x/(r² + x²), with no taps or phase shifts.")
    if grid.firms:
        notes.append(f"The units are shared among {grid.firms} strategic firms, in turn from the largest.")
    if not any(row.get("strategic", True) or row.get("rho") for row in document["supplier"]):
        notes.append("Imported units take the price; grid.firms makes them strategic.")
    consumers: list[Row] = []
    if grid.elasticity:
        price = grid.reference_price or _reference_price(imported, document, mean_price)
        consumers = _elastic(document["bus"], grid.elasticity, price)
        source = "" if grid.reference_price else ", the grid's load-weighted price under price taking"
        notes.append(
            f"Each load is a linear demand with elasticity {grid.elasticity:g} at {number(price)} $/MWh{source}."
        )
    document["consumer"] = _merged("consumer", [*imported.consumers, *consumers], document.get("consumer", []))
    add_texts(document, "notes", [*notes, *imported.notes])  # a short report shows the first few
    add_texts(document, "cautions", imported.cautions)


def _refuse_if_free(document: Document, imported: Imported) -> None:
    """With no costs, any dispatch is as good as any other. Amendments may have given some."""
    rows = [*document["supplier"], *imported.consumers, *imported.storage, *imported.links]
    steps = (
        step for row in rows for key in ("blocks", "points") if isinstance(row.get(key), list) for step in row[key]
    )
    prices = [row.get(key) for row in rows for key in ("intercept", "slope", "curve", "cost")]
    prices += [step[-1] if isinstance(step, list) and step else step for step in steps]
    prices += [price for scenario in imported.scenarios for price in scenario.get("intercept", {}).values()]
    if imported.suppliers and not any(prices) and not any(table == "consumer" for table, _ in imported.faults):
        raise CaseError(
            "grid: no unit has a cost, so every price would be zero; give costs in the grid, or an intercept and a "
            "slope in a case file or with --set",
            *imported.doubts,
        )


def _dealt(units: list[Row], firms: int) -> list[Row]:
    if not firms:
        return units
    order = sorted(range(len(units)), key=lambda i: -units[i]["max"])
    firm = {unit: f"F{rank % firms + 1}" for rank, unit in enumerate(order)}
    return [unit | {"firm": firm[i], "strategic": True} for i, unit in enumerate(units)]


def _merged(table: str, imported: list[Row], own: list[Row]) -> list[Row]:
    rows = {row["name"]: dict(row) for row in imported}
    if len(rows) < len(imported):
        repeated = Counter(row["name"] for row in imported).most_common(1)[0][0]
        raise CaseError(f"the grid has more than one {table} named '{repeated}'; rename one")
    added, problems, names = [], [], Names(imported if own else ())
    own = [row | {"name": names(row["name"])} if "name" in row else row for row in own]
    for name, count in Counter(str(row["name"]) for row in own if "name" in row).items():
        if count > 1:
            problems.append(f"{table} '{name}' is listed {count} times")
    for row in own:
        name = str(row.get("name"))
        if name in rows:
            amend(rows[name], row | ({"strategic": True} if "firm" in row and "strategic" not in row else {}))
        elif table == "bus" or "name" not in row or _DEFINING_KEYS[table] & row.keys():
            added.append(row)
        elif len(problems) < MOST_PROBLEMS:
            problems.append(f"{table} '{name}' is not in service in the grid{suggest(name, rows)}")
    if problems:
        raise CaseError(*problems)
    return [*rows.values(), *added]


def check_faults(document: Document, imported: Imported, *tables: str) -> None:
    """Refuse the rows that the reader could not use, unless they have been amended."""
    remaining = [
        fault
        for table in tables
        for row in document[table]
        if (fault := imported.faults.get((table, str(row.get("name")))))
        and not row.keys() & {"reactance", "intercept", "slope", "blocks", "points", "curve"}
    ]
    if remaining:
        raise CaseError(*remaining)


def _reference_price(imported: Imported, document: Document, mean_price: Callable[[Case], float]) -> float:
    """The load-weighted price-taking price of the grid as published, so that amendments leave demand alone.

    If the published grid cannot be solved, the amended one serves.
    """
    unlimited = imported.unlimited_stores if imported.storage else []
    published = {"bus": imported.buses, "line": imported.lines, "supplier": imported.suppliers + unlimited}
    published |= {"link": imported.links, "consumer": imported.consumers}
    base = {"market": {"base_mva": imported.base_mva}}
    try:
        price = mean_price(Case.parse(published | base))
    except (CaseError, NoEquilibrium):
        try:
            price = mean_price(
                parse_case({table: document[table] for table in ("bus", "line", "link", "supplier", "market")})
            )
        except NoEquilibrium as error:
            raise CaseError(f"grid: give a reference_price, as the grid with fixed loads has none ({error})") from None
    if not price > _ZERO_PRICE:
        raise CaseError(f"grid: give a reference_price, as the grid's own is {price:.3g} $/MWh")
    return price


def _elastic(buses: list[Row], elasticity: float, price: float) -> list[Row]:
    """Turn each positive load into a consumer that takes that load at `price`."""
    consumers = []
    for bus in buses:
        load = bus.get("load", 0)
        if isinstance(load, int | float) and _LEAST_LOAD < load < _MOST_LOAD and "name" in bus:
            curve = {"intercept": price * (1 + 1 / elasticity), "slope": -price / (elasticity * load)}
            consumers.append({"name": f"D{bus['name']}", "bus": bus["name"], "nominal_load": load} | curve)
            bus["load"] = 0.0
    return consumers
