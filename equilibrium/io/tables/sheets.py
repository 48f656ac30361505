"""A CSV file or a worksheet as rows of cells, with the line that each stands on."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

from equilibrium.case.input_limits import MOST_CELLS
from equilibrium.io.tables.cells import decimal_marks
from equilibrium.io.text import decode, plain, read_bytes
from equilibrium.runtime.errors import CaseError

Rows = list[tuple[int, list[Any]]]  # an empty cell is ""
TITLE_ROWS = 50  # that may stand above the headings
_COMMENT = re.compile(r"\s*+(#(\s|#|$)|```)")
_PADDING = " \t\n\u00a0\u202f\u200b\ufeff"


@dataclass
class Sheet:
    """No row is empty, and none is a comment."""

    source: str  # the file, or the file and the sheet
    rows: Rows = field(default_factory=list)
    delimiter: str = ""  # none in a workbook
    comments: list[str] = field(default_factory=list)
    assumed: bool = False  # whether the code page had to be assumed
    cut: bool = False  # whether the last line has no end
    gaps: list[int] = field(default_factory=list)  # the empty lines

    @property
    def where(self) -> str:
        return f"{self.source}: line" if self.delimiter else f"{self.source}, row"

    def declared(self, *choices: str) -> str | None:
        """The first of the choices that a comment states."""
        said = {plain(comment[:200]).strip("#,;|\"' ") for comment in self.comments}
        return next((choice for choice in choices if choice in said), None)

    @property
    def day_first(self) -> bool | None:
        order = self.declared("day first", "month first")
        return order == "day first" if order else None

    def proven(self, numbers: list[Any]) -> set[str]:
        """The decimal marks that these cells prove. Where commas part the cells, 1.234 is enough to prove a point."""
        marks = decimal_marks(numbers)
        parted = self.delimiter == "," and any(len(cells) > 1 for _, cells in self.rows[-1:])
        return marks or ({"."} if parted and not any("," in cell for cell in numbers) else set())

    def decimal_mark(self, proven: set[str]) -> str | None:
        """As declared, or else as its numbers have proven."""
        if said := self.declared("decimal point", "decimal comma"):
            return "." if said == "decimal point" else ","
        return next(iter(proven)) if len(proven) == 1 else None

    def add(self, line: int, cells: list[Any]) -> None:
        cells = [cell.strip(_PADDING) if isinstance(cell, str) else "" if cell is None else cell for cell in cells]
        if cells.count("") == len(cells):
            self.gaps.append(line)
        elif isinstance(cells[0], str) and _is_comment(cells[0]):
            self.comments.append(cells[0])
        else:
            self.rows.append((line, cells))

    def body(self, top: int, width: int) -> Rows:
        """The rows from `top`, each of `width` cells. More would mean that some value has been split in two."""
        rows, problems = self.rows[top:], []
        lengths = Counter(len(cells) for _, cells in rows)
        if len(rows) * width > MOST_CELLS:
            raise CaseError(f"{self.source}: there are more cells than the limit of {MOST_CELLS:,}")
        for line, cells in rows:
            if len(cells) > width and (
                any(c != "" for c in cells[width:]) or (self.delimiter == "," and len(lengths) > 1)
            ):
                fix = "quote any value that holds a comma" if self.delimiter == "," else "give each column a heading"
                problems.append(f"{self.where} {line}: there are {len(cells)} fields under {width} headings; {fix}")
        if self.cut and len(rows) > 1 and lengths[width] == len(rows) - 1 and len(rows[-1][1]) < width:
            problems.append(f"{self.where} {rows[-1][0]}: this row stops early; is the file cut short?")
        if problems:
            raise CaseError(*problems)
        return [(line, cells if len(cells) == width else (cells + [""] * width)[:width]) for line, cells in rows]


def _is_comment(text: str) -> bool:
    return bool(_COMMENT.match(text)) and bool(text.strip("#") or len(text) < 3)  # ##### is a column too narrow


def read_csv(path: Path, most_rows: int, is_heading: Callable[[str], bool] = lambda cell: False) -> Sheet:
    try:
        text, assumed = decode(read_bytes(path))
    except CaseError as error:
        raise error.within(str(path)) from None
    if text.count("\n") > 2 * most_rows + 1_048_576:  # a spreadsheet may save all its empty rows
        raise CaseError(f"{path}: there are more rows than the limit of {most_rows:,}")
    lines = text.split("\n")
    if stated := re.fullmatch(r'"?sep=(.)"?[;,\t]*', lines[0], re.IGNORECASE):
        lines[0] = ""
    delimiter = stated[1] if stated and stated[1] in ";,\t|" else _delimiter(lines, is_heading)
    if text.count(delimiter) > 2 * MOST_CELLS:
        raise CaseError(f"{path}: there are more cells than the limit of {MOST_CELLS:,}")
    sheet = Sheet(str(path), delimiter=delimiter, assumed=assumed, cut=bool(lines[-1]))
    for line, cells in _records(lines, sheet):
        sheet.add(line, cells)
        if len(sheet.rows) > most_rows + TITLE_ROWS:
            raise CaseError(f"{path}: there are more rows than the limit of {most_rows:,}")
    return sheet


def _records(lines: list[str], sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    """A record ends where its quotes are closed."""
    mark = re.escape(sheet.delimiter)
    padded = re.compile(rf'(?<=") +(?={mark}|$)')
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if _is_comment(line.partition(sheet.delimiter)[0]):
            sheet.comments.append(line)
        elif '"' not in line:
            yield number, line.split(sheet.delimiter)
        else:
            text = (f"{part}\n" for _, part in chain([(number, padded.sub("", line))], numbered))
            try:
                yield number, next(csv.reader(text, delimiter=sheet.delimiter, skipinitialspace=True, strict=True))
            except csv.Error:
                raise CaseError(
                    f"{sheet.where} {number}: a quotation mark is not closed at the end of its cell; close it, or "
                    "double it"
                ) from None


def _delimiter(lines: list[str], is_heading: Callable[[str], bool]) -> str:
    """The one that reveals most headings, or else the first that most lines hold."""
    used = (re.sub(r'"[^"]*"', lambda cell: re.sub("[\t;,|]", " ", cell[0]), line[:5000]) for line in lines)
    sample = list(islice((line for line in used if line.strip() and not _is_comment(line)), 2 * TITLE_ROWS))

    def merit(mark: str) -> tuple[int, bool]:
        holding = [line for line in sample if mark in line]
        headings = (
            sum(is_heading(cell.strip('" ')) for cell in line.split(mark)[:30]) for line in holding[:TITLE_ROWS]
        )
        return max(headings, default=0), 2 * len(holding) > len(sample) or (bool(sample) and mark in sample[-1])

    merits = {mark: merit(mark) for mark in "\t;,|"}
    return max(merits, key=merits.__getitem__) if any(map(any, merits.values())) else ","
