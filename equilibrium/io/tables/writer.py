"""A case laid out as tables, for a workbook or a folder of CSV files."""

import csv
import io
import json
import math
from typing import Any

from equilibrium.case.market_case import Case
from equilibrium.case.overrides import ROW_TABLES
from equilibrium.case.records import keys_of
from equilibrium.io.document import record_of
from equilibrium.io.tables.columns import BY_NAME, GUARDED
from equilibrium.io.tables.reader import TITLES
from equilibrium.io.tables.units import unit_of
from equilibrium.io.tables.workbook import SHEET_COLUMNS, SHEET_ROWS
from equilibrium.io.toml import plain_document
from equilibrium.runtime.errors import CaseError

Layout = dict[str, list[list[Any]]]  # by title: the headings, then the rows

# Written even when they are empty, to be filled in.
_OFFERED = {
    "bus": ("name", "load"),
    "line": ("name", "from", "to", "reactance", "limit"),
    "link": ("name", "from", "to", "max", "min", "efficiency", "cost"),
    "supplier": ("name", "bus", "intercept", "slope", "min", "max", "forward", "firm"),
    "consumer": ("name", "bus", "intercept", "slope", "min", "max", "forward"),
    "scenario": ("name", "probability", "load_scale"),
    "shock": ("at", "load_scale"),
}


def layout(case: Case) -> Layout:
    document = plain_document(case)
    rows = {table: document.pop(table, []) for table in ROW_TABLES}
    people = rows["supplier"] + rows["consumer"]
    steps = {key: [[row["name"], *step] for row in people for step in row.pop(key, ())] for key in ("blocks", "points")}
    tables = {"settings": [["key", "value"], *_settings(document)]}
    tables |= {TITLES[table]: _table(table, rows[table]) for table in ROW_TABLES if rows[table] or table in _OFFERED}
    tables |= {key: [["name", "MW", "price ($/MWh)"], *own] for key, own in steps.items() if own or key == "blocks"}
    return {title: [table[0], *([_cell(v) for v in row] for row in table[1:])] for title, table in tables.items()}


def _heading(table: str, key: str, entry: str = "", joint: str = ":") -> str:
    unit = unit_of(table, key)
    return key + f"{joint}{entry}" * bool(entry) + f" ({unit})" * bool(unit)


def _settings(document: dict[str, Any]) -> list[list[Any]]:
    rows = []
    for key, value in document.items():
        if not isinstance(value, dict):
            rows += [[key, item] for item in (value if isinstance(value, list) else [value])]
            continue
        for part, setting in value.items():
            entries = setting if isinstance(setting, dict) else {"": setting}
            rows += [[f"{key}.{_heading(key, part, entry, '.')}", item] for entry, item in entries.items()]
    return rows


def _table(table: str, rows: list[dict[str, Any]]) -> list[list[Any]]:
    columns: list[tuple[str, str]] = []
    offered = _OFFERED.get(table, ())
    for key in dict.fromkeys([*offered, *keys_of(record_of(table))]):
        if key in BY_NAME and table in ("scenario", "shock"):
            columns += [(key, entry) for entry in dict.fromkeys(entry for row in rows for entry in row.get(key, ()))]
        elif key in offered or any(key in row for row in rows):
            columns.append((key, ""))
    cells = [[row.get(key, {}).get(entry) if entry else row.get(key) for key, entry in columns] for row in rows]
    return [[_heading(table, *column) for column in columns], *cells]


def _cell(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula, or the reader for something else, follows an apostrophe."""
    if isinstance(value, list):
        simple = all(isinstance(item, str) and not GUARDED.match(item) and not set(item) & set(",;") for item in value)
        return "; ".join(value) if simple else json.dumps(value, ensure_ascii=False)
    if isinstance(value, float):
        return "inf" if math.isinf(value) else int(value) if value.is_integer() else value
    return f"'{value}" if isinstance(value, str) and GUARDED.match(value) else value


def csv_files(case: Case) -> dict[str, bytes]:
    """With a byte-order mark, without which Excel misreads accents."""
    files = {}
    for title, rows in layout(case).items():
        text = io.StringIO()
        csv.writer(text).writerows([str(v).lower() if isinstance(v, bool) else v for v in row] for row in rows)
        files[f"{title}.csv"] = text.getvalue().encode("utf-8-sig")
    return files


def workbook_bytes(case: Case) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str | float):
            return value
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        made.data_type = "s" if isinstance(value, str) else "n"  # openpyxl would round a float to 16 digits
        return made

    tables = layout(case)
    for title, rows in tables.items():
        if len(rows) > SHEET_ROWS or len(rows[0]) > SHEET_COLUMNS:
            raise CaseError(f"the table '{title}' is larger than a worksheet can be; write a folder of CSV files")
    book = Workbook(write_only=True)
    for title, rows in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for column, heading in enumerate(rows[0], 1):
            width = 40 if title == "settings" else max(len(heading) + 2, 14)
            sheet.column_dimensions[get_column_letter(column)].width = width
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
