"""A table without what a sentence says better: columns that are empty or constant, and rows that repeat."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from dynamics.report.content import Section
from dynamics.report.text import cell_text
from equilibrium.runtime.wording import counted, listed

MOST_KINDS = 12  # of rows: with more that differ, none are merged
LEAST_MERGED = 6  # rows: a shorter table is read at a glance as it is
MOST_NAMED = 6
_EMPTY = {"", cell_text(None)}


def condensed(section: Section) -> Section:
    """Cells count as equal if they are printed alike. The first column names the rows."""
    table = section.table
    if table is None or table.empty:
        return replace(section, table=None)
    kept, facts = [0], []
    for place in range(1, table.shape[1]):
        value = _only_value(table.iloc[:, place])
        if value is None or (len(table) == 1 and value not in _EMPTY):
            kept.append(place)
        elif value not in _EMPTY:
            facts.append(_fact(str(table.columns[place]), value))
    rows = f"{'both' if len(table) == 2 else 'all'} {counted(len(table), section.noun).removeprefix('2 ')}"
    if len(kept) == 1 and facts:
        names = f" ({listed(map(cell_text, table.iloc[:, 0]))})" * (len(table) <= MOST_NAMED)
        return replace(section, text=[*section.text, f"The same for {rows}{names}: {'; '.join(facts)}."], table=None)
    below = [*[f"The same for {rows}: {'; '.join(facts)}."] * bool(facts), *section.bullets]
    return _merged(replace(section, bullets=below), table.iloc[:, kept])


def _only_value(column: pd.Series) -> str | None:
    texts = map(cell_text, column.drop_duplicates())
    first = next(texts)
    return first if all(text == first or {text, first} <= _EMPTY for text in texts) else None


def _fact(heading: str, value: str) -> str:
    """'final = 43 $/MWh', from the heading 'final ($/MWh)'."""
    if found := re.fullmatch(r"(.*) \((.*)\)", heading):
        return f"{found[1]} = {value} {found[2].replace('1/', 'per ')}".replace(" %", "%")
    return f"{heading} = {value}"


def _merged(section: Section, table: pd.DataFrame) -> Section:
    """Named rows that are alike become one, if that at least halves the table."""
    whole = replace(section, table=table)
    if len(table) < LEAST_MERGED or table.shape[1] == 1 or not isinstance(table.iloc[0, 0], str):
        return whole
    alike: dict[tuple[str, ...], list[int]] = {}
    order = np.arange(len(table)) if section.ranking is None else section.ranking
    for place, (_, *cells) in zip(order, table.iloc[order].itertuples(index=False), strict=True):
        alike.setdefault(tuple(map(cell_text, cells)), []).append(int(place))
        if len(alike) > min(MOST_KINDS, len(table) / 2):
            return whole
    merged = table.iloc[[places[0] for places in alike.values()]].copy()
    names = [
        listed(table.iloc[sorted(places), 0], MOST_NAMED) + ", each" * (len(places) > 1) for places in alike.values()
    ]
    merged.isetitem(0, np.array(names, object))
    return replace(section, table=merged, ranking=None)
