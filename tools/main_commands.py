"""Run every command and every kind of output once, in a scratch folder, and check each exit code.

    python tools/main_commands.py

It needs only the package's own dependencies, so that it can try them at their least versions.
"""

import contextlib
import io
import os
import shlex
import sys
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from dynamics.cli import main

REPORTED = ("allaz-vila", "battery-fleet", "futures-three-area", "long-term-cournot", "publish-faster", "zonal-market")
COMMANDS = {
    "--help": 0,
    "analyse --help": 0,
    "analyse": 2,
    "sweep oligopoly": 2,
    "analyse oligopoly --jobs many": 2,
    "analyse no-such-case": 2,
    "analyse oligopoly --set supplier.*.slope=steep": 2,
    "analyse pivotal": 3,
    "analyse periodic-monopoly --check": 1,
    "analyse five-bus-firms --nash --report a.html --json a.json --xlsx a.xlsx --csv a.csv --mat a.mat": 0,
    "analyse forward-five-bus --jobs 2 --report b.html": 0,
    "simulate forward-five-bus --csv s.csv --xlsx s.xlsx --plot s.png": 0,
    "simulate imbalance-damped --demand-noise 0.01 --until 30 --plot s.svg": 0,
    "simulate periodic-monopoly --plot s.pdf": 0,
    "sweep periodic-competitive --vary supplier.G.rho=0:-0.1:3 --vary pricing.interval=2:30:3 --plot map.png": 0,
    "sweep imbalance-damped --vary pricing.gain=0.1:1:3 --plot locus.png --xlsx locus.xlsx": 0,
    "compare periodic-competitive periodic-monopoly --xlsx c.xlsx": 0,
    "merger five-bus-firms West North --json m.json": 0,
    "equations pair-monopoly --symbols --latex": 0,
    "fit prices.csv --report fit.html --json fit.json": 0,
    "cases": 0,
    **{f"new {name} --from five-bus-firms": 0 for name in ("new.toml", "new.xlsx", "tables")},
    **{f"analyse {name}": 0 for name in ("new.toml", "new.xlsx", "tables")},
    **{f"analyse {name} --report {name}.html": 0 for name in REPORTED},
}


def write_prices(path: Path) -> None:
    """Three weeks of five-minute prices, which demand follows with a lag."""
    rng, start, response, lines = np.random.default_rng(0), datetime(2025, 1, 1), 0.0, ["time,price,demand"]
    for i, price in enumerate(rng.normal(80, 30, 21 * 288)):
        lines.append(f"{start + timedelta(minutes=5 * i)},{price:.2f},{2000 + response + rng.normal():.2f}")
        response += 0.3 * (80 - price - response)
    path.write_text("\n".join(lines))


def run(command: str) -> tuple[object, str]:
    """The exit code, and what was said."""
    sys.argv, said = ["pricechase", *shlex.split(command)], io.StringIO()
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(said):
            main()
    except SystemExit as end:
        return end.code, said.getvalue()
    return 0, said.getvalue()


def failures() -> int:
    count = 0
    for command, expected in COMMANDS.items():
        code, said = run(command)
        if code != expected:
            print(f"pricechase {command}: exit code {code}, not {expected}\n{said}", flush=True)
            count += 1
    print(f"{len(COMMANDS) - count} of {len(COMMANDS)} commands ended as they should")
    return count


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ |= {"PRICECHASE_TRACEBACK": "1", "XDG_CACHE_HOME": folder}
        write_prices(Path("prices.csv"))
        sys.exit(1 if failures() else 0)
