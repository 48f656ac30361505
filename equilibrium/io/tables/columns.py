"""A sheet under its headings: which key each column holds, in what unit, and its cells as values."""

import difflib
import json
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from typing import Any, Union

from equilibrium.case.checks import NAMED
from equilibrium.case.fields import tidy_name
from equilibrium.case.records import keys_of
from equilibrium.io.document import parts_of, record_of
from equilibrium.io.tables import cells
from equilibrium.io.tables.sheets import TITLE_ROWS, Rows, Sheet
from equilibrium.io.tables.totals import TOTAL_WORDS, total_lines
from equilibrium.io.tables.units import factor, parse_unit, split_unit, unit_of
from equilibrium.io.text import as_key
from equilibrium.runtime.errors import CaseError, Unreadable
from equilibrium.runtime.wording import listed

TIMES = ("time", "date", "hour")
BY_NAME = tuple(key for keys in NAMED.values() for key in keys if key not in ("outage", "restore"))
_OWN_KEYS = {"block": ("name", "mw", "price"), "point": ("name", "mw", "price"), "setting": ("key", "value", "unit")}
_NEEDED = _OWN_KEYS | {"setting": (), "scenario": (), "shock": ()}  # columns; other tables need only names
_PEOPLE = "node=bus owner=firm company=firm capacity=max pmax=max p_max=max pmin=min p_min=min unit=name"
_PEOPLE += " maximum=max minimum=min"
_OWNED = "participant=name supplier=name consumer=name unit=name quantity=mw"
_SYNONYMS = {
    "bus": "node=name demand=load",
    "line": "from_bus=from to_bus=to x=reactance capacity=limit rating=limit",
    "link": "from_bus=from to_bus=to capacity=max limit=max maximum=max minimum=min marginal_cost=cost",
    "area": "control_area=name",
    "supplier": f"{_PEOPLE} generator=name marginal_cost=intercept",
    "consumer": _PEOPLE,
    "storage": "node=bus unit=name store=name battery=name",
    "scenario": "datetime=time date_time=time timestamp=time snapshot=time outages=outage demand=load duration=hours"
    " weight=hours weighting=hours",
    "shock": "time=at outages=outage demand=load",
    "crossing": "point=name",
    "block": f"{_OWNED} size=mw",
    "point": _OWNED,
    "setting": "name=key parameter=key",
}
_BY_NAME_HEADING = re.compile(r"(?i)(m(?:in|ax)[ _]level|link[ _]m(?:in|ax)|[a-z]+) *[:._ ] *(\S.*)")
# After an apostrophe, these are taken to the letter. Other names may begin with one, as 's-Hertogenbosch does.
GUARDED = re.compile(rf"[=+\-@#'\[\s]|\d+[.,]0+$|(?i:nan|n/a|null)$|(?i:{TOTAL_WORDS})\b")


@cache
def _keys(table: str) -> dict[str, str]:
    """By every spelling, without underscores."""
    keys = _OWN_KEYS.get(table) or (*keys_of(record_of(table)), *TIMES * (table == "scenario"))
    synonyms = dict(pair.split("=") for pair in _SYNONYMS[table].split())
    spellings = dict.fromkeys([table, f"{table}_name", "id"], keys[0] if table in _OWN_KEYS else "name")
    spellings = (spellings if table != "shock" else {}) | synonyms | {key: key for key in keys}
    return {spelling.replace("_", ""): key for spelling, key in spellings.items()}


@dataclass(frozen=True)
class Column:
    heading: str
    key: str = ""  # none if the column is unused
    entry: str = ""  # the bus, participant or line in `load:A`
    unit: str = ""


def column_of(table: str, heading: Any) -> Column:
    heading = " ".join(str(heading)[:500].split()) if "\n" in str(heading) else str(heading)[:500]
    keys, (label, unit) = _keys(table), split_unit(heading)
    readings = [(heading, ""), (label, unit)]
    # Whichever part is a key, the rest may be its unit: response_time_min, but not angle_min.
    readings += [(heading[: gap.start()], heading[gap.end() :]) for gap in re.finditer("[ _]", heading[:40])][::-1]
    for text, rest in readings:
        if (key := keys.get(as_key(text).replace("_", ""))) and (rest in ("", unit) or parse_unit(rest)):
            by_name = key in BY_NAME and table in ("scenario", "shock")
            if not (by_name and rest and not heading.endswith((")", "]")) and not re.search("(?i)w|/", rest)):
                return Column(heading, key, unit=rest)
    if table in ("scenario", "shock") and (match := _BY_NAME_HEADING.match(heading)):
        key, (entry, unit) = keys.get(as_key(match[1]).replace("_", ""), ""), split_unit(match[2])
        if key in BY_NAME and not difflib.get_close_matches(as_key(heading), ["load_scale"], cutoff=0.85):
            bracketed = match[2].endswith((")", "]"))
            has_unit = parse_unit(unit) and (bracketed or re.search("(?i)w", unit))
            return Column(heading, key, *((entry, unit) if has_unit else (match[2], "")))
    return Column(heading)


def _is_price_in_money(column: Column) -> bool:
    """A price 'in $' is per MWh. A cost in $ need not be."""
    unit = parse_unit(column.unit)
    return column.key == "price" and unit is not None and unit.powers == (1, 0, 0, 0) and unit.size == 1


def kind_of(table: str, key: str) -> frozenset[Any]:
    if table in _OWN_KEYS or (table == "scenario" and key in TIMES):
        return frozenset([float if key in ("mw", "price") else str])
    return parts_of(record_of(table), key)


class Table:
    """`mark` is the decimal mark, if it is known."""

    def __init__(self, table: str, sheet: Sheet) -> None:
        self.table, self.sheet = table, sheet
        top = self._top()
        line, headings = sheet.rows[top] if top >= 0 else (0, ["key", "value"])
        self.columns, self.place = [column_of(table, heading) for heading in headings], f"{sheet.where} {line}"
        self._above = sheet.rows[: max(top, 0)]
        self.rows: Rows = sheet.body(top + 1, len(headings))
        if self.rows and self._is_units(self.rows[0][1]):
            units = [str(cell).strip("()[]-") for cell in self.rows.pop(0)[1]]
            self.columns = [replace(c, unit=unit or c.unit) for c, unit in zip(self.columns, units, strict=True)]
        self.columns = [replace(c, unit=f"{c.unit}/MWh") if _is_price_in_money(c) else c for c in self.columns]
        self._check()
        self.mark = sheet.decimal_mark(self.proven)

    def _top(self) -> int:
        """The row with the most known headings. Settings may have none."""
        scores = [
            len({(c.key, c.entry) for cell in row[:100] if cell != "" and (c := column_of(self.table, cell)).key})
            for _, row in self.sheet.rows[:TITLE_ROWS]
        ]
        if self.table == "setting" and max(scores) < 2:
            return -1
        if not max(scores):
            example = listed(list(dict.fromkeys(_keys(self.table).values()))[:4])
            raise CaseError(f"{self.sheet.source}: no row holds the headings; add one, with keys such as {example}")
        return scores.index(max(scores))

    def _is_units(self, row: list[Any]) -> bool:
        """Every column of numbers has a unit, a dash or nothing, and the row has no name of its own."""
        texts = [
            (kind_of(self.table, c.key), str(cell).strip("()[]"))
            for c, cell in zip(self.columns, row, strict=True)
            if c.key
        ]
        units = [text for kind, text in texts if float in kind and text]
        named = any(float not in kind and text not in ("", "-") for kind, text in texts)
        return bool(units) and all(map(parse_unit, units)) and not (named and set(units) == {"-"})

    def strays(self) -> list[int]:
        """The lines above the headings that look like rows of the table."""
        numeric = self._numeric
        return [line for line, row in self._above if any(cells.is_number(row[i]) for i in numeric if i < len(row))]

    @property
    def _numeric(self) -> list[int]:
        return [i for i, c in enumerate(self.columns) if c.key and float in kind_of(self.table, c.key)]

    def _check(self) -> None:
        problems: list[str] = []
        seen: dict[tuple[str, str], Column] = {}
        absent = sorted(set(_keys(self.table).values()) - {*TIMES, *(column.key for column in self.columns)})
        for column in self.columns:
            if not column.key:
                near = difflib.get_close_matches(as_key(split_unit(column.heading)[0]), absent, 1, 0.8)
                if near and not column.heading.startswith("#"):
                    fix = f"did you mean '{near[0]}'? If not, begin its heading with #"
                    problems.append(f"unknown column '{column.heading}'; {fix}")
            elif (other := seen.setdefault((column.key, column.entry), column)) is not column:
                problems.append(f"the columns '{other.heading}' and '{column.heading}' say the same; remove one")
            elif column.unit and float in kind_of(self.table, column.key):
                try:
                    factor(column.unit, unit_of(self.table, column.key))
                except ValueError as error:
                    problems.append(f"column '{column.heading}': {error}")
        for key in _NEEDED.get(self.table, ("name",)) if self.rows and not problems else ():
            if all(cell == "" for cell in self.cells(key)):
                problems.append(f"'{key}' is missing from every row; add such a column")
        problems = [f"{self.place}: {problem}" for problem in problems]
        for line, row in self.rows:
            if isinstance(row[0], str) and row[0].startswith("#") and not cells.is_missing(row[0]):
                fix = "put a space after it to make the row a comment, or an apostrophe before it to make it a name"
                problems.append(f"{self.sheet.where} {line}: {cells.shown(row[0])} begins with #; {fix}")
        labels = [i for i, column in enumerate(self.columns) if column.key in ("name", "key", *TIMES)]
        for line in total_lines(self.rows, labels, self._numeric, self.sheet.decimal_mark(self.proven)):
            fix = "remove it, or put an apostrophe before the word to make it a name"
            problems.append(f"{self.sheet.where} {line}: this looks like a row of totals; {fix}")
        if problems:
            raise CaseError(*problems)

    @cached_property
    def proven(self) -> set[str]:
        """The decimal marks that its numbers prove."""
        numeric = self._numeric + [i for i, column in enumerate(self.columns) if column.key == "value"]
        return self.sheet.proven([row[i] for _, row in self.rows for i in numeric])

    def unused(self) -> list[str]:
        return [
            f"'{column.heading}'" if column.heading else f"number {i + 1}"
            for i, column in enumerate(self.columns)
            if not column.key and not column.heading.startswith("#") and any(row[i] != "" for _, row in self.rows)
        ]

    def cells(self, key: str) -> list[Any]:
        """None of them, if there is no such column."""
        at = next((i for i, column in enumerate(self.columns) if column.key == key), None)
        return [] if at is None else [row[at] for _, row in self.rows]

    def records(self) -> list[dict[str, Any]]:
        """A dict for each row, without its empty cells."""
        records: list[dict[str, Any]] = [{} for _ in self.rows]
        for i, column in enumerate(self.columns):
            if not column.key or (self.table == "scenario" and column.key in TIMES):
                continue
            kind, wanted = kind_of(self.table, column.key), unit_of(self.table, column.key)
            raw = [row[i] for _, row in self.rows]
            if column.key == "date":  # a crossing's, which a spreadsheet rightly takes for one
                raw = [f"{cell:%Y-%m-%d}" if isinstance(cell, date) else cell for cell in raw]
            for record, cell in zip(records, without_point_zero(raw) if str in kind else raw, strict=True):
                if cell != "":
                    read = value(cell, kind, self.mark, column.unit, wanted)
                    if column.entry:
                        record.setdefault(column.key, {})[column.entry] = read
                    else:
                        record[column.key] = read
        return records


def without_point_zero(column: Collection[Any]) -> list[Any]:
    """Names that a program has turned from 1 and 2 into 1.0 and 2.0. Beside a 2.5, they are left alone."""
    decimals = {cell: cell for cell in column if isinstance(cell, str) and re.fullmatch(r"\d+[.,]\d+", cell)}
    whole = {cell: re.sub(r"[.,]00?$", "", cell) for cell in decimals}
    return [whole.get(cell, cell) for cell in column] if all(map(str.isdigit, whole.values())) else list(column)


def value(cell: Any, kind: Collection[Any], mark: str | None, unit: str, wanted: str) -> Any:
    """A cell as a key of this `kind` takes it."""
    try:
        if isinstance(cell, Unreadable):
            return cell
        if tuple in kind and isinstance(cell, str) and cell.startswith("["):
            return _bracketed(cell, unit, wanted)
        if tuple in kind and Union not in kind:  # with a choice, a bare number is not a list of one
            items = _items(cell, str in kind)
            return [value(item, set(kind) - {tuple}, mark, unit, wanted) for item in items]
        if bool in kind:
            return cells.truth(cell)
        if float in kind or int in kind:
            return cells.number(cell, mark, unit, wanted)
        if unit and wanted and factor(unit, wanted) != 1:
            raise ValueError(f"an expression should be in {wanted}; convert it, and remove the unit")
        return text(cell)
    except ValueError as error:
        return Unreadable(str(error))


def _bracketed(cell: str, unit: str, wanted: str) -> Any:
    if unit and factor(unit, wanted) != 1:
        raise ValueError(f"a list in brackets should be in {wanted}; remove the unit")
    try:
        return json.loads(cell if cell.count("[") - cell.count("],") < 20 else "")
    except (ValueError, RecursionError):
        raise ValueError(f'should be a list such as [1, 2.5] or ["A", "B"] (got {cells.shown(cell)})') from None


def _items(cell: Any, names: bool) -> Iterable[Any]:
    """Semicolons part a list, or else commas where they cannot be decimal ones."""
    if not isinstance(cell, str):
        return [cell]
    if ";" not in cell and not names and re.search(r"\d,\d", cell):
        raise ValueError(f"the commas in {cells.shown(cell)} could be decimal ones; part the list with semicolons")
    return filter(None, map(str.strip, cell.split(";" if ";" in cell else ",")))


def text(cell: Any) -> str:
    if isinstance(cell, date):
        raise ValueError(
            f"the spreadsheet has made this a date ({cell:%Y-%m-%d}); format the cell as text, and retype it"
        )
    if not isinstance(cell, str):
        return str(tidy_name(cell))
    if cell.lower() in ("nan", "n/a", "null", "#n/a", "#ref!", "#value!", "#name?"):
        raise ValueError(f"{cells.shown(cell)} marks a missing value; give one, or leave the cell empty")
    return cell[1:] if cell.startswith("'") and GUARDED.match(cell, 1) else cell
