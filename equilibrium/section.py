"""A titled piece of a report, which any medium can show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

from equilibrium.arrays import Ints
from equilibrium.errors import counted

ROWS = 12


@dataclass(frozen=True, eq=False)
class Section:
    """Paragraphs, then a table whose columns carry their units and whose index is not shown, then bullets."""

    title: str
    text: Sequence[str] = ()
    table: pd.DataFrame | None = None
    bullets: Sequence[str] = ()
    # A table too long for the medium is cut to its most important rows.
    ranking: Ints | None = None  # row positions, most important first; as listed if None
    ranked_by: str = "first"  # as in "the 12 largest of 40 suppliers"
    noun: str = "row"

    def shortened(self, rows: int) -> tuple[str, pd.DataFrame | None]:
        """At most `rows` rows of the table, with a sentence that says so if some were cut."""
        if self.table is None or len(self.table) <= rows:
            return "", self.table
        kept = slice(rows) if self.ranking is None else self.ranking[:rows]
        return f"The {self.ranked_by} {rows} of {counted(len(self.table), self.noun)}:", self.table.iloc[kept]


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant figures, with no exponent at everyday sizes."""
    if value is None or math.isnan(value):
        return "–"
    if 10**digits <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}".replace("inf", "∞")


def notebook_table(title: str, table: pd.DataFrame) -> str:
    """A small table for Jupyter, in which names and dollar signs stay text."""
    shown = table.to_html(max_rows=ROWS, max_cols=ROWS, float_format=lambda value: number(value, 6), na_rep="")
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(title)}</p>{shown}</div>'
