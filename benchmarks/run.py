"""Measure pricechase beside its peers, and print the manual's table: `run.py [NAME ...]`.

Each benchmark has a process of its own, so that its peak memory is its own. Linear algebra gets one
thread on both sides, so that the ratios do not depend on the number of cores.
"""

import importlib
import os
import platform
import subprocess
import sys

from harness import HEADER

BENCHMARKS = [
    "startup.command",
    "grids.single",
    "grids.congested",
    "grids.year",
    "cliffs.ties",
    "cliffs.shortfalls",
    "cliffs.spot_caps",
    "cliffs.zones",
    "sequences.year",
    "sequences.scigrid",
    "crowds.modes",
    "crowds.scaling",
    "crowds.margins",
    "crowds.simulation",
    "recovery.search",
    "recovery.reports",
    "recovery.tiny_delay",
    "balancing.margins",
    "balancing.hour",
    "markets.forward",
    "markets.others",
    "markets.cores",
    "markets.other_cores",
    "tenfold.rows",
    "survey.survey",
    "strategic.grids",
    "strategic.year",
]

if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        module, function = sys.argv[2].split(".")
        for row in getattr(importlib.import_module(module), function)():
            print(row, flush=True)
    else:
        os.environ |= {"OPENBLAS_NUM_THREADS": "1", "PYTHONWARNINGS": "ignore::FutureWarning"}
        print(
            f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores\n\n{HEADER}",
            flush=True,
        )
        sys.exit(
            max(
                subprocess.run([sys.executable, __file__, "--child", name]).returncode
                for name in sys.argv[1:] or BENCHMARKS
            )
        )
