"""A case kept as tables: the sheets of a workbook, or the CSV files of a folder."""

import difflib
import re
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from equilibrium.case.input_limits import MOST_PROBLEMS, MOST_ROWS
from equilibrium.case.market_case import Case
from equilibrium.case.overrides import ROW_TABLES, SINGLE_TABLES
from equilibrium.case.records import keys_of, table_of
from equilibrium.io.document import Document, Names, Source, add_texts, record_of
from equilibrium.io.omie.reader import is_omie
from equilibrium.io.places import Place
from equilibrium.io.tables.columns import BY_NAME, Table, column_of, kind_of, value
from equilibrium.io.tables.sheets import Sheet, read_csv
from equilibrium.io.tables.timetable import check_energies, schedule
from equilibrium.io.tables.units import parse_unit, split_unit, unit_of
from equilibrium.io.tables.workbook import read_workbook
from equilibrium.io.text import as_key, code_page_cautions
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import counted, listed, suggest

TITLES = {table: keys_of(Case)[table] for table in ROW_TABLES} | {
    name: f"{name}s" for name in ("block", "point", "setting")
}
_TABLES = {title: table for table, plural in TITLES.items() for title in (table, plural)}
_TABLES |= {table: table for table in SINGLE_TABLES} | {"generators": "supplier", "branches": "line", "nodes": "bus"}
_TABLES |= {"interconnectors": "link"}
_TABLES |= dict.fromkeys(["stores", "batteries"], "storage")
_TABLES |= dict.fromkeys(["series", "time_series", "timeseries", "hours"], "scenario")
_TOP = [key for key in keys_of(Case) if not table_of(Case, key)]
_TEXT_FILES, _WORKBOOKS = (".csv", ".tsv", ".txt"), (".xlsx", ".xlsm")
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
_TELLING_KEYS = {"point": "mw", "crossing": "window"}  # without this column, such a table is something else
# A table is not held against one that could not be read, where every name would seem unknown.
_NEEDS = {"block": ("supplier", "consumer"), "point": ("supplier", "consumer")}
_MOST_OTHER_ROWS = 1_000_000  # blocks, points or settings


def table_named(path: Path) -> str | None:
    """The table that a file of this name would be in a case's folder."""
    return _TABLES.get(as_key(path.stem)) if path.suffix.lower() in _TEXT_FILES else None


def is_tables(path: Path) -> bool:
    if path.is_dir():
        return any(map(table_named, path.iterdir()))
    return path.suffix.lower() in (*_WORKBOOKS, *_OTHER_WORKBOOKS, ".csv", ".tsv") and not is_omie(path)


def read_tables(path: Path) -> Source:
    problems: list[str] = []
    failed: set[str | None] = set()
    sheets, files = _folder(path, problems, failed) if path.is_dir() else (_workbook(path), ())
    tables: dict[str, Table] = {}
    unused = []
    for title, sheet in sheets.items():
        name = _TABLES.get(as_key(Path(title).stem if files else title))
        try:
            if sheet is None or name is None or not _holds(name, sheet):
                unused.append(title)
            elif name in tables:
                raise CaseError(f"{sheet.source}: {tables[name].sheet.source} is the same table; keep one of the two")
            elif sheet.rows:
                tables[name] = Table("setting" if name in SINGLE_TABLES else name, sheet)
        except CaseError as error:
            problems += error.problems
            failed.add(name)
    other_forms = [t for t in unused if files and as_key(t.split(".")[0]) in _TABLES and not table_named(Path(t))]
    unused = [title for title in unused if title not in other_forms]
    absent = [title for table, title in TITLES.items() if table not in (*tables, *failed, *_TELLING_KEYS)]
    for title in unused:
        if near := difflib.get_close_matches(as_key(Path(title).stem if files else title), absent, 1, 0.85):
            problems.append(f"unknown table '{title}'; did you mean '{near[0]}'? If not, begin its name with #")
    if not tables and not problems:
        found = f", and not {listed(unused + other_forms)}" if unused or other_forms else ""
        raise CaseError(
            f"there is no table of a case here; they are named {listed(TITLES.values(), len(TITLES))}{found}"
        )
    _share_decimal_marks(list(tables.values()))
    source = Source({}, files, blank_slope_is_flat=True)
    for name in sorted(tables, key=[*SINGLE_TABLES, "setting", *TITLES].index):
        if failed.intersection(_NEEDS.get(name, ())):
            continue
        try:
            _READERS.get(name, _add_rows if name in ROW_TABLES else _add_settings)(source, name, tables[name])
        except CaseError as error:
            problems += error.problems
            failed.add(name)
    if problems := problems + _mixed_currencies(list(tables.values())):
        raise CaseError(*problems)
    imported = {Path(str(source.document.get(table, {}).get("file"))).name for table in SINGLE_TABLES}
    unused, other_forms = ([t for t in titles if t not in imported and t[0] != "#"] for titles in (unused, other_forms))
    _report(source.document, list(tables.values()), unused, other_forms)
    return source


def _workbook(path: Path) -> dict[str, Sheet | None]:
    if path.suffix.lower() in _OTHER_WORKBOOKS:
        raise CaseError(f"a {path.suffix} workbook is not read; save it as .xlsx")
    if path.suffix.lower() not in _WORKBOOKS:
        raise CaseError("a CSV file is one table of a case; give the folder that holds it")
    return read_workbook(path, lambda title: _most_rows(_TABLES.get(as_key(title))))


def _most_rows(table: str | None) -> int:
    return MOST_ROWS.get(table, _MOST_OTHER_ROWS) if table else 0


def _folder(
    path: Path, problems: list[str], failed: set[str | None]
) -> tuple[dict[str, Sheet | None], tuple[Path, ...]]:
    try:
        files = sorted(
            file
            for file in path.iterdir()
            if file.name[0] not in ".~"
            if file.suffix.lower() in _TEXT_FILES + _WORKBOOKS + _OTHER_WORKBOOKS
            or as_key(file.name.split(".")[0]) in _TABLES
        )
    except OSError as error:
        raise CaseError(f"cannot be read: {error.strerror}") from None
    sheets: dict[str, Sheet | None] = {}
    for file in files:
        table = table_named(file)
        kind = "setting" if table in SINGLE_TABLES else table or ""
        try:
            sheets[file.name] = read_csv(file, _most_rows(table), partial(_is_heading, kind)) if table else None
        except CaseError as error:
            problems += error.problems
            failed.add(table)
    return sheets, (path, *filter(table_named, files))


def _is_heading(table: str, cell: str) -> bool:
    return bool(column_of(table, cell).key) or (table == "setting" and bool(_setting("setting", cell)[1]))


def _holds(table: str, sheet: Sheet) -> bool:
    """A file named demand.csv or wind.csv is as likely to be a series, and points.csv to be results."""
    if key := _TELLING_KEYS.get(table):
        return any(column_of(table, cell).key == key for _, row in sheet.rows[:100] for cell in row[:100])
    return table not in SINGLE_TABLES or any(_setting(table, str(row[0]))[1] for _, row in sheet.rows[:100])


def _share_decimal_marks(tables: list[Table]) -> None:
    """Tables that were saved in the same way have the same decimal mark."""
    for table in tables:
        if table.mark is None and not table.proven:
            alike = [other.proven for other in tables if other.sheet.delimiter == table.sheet.delimiter != ","]
            table.mark = table.sheet.decimal_mark(set().union(*alike))


def _mixed_currencies(tables: list[Table]) -> list[str]:
    units = ((parse_unit(column.unit), table.place) for table in tables for column in table.columns if column.key)
    found = {unit.currency: place for unit, place in units if unit and unit.currency}
    if len(found) < 2:
        return []
    return [f"{list(found.values())[-1]}: the headings mix {listed(found)}; give all money in one currency"]


def _report(document: Document, tables: list[Table], unused: list[str], other_forms: list[str]) -> None:
    cautions = [f"Not read, as no table has such a name or such keys: {listed(unused)}."] * bool(unused)
    cautions += [f"Not read, as a folder's tables are CSV files: {listed(other_forms)}."] * bool(other_forms)
    for table in tables:
        title = re.split(r"[/\\]", table.sheet.source)[-1]
        if columns := table.unused():
            cautions.append(f"Not used in {title}: {counted(len(columns), 'column')} ({listed(columns, 12)}).")
        if lines := table.strays():
            cautions.append(f"Not used in {title}: the numbers above the headings, from line {lines[0]}.")
        if table.sheet.assumed:
            used = (str(row[i]) for _, row in table.rows for i, column in enumerate(table.columns) if column.key)
            cautions += code_page_cautions(Path(title), " ".join([*(c.entry for c in table.columns), *used]))
    add_texts(document, "cautions", cautions)


def flatten_blank_slopes(document: Document) -> None:
    """An intercept with no slope is a flat offer or bid. Call this after the imports, whose slopes stay."""
    flat = [
        row
        for table in ("supplier", "consumer")
        for row in document.get(table, ())
        if "intercept" in row and not row.keys() & {"slope", "blocks", "points", "curve"}
    ]
    for row in flat:
        row["slope"] = 0.0
    names = listed((str(row.get("name")) for row in flat), 4)
    add_texts(document, "notes", [f"No slope is given for {names}: assumed flat, at the intercept."] * bool(flat))


def _add_rows(source: Source, name: str, table: Table) -> None:
    rows = source.document[name] = table.records()
    if name in ("scenario", "shock"):
        notes, cautions = schedule(table, rows)
        check_energies(table, rows)
        add_texts(source.document, "notes", notes)
        add_texts(source.document, "cautions", cautions)
    for (line, _), row in zip(table.rows, rows, strict=True):
        source.places.add(name, Place(row.get("name"), table.sheet.where, line))


def _add_changes(source: Source, name: str, table: Table) -> None:
    """Scenarios or shocks. A plain `load` or `wind` column is that of the only bus."""
    buses = source.document.get("bus") or [{"name": "market"}]
    for i, column in enumerate(table.columns):
        if column.key in BY_NAME and not column.entry:
            if column.key not in ("load", "wind") or len(buses) > 1 or "grid" in source.document:
                raise CaseError(
                    f"{table.place}: column '{column.heading}' should say whose it is, as in {column.key}:A"
                )
            table.columns[i] = replace(column, entry=str(buses[0].get("name")))
        elif column.key == "name":  # here a date is a natural name, and not a spreadsheet's slip
            for _, cells in table.rows:
                cells[i] = f"{cells[i]:%Y-%m-%d %H:%M}" if isinstance(cells[i], datetime) else cells[i]
    _add_rows(source, name, table)


def _add_steps(source: Source, kind: str, table: Table) -> None:
    """Blocks or points, in any order: points go by MW, and then a supplier's cheapest first, a consumer's dearest."""
    title, are_blocks = TITLES[kind], kind == "block"
    sides = {
        row["name"]: (side, row)
        for side, people in ((1, "supplier"), (-1, "consumer"))
        for row in source.document.get(people, ())
        if isinstance(row.get("name"), str)
    }
    names, problems = Names(row for _, row in sides.values()), []
    sides = {names(name): owner for name, owner in sides.items()}
    blocks: dict[str, list[list[float]]] = {}
    for (line, _cells), row in zip(table.rows, table.records(), strict=True):
        causes = [f"'{key}' is missing" for key in ("name", "mw", "price") if key not in row]
        causes += [f"{key}: {cell.cause}" for key, cell in row.items() if hasattr(cell, "cause")]
        if not causes and (name := names(row["name"])) not in sides:
            causes.append(f"name: unknown participant '{name}'{suggest(name, sides)}")
        elif not causes and are_blocks and not (0 < row["mw"] < 1e15 and abs(row["price"]) < 1e15):
            causes.append("mw should be above 0, and both it and the price finite")
        elif not causes and not (abs(row["mw"]) < 1e15 and abs(row["price"]) < 1e15):
            causes.append("mw and the price should be finite")
        elif not causes:
            blocks.setdefault(name, []).append([row["mw"], row["price"]])
        problems += [f"{table.sheet.where} {line}: {cause}" for cause in causes]
        if len(problems) > MOST_PROBLEMS:
            break
    for name, steps in blocks.items():
        side, owner = sides[name]
        if title in owner:
            problems.append(f"{table.place}: '{name}' has {title} in its own row too; keep one of the two")
        owner[title] = sorted(steps, key=lambda step: (are_blocks or step[0], side * step[1]))
    if problems:
        raise CaseError(*problems)


def _setting(sheet: str, label: str) -> tuple[str, str, str]:
    """The table, key and entry that a label stands for; no key if none does. A table may go unsaid."""
    first, _, rest = label.partition(".")
    table, label = (as_key(first), rest) if as_key(first) in SINGLE_TABLES else (sheet, label)
    key, _, entry = label.partition(".")
    key = as_key(key)
    if table == "setting" and key in _TOP:
        return "", key, entry
    candidates = ("market", "pricing") if table == "setting" else (table,)
    owners = [owner for owner in candidates if key in keys_of(record_of(owner))]
    return (owners[0], key, entry.strip()) if len(owners) == 1 else (table, "", "")


def _add_settings(source: Source, name: str, table: Table) -> None:
    document = source.document
    problems: list[str] = []
    lines: dict[str, dict[str, int]] = {}
    keys, cells = table.cells("key"), table.cells("value")
    if table.rows and not (keys and cells):
        raise CaseError(f"{table.place}: settings need the columns 'key' and 'value'")
    units = table.cells("unit") or [""] * len(keys)
    for (line, _), label, cell, unit in zip(table.rows, map(str, keys), cells, units, strict=True):
        bare, own = split_unit(label)
        if parse_unit(own) and (label.endswith((")", "]")) or not _setting(name, label)[1]):
            label, unit = bare, own
        owner, key, entry = _setting(name, label)
        place = f"{table.sheet.where} {line}"
        if not key and (cell != "" or lines) and len(problems) < MOST_PROBLEMS:  # a title may come first
            known = [*_TOP, *(f"{t}.{key}" for t in SINGLE_TABLES for key in keys_of(record_of(t)))]
            problems.append(f"{place}: unknown key '{label}'{suggest(label, known)}")
        if not key or cell == "":
            continue
        lines.setdefault(owner, {}).setdefault(key, line)
        target: dict[str, Any] = document.setdefault(owner, {}) if owner else document
        if key in ("notes", "cautions") and not owner:
            target.setdefault(key, []).append(value(cell, {str}, None, "", ""))
            continue
        if entry and isinstance(target.setdefault(key, {}), dict):
            target = target[key]
        elif entry:
            entry = ""
        if (entry or key) in target:
            problems.append(f"{place}: '{label}' is given twice; keep one of the two")
        kind = {int} if key == "format" else kind_of(owner, key)
        target[entry or key] = value(cell, kind, table.mark, str(unit), unit_of(owner, key))
    for owner, found in lines.items():
        source.places.add(owner, Place(None, table.sheet.where, min(found.values()), found))
    if problems:
        raise CaseError(*problems)


_READERS = {"scenario": _add_changes, "shock": _add_changes, "block": _add_steps, "point": _add_steps}
