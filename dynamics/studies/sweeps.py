"""Stability over one or two values of a case."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from dynamics.numerics.root_tracking import track
from dynamics.rules.base import PricingRule
from dynamics.rules.registry import rule_of
from dynamics.studies.recovery_survey import recovery_columns
from dynamics.studies.variations import Outcome, Variations, moves_equilibrium
from equilibrium import Case, CaseError, Pricing
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import listed
from equilibrium.runtime.workers import Task, results_of
from equilibrium.solvers.arrays import Floats

MOST_POINTS = 250_000
BOUNDARY_PRECISION = 1e-8  # relative
NEAR_ZERO = 1e-12  # of the step: the precision of a boundary at zero, which has no relative one
_NUMBERS = ["growth_rate", "frequency", "damping", "spectral_radius", "mean_price", "loop_gain"]
_BOUNDARY_COLUMNS = ["value", "before", "after", "precision"]


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult:
    """One row per set of values."""

    case: Case
    """The `Case` that was varied."""
    paths: tuple[str, ...]
    """The one or two paths that were varied."""
    table: pd.DataFrame
    """The values of each row, with its `verdict` and its measures. With no equilibrium, `none` and a `reason`."""
    solves: int
    """How often the equilibrium was solved."""
    # With one path only; empty with two.
    boundaries: pd.DataFrame
    """Where the verdict changes: `value`, `before`, `after` and `precision`. It is empty with two paths."""
    branches: pd.DataFrame
    """By value, the worst point's tracked eigenvalues, or with an interval its multipliers. Empty with two paths."""


def swept_rule(result: SweepResult) -> PricingRule:
    """The case's rule with each swept setting given, for what a report says of all the rows."""
    swept = {path.removeprefix("pricing."): 1.0 for path in result.paths if path.startswith("pricing.")}
    given = {key: value for key, value in swept.items() if key in Pricing.model_fields}
    return rule_of(result.case.pricing.model_copy(update=given), check=False)


class _Settings(Task[tuple[Outcome, int]]):
    """Every combination of values, each with the number of times that it had to solve the equilibrium."""

    name = "sweep"

    def __init__(self, case: Case, axes: Mapping[str, Floats], recovery: bool) -> None:
        self.case, self.paths = case, tuple(axes)
        self.recovery = recovery or case.pricing.withstand is not None or "pricing.withstand" in axes
        self.grid = list(product(*(values.tolist() for values in axes.values())))
        # Values that move the equilibrium change slowest, and a piece holds all that share one equilibrium.
        moving, sizes = [moves_equilibrium(case, path) for path in axes], [len(values) for values in axes.values()]
        slow_first = sorted(range(len(sizes)), key=lambda k: not moving[k])
        self.order = np.arange(len(self.grid)).reshape(sizes).transpose(slow_first).ravel().tolist()
        self.count = len(self.grid)
        self.piece = prod(n for n, moves in zip(sizes, moving, strict=True) if not moves) if any(moving) else 1
        self.piece *= 1 + self.count // self.piece // 256

    @cached_property
    def variations(self) -> Variations:
        return Variations(self.case)

    def fingerprint(self) -> str:
        return f"{self.name}{self.paths}{self.recovery}{self.grid}{self.case.model_dump_json()}"

    def run(self, items: range) -> Iterator[tuple[Outcome, int]]:
        for item in items:
            before = self.variations.solves
            values = dict(zip(self.paths, self.grid[self.order[item]], strict=True))
            outcome = self.variations(values)
            if self.recovery:
                outcome.row.update(recovery_columns(self.case, values, outcome.row.get("verdict")))
            yield outcome, self.variations.solves - before

    def pack(self, result: tuple[Outcome, int]) -> Any:
        return vars(result[0]), result[1]

    def unpack(self, item: int, packed: Any) -> tuple[Outcome, int]:
        return Outcome(**packed[0]), packed[1]


def sweep_case(case: Case, vary: Mapping[str, Iterable[float]], recovery: bool = False) -> SweepResult:
    """Analyse the case at every combination of values."""
    task = _Settings(case, _axes(vary), recovery)
    results = results_of(task)
    paths, grid, variations = task.paths, task.grid, task.variations
    outcomes, solved_elsewhere = (
        [results[i][0] for i in np.argsort(task.order)],
        sum(n for _, n in results) - variations.solves,
    )
    if all(outcome.bad_input for outcome in outcomes):
        raise CaseError(outcomes[0].row["reason"].replace("--set", "--vary"))

    numbers = _NUMBERS + ["shock_margin"] * task.recovery
    columns = ["verdict", *numbers, *["recovery"] * task.recovery, "worst_point", "status", "reason"]
    table = pd.DataFrame([outcome.row for outcome in outcomes], columns=columns).astype(dict.fromkeys(numbers, float))
    table = pd.concat(
        [pd.DataFrame(grid, columns=paths), table.fillna({"verdict": "none", "worst_point": "", "status": ""})], axis=1
    )
    boundaries, branches = pd.DataFrame(columns=_BOUNDARY_COLUMNS), pd.DataFrame()
    if len(paths) == 1:
        table["active_set_change"] = _changes(outcomes)
        boundaries, branches = _boundaries(variations, paths[0], table), _branches(table, paths[0], outcomes)
    return SweepResult(case, paths, table, solved_elsewhere + variations.solves, boundaries, branches)


def _axes(vary: Mapping[str, Iterable[float]]) -> dict[str, Floats]:
    if len(vary) not in (1, 2):
        raise CaseError(f"vary one or two values, not {len(vary)}")
    axes = {}
    for path, values in vary.items():
        try:
            axes[path] = np.fromiter(values, float)
        except (TypeError, ValueError):
            raise CaseError(f"{path}: the values to sweep should be a list of numbers") from None
        if not len(axes[path]) or not np.isfinite(axes[path]).all():
            raise CaseError(f"{path}: give at least one value to sweep, and finite ones only")
    check_size(map(len, axes.values()))
    return axes


def check_size(counts: Iterable[int]) -> None:
    if (total := prod(counts)) > MOST_POINTS:
        raise CaseError(f"a sweep has at most {MOST_POINTS:,} points, and this one would have {total:,}")


def _changes(outcomes: list[Outcome]) -> list[str]:
    """For each row, the limits that have been reached or left since the row before."""
    changes = [""]
    for before, after in pairwise(outcome.held or {} for outcome in outcomes):
        names = sorted({name for point in before.keys() & after.keys() for name in {*before[point]} ^ {*after[point]}})
        changes.append(listed(names))
    return changes


def _boundaries(variations: Variations, path: str, table: pd.DataFrame) -> pd.DataFrame:
    """Bisect between each two neighbours of which one is unstable and the other is not."""
    rows = []
    neighbours = pairwise(zip(table[path], table["verdict"], strict=True))
    flips = [
        (a, b) for a, b in neighbours if "none" not in (a[1], b[1]) and (a[1] == "unstable") != (b[1] == "unstable")
    ]
    for (low, before), (high, after) in tracked(flips, "boundaries"):
        floor = NEAR_ZERO * abs(high - low)
        while abs(high - low) > max(BOUNDARY_PRECISION * abs(high), floor):
            middle = (low + high) / 2
            verdict = variations({path: middle}).row.get("verdict")
            if verdict is None:  # a whole number is needed here, or there is no equilibrium
                break
            low, high = (middle, high) if (verdict == "unstable") == (before == "unstable") else (low, middle)
        rows.append(((low + high) / 2, before, after, abs(high - low) / 2))
    return pd.DataFrame(rows, columns=_BOUNDARY_COLUMNS)


def _branches(table: pd.DataFrame, path: str, outcomes: list[Outcome]) -> pd.DataFrame:
    point = table["worst_point"][table["growth_rate"].fillna(-np.inf).idxmax()]
    roots = [(outcome.roots or {}).get(point, np.zeros(0, complex)) for outcome in outcomes]
    tracks = track(table[path].to_numpy(), roots)
    return pd.DataFrame(tracks, pd.Index(table[path]), pd.RangeIndex(1, tracks.shape[1] + 1, name="branch"))
