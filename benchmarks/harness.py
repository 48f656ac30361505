"""Timing, and the rows of the table that a benchmark run prints."""

import gc
import resource
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    work: str
    ours: float
    beside: str = ""
    theirs: float | None = None
    least_ratio: float | None = None  # of their time to ours
    remark: str = ""

    def __str__(self) -> str:
        cells = [self.work, _seconds(self.ours), self.beside, "", "", ""]
        if self.theirs is not None:
            ratio = self.theirs / self.ours
            cells[3:5] = _seconds(self.theirs), _times(ratio)
            if self.least_ratio:
                cells[5] = f"{_times(self.least_ratio)}: {'met' if ratio >= self.least_ratio else 'missed'}"
        return "| " + " | ".join([*cells, self.remark]) + " |"


HEADER = "| work | ours | beside | its time | ratio | target | remark |\n" + "| --- " * 7 + "|"


def _seconds(value: float) -> str:
    return f"{1e3 * value:.3g} ms" if value < 1 else f"{value:,.0f} s" if value > 100 else f"{value:.3g} s"


def _times(ratio: float) -> str:
    return f"{ratio:,.{int(ratio < 10)}f}× faster" if ratio >= 1 else f"{1 / ratio:.1f}× the time"


def timed(work: Callable[[], Any], budget: float = 2.0, most: int = 7) -> tuple[float, Any]:
    """The best time of up to `most` runs, stopping once `budget` seconds are spent, and the result."""
    times: list[float] = []
    while len(times) < most and sum(times) < budget:
        gc.collect()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def agree(ours: Any, theirs: Any, tolerance: float) -> None:
    """A time counts only if the answers match, relative to the largest of them."""
    error = np.abs(np.subtract(ours, theirs)).max() / np.abs(theirs).max()
    if not error <= tolerance:
        raise AssertionError(f"the answers differ by {error:.1e}, more than {tolerance:.0e}")


def peak_memory() -> str:
    return f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MB"
