"""Whether an imported grid's snapshots are a sequence of periods, or independent scenarios."""

from dataclasses import replace

from equilibrium.io.document import Document
from equilibrium.io.imported_grid import Imported, Row

_BY_STORE = ("min", "max", "inflow", "min_level", "max_level")


def with_periods(imported: Imported, document: Document) -> Imported:
    """A copy of the grid, as the case takes it. Only a spot market whose scenarios have an order is a sequence."""
    market = document.get("market", {})
    drawn = "wind" in document or any("probability" in row for row in document.get("scenario", ()))
    grid = replace(imported, notes=list(imported.notes), cautions=list(imported.cautions))
    grid.sequence = (
        market.get("sequence", imported.sequence and not drawn and market.get("model", "spot") == "spot") is True
    )
    if grid.sequence and grid.period_hours:
        _time_the_periods(grid)
    elif grid.sequence and imported.sequence:
        grid.notes.append("Storage keeps within its energy, which pandapower and market.sequence = false leave free.")
    elif imported.sequence and not grid.sequence:
        _unlink(grid)
    if not grid.sequence and grid.scenarios:
        grid.notes.append("Each of PyPSA's snapshots is a scenario, which lasts for its objective weighting.")
    return grid


def _time_the_periods(grid: Imported) -> None:
    if grid.scenarios and [row["hours"] for row in grid.scenarios] != grid.period_hours:
        grid.scenarios = [row | {"hours": h} for row, h in zip(grid.scenarios, grid.period_hours, strict=True)]
        grid.cautions.append(
            "The snapshots' objective weightings are left out: a period's costs count for its stores weighting."
        )
    grid.notes.append("PyPSA's snapshots are consecutive periods; market.sequence = false makes them independent.")


def _unlink(grid: Imported) -> None:
    """Leave out what ties one snapshot to the next."""
    stores = dict.fromkeys(row["name"] for row in grid.storage)
    ramped = [
        row["name"] for row in (*grid.suppliers, *grid.consumers) if row.keys() & {"ramp_limit_up", "ramp_limit_down"}
    ]
    fate = "has no limit on its energy" if grid.unlimited_stores else "is left out"
    grid.caution("store", list(stores), f"Storage {fate}, as the case is not a sequence")
    grid.caution("generator", ramped, "Ramp limits between snapshots are left out, as the case is not a sequence")

    def without_ramps(row: Row) -> Row:
        return {key: value for key, value in row.items() if key not in ("ramp_limit_up", "ramp_limit_down", "initial")}

    def without_stores(row: Row) -> Row:
        return row | {key: {n: v for n, v in row[key].items() if n not in stores} for key in _BY_STORE if key in row}

    grid.storage, grid.suppliers = [], [*grid.suppliers, *grid.unlimited_stores]
    grid.suppliers, grid.consumers = (list(map(without_ramps, rows)) for rows in (grid.suppliers, grid.consumers))
    grid.scenarios = list(map(without_stores, grid.scenarios)) if len(grid.scenarios) > 1 else []
