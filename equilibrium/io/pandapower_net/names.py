"""The names of pandapower's rows in a case, and their places in its reduced network."""

from typing import Any

import pandas as pd

from equilibrium.case.fields import tidy_name
from equilibrium.io.imported_grid import Row


def row_names(rows: pd.DataFrame, table: str) -> pd.Series:
    """The table's own names if each row has a different one, and else its index."""
    names = rows["name"].map(lambda name: "" if pd.isna(name) else str(tidy_name(name))) if "name" in rows else None
    if names is not None and names.is_unique and all(names) and (table == "bus" or not any(map(str.isdigit, names))):
        return names
    return pd.Series([f"{'' if table == 'bus' else table}{index}" for index in rows.index], rows.index, object)


def make_distinct(rows: list[Row], fallbacks: list[str]) -> None:
    """Names from different tables may clash."""
    if len({row["name"] for row in rows}) < len(rows):
        for row, name in zip(rows, fallbacks, strict=True):
            row["name"] = name


def lookups(net: Any) -> Any:
    """Where each table's rows went in the reduced network."""
    return net._pd2ppc_lookups  # noqa: SLF001, RUF100  (pandapower has no public record of it)
