"""A long column of times. Its dates and its clock times are each read once, however often they recur."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.io.prices.columns import Columns
from equilibrium.io.tables.cells import shown
from equilibrium.io.tables.dates import from_serials, read_times, readings, with_hours
from equilibrium.runtime.errors import CaseError

_CLOCK = re.compile(r"[ T,_]+(?=\d\d?:\d\d)")
_OFFSET = re.compile(r"(?:z|([+-])(\d\d):?(\d\d)?)$", re.IGNORECASE)
_SOME_DAY = datetime(2001, 1, 1)


def read_clock(table: Columns, column: int) -> tuple[pd.DatetimeIndex, pd.TimedeltaIndex]:
    """What the clock showed, and how far it was ahead of UTC. That is NaT where the table does not say."""
    cells = table.cells[column]
    if isinstance(cells, pd.arrays.DatetimeArray):
        times = pd.DatetimeIndex(cells)
        if times.hasnans:
            raise CaseError(f"{table.place(int(times.isna().argmax()))}: the time is missing")
        local = times.tz_localize(None)
        return local, local - times.tz_convert(None) if times.tz else pd.TimedeltaIndex([pd.NaT] * len(times))
    parts = [_CLOCK.split(c.partition(" - ")[0], 1) if isinstance(c, str) else [c] for c in from_serials(cells)]
    day_of, days = pd.factorize(np.array([part[0] for part in parts], object), use_na_sentinel=False)
    clock_of, clocks = pd.factorize(np.array([part[1] if part[1:] else "" for part in parts], object))
    dates = pd.DatetimeIndex(_dates(days, _places(table, day_of), table.sheet.day_first))[day_of]
    hours, offsets = zip(*map(_clock, clocks, _places(table, clock_of)), strict=True)
    times = dates + pd.TimedeltaIndex(hours)[clock_of]
    if (beside := [i for i in table.matching("clock") if i != column]) and (times == times.normalize()).all():
        hour_of, labels = pd.factorize(np.array(table.cells[beside[0]], object), use_na_sentinel=False)
        moments = with_hours([_SOME_DAY] * len(labels), labels, _places(table, hour_of))
        times += (pd.DatetimeIndex(moments) - _SOME_DAY)[hour_of]
    return times, pd.TimedeltaIndex(offsets)[clock_of]


def _places(table: Columns, codes: np.ndarray) -> list[str]:
    """Where each distinct cell is first met."""
    return [table.place(row) for row in np.unique(codes, return_index=True)[1].tolist()]


def _dates(cells: Sequence[Any], places: Sequence[str], day_first: bool | None) -> list[datetime]:
    """Where days and months could be either way round, the way that keeps the dates together is taken."""
    orders = []
    for order in (True, False) if day_first is None else ():
        with suppress(CaseError):
            orders.append(read_times(cells, places, order))
    spans = [max(dates) - min(dates) for dates in orders]
    if len(set(spans)) == 2:
        return orders[spans.index(min(spans))]
    return read_times(cells, places, day_first)


def _clock(text: str, place: str) -> tuple[timedelta, timedelta | None]:
    """The time since midnight, and the zone's offset if it is given."""
    if (moment := readings(f"{_SOME_DAY:%Y-%m-%d} {text}")[0]) is None:
        raise CaseError(f"{place}: {shown(text)} is not a time of day, such as 23:05")
    if not (zone := _OFFSET.search(text)):
        return moment - _SOME_DAY, None
    offset = timedelta(hours=int(zone[2] or 0), minutes=int(zone[3] or 0))
    return moment - _SOME_DAY, -offset if zone[1] == "-" else offset
