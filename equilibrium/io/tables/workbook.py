"""An xlsx workbook's sheets, as their user sees them: with merged cells filled, and formulas as their results."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from equilibrium.case.input_limits import MOST_BYTES, MOST_CELLS, check_bytes
from equilibrium.io.tables.cells import Percentage
from equilibrium.io.tables.sheets import TITLE_ROWS, Sheet
from equilibrium.io.text import read_bytes
from equilibrium.runtime.errors import CaseError, Unreadable

SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_FORMULA = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3}\d+)"[^<>]*+>\s*+<(?:\w+:)?f[ >/]')
_UNCALCULATED = Unreadable("this formula has no saved result; open the workbook in a spreadsheet, and save it")


def read_workbook(path: Path, most_rows: Callable[[str], int]) -> dict[str, Sheet | None]:
    """By title. A sheet for which `most_rows` is zero is not read."""
    from openpyxl import load_workbook

    data = io.BytesIO(read_bytes(path))
    try:
        with zipfile.ZipFile(data) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions
            check_bytes(sum(part.file_size for part in archive.infolist()), MOST_BYTES, "unpacked, the workbook")
            book = load_workbook(data, read_only=True, data_only=True, keep_links=False)
            stale = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
            return {
                page.title: _sheet(page, f"{path}: sheet {page.title}", most, stale)
                if (most := most_rows(page.title))
                else None
                for page in book.worksheets
            }
    except CaseError:
        raise
    except Exception as error:  # a damaged archive fails in zipfile, zlib, the XML parser or openpyxl
        raise CaseError(
            "this is not an xlsx workbook, or it is damaged or has a password; save it again as .xlsx"
        ) from error


def _sheet(page: Any, source: str, most_rows: int, stale: bool) -> Sheet:
    """In a `stale` workbook, written by a program, a formula's zero is only a placeholder."""
    from openpyxl.utils import column_index_from_string

    with page._get_source() as file:  # noqa: SLF001, RUF100  (openpyxl streams no merged cells or formulas)
        xml = file.read()
    formulas = {place.decode() for place in _FORMULA.findall(xml)}
    merged: dict[int, list[tuple[int, int]]] = {}
    for letters, first, last in _MERGED.findall(xml):
        merged.setdefault(int(first), []).append((column_index_from_string(letters.decode()) - 1, int(last)))
    sheet, count = Sheet(source), 0
    running: dict[int, tuple[int, Any]] = {}  # by column: the last row of a merged cell, and its value
    page.reset_dimensions()
    for line, row in enumerate(page.iter_rows(), 1):
        count += len(row)
        if line > SHEET_ROWS or count > MOST_CELLS or len(sheet.rows) > most_rows + TITLE_ROWS:
            raise CaseError(f"{source}: this is more than the limit of {most_rows:,} rows or {MOST_CELLS:,} cells")
        cells = [_value(cell, formulas, stale) for cell in row]
        if any(cell is not None for cell in cells):
            running = {column: merge for column, merge in running.items() if merge[0] >= line}
            for column, (_, value) in running.items():
                cells += [None] * (column + 1 - len(cells))
                cells[column] = value
        running |= {column: (last, cells[column]) for column, last in merged.get(line, ()) if column < len(cells)}
        while cells and cells[-1] is None:
            cells.pop()
        sheet.add(line, cells)
    return sheet


def _value(cell: Any, formulas: set[str], stale: bool) -> Any:
    value = cell.value
    if formulas and getattr(cell, "coordinate", None) in formulas:
        unsaved = value is None and cell.data_type not in ("s", "str")
        if unsaved or (stale and value == 0):
            return _UNCALCULATED
    if cell.data_type == "e":
        return Unreadable(f"the cell holds the error {value}; correct its formula")
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) > 1e300:
            return Unreadable("this number is too large")
        return Percentage(value) if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "") else value
    return value
