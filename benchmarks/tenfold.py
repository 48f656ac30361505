"""The main paths at one size and at ten times that, in processor time and peak memory.

The sizes here keep the run short. `python tenfold.py json=876 fit=365` starts from others.
"""

import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import numpy as np
from balancing import all_margins, ten_areas
from crowds import crowd
from fitting import monthly_files
from harness import Row, peak_memory
from markets import CASE118, at_loads, five_bus, with_firms
from sequences import five_zones

from dynamics import analyse, fit, merger, simulate, sweep
from equilibrium import Case, Pricing, load_case, solve
from equilibrium.io.writing import write_case

MOST = 15  # times the time, for ten times the size
Work = Callable[[], Any]


def repeated(case: Case, size: int) -> Case:
    """The case's scenarios over and over, so that a longer case is no harder."""
    again = enumerate(islice(cycle(case.scenarios), size))
    return Case(**dict(case) | {"scenarios": [one.model_copy(update={"name": f"s{i}"}) for i, one in again]})


def windows(size: int, folder: Path) -> Work:
    case = load_case(five_zones(size), ["market.window=48"])
    return lambda: analyse(solve(case)).verdict


def games(size: int, folder: Path) -> Work:
    firms = ["market.conjecture=residual", "supplier.*.strategic=false", "supplier.Mid[ACE].strategic=true"]
    case = repeated(load_case(five_zones(12), firms), size)
    return lambda: analyse(solve(case)).verdict


def merging(size: int, folder: Path) -> Work:
    case = at_loads(with_firms("case30"), size)
    return lambda: merger(case, "F1", "F2").to_dict()


def root_locus(size: int, folder: Path) -> Work:
    return partial(sweep, load_case("periodic-five-bus"), {"pricing.interval": np.linspace(0.5, 30, size)})


def fitting(size: int, folder: Path) -> Work:
    files = monthly_files(size, folder)
    return lambda: fit(files).to_dict()


def reading(size: int, folder: Path, name: str) -> Work:
    write_case(folder / name, five_zones(size))
    return partial(load_case, folder / name)


def reading_a_grid(size: int, folder: Path) -> Work:
    return partial(load_case, CASE118.with_name({700: "case_ACTIVSg2000.m", 7000: "case_ACTIVSg25k.m"}[size]))


def writing(size: int, folder: Path, method: str) -> Work:
    stability = analyse(solve(five_zones(size)))
    return partial(getattr(stability, method), folder / f"report.{method.removeprefix('to_')}")


def forward(size: int, folder: Path) -> Work:
    return partial(solve, five_bus(size))


def two_settlements(size: int, folder: Path) -> Work:
    return partial(solve, at_loads(load_case("belgium", ["market.max_position=1"]), size))


def long_term(size: int, folder: Path) -> Work:
    return partial(solve, repeated(load_case("long-term-year", ["market.offer_grid=[]"]), size))


def analysing(size: int, folder: Path, part: str, **pricing: Any) -> Work:
    market = crowd(size)
    return lambda: getattr(analyse(market, Pricing(**pricing)), part)


def simulating(size: int, folder: Path, **pricing: Any) -> Work:
    return partial(simulate, crowd(size), 120, pricing=Pricing(**pricing))


def recovering(size: int, folder: Path) -> Work:
    """The rule's gains shrink as the market grows, so that it swings alike at every size."""
    return analysing(size, folder, "recovery", rule="imbalance", tau=100 * size, gain=1 / size)


def balancing(size: int, folder: Path) -> Work:
    return partial(all_margins, solve(ten_areas(size)), Pricing(rule="balancing", interval=1, delay=2))


IMBALANCE = {"rule": "imbalance", "tau": 1e5, "gain": 1e-3}
PERIODIC = {"rule": "periodic", "interval": 1}
PATHS: dict[str, tuple[str, int, Callable[[int, Path], Work]]] = {  # with the smaller size
    "windows": ("{:,} linked hours in windows of 48, with verdicts", 72, windows),
    "games": ("{:,} linked hours with three firms", 12, games),
    "merger": ("a merger on case30, {:,} scenarios", 2, merging),
    "sweep": ("a root locus of {:,} values", 100, root_locus),
    "fit": ("fit, {:,} days of five-minute prices", 60, fitting),
    "toml": ("reading {:,} hours from TOML", 336, partial(reading, name="case.toml")),
    "csv": ("reading {:,} hours from CSV tables", 336, partial(reading, name="case")),
    "workbook": ("reading {:,} hours from a workbook", 168, partial(reading, name="case.xlsx")),
    "matpower": ("reading a MATPOWER file of about {:,} kB", 700, reading_a_grid),
    "json": ("the JSON report of {:,} linked hours", 24, partial(writing, method="to_json")),
    "html": ("the HTML report of {:,} linked hours", 24, partial(writing, method="to_html")),
    "xlsx": ("the workbook of {:,} linked hours", 24, partial(writing, method="to_xlsx")),
    "forward": ("forward equilibrium, {:,} scenarios", 50, forward),
    "two-settlement": ("two settlements, `belgium`, {:,} states", 4, two_settlements),
    "long-term": ("long-term market, {:,} periods", 52, long_term),
    "modes": ("`.modes`, {:,} participants", 200, partial(analysing, part="modes")),
    "gain": ("`imbalance` margins, {:,} participants", 2000, partial(analysing, part="margins", **IMBALANCE)),
    "interval": ("`periodic` margins, {:,} participants", 2000, partial(analysing, part="margins", **PERIODIC)),
    "instant": ("`instant` simulation, {:,} participants", 1000, simulating),
    "imbalance": ("`imbalance` simulation, {:,} participants", 1000, partial(simulating, **IMBALANCE)),
    "periodic": ("`periodic` simulation, {:,} participants", 1000, partial(simulating, **PERIODIC)),
    "recovery": ("shock margin under `imbalance`, {:,} participants", 100, recovering),
    "balancing": ("`balancing` verdict and five margins, {:,} chasers", 2000, balancing),
}


def _row(choice: str) -> Row:
    """The first run loads the libraries, and is not counted."""
    name, _, given = choice.partition("=")
    (work, least, prepare), seconds, peaks = PATHS[name], [], []
    usual = int(given or least)
    for size in (least, usual, 10 * usual):
        with tempfile.TemporaryDirectory() as folder:
            run, start = prepare(size, Path(folder)), time.process_time()
            run()
            seconds.append(time.process_time() - start)
            peaks.append(peak_memory())
    remark = f"{peaks[2]}; at a tenth, {peaks[1]}"
    return Row(work.format(10 * usual), seconds[2], f"the same for {usual:,}", seconds[1], 1 / MOST, remark)


def rows(*names: str) -> Iterator[Row]:
    """Each has a process of its own, so that its peak memory is its own."""
    for name in names or PATHS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            yield pool.submit(_row, name).result()


if __name__ == "__main__":
    for row in rows(*sys.argv[1:]):
        print(row, flush=True)
