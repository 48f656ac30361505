"""Any number of tables as one series at one interval, with what was left out and why."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from equilibrium.io.prices.columns import Columns, file_columns, frame_columns
from equilibrium.io.prices.times import read_clock
from equilibrium.io.tables.dates import clocks_may_change
from equilibrium.io.text import plain
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import counted, listed, suggest
from equilibrium.solvers.arrays import Floats

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

MINUTE = pd.Timedelta(minutes=1)
GAP_ROWS = 24  # empty rows that stand for a gap of any length: more than any method looks ahead or back
STEADY = 24  # steps in a row of one length make an interval, and not a run of gaps
AGREE = 0.0051  # overlapping files may round the same value to two decimals


@dataclass(frozen=True, eq=False)
class PriceHistory:
    """Rows one `interval` apart, in order. A gap is a run of rows with no time and NaN for both values."""

    times: pd.DatetimeIndex  # as the clock showed them
    prices: Floats
    demand: Floats
    interval: float  # minutes
    region: str | None
    files: tuple[Path, ...]
    warnings: tuple[str, ...]


def read_history(
    sources: Sequence[Source],
    region: str | None = None,
    time: str | None = None,
    price: str | None = None,
    demand: str | None = None,
) -> PriceHistory:
    """`time`, `price` and `demand` name the columns, where their headings do not tell."""
    if not sources:
        raise CaseError("give at least one file of prices and demand")
    warnings: list[str] = []
    parts = []
    for source in tracked(sources, "files"):
        for table in [frame_columns(source)] if isinstance(source, pd.DataFrame) else file_columns(Path(source)):
            parts.append(_rows(table, time, price, demand, warnings))
    rows, region = _of_region(pd.concat(parts, ignore_index=True), region)
    rows = _in_order(rows, warnings)
    rows, interval = _at_one_interval(rows, warnings)
    if (energy := rows["energy"]).any() and interval != 60 * MINUTE:
        rows["demand"] *= np.where(energy, 60 * MINUTE / interval, 1)
        warnings.append("The demand is given as energy in each interval, and is converted to MW.")
    breaks = (rows["instant"].diff() != interval).to_numpy()
    if gaps := int(breaks[1:].sum()):
        longest = rows["instant"].diff().idxmax()
        warnings.append(
            f"The series has {counted(gaps, 'gap')}, the longest before {_when(rows, longest)}. Nothing is filled in, "
            "and no change is measured across one."
        )
    rows.index = np.arange(len(rows)) + GAP_ROWS * (breaks.cumsum() - 1)
    rows = rows[["time", "price", "demand"]].reindex(range(rows.index[-1] + 1))
    files = tuple(Path(source) for source in sources if not isinstance(source, pd.DataFrame))
    series = pd.DatetimeIndex(rows["time"]), rows["price"].to_numpy(), rows["demand"].to_numpy()
    return PriceHistory(*series, interval / MINUTE, region, files, tuple(warnings))


def _rows(table: Columns, time: str | None, price: str | None, demand: str | None, warnings: list[str]) -> pd.DataFrame:
    if not len(table.lines):
        raise CaseError(f"{table.sheet.source}: there are no rows")
    chosen = [table.named(*pair) for pair in (("time", time), ("price", price), ("demand", demand))]
    if len(set(chosen)) < 3:
        raise CaseError(f"{table.sheet.source}: the time, the price and the demand should be three different columns")
    times, offsets = read_clock(table, chosen[0])
    megawatts, energy = table.numbers(chosen[2], "MW")
    regions = [table.cells[i] for i in table.matching("region")[:1]]
    rows = pd.DataFrame(
        {
            "time": times.as_unit("s"),
            "offset": offsets.as_unit("s"),
            "price": table.numbers(chosen[1], "$/MWh")[0],
            "demand": megawatts,
            "energy": energy,
            "region": pd.Series(regions[0], dtype=object).astype(str) if regions else "",
            "where": table.sheet.where,
            "line": table.lines,
        }
    )
    for kinds in (np.array(table.cells[i], object) for i in table.matching("kind")):
        if forecasts := int((kinds != "TRADE").sum()):
            warnings.append(f"Left out of {table.sheet.source}: {counted(forecasts, 'row')} of forecasts, not TRADE.")
            rows = rows[kinds == "TRADE"]
    return rows


def _of_region(rows: pd.DataFrame, wanted: str | None) -> tuple[pd.DataFrame, str | None]:
    regions = [name for name in rows["region"].unique() if name]
    if wanted is None and len(regions) > 1:
        raise CaseError(f"the data hold the regions {listed(regions, 12)}; choose one with --region")
    if wanted is None:
        return rows, next(iter(regions), None)
    if not regions:
        raise CaseError(
            f"there is no column of regions in which to find '{wanted}'; head it 'region', or drop --region"
        )
    if not (found := [name for name in regions if plain(name) == plain(wanted)]):
        raise CaseError(f"no region is named '{wanted}'{suggest(wanted, regions)}")
    return rows[rows["region"].isin([*found, ""])], found[0]


def _in_order(rows: pd.DataFrame, warnings: list[str]) -> pd.DataFrame:
    """By time, with each time once and both values given."""
    zoned = rows["offset"].notna()
    if zoned.any() and not zoned.all():
        raise CaseError(f"{_place(rows, zoned.idxmin())}: this time has no zone, and others have one; write all alike")
    rows = rows.assign(instant=rows["time"] - rows["offset"].fillna(pd.Timedelta(0)))
    if (empty := rows["price"].isna() | rows["demand"].isna()).any():
        first = _place(rows, empty.idxmax())
        warnings.append(f"Left out: {counted(int(empty.sum()), 'row')} with no price or no demand, such as {first}.")
    rows = rows[~empty].sort_values("instant", kind="stable", ignore_index=True)
    repeats = rows["instant"].duplicated()
    differs = repeats & (rows[["price", "demand"]].diff().abs() > AGREE).any(axis=1)
    changes = [row for row in rows.index[differs] if clocks_may_change(rows["time"][row])]
    within_file = (rows["where"] == rows["where"].shift())[changes].all()
    if len(conflicts := rows.index[differs].difference(changes if within_file else [])):
        row = conflicts[0]
        raise CaseError(
            f"{_place(rows, row)}: {_when(rows, row)} has other values at {_place(rows, row - 1)}. If these are "
            "different regions, head their column 'region'; if one is a revision, remove the other"
        )
    if changes:
        days = listed(dict.fromkeys(f"{rows['time'][row]:%Y-%m-%d}" for row in changes))
        warnings.append(f"Left out: the hour that the clocks repeat on {days}.")
    if copies := int((repeats & ~differs).sum()):
        warnings.append(f"The data overlap: {counted(copies, 'row')} that repeat others are counted once.")
    return rows[~repeats & ~rows["instant"].isin(rows["instant"][changes])].reset_index(drop=True)


def _at_one_interval(rows: pd.DataFrame, warnings: list[str]) -> tuple[pd.DataFrame, pd.Timedelta]:
    """The rows at the interval that most have."""
    if len(rows) < 2:
        raise CaseError(f"the data hold {counted(len(rows), 'usable row')}, and a fit needs weeks of them")
    if rows["instant"].diff().median() > 1.5 * MINUTE:  # a stamp may be some seconds late
        rows = rows.assign(time=rows["time"].dt.round("min"), instant=rows["instant"].dt.round("min"))
        rows = rows.drop_duplicates("instant", ignore_index=True)
    steps = rows["instant"].diff()
    interval = steps.mode()[0]
    other = (steps != interval) & (steps.groupby((steps != steps.shift()).cumsum()).transform("size") >= STEADY)
    if other.any():
        first, last = other.idxmax(), other[::-1].idxmax()
        warnings.append(
            f"The interval changes. Left out: {counted(int(other.sum()), 'row')} that are {steps[first] / MINUTE:g} "
            f"minutes apart, from {_when(rows, first)} to {_when(rows, last)}. The others are "
            f"{interval / MINUTE:g} apart."
        )
    return rows[~other].reset_index(drop=True), interval


def _place(rows: pd.DataFrame, row: int) -> str:
    return f"{rows['where'][row]} {rows['line'][row]}"


def _when(rows: pd.DataFrame, row: int) -> str:
    return f"{rows['time'][row]:%Y-%m-%d %H:%M}"
