"""Linked periods: a year on five zones, and PyPSA's `scigrid-de` beside PyPSA."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from harness import Row, agree, peak_memory, timed

from dynamics import analyse
from equilibrium import Case, load_case, solve

EXAMPLES = "PRICECHASE_PYPSA_EXAMPLES"  # names the folder that holds scigrid-de.nc
YEAR = 8760


def five_zones(periods: int) -> Case:
    """A ring of links. Each zone has three units, wind, elastic demand and a battery, and one has a reservoir."""
    rng, zones, hour = np.random.default_rng(0), "ABCDE", np.arange(YEAR)
    shape = 1 + 0.2 * np.sin(2 * np.pi * (hour - 9) / 24) + 0.15 * np.cos(2 * np.pi * hour / YEAR)
    weather = np.array([np.convolve(rng.normal(size=YEAR), np.ones(36) / 6, "same") for _ in zones])
    loads, winds = shape * rng.normal(3000, 60, (5, YEAR)), 2500 / (1 + np.exp(0.5 - 1.5 * weather))
    units = {"Base": (15, 0.003, 1500), "Mid": (40, 0.02, 1500), "Peak": (90, 0.1, 1500), "Wind": (0, 0, 0)}
    suppliers = [
        {"name": kind + zone, "bus": zone, "intercept": cost * rng.uniform(0.8, 1.2), "slope": slope, "max": most}
        | ({"ramp_limit": 4} if kind == "Base" else {})
        for zone in zones
        for kind, (cost, slope, most) in units.items()
    ]
    battery = {"power": 400, "energy": 1600, "charge_efficiency": 0.93, "discharge_efficiency": 0.93}
    reservoir = {"name": "Hydro", "bus": "A", "power": 900, "charge_power": 0, "energy": 500_000, "inflow": 300}
    scenarios = [
        {
            "name": f"h{t}",
            "load": dict(zip(zones, loads[:, t].tolist(), strict=True)),
            "max": {f"Wind{zone}": mw for zone, mw in zip(zones, winds[:, t].tolist(), strict=True)},
        }
        for t in range(periods)
    ]
    return Case.parse(
        {
            "market": {"conjecture": "price-taker", "sequence": True},
            "bus": [{"name": zone} for zone in zones],
            "link": [{"name": a + b, "from": a, "to": b, "max": 600} for a, b in zip(zones, "BCDEA", strict=True)],
            "supplier": suppliers,
            "consumer": [{"name": f"D{zone}", "bus": zone, "intercept": 200, "slope": -0.5} for zone in zones],
            "storage": [*({"name": f"Battery{zone}", "bus": zone} | battery for zone in zones), reservoir],
            "scenario": scenarios,
        }
    )


def _with_verdicts(case: Case) -> Any:
    stability = analyse(solve(case))
    assert stability.verdict and not (stability.equilibrium.prices.empty or stability.equilibrium.storage.empty)
    return stability.equilibrium


def year() -> Iterator[Row]:
    short, long = five_zones(YEAR // 10), five_zones(YEAR)
    tenth, whole = timed(lambda: _with_verdicts(short), 5, 2)[0], timed(lambda: _with_verdicts(long))[0]
    work = "8,760 linked hours with verdicts, five zones, six stores"
    yield Row(work, whole, "the same for 876", tenth, 1 / 15, peak_memory(), most_seconds=60)


@contextmanager
def _silenced() -> Iterator[None]:
    """HiGHS prints its banner before it reads any option, and that would break the table."""
    output = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(output, 1)
        os.close(output)


def scigrid() -> Iterator[Row]:
    work, path = (
        "24 linked hours with verdicts, PyPSA's scigrid-de",
        Path(os.environ.get(EXAMPLES, "")) / "scigrid-de.nc",
    )
    if not path.is_file():
        print(f"| {work} | skipped | | | | set {EXAMPLES} to the folder that holds scigrid-de.nc |")
        return
    import pypsa

    logging.disable(logging.WARNING)
    network = pypsa.Network(path)
    ours, market = timed(lambda: _with_verdicts(load_case(network)), 3, 2)
    with _silenced():
        theirs, _ = timed(lambda: network.optimize(io_api="direct", log_to_console=False), 8, 2)
    agree(market.total_cost, network.objective, 1e-9)
    remark = "585 buses, 1,423 units, 38 stores; both start from the loaded network, and PyPSA calls HiGHS directly"
    yield Row(work, ours, "PyPSA's `optimize`", theirs, 3, remark)
