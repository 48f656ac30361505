"""The usual spellings of dates and clock times, read a column at a time, since one date seldom shows its order."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from equilibrium.io.tables.cells import shown
from equilibrium.io.text import plain
from equilibrium.runtime.errors import CaseError

HOUR = timedelta(hours=1)
_MONTHS = "january february march april may june july august september october november december"
_MONTH = {name[:size]: i for i, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_CLOCK = r"(?P<h>\d\d?)(?:[:.h]?(?P<m>\d\d)(?::?(?P<s>\d\d)(?:[.,]\d+)?)?)? ?(?P<half>[ap])?(?(half)\.?m\.?)"
_ZONE = r" ?(?:z|(?:utc|gmt)?(?:[+-]\d\d:?(?:\d\d)?)?|\(?[a-z]{1,3}t\)?)"
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?:(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?(?P<gap>[-/. ]) ?(?P<b>\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ] ?"
    r"(?P<c>\d{4}|\d\d?)|(?P<packed>(?:19|20)\d{6})(?=[t ]|$))"
    rf"(?:(?:t|,? |_){_CLOCK}{_ZONE})?(?: - .*)?",
    re.ASCII,
)
_TIME_OF_DAY = re.compile(rf"{_CLOCK}(?: ?- ?.*)?", re.ASCII)
_SERIAL_ZERO = datetime(1899, 12, 30)


def readings(cell: Any) -> tuple[datetime | None, datetime | None]:
    """The time if days come before months, and if they come after. Of a span, its start; of a zone, its clock."""
    if isinstance(cell, date):
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        return (_rounded(moment.replace(tzinfo=None)),) * 2
    if not isinstance(cell, str) or len(cell) > 80 or not (match := _STAMP.fullmatch(plain(cell))):
        return None, None
    a, b, c = (packed[:4], packed[4:6], packed[6:]) if (packed := match["packed"]) else match.group("a", "b", "c")
    if len(a) == 4 and a.isdigit():
        orders = [(a, b, c)] * 2
    elif a.isalpha() or b.isalpha():
        orders = [(c, a, b) if a.isalpha() else (c, b, a)] * 2
    else:
        orders = [(c, b, a), (c, b, a) if match["gap"] == "." else (c, a, b)]
    first = _moment(*orders[0], _clock(match))
    return first, first if orders[0] == orders[1] else _moment(*orders[1], _clock(match))


def _rounded(moment: datetime) -> datetime:
    """Spreadsheets that add 1/24 to a date drift by fractions of a second."""
    return (moment + timedelta(seconds=0.5 * (moment.year < 9999))).replace(microsecond=0)


def _clock(match: re.Match[str]) -> timedelta | None:
    hour, minute, second = (int(match[part] or 0) for part in "hms")
    if minute > 59 or second > 59 or hour > (12 if match["half"] else 24):
        return None
    hour = hour % 12 + 12 * (match["half"] == "p") if match["half"] else hour
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _moment(year: str, month: str, day: str, clock: timedelta | None) -> datetime | None:
    if clock is None or len(year) not in (2, 4):
        return None
    try:
        full = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        return datetime(full, _MONTH.get(month) or int(month), int(day)) + clock
    except (ValueError, OverflowError):
        return None


def is_time(cell: Any) -> bool:
    return any(readings(cell))


def from_serials(cells: Sequence[Any]) -> list[Any]:
    """A column of a spreadsheet's day numbers, from 1954 to 2119, as times. Any other column as it is."""
    try:
        days = [float(str(cell).replace(",", ".")) for cell in cells]
    except ValueError:
        return list(cells)
    if not all(20_000 < day < 80_000 for day in days):
        return list(cells)
    return [_SERIAL_ZERO + timedelta(minutes=round(day * 1440)) for day in days]


def read_times(
    cells: Sequence[Any], places: Sequence[str], day_first: bool | None, hourly: bool = False
) -> list[datetime]:
    """`places` name each cell in a message. An `hourly` series also shows its order by having no gaps."""
    both = [readings(cell) for cell in cells]
    orders = [0, 1] if day_first is None else [0 if day_first else 1]
    columns = [[pair[order] for pair in both] for order in orders]
    best = min(columns, key=lambda column: column.count(None))
    if None in best:
        raise CaseError(
            *(
                f"{place}: {shown(cell)} is not a time such as 2025-01-31 23:00, or not in the order of the others"
                for place, cell, moment in zip(places, cells, best, strict=True)
                if moment is None
            )
        )
    whole = [[moment for moment in column if moment] for column in columns if None not in column]
    if hourly and len(whole) > 1:
        whole = [times for times in whole if max(times) - min(times) <= len(times) * HOUR] or whole
    if whole[0] != whole[-1]:
        at = next(i for i, pair in enumerate(both) if pair[0] != pair[1])
        raise CaseError(
            f"{places[at]}: {shown(cells[at])} could be in {whole[0][at]:%B} or in {whole[-1][at]:%B}; write times as "
            "in 2025-01-31 23:00, or put a line '# day first' or '# month first' above the headings"
        )
    return whole[0]


def with_hours(days: Sequence[datetime], cells: Sequence[Any], places: Sequence[str]) -> list[datetime]:
    """Dates with a column of clock times, or of hours counted from 0 or from 1."""
    clocks = []
    for place, cell in zip(places, cells, strict=True):
        if isinstance(cell, time):
            cell = f"{_rounded(datetime.combine(_SERIAL_ZERO, cell)):%H:%M:%S}"
        match = _TIME_OF_DAY.fullmatch(plain(str(cell))[:40].removesuffix(".0"))
        clock = cell if isinstance(cell, timedelta) else match and _clock(match)
        if clock is None or not timedelta(0) <= clock <= 24 * HOUR:
            raise CaseError(f"{place}: {shown(cell)} is not a time of day, or an hour from 0 to 24; give clock times")
        clocks.append(clock)
    counted = all(re.fullmatch(r"\d\d?(\.0)?", str(cell)) for cell in cells)
    ending = min(clocks) >= HOUR and (max(clocks) == 24 * HOUR or (counted and min(clocks) == HOUR))
    return [datetime.combine(day, time()) + clock - ending * HOUR for day, clock in zip(days, clocks, strict=True)]


def clocks_may_change(moment: datetime) -> bool:
    return moment.weekday() == 6 and moment.hour <= 4
