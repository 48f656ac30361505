"""Reports for the terminal, as plain text that reads the same in a file."""

import io
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dynamics.report.content import Content
from equilibrium.results.notebook import ROWS
from equilibrium.runtime.wording import number

WIDTH = 100
MOST_BULLETS = 15


def plain_text(content: Content) -> str:
    parts = ["\n".join(content.lead)]
    for section in content.sections:
        cut, table = section.shortened(ROWS)
        lines = [section.title, *(_wrapped(text, "  ") for text in (*section.text, cut) if text)]
        if table is not None:
            lines.append(textwrap.indent(table_text(table), "    "))
        lines += [_wrapped(text, "  - ") for text in section.bullets[:MOST_BULLETS]]
        if len(section.bullets) > MOST_BULLETS:
            lines.append(f"  - ... and {len(section.bullets) - MOST_BULLETS:,} more.")
        parts.append("\n".join(lines))
    return "\n\n".join(parts)


def cell_text(value: Any) -> str:
    return number(value, 5) if value is None or isinstance(value, float) else str(value)


def is_numeric(frame: pd.DataFrame) -> list[bool]:
    """For each column, whether it holds any numbers."""
    return [
        column.dtype.kind in "fi" or any(isinstance(value, float) and not np.isnan(value) for value in column)
        for _, column in frame.items()
    ]


def table_text(frame: pd.DataFrame) -> str:
    table = Table(box=None, pad_edge=False)
    for column, numeric in zip(frame.columns, is_numeric(frame), strict=True):
        table.add_column(Text(str(column)), justify="right" if numeric else "left", no_wrap=True)
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(cell_text(cell)) for cell in row))
    output = io.StringIO()
    Console(file=output, width=1000, color_system=None, force_jupyter=False).print(table)
    return "\n".join(line.rstrip() for line in output.getvalue().splitlines())


def _wrapped(text: str, indent: str) -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=indent,
        subsequent_indent=" " * len(indent),
        break_on_hyphens=False,
        break_long_words=False,
    )
