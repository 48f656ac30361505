"""Reports for the terminal, as plain text that reads the same in a file."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from rich.cells import cell_len

from dynamics.report.content import Content, Section
from equilibrium.results.notebook import ROWS
from equilibrium.runtime.wording import number

WIDTH = 80
TABLE_DIGITS = 4
DECIMALS = 6  # of a MW or a dollar: further ones hold only a solver's error
MOST_BULLETS = 15
GAP = "  "  # between columns


def full_text(content: Content, width: int | None = WIDTH) -> str:
    """Every section. With no `width`, a paragraph is one line and a table is never split."""
    parts = [[line for text in (*content.lead, content.about) for line in wrapped(text, "", "  ", width)]]
    for section in content.sections:
        cut, table = section.shortened(ROWS)
        lines = [section.title]
        lines += [line for text in (*section.text, cut) for line in wrapped(text, "  ", "  ", width)]
        lines += [] if table is None else table_lines(table, "    ", width)
        parts.append(lines + bullet_lines(section, MOST_BULLETS, width))
    return "\n\n".join(map("\n".join, parts))


def wrapped(text: str, first: str, later: str, width: int | None = WIDTH) -> list[str]:
    """The lines of a paragraph, with the indent of its first line and of the later ones."""
    if width is None:
        return [first + text] * bool(text)
    return textwrap.wrap(
        text, width, initial_indent=first, subsequent_indent=later, break_on_hyphens=False, break_long_words=False
    )


def bullet_lines(section: Section, most: int, width: int | None = WIDTH) -> list[str]:
    """At most so many of the bullets, and a count of the rest."""
    lines = [line for text in section.bullets[:most] for line in wrapped(text, "  - ", "    ", width)]
    left = len(section.bullets) - most
    return lines + [f"  - ... and {left:,} more."] * (left > 0)


def cell_text(value: Any) -> str:
    """A number in a table keeps its whole digits, so that a column can be added up."""
    if value is not None and not isinstance(value, float):
        return str(value)
    whole = len(f"{abs(value):.0f}") if value and abs(value) < 1e15 else 0
    return number(value, max(TABLE_DIGITS, whole))


def is_numeric(frame: pd.DataFrame) -> list[bool]:
    """For each column, whether it holds any numbers."""
    return [
        column.dtype.kind in "fi" or any(isinstance(value, float) and not np.isnan(value) for value in column)
        for _, column in frame.items()
    ]


def table_lines(frame: pd.DataFrame, indent: str, width: int | None = WIDTH) -> list[str]:
    """A table that is too wide has its headings on two lines; if that is not enough, it goes on below."""
    frame = frame.dropna(axis=1, how="all") if len(frame) else frame
    room = np.inf if width is None else width - len(indent)
    headings, numeric = list(map(str, frame.columns)), is_numeric(frame)
    cells = [[cell_text(value) for value in column.tolist()] for _, column in frame.items()]
    columns = [_aligned([name, *own], right) for name, own, right in zip(headings, cells, numeric, strict=True)]
    if _span(columns) > room:
        columns = [
            _aligned([*_halves(name, max(map(cell_len, own), default=0)), *own], right)
            for name, own, right in zip(headings, cells, numeric, strict=True)
        ]
    rows = (GAP.join(row).rstrip() for part in _side_by_side(columns, room) for row in zip(*part, strict=True))
    return [indent + row for row in rows if row]


def _aligned(texts: list[str], right: bool) -> list[str]:
    size = max(map(cell_len, texts))
    gaps = (" " * (size - cell_len(text)) for text in texts)
    return [gap + text if right else text + gap for gap, text in zip(gaps, texts, strict=True)]


def _halves(heading: str, room: int) -> tuple[str, str]:
    """A heading that is wider than its cells on two lines: its unit below, or else as even as its words allow."""
    if cell_len(heading) <= room:
        return "", heading
    name, bracket, unit = heading.partition(" (")
    if bracket:
        return name, f"({unit}"
    words = heading.split()
    splits = [(" ".join(words[:k]), " ".join(words[k:])) for k in range(max(len(words), 1))]
    return min(splits, key=lambda halves: max(map(len, halves)))


def _span(columns: Sequence[list[str]]) -> int:
    return cell_len(GAP.join(column[0] for column in columns))


def _side_by_side(columns: list[list[str]], room: float) -> Iterator[list[list[str]]]:
    """As many columns at a time as fit, each time after the first, which names the rows."""
    part = columns[:1]
    for column in columns[1:]:
        if len(part) > 1 and _span([*part, column]) > room:
            yield part
            part = columns[:1]
        part.append(column)
    yield part
