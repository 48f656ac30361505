"""From what was read to a validated `Case`, in one pass: imports fill the tables, and overrides follow them."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from equilibrium.case.input_limits import check_rows
from equilibrium.case.market_case import Case
from equilibrium.case.overrides import IMPORTS, ROW_TABLES, Override
from equilibrium.case.schema import Grid
from equilibrium.io.document import Document, Source, add_texts, check_outline, merge_spellings, parse_case
from equilibrium.io.grid_formats import read_network
from equilibrium.io.grid_import import add_consumers, check_faults, import_grid
from equilibrium.io.grid_periods import with_periods
from equilibrium.io.imported_grid import Imported
from equilibrium.io.omie.exchange_import import Cross, amend_crossings, import_exchange
from equilibrium.io.tables.demand_series import import_demand
from equilibrium.io.tables.reader import flatten_blank_slopes
from equilibrium.runtime.errors import CaseError, Problem


class Pricers(NamedTuple):
    """Readers clear no market, so the two prices that imports need are handed to them."""

    grid: Callable[[Case], float]  # the load-weighted price under price taking
    auction: Cross


@dataclass
class Origin:
    """What a case was built from, so that it can be built again with further overrides."""

    source: Source
    path: Path | None
    overrides: tuple[Override, ...] = ()
    built: dict[str, Any] | None = None  # the case's fields then, to notice a copy that has since changed
    files: tuple[Path, ...] = ()
    grid: tuple[tuple[str, str], Imported] | None = None  # by file and susceptance, so that a sweep reads it once

    @property
    def folder(self) -> Path:
        """What the files that the case names are relative to."""
        return Path.cwd() if not self.path else self.path if self.path.is_dir() else self.path.parent

    def imported(self, grid: Grid, path: Path) -> Imported:
        key = grid.file, grid.susceptance
        if self.grid is None or self.grid[0] != key:
            self.grid = key, read_network(path, grid.susceptance == "series")
        return self.grid[1]


def build(origin: Origin, pricers: Pricers | None) -> Case:
    """Without `pricers`, the case can import nothing."""
    document = origin.source.document
    check_rows({table: len(rows) for table in ROW_TABLES if isinstance(rows := document.get(table), list)})
    document = deepcopy(document)
    problems = check_outline(document)
    try:
        imported = _assemble(origin, document, pricers) if pricers else []
        if origin.overrides:
            add_texts(document, "notes", [f"Set: {', '.join(map(str, origin.overrides))}."])
        if origin.path:
            merge_spellings(document)
        case = parse_case(document)
    except CaseError as error:
        raise CaseError(*problems, *error.problems) from None
    if problems:
        raise CaseError(*problems)
    files = dict.fromkeys([*origin.files, *filter(None, [origin.path]), *origin.source.files, *imported])
    case.set_origin(replace(origin, built=dict(case.__dict__), files=tuple(files)))
    return case


def _assemble(origin: Origin, document: Document, pricers: Pricers) -> list[Path]:
    """Each override acts once its table has its rows. Returns the files that were imported."""
    waiting = {override.table for override in origin.overrides}

    def override(tables: set[str]) -> None:
        for change in origin.overrides:
            if change.table in tables & waiting:
                change.apply(document)
        waiting.difference_update(tables)

    override({"market", *IMPORTS})
    imports = {table: _settings(table, document.pop(table)) for table in IMPORTS if table in document}
    files = {table: origin.folder / settings.file.replace("\\", "/") for table, settings in imports.items()}
    if "exchange" in imports:
        if len(imports) > 1:
            raise CaseError("exchange: the curves are a whole market, so the case can have no [grid] or [demand]")
        import_exchange(document, imports["exchange"], files["exchange"], pricers.auction)
    if grid := imports.get("grid"):
        network = with_periods(origin.imported(grid, files["grid"]), document)
        import_grid(document, grid, network)
    elif not document.get("bus"):
        document["bus"] = [{"name": "market"}]
    override({"crossing"})
    amend_crossings(document, origin.overrides)
    override(waiting - {"consumer", "scenario"})
    if grid:
        check_faults(document, network, "line", "supplier")
        add_consumers(document, grid, network, pricers.grid)
    override({"consumer"})
    if grid:
        check_faults(document, network, "consumer")
    if origin.source.blank_slope_is_flat:
        flatten_blank_slopes(document)
    if "demand" in imports:
        import_demand(document, imports["demand"], files["demand"])
    override({"scenario"})
    return list(files.values())


def _settings(table: str, values: dict[str, Any]) -> Any:
    try:
        return IMPORTS[table].parse(values)
    except CaseError as error:
        problems = (Problem(f"{table}: {p}").about(table, key=getattr(p, "key", "")) for p in error.problems)
        raise CaseError(*problems) from None
