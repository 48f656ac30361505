"""How a result shows itself in Jupyter."""

from html import escape

import pandas as pd

from equilibrium.runtime.wording import number

ROWS = 12


def notebook_table(title: str, table: pd.DataFrame) -> str:
    """A small table for Jupyter, in which names and dollar signs stay text."""
    shown = table.to_html(max_rows=ROWS, max_cols=ROWS, float_format=lambda value: number(value, 6), na_rep="")
    return f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(title)}</p>{shown}</div>'
