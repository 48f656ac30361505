"""Finding the time, the price, the demand and the region among a table's columns."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.io.tables.cells import is_missing, is_number, number
from equilibrium.io.tables.dates import from_serials, is_time
from equilibrium.io.tables.sheets import TITLE_ROWS, Sheet, read_csv
from equilibrium.io.tables.units import factor, parse_unit, split_unit
from equilibrium.io.tables.workbook import read_workbook
from equilibrium.io.text import as_key
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed, suggest
from equilibrium.solvers.arrays import Floats

MOST_ROWS = 3_000_000  # of one file: ten years of five minutes in three regions

_WORDS = {
    "price": r"rrp|price|lmp|preis|prix|precio|prezzo",
    "demand": r"demand|load|consum|(?<![a-z])last|verbrauch",
    "region": r"^(region|zone|area|bidding_?zone)_?(id|name|code)?$",
    "clock": r"^(time|time_of_day|hour|hr|hour_ending|he|uhrzeit|zeit|hora|heure)$",
    "kind": r"^periodtype$",
}


@dataclass(frozen=True, eq=False)
class Columns:
    """A table by columns, with where each row came from."""

    sheet: Sheet  # its source, and how it writes numbers and dates
    headings: list[str]
    cells: list[Sequence[Any]]
    lines: Sequence[int]

    def place(self, row: int) -> str:
        return f"{self.sheet.where} {self.lines[row]}"

    def matching(self, meaning: str) -> list[int]:
        """The columns whose headings say that they hold this."""
        return [i for i, name in enumerate(self.headings) if re.search(_WORDS[meaning], as_key(split_unit(name)[0]))]

    def named(self, meaning: str, wanted: str | None) -> int:
        """The column that the user named, or else the only one that fits."""
        source = self.sheet.source
        if wanted is not None:
            found = [i for i, name in enumerate(self.headings) if name == wanted] or [
                i for i, name in enumerate(self.headings) if as_key(wanted) in map(as_key, (name, split_unit(name)[0]))
            ]
            if not found:
                raise CaseError(f"{source}: no column is headed '{wanted}'{suggest(wanted, self.headings)}")
        elif meaning == "time":
            found = [i for i in range(len(self.headings)) if self._holds_dates(i)][:1]
        else:
            found = [i for i in self.matching(meaning) if not self._holds_dates(i)]
        if len(found) != 1:
            among = listed((f"'{self.headings[i]}'" for i in found or range(len(self.headings))), 12)
            trouble = "several columns could be" if found else "no column is known to be"
            raise CaseError(f"{source}: {trouble} the {meaning}; choose among {among} with --{meaning}")
        return found[0]

    def _holds_dates(self, column: int) -> bool:
        first = [cell for cell in self.cells[column][:TITLE_ROWS] if not pd.isna(cell) and cell != ""][:1]
        dated = re.search("date|time|datum|fecha", as_key(self.headings[column]))
        return (
            bool(first)
            and is_time((from_serials(first) if dated else first)[0])
            and bool(dated or not is_number(first[0]))
        )

    def numbers(self, column: int, wanted: str) -> tuple[Floats, bool]:
        """The values in the `wanted` unit, with NaN where there is none, and whether they are energies."""
        heading, cells = self.headings[column], self.cells[column]
        unit = parse_unit(text := split_unit(heading)[1])
        try:
            scale = factor(text, wanted) if unit and re.search("(?i)w", text) else 1.0
        except ValueError as error:
            raise CaseError(f"{self.sheet.source}: column '{heading}': {error}") from None
        codes, distinct = pd.factorize(np.asarray(cells, object))
        texts = [cell for cell in distinct if isinstance(cell, str)]
        mark = self.sheet.decimal_mark(self.sheet.proven(texts))
        values = np.full(len(distinct) + 1, np.nan)  # the last is for the missing cells, whose code is −1
        for i, cell in enumerate(distinct):
            if cell != "" and not is_missing(cell):
                try:
                    values[i] = number(cell.item() if isinstance(cell, np.generic) else cell, mark, "", wanted)
                    if np.isinf(values[i]):
                        raise ValueError("should be finite")
                except ValueError as error:
                    raise CaseError(f"{self.place(int((codes == i).argmax()))}, {heading}: {error}") from None
        return scale * values[codes], bool(unit and unit.is_energy)


def file_columns(path: Path) -> list[Columns]:
    """A CSV file's table, or those of a workbook's sheets that have times."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        sheets = [read_csv(path, MOST_ROWS, _is_heading)]
    else:
        try:
            sheets = [sheet for sheet in read_workbook(path, lambda title: MOST_ROWS).values() if sheet]
        except CaseError as error:
            raise error.within(str(path)) from None
    if tables := [table for sheet in sheets if (table := _sheet_columns(sheet))]:
        return tables
    raise CaseError(f"{path}: there is no row of headings with rows of a time, a price and a demand beneath it")


def frame_columns(frame: pd.DataFrame) -> Columns:
    frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index(allow_duplicates=True)
    cells = [column.array if column.dtype.kind == "M" else column.to_numpy(object) for _, column in frame.items()]
    return Columns(Sheet("the DataFrame"), [str(name) for name in frame], cells, range(1, len(frame) + 1))


def _is_heading(cell: str) -> bool:
    return any(re.search(pattern, as_key(cell)) for pattern in (*_WORDS.values(), "date|time"))


def _sheet_columns(sheet: Sheet) -> Columns | None:
    """The headings are the last words above the first row of data, but for a row of units."""
    top = [cells for _, cells in sheet.rows[:TITLE_ROWS]]

    def count(test: Callable[[Any], bool], row: int) -> int:
        return sum(map(test, top[row]))

    dated = (i for i in range(1, len(top)) if count(is_number, i) + count(is_time, i) >= 3)
    if (first := next(dated, None)) is None:
        return None
    wordy = [i for i in range(first) if not count(is_number, i) + count(is_time, i) and count(bool, i) >= 2]
    if not wordy:
        return None
    last, headings = wordy[-1], [str(cell) for cell in top[wordy[-1]]]
    if last - 1 in wordy and all(parse_unit(cell.strip("()[]")) for cell in headings[1:] if cell):
        units = [cell.strip("()[]") for cell in headings] + [""] * len(top[last - 1])
        headings = [f"{name} ({unit})" if unit else str(name) for name, unit in zip(top[last - 1], units, strict=False)]
    rows = [row for row in sheet.body(last + 1, len(headings)) if row[1] != top[last]]  # joined files repeat it
    cells = [[cells[i] for _, cells in rows] for i in range(len(headings))]
    lines, sheet.rows = [line for line, _ in rows], sheet.rows[-1:]
    return Columns(sheet, headings, list(cells), lines)
