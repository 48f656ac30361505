"""Rows of totals, which people leave under their tables."""

import math
import re
from collections.abc import Collection
from typing import Any

from equilibrium.io.tables.cells import is_number, number
from equilibrium.io.tables.sheets import Rows
from equilibrium.io.text import plain

TOTAL_WORDS = r"(?:grand |sub-?)?totals?|sums?|summe|gesamt\w*|insgesamt|suma|somme|somma|totale|totaal|average|mean"
_SURELY = re.compile(r"((grand )?totals?|sum):?")
_PERHAPS = re.compile(rf"({TOTAL_WORDS})\b")
_SHOWN_ROUNDING = 1e-3  # relative; a total of rounded figures may miss their sum by this much


def total_lines(rows: Rows, labels: Collection[int], numeric: Collection[int], mark: str | None) -> list[int]:
    """The lines that are labelled as totals. A label that could be a name counts only if a column adds up to it.

    `labels` are the columns that tell the rows apart. A row that has nothing in them may be labelled in any other.
    """
    lines, start = [], 0
    for at, (line, cells) in enumerate(rows):
        own = [cells[i] for i in labels if cells[i] != ""]
        words = own or [cell for i, cell in enumerate(cells) if i not in numeric and cell != ""]
        label = plain(words[0][:100]) if words and isinstance(words[0], str) else ""
        unnamed = bool(labels) and not words and at == len(rows) - 1
        if unnamed or _PERHAPS.match(label):
            if _SURELY.fullmatch(label) or any(_adds_up(rows[start:at], cells, i, mark, unnamed) for i in numeric):
                lines.append(line)
            start = at + 1
    return lines


def _adds_up(above: Rows, cells: list[Any], column: int, mark: str | None, sums_only: bool) -> bool:
    try:
        values = [number(row[column], mark) for _, row in above if is_number(row[column])]
        total = number(cells[column], mark)
    except ValueError:
        return False
    wanted = [sum(values)] if sums_only or len(set(values)) < 2 else [sum(values), sum(values) / len(values)]
    return len(values) > 1 and total != 0 and any(math.isclose(total, w, rel_tol=_SHOWN_ROUNDING) for w in wanted)
