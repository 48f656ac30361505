"""The `[demand]` table: an hourly series, folded into the six weekly periods of Pozo et al."""

import math
import re
from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Any

from equilibrium.case.market_case import Case
from equilibrium.case.settings.long_term import Demand
from equilibrium.io.document import add_texts, parse_case
from equilibrium.io.tables.cells import is_missing, is_number, number, shown
from equilibrium.io.tables.dates import HOUR, clocks_may_change, from_serials, is_time, read_times, with_hours
from equilibrium.io.tables.sheets import TITLE_ROWS, Rows, Sheet, read_csv
from equilibrium.io.tables.totals import total_lines
from equilibrium.io.tables.units import factor, parse_unit, split_unit
from equilibrium.io.text import as_key
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import counted, listed, suggest

MOST_HOURS = 270_000  # thirty years
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_NIGHT = 8  # hours
_CLOCKS = ("hour", "hr", "time", "hour_ending", "he")
_OTHER_SERIES = re.compile(r"^(price|rrp|lmp|temp(erature)?|date|day|month|year|period|index)$")


def import_demand(document: dict[str, Any], demand: Demand, path: Path) -> None:
    """Give `document` a scenario for each period, which scales its demand to the period's mean."""
    if document.get("scenario"):
        raise CaseError("demand: the series gives the periods, so the case can have no [[scenario]] of its own")
    case = parse_case(document)
    times, loads, cautions = _series(path, demand)
    add_texts(document, "cautions", cautions)
    base = demand.base or _total_demand(case)
    if case.market.sequence:  # folded periods would not follow one another
        document["scenario"] = [{"name": f"h{i}", "load_scale": load / base} for i, load in enumerate(loads, 1)]
        note = f"Each hour of {path.name} is a period, and scales all demand by its MW over {base:,.6g} MW."
        add_texts(document, "notes", [note])
        return
    monday = times[0].date() - timedelta(days=times[0].weekday())
    periods: dict[str, list[float]] = {}
    for time, load in zip(times, loads, strict=True):
        periods.setdefault(f"w{(time.date() - monday).days // 7 + 1:02}-{_period(time)}", []).append(load)
    document["scenario"] = [
        {"name": name, "hours": len(hours), "load_scale": fmean(hours) / base} for name, hours in periods.items()
    ]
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


def _series(path: Path, demand: Demand) -> tuple[list[datetime], list[float], list[str]]:
    """The times in order, their MW, and any cautions."""
    sheet = read_csv(path, MOST_HOURS)
    sheet.rows = [(i, cells) for i, cells in sheet.rows if not cells[0].startswith("#") or is_missing(cells[0])]
    headings, rows = _table(sheet)
    columns = [[cells[i] for _, cells in rows] for i in range(len(headings))]
    places = [f"{sheet.where} {line}" for line, _ in rows]
    clock = _time_columns(headings, columns)
    at = _load_column(path, demand, headings, columns, clock)
    labels = clock or [i for i in range(len(headings)) if i != at and any(columns[i][:-1])][:1]
    if totals := total_lines(rows, labels, [at], sheet.decimal_mark(sheet.proven(columns[at]))):
        raise CaseError(*(f"{sheet.where} {line}: this looks like a row of totals; remove it" for line in totals))
    loads = _loads(sheet, headings[at], columns[at], places)
    unused = [f"'{name}'" for i, name in enumerate(headings) if i not in (at, *clock) and any(columns[i])]
    cautions = [f"Not used in {path.name}: {listed(unused)}."] * bool(unused and not demand.column)
    if clock and demand.start:
        raise CaseError(f"{path}: the file has times of its own, so remove demand.start")
    if clock:
        times = read_times(from_serials(columns[clock[0]]), places, sheet.day_first, hourly=True)
        times = with_hours(times, columns[clock[1]], places) if clock[1:] else times
        order = sorted(range(len(times)), key=times.__getitem__)
        _check_hourly([times[i] for i in order], [places[i] for i in order])
        return [times[i] for i in order], [loads[i] for i in order], cautions
    if at and not demand.start and columns[0][0] and not is_number(columns[0][0]):
        raise CaseError(f"{places[0]}: write times as in 2025-01-31 23:00, or else set demand.start")
    if gap := next((line for line in sheet.gaps if rows[0][0] < line < rows[-1][0]), None):
        cautions.append(f"Line {gap} of {path.name} is empty, and is not counted as an hour.")
    first = datetime(2001, 1, 1 + _DAYS.index(demand.start or "monday"))  # that year began on a Monday
    return [first + hour * HOUR for hour in range(len(loads))], loads, cautions


def _table(sheet: Sheet) -> tuple[list[str], Rows]:
    """The headings, or numbers for them if there are none, and the rows. Headings are the last words at the top."""
    top = sheet.rows[:TITLE_ROWS]
    words = [not any(is_number(c) or is_time(c) for c in cells) and not all(map(is_missing, cells)) for _, cells in top]
    shapes = [tuple(map(bool, cells)) + tuple(map(is_time, cells)) for _, cells in top]
    data = [shape for shape, wordy in zip(shapes, words, strict=True) if not wordy]
    if not data:
        raise CaseError(f"{sheet.source}: there are no hours in the file")
    usual = Counter(data[::-1]).most_common(1)[0][0]
    first = next(i for i, shape in enumerate(shapes) if shape == usual and not words[i])
    above = [i for i in range(first) if words[i]]
    if not above:
        headings = [str(i + 1) for i in range(len(sheet.rows[0][1]))]
        return headings, sheet.body(0, len(headings))
    headings = top[above[-1]][1]
    if above[:-1] and all(parse_unit(cell.strip("()[]")) for cell in headings if cell):  # a row of units
        names = top[above[-2]][1]
        if len(names) == len(headings):
            headings = [f"{n} ({u.strip('()[]')})" if u.strip("-") else n for n, u in zip(names, headings, strict=True)]
    split = sum(len(cells) > 1 for _, cells in sheet.rows[above[-1] + 1 :]) > (len(sheet.rows) - above[-1] - 1) / 2
    if len(headings) == 1 and sheet.delimiter == "," and split:  # with one column, commas are part of the numbers
        sheet.rows = [(line, [",".join(cells).rstrip(",")]) for line, cells in sheet.rows]
    return headings, sheet.body(above[-1] + 1, len(headings))


def _time_columns(headings: list[str], columns: list[list[str]]) -> list[int]:
    """A column of times, or one of dates and one of hours, or none."""
    words = [as_key(split_unit(heading)[0]) for heading in headings]
    for i, cells in enumerate(columns if len(columns) > 1 else ()):
        named = "date" in words[i] or "time" in words[i]
        if is_time((from_serials(cells) if named else cells)[0]) and (named or not is_number(cells[0])):
            clocks = [j for j, other in enumerate(columns) if j != i and (words[j] in _CLOCKS or ":" in other[0])]
            clocks = [j for j in clocks if not is_time(columns[j][0])]
            whole_days = len(set(cells)) < 0.9 * len(cells) or ":" not in cells[0]
            return [i, *clocks[:1]] if whole_days else [i]
    return []


def _load_column(path: Path, demand: Demand, headings: list[str], columns: list[list[str]], clock: list[int]) -> int:
    if wanted := demand.column:
        found = [i for i, name in enumerate(headings) if name == wanted]
        found = found or [
            i for i, name in enumerate(headings) if as_key(wanted) in map(as_key, (name, *split_unit(name)))
        ]
        if not found:
            raise CaseError(f"{path}: no column is headed '{wanted}'{suggest(wanted, headings)}")
    else:
        others = [i for i, cells in enumerate(columns) if i not in clock and any(cells)]
        found = [i for i in others if _may_be_load(headings[i], columns[i])]
        if not found:
            raise CaseError(
                f"{path}: no column holds MW, among {listed(headings)}; add one, or name it in demand.column"
            )
    if len(found) != 1:
        raise CaseError(f"{path}: set demand.column to the one column of MW, among {listed(headings)}")
    if not any(map(is_number, columns[found[0]])):
        raise CaseError(f"{path}: column '{headings[found[0]]}' holds no numbers; set demand.column to the one of MW")
    return found[0]


def _may_be_load(heading: str, cells: list[str]) -> bool:
    """It holds numbers, and its heading does not say that they are something else."""
    label, unit = split_unit(heading)
    stated = parse_unit(unit) if heading.endswith((")", "]")) else None
    if as_key(label) in _CLOCKS or _OTHER_SERIES.search(as_key(label)) or (stated and stated.powers[:2] != (0, 1)):
        return False
    return any(map(is_number, cells[:TITLE_ROWS]))


def _loads(sheet: Sheet, heading: str, cells: list[str], places: list[str]) -> list[float]:
    mark = sheet.decimal_mark(sheet.proven(cells))
    unit = next(
        (text for text in (split_unit(heading)[1], heading) if re.search("(?i)w|va", text) and parse_unit(text)), ""
    )
    try:
        factor(unit or "MW", "MW")
    except ValueError as error:
        raise CaseError(f"{sheet.source}: column '{heading}': {error}") from None
    loads, problems = [], []
    for cell, place in zip(cells, places, strict=True):
        try:
            loads.append(number(cell, mark, unit, "MW") if is_number(cell) else math.nan)
            if not 0 < loads[-1] < 1e15:
                raise ValueError(f"the demand should be a positive number of MW (got {shown(cell)})")
        except ValueError as error:
            problems.append(f"{place}: {error}")
    if len(problems) > max(len(cells) / 2, 1):
        raise CaseError(f"{problems[0]}; so it is in most rows, so is '{heading}' the column of MW?")
    if problems:
        raise CaseError(*problems)
    return loads


def _check_hourly(times: list[datetime], places: list[str]) -> None:
    """Clock times an hour apart, but for the small hours of the two Sundays on which clocks change."""
    problems = [
        f"{place}: {after:%Y-%m-%d %H:%M} is not one hour after the time before it; give each hour one row"
        for place, (before, after) in zip(places[1:], pairwise(times), strict=True)
        if after - before != HOUR and not (clocks_may_change(after) and abs(after - before - HOUR) == HOUR)
    ]
    if problems:
        raise CaseError(*problems)
