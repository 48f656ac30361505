"""The command as a whole process, beside a process that only imports the base libraries."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from harness import Row, timed

IMPORT = [sys.executable, "-c", "import numpy, scipy.linalg, scipy.sparse.linalg, sympy"]
COMMAND = Path(sys.executable).with_name("pricechase")
ROUNDS = 9


def command() -> Iterator[Row]:
    """The three take turns, so that a busy moment slows all alike. Each has its bytecode, as after an install."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def seconds(arguments: list) -> float:
        return timed(lambda: subprocess.run(arguments, env=environment, capture_output=True, check=True), most=1)[0]

    processes = IMPORT, [COMMAND, "analyse", "pair-monopoly"], [COMMAND, "--help"]
    bare, analyse, usage = map(min, zip(*([seconds(each) for each in processes] for _ in range(ROUNDS)), strict=True))
    beside = "importing NumPy, SciPy's linear algebra and SymPy"
    yield Row("`pricechase analyse pair-monopoly`, the whole process", analyse, beside, bare, 1 / 1.5)
    yield Row("`pricechase --help`", usage, "the same", bare, 2)
