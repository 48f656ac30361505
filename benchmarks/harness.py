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
    least_ratio: float | None = None  # that it should reach, of their time to ours
    remark: str = ""
    most_seconds: float | None = None  # that it should take

    def __str__(self) -> str:
        peer = ["", ""] if self.theirs is None else [_seconds(self.theirs), _times(self.theirs / self.ours)]
        return "| " + " | ".join([self.work, _seconds(self.ours), self.beside, *peer, self.remark]) + " |"

    @property
    def miss(self) -> str | None:
        """How it falls short of its target, if it does."""
        if self.least_ratio and self.theirs and self.theirs / self.ours < self.least_ratio:
            return f"{self.work}: {_times(self.theirs / self.ours)}, against {_times(self.least_ratio)}"
        if self.most_seconds and self.ours > self.most_seconds:
            return f"{self.work}: {_seconds(self.ours)}, against {_seconds(self.most_seconds)}"
        return None


HEADER = "| work | ours | beside | its time | ratio | remark |\n" + "| --- " * 6 + "|"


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
