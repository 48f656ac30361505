"""The `[demand]` table: an hourly series, folded into the six weekly periods of Pozo et al."""

import csv
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

from equilibrium.case import Case
from equilibrium.errors import CaseError, counted, listed, suggest
from equilibrium.readers.overrides import Override
from equilibrium.readers.text import read_text
from equilibrium.settings.long_term import Demand

MOST_HOURS = 270_000  # thirty years
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NIGHT = 8  # hours
_HOUR = timedelta(hours=1)

Rows = list[tuple[int, list[str]]]  # line numbers and cells


def import_demand(document: dict[str, Any], demand: Demand, path: Path, overrides: Sequence[Override]) -> None:
    """Give `document` a scenario for each period, which scales its demand to the period's mean."""
    case = Case._parse(document)
    if case.scenarios:
        raise CaseError("demand: the series gives the periods, so the case can have no [[scenario]] of its own")
    try:
        times, loads = _series(path, demand)
    except CaseError as error:
        raise error.within(str(path)) from None
    base = demand.base or _total_demand(case)
    monday = times[0].date() - timedelta(days=times[0].weekday())
    periods: dict[str, list[float]] = {}
    for time, load in zip(times, loads, strict=True):
        periods.setdefault(f"w{(time.date() - monday).days // 7 + 1:02}-{_period(time)}", []).append(load)
    document["scenario"] = [
        {"name": name, "hours": len(hours), "load_scale": fmean(hours) / base} for name, hours in periods.items()
    ]
    for override in overrides:
        override.apply(document)
    document["notes"] = [
        *case.notes,
        f"The {counted(len(loads), 'hour')} of {path.name}, from a {_DAYS[times[0].weekday()].capitalize()}, are "
        f"folded into {counted(len(periods), 'period')}. Each scales all demand by its mean over {base:,.6g} MW.",
    ]


def _period(time: datetime) -> str:
    day = ("mon", *["tue-fri"] * 4, "sat", "sun")[time.weekday()]
    return day if time.weekday() > 4 else f"{day}-{'night' if time.hour < _NIGHT else 'day'}"


def _total_demand(case: Case) -> float:
    total = sum(bus.load for bus in case.buses) + sum(c.nominal_load or c.capacity for c in case.consumers)
    if not 0 < total < math.inf:
        raise CaseError("demand: give base, the MW that the case's demand stands for, as its bids have no total")
    return total


def _series(path: Path, demand: Demand) -> tuple[list[datetime], list[float]]:
    headings, rows = _table(path)
    timed = _time(rows[0][1][0]) is not None and len(headings) > 1
    numeric = [name for name, cell in zip(headings, rows[0][1], strict=True) if _number(cell) is not None]
    if demand.column and demand.column not in headings:
        raise CaseError(f"no column is headed '{demand.column}'{suggest(demand.column, headings)}")
    if not demand.column and len(numeric) > 1:
        raise CaseError(f"set demand.column to the column of MW, among {listed(numeric)}")
    column = headings.index(demand.column or (numeric or headings)[-1])
    loads = []
    for line, cells in rows:
        load = _number(cells[column])
        if load is None or not 0 < load < 1e15:
            raise CaseError(f"line {line}: the demand should be a positive number of MW (got {cells[column][:20]!r})")
        loads.append(load)
    if timed and demand.start:
        raise CaseError("the file has times of its own, so remove demand.start")
    if timed:
        return _times(rows), loads
    if column and not demand.start and _number(rows[0][1][0]) is None:
        raise CaseError(f"line {rows[0][0]}: write times as in 2025-01-31 23:00, or else set demand.start")
    first = datetime(2001, 1, 1 + _DAYS.index(demand.start or "monday"))  # that year began on a Monday
    return [first + hour * _HOUR for hour in range(len(loads))], loads


def _table(path: Path) -> tuple[list[str], Rows]:
    """The headings, or numbers for them if there are none, and the rows. Lines that start with # are comments."""
    lines = [(i, line) for i, line in enumerate(read_text(path).split("\n"), 1) if line.strip()[:1] not in ("", "#")]
    if len(lines) > MOST_HOURS:
        raise CaseError(f"{len(lines):,} rows are more than the limit of {MOST_HOURS:,}")
    delimiter = next((mark for mark in ";\t" if lines and mark in lines[0][1]), ",")
    try:
        rows = [(i, [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]) for i, line in lines]
    except csv.Error as error:
        raise CaseError(f"not valid CSV: {error}") from None
    headed = rows and all(_number(cell) is None and _time(cell) is None for cell in rows[0][1])
    if len(rows) <= bool(headed):
        raise CaseError("there are no hours in the file")
    headings = rows.pop(0)[1] if headed else [str(i + 1) for i in range(len(rows[0][1]))]
    for line, cells in rows:
        if len(cells) != len(headings):
            raise CaseError(f"line {line}: there are {len(cells)} fields, and the first line has {len(headings)}")
    return headings, rows


def _times(rows: Rows) -> list[datetime]:
    """Clock times an hour apart, but for the small hours of the two Sundays on which clocks change."""
    times = []
    for line, cells in rows:
        if (time := _time(cells[0])) is None:
            raise CaseError(f"line {line}: {cells[0][:30]!r} is not a time such as 2025-01-31 23:00")
        times.append(time)
    for (line, _), (before, after) in zip(rows[1:], pairwise(times), strict=True):
        changing = after.weekday() == 6 and after.hour <= 4 and abs(after - before - _HOUR) == _HOUR
        if after - before != _HOUR and not changing:
            raise CaseError(f"line {line}: {after:%Y-%m-%d %H:%M} is not one hour after the row before it")
    return times


def _time(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text).replace(tzinfo=None) if "-" in text else None
    except ValueError:
        return None


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
