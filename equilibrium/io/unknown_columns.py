"""Columns that another tool's table holds, and that tool does not know."""

import difflib
import re

import pandas as pd

from equilibrium.io.imported_grid import Imported
from equilibrium.runtime.wording import counted, listed
from equilibrium.solvers.arrays import Bools

_SLIP = 0.75  # difflib's likeness, above which a name is taken for a slip of the pen
_ECONOMIC = re.compile("cost|price|limit|rating|capacity", re.IGNORECASE)


def list_unknown_columns(
    grid: Imported, tool: str, kind: str, rows: pd.DataFrame, unset: dict[str, Bools], described: bool
) -> None:
    """Warn of those that may have been meant to count, and list the others under assumptions.

    `rows` has the unknown columns, by name. `unset` says, for each attribute that counts, which rows leave it at its
    default. In a `described` table, numbers of the user's own are usual.
    """
    others = []
    for column, values in rows.items():
        given = (values.notna() & (values.astype(str) != "")).to_numpy()
        numbers = pd.to_numeric(values[given].astype(object), errors="coerce")
        near = difflib.get_close_matches(str(column).strip().lower(), list(unset), n=1, cutoff=_SLIP)
        slip = bool(near) and (not described or (given & unset[near[0]]).any())
        counts = numbers.notna().all() and numbers.any() and (not described or _ECONOMIC.search(str(column)))
        if given.any() and (slip or counts):
            names = list(rows.index[given])
            grid.doubt(
                f"{tool} has no column '{column}', so it is left out: {counted(len(names), kind)} ({listed(names, 4)})"
                + (f"; did you mean '{near[0]}'?" if slip else ".")
            )
        elif given.any():
            others.append(f"'{column}'")
    if others:
        grid.notes.append(f"Columns of the {kind} table that {tool} does not know are not used: {listed(others, 20)}.")
