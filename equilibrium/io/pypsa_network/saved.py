"""A network that PyPSA saved, and what is in its files that PyPSA would pass over."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pypsa
import xarray

from equilibrium.case.input_limits import check_bytes
from equilibrium.io.imported_grid import Imported
from equilibrium.io.pypsa_network.reader import convert
from equilibrium.io.text import check_file
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed

_OWN_TABLES = ("network", "snapshots", "investment_periods", "scenarios", "scenario")


def read_saved(path: Path) -> Imported:
    """A netCDF file, or a folder of CSV files."""
    network = pypsa.Network()
    tables = [network.components[kind].list_name for kind in network.all_components]
    with pypsa.option_context("general.allow_network_requests", False):  # PyPSA would look online for an update
        doubts = list(_read_folder(network, path, tables) if path.is_dir() else _read_netcdf(network, path, tables))
    grid = convert(network)
    for doubt in doubts:
        grid.doubt(doubt)
    return grid


def _read_netcdf(network: Any, path: Path, tables: list[str]) -> Iterator[str]:
    check_file(path)
    with xarray.open_dataset(path, engine="netcdf4", create_default_indexes=False) as data:
        check_bytes(data.nbytes, what="unpacked, the network")
        names = [str(name) for name in data.data_vars]
    _refuse_piecewise(network, [name for name in names if name.startswith(tuple(f"{table}_pw_" for table in tables))])
    network.import_from_netcdf(path)
    known = tuple(f"{table}_" for table in (*tables, *_OWN_TABLES))
    if unread := [name for name in names if not name.startswith(known)]:
        yield f"The installed PyPSA does not know the file's {listed(unread, 4)}, which is left out."


def _read_folder(network: Any, path: Path, tables: list[str]) -> Iterator[str]:
    files = sorted(file for file in path.iterdir() if file.suffix.lower() == ".csv" and not file.name.startswith("."))
    for file in files:
        check_file(file)
    _refuse_piecewise(network, [file.name for file in files if file.stem.endswith("-pw")])
    present = {file.stem for file in files if file.suffix == ".csv"}
    series = [file for file in files if file.stem in present and "-" in file.stem]
    series = [file for file in series if file.stem.partition("-")[0] in present.intersection(tables)]
    yield from _check_rows_of_series(path, [file for file in series if not file.stem.endswith("-pw")])
    network.import_from_csv_folder(path)
    read = {*series, *(path / f"{table}.csv" for table in (*tables, *_OWN_TABLES))}
    if unread := [file.name for file in files if file not in read]:
        yield f"Left out, as PyPSA has no table or series of that name: {listed(unread, 4)}."


def _check_rows_of_series(folder: Path, series: list[Path]) -> Iterator[str]:
    """PyPSA gives a series' rows to the snapshots in order, whatever their labels."""
    listing = folder / "snapshots.csv"
    snapshots = pd.read_csv(listing, dtype=str) if listing.is_file() else pd.DataFrame({"snapshot": ["now"]})
    orders = [_labels(snapshots[key]) for key in snapshots] + [[str(i) for i in range(len(snapshots))]]
    for file in series:
        labels = _labels(pd.read_csv(file, usecols=[0], dtype=str).iloc[:, 0])
        if len(labels) != len(snapshots):
            raise CaseError(f"{file.name} has {len(labels):,} rows, and snapshots.csv should list as many snapshots")
        if labels not in orders and len(labels) > 1:
            yield f"The rows of {file.name} are not labelled as in snapshots.csv; as in PyPSA, they are taken in order."


def _labels(column: pd.Series) -> list[Any]:
    times = pd.to_datetime(column, errors="coerce", format="ISO8601", utc=True)
    return list(times if times.notna().all() else column)


def _refuse_piecewise(network: Any, names: list[str]) -> None:
    if names and not hasattr(network.components["Generator"], "piecewise"):
        raise CaseError(f"{listed(names, 4)}: piecewise curves need PyPSA 1.3 or later, not {pypsa.__version__}")
