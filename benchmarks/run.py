"""Measure pricechase beside its peers, and print the manual's tables: `run.py [NAME ...]`.

Each benchmark has a process of its own, so that its peak memory is its own. Linear algebra gets one
thread on both sides, so that the ratios do not depend on the number of cores. Rows that miss their
targets are listed at the end.
"""

import importlib
import os
import platform
import subprocess
import sys

from harness import HEADER

TABLES = {
    "Start-up": ["startup.command"],
    "Equilibria on grids": ["grids.single", "strategic.grids", "survey.survey", "grids.congested"],
    "Many hours": ["grids.year", "strategic.year", "sequences.year", "sequences.scigrid"],
    "Modes, margins and simulation": [
        "crowds.modes",
        "crowds.scaling",
        "crowds.margins",
        "crowds.simulation",
        "balancing.margins",
        "balancing.hour",
    ],
    "Recovery and remedies": ["recovery.search", "recovery.reports"],
    "Other market models": ["markets.forward", "markets.others"],
    "Awkward cases": ["cliffs.ties", "cliffs.shortfalls", "cliffs.spot_caps", "cliffs.zones", "recovery.tiny_delay"],
    "Two cores": ["markets.cores", "markets.other_cores"],
    "Ten times the size": ["tenfold.rows"],
}
MISSED = "- "


def print_rows(name: str) -> None:
    module, function = name.split(".")
    for row in getattr(importlib.import_module(module), function)():
        print(row, flush=True)
        if row.miss:
            print(MISSED + row.miss, flush=True)


def print_tables(chosen: list[str]) -> int:
    """Returns an exit code: 1 if a benchmark failed, as it does when the answers disagree."""
    if unknown := set(chosen).difference(*TABLES.values()):
        sys.exit(f"there is no benchmark {', '.join(sorted(unknown))}; see TABLES in {__file__}")
    os.environ |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore::FutureWarning"}
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores")
    misses, failed = [], False
    for title, names in TABLES.items():
        if names := [name for name in names if name in chosen or not chosen]:
            print(f"\n### {title}\n\n{HEADER}", flush=True)
        for name in names:
            with subprocess.Popen([sys.executable, __file__, "--child", name], stdout=subprocess.PIPE) as child:
                for line in map(bytes.decode, child.stdout):
                    if line.startswith(MISSED):
                        misses.append(line)
                    else:
                        print(line, end="", flush=True)
            failed |= bool(child.returncode)
    print("\nShort of their targets:\n\n" + "".join(misses) if misses else "\nEvery target is met.")
    return int(failed)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        print_rows(sys.argv[2])
    else:
        sys.exit(print_tables(sys.argv[1:]))
