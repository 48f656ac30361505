"""Scenarios as a time series: each row's name and duration, from its columns of time."""

from collections import Counter
from datetime import datetime
from itertools import pairwise
from typing import Any

from equilibrium.io.tables import dates
from equilibrium.io.tables.cells import is_number, shown
from equilibrium.io.tables.columns import TIMES, Table, text, without_point_zero
from equilibrium.io.tables.units import Unit, parse_unit, unit_of
from equilibrium.runtime.errors import CaseError, Unreadable
from equilibrium.runtime.wording import counted


def schedule(table: Table, records: list[dict[str, Any]]) -> tuple[list[str], list[str]]:
    """Name and weigh the records, if the table has times. Returns notes and cautions."""
    given = {key: cells for key in TIMES if (cells := table.cells(key))}
    if not given:
        return [], []
    places = [f"{table.sheet.where} {line}" for line, _ in table.rows]
    first, *others = given.values()
    hours, cautions = 1.0, list[str]()
    stamps = dates.from_serials(given.get("date", first)) if list(given) != ["hour"] else first
    if not others and all(is_number(cell) and not dates.is_time(cell) for cell in stamps):
        names = [text(cell) for cell in without_point_zero(first)]
    elif len(given) > 2 or (others and "date" not in given):
        raise CaseError(f"{table.place}: give one column of times, or a date and an hour; begin other headings with #")
    else:
        times = dates.read_times(stamps, places, table.sheet.day_first)
        if others:
            times = dates.with_hours(times, given.get("time") or given["hour"], places)
        names = _names(times, places, table.cells("name"))
        hours, cautions = _step(times)
    weighed = any("hours" in record or "probability" in record for record in records)
    for record, name in zip(records, names, strict=True):
        record.setdefault("name", name)
        if not weighed:
            record["hours"] = hours
    _refuse_holes(table, records)
    if weighed:
        return [], []
    return [f"Each of the {counted(len(records), 'row')} of the time series lasts {hours:g} h."], cautions


def check_energies(table: Table, records: list[dict[str, Any]]) -> None:
    """MWh are MW only over one hour."""
    powers = [c for c in table.columns if c.key and unit_of(table.table, c.key) != "MWh"]
    energies = [c.heading for c in powers if (parse_unit(c.unit) or Unit()).is_energy]
    if energies and any(record.get("hours", 1) != 1 for record in records):
        raise CaseError(f"{table.place}: column '{energies[0]}' is an energy, and not every row is one hour; give MW")


def _names(times: list[datetime], places: list[str], named: list[Any]) -> list[str]:
    """The hour that comes twice when clocks go back is told apart."""
    seen: Counter[datetime] = Counter()
    names, problems = [], []
    seconds = "seconds" if any(time.second for time in times) else "minutes"
    for time, place in zip(times, places, strict=True):
        seen[time] += 1
        names.append(time.isoformat(" ", seconds) + " (2)" * (seen[time] > 1))
        if seen[time] > 1 + dates.clocks_may_change(time) and not named:
            problems.append(f"{place}: the time {shown(time)} comes more than once; give each hour one row")
    if problems:
        raise CaseError(*problems)
    return names


def _step(times: list[datetime]) -> tuple[float, list[str]]:
    """The usual step between rows, in hours, and a caution if there are others."""
    pairs = list(pairwise(sorted(set(times))))
    steps = Counter(after - before for before, after in pairs)
    usual = min(steps, key=lambda step: (-steps[step], step), default=dates.HOUR)
    odd = [
        after
        for before, after in pairs
        if after - before != usual and not (after - before == usual + dates.HOUR and dates.clocks_may_change(after))
    ]
    if not odd:
        return usual / dates.HOUR, []
    hours = min(usual / dates.HOUR, 1.0)
    return hours, [
        f"The time series has {counted(len(odd), 'gap')} or uneven steps, the first before {odd[0]:%Y-%m-%d %H:%M}. "
        f"Every row still counts for {hours:g} h; a column 'hours' can say otherwise."
    ]


def _refuse_holes(table: Table, records: list[dict[str, Any]]) -> None:
    """An empty cell in a series of loads is lost data, and not a return to the case's own value."""
    hole = Unreadable("the series has no value here; give one")
    for i, column in enumerate(table.columns):
        empty = [row[i] == "" for _, row in table.rows]
        if column.key in ("load", "wind", "inflow", "load_scale") and (column.entry or not all(empty)):
            for record in (record for record, lost in zip(records, empty, strict=True) if lost):
                target = record.setdefault(column.key, {}) if column.entry else record
                target[column.entry or column.key] = hole
