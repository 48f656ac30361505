"""Stability over one or two values of a case."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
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
from equilibrium.runtime.checkpoint import Study
from equilibrium.runtime.tasks import MOST_PIECES, Task
from equilibrium.runtime.wording import listed
from equilibrium.runtime.workers import Workers, results_of
from equilibrium.solvers.arrays import Floats

MOST_POINTS = 250_000
MOST_ALIKE = 128  # rows that share an equilibrium and are kept in one piece; more cost far more than solving it again
BOUNDARY_PRECISION = 1e-8  # relative
NEAR_ZERO = 1e-12  # of the step: the precision of a boundary at zero, which has no relative one
_NUMBERS = ["growth_rate", "frequency", "damping", "spectral_radius", "mean_price", "loop_gain"]
_RECOVERY_COLUMNS = ["shock_margin", "recovery"]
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


def _asks_for_recovery(case: Case, paths: Sequence[str], recovery: bool) -> bool:
    return recovery or case.pricing.withstand is not None or "pricing.withstand" in paths


def sweep_columns(case: Case, paths: Sequence[str], recovery: bool) -> list[str]:
    """Those that the sweep's table will have."""
    searched = _RECOVERY_COLUMNS * _asks_for_recovery(case, paths, recovery)
    changes = ["active_set_change"] * (len(paths) == 1)
    return [*paths, "verdict", *_NUMBERS, *searched, "worst_point", "status", "reason", *changes]


def check_column(column: str, columns: Sequence[str]) -> None:
    if column not in columns:
        hint = "; it needs --recovery, or recovery=True" * (column in _RECOVERY_COLUMNS)
        raise CaseError(f"this sweep has no column '{column}'{hint}. Its columns are {listed(columns, len(columns))}")


class _Settings(Task[tuple[Outcome, int]]):
    """Every combination of values, each with the number of times that it had to solve the equilibrium."""

    name = "sweep"

    def __init__(self, case: Case, axes: Mapping[str, Floats], recovery: bool) -> None:
        self.case, self.paths = case, tuple(axes)
        self.recovery = _asks_for_recovery(case, self.paths, recovery)
        self.grid = list(product(*(values.tolist() for values in axes.values())))
        # Values that move the equilibrium change slowest, and a piece holds all that share one equilibrium.
        moving, sizes = [moves_equilibrium(case, path) for path in axes], [len(values) for values in axes.values()]
        slow_first = sorted(range(len(sizes)), key=lambda k: not moving[k])
        self.order = np.arange(len(self.grid)).reshape(sizes).transpose(slow_first).ravel().tolist()
        self.count = len(self.grid)
        self.alike = prod(n for n, moves in zip(sizes, moving, strict=True) if not moves)
        if any(moving) and not self.recovery and self.alike <= MOST_ALIKE:
            self.piece = self.alike * (1 + self.count // self.alike // MOST_PIECES)
        else:
            self.piece = 1 + self.count // MOST_PIECES
        self._solved: tuple[int, Variations] | None = None

    def fingerprint(self) -> str:
        return f"{self.name}{self.paths}{self.recovery}{self.grid}"

    def run(self, items: range) -> Iterator[tuple[Outcome, int]]:
        for item in items:
            variations, values = self.variations_for(item), self._values(item)
            before = variations.solves
            outcome = variations(values)
            if self.recovery:
                outcome.row.update(recovery_columns(self.case, values, outcome.row.get("verdict")))
            yield outcome, variations.solves - before

    def variations_for(self, item: int) -> Variations:
        """Items that share an equilibrium all start from the first of them, whichever process runs them."""
        first = item - item % self.alike
        if item == first or not self._solved or self._solved[0] != first:
            self._solved = first, Variations(self.case)
            if item != first:
                self._solved[1](self._values(first))
        return self._solved[1]

    def _values(self, item: int) -> dict[str, float]:
        return dict(zip(self.paths, self.grid[self.order[item]], strict=True))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_solved": None}

    def pack(self, result: tuple[Outcome, int]) -> Any:
        return vars(result[0]), result[1]

    def unpack(self, item: int, packed: Any) -> tuple[Outcome, int]:
        return Outcome(**packed[0]), packed[1]


class _Boundaries(Task[tuple[tuple[float, str, str, float], int]]):
    """Bisections between each two neighbours of which one is unstable and the other is not, with their solves."""

    name = "boundaries"

    def __init__(self, settings: _Settings, verdicts: Iterable[str]) -> None:
        neighbours = pairwise(zip((value for (value,) in settings.grid), verdicts, strict=True))
        self.flips = [
            (a, b) for a, b in neighbours if "none" not in (a[1], b[1]) and (a[1] == "unstable") != (b[1] == "unstable")
        ]
        self.settings, self.count = settings, len(self.flips)

    def fingerprint(self) -> str:
        return f"{self.name}{self.flips}"

    def run(self, items: range) -> Iterator[tuple[tuple[float, str, str, float], int]]:
        variations = self.settings.variations_for(1) if self.settings.alike > 1 else Variations(self.settings.case)
        for (low, before), (high, after) in self.flips[items.start : items.stop]:
            floor, solves = NEAR_ZERO * abs(high - low), variations.solves
            while abs(high - low) > max(BOUNDARY_PRECISION * abs(high), floor):
                middle = (low + high) / 2
                verdict = variations({self.settings.paths[0]: middle}).row.get("verdict")
                if verdict is None:  # a whole number is needed here, or there is no equilibrium
                    break
                low, high = (middle, high) if (verdict == "unstable") == (before == "unstable") else (low, middle)
            yield ((low + high) / 2, before, after, abs(high - low) / 2), variations.solves - solves


def sweep_case(case: Case, vary: Mapping[str, Iterable[float]], recovery: bool, workers: Workers) -> SweepResult:
    """Analyse the case at every combination of values."""
    task = _Settings(case, _axes(vary), recovery)
    with workers.on(Study("sweep", case.model_dump_json, task.fingerprint)):
        return _swept(task)


def _swept(task: _Settings) -> SweepResult:
    results, paths, grid = results_of(task), task.paths, task.grid
    outcomes, solves = [results[i][0] for i in np.argsort(task.order)], sum(n for _, n in results)
    if all(outcome.bad_input for outcome in outcomes):
        raise CaseError(outcomes[0].row["reason"].replace("--set", "--vary"))

    rows = [dict(zip(paths, values, strict=True)) | outcome.row for values, outcome in zip(grid, outcomes, strict=True)]
    table = pd.DataFrame(rows, columns=sweep_columns(task.case, paths, task.recovery))
    table = table.astype(dict.fromkeys(_NUMBERS + ["shock_margin"] * task.recovery, float))
    table = table.fillna({"verdict": "none", "worst_point": "", "status": ""})
    boundaries, branches = pd.DataFrame(columns=_BOUNDARY_COLUMNS), pd.DataFrame()
    if len(paths) == 1:
        table["active_set_change"] = _changes(outcomes)
        found = results_of(_Boundaries(task, table["verdict"]))
        boundaries = pd.DataFrame([row for row, _ in found], columns=_BOUNDARY_COLUMNS)
        branches, solves = _branches(table, paths[0], outcomes), solves + sum(n for _, n in found)
    return SweepResult(task.case, paths, table, solves, boundaries, branches)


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


def _branches(table: pd.DataFrame, path: str, outcomes: list[Outcome]) -> pd.DataFrame:
    point = table["worst_point"][table["growth_rate"].fillna(-np.inf).idxmax()]
    roots = [(outcome.roots or {}).get(point, np.zeros(0, complex)) for outcome in outcomes]
    tracks = track(table[path].to_numpy(), roots)
    return pd.DataFrame(tracks, pd.Index(table[path]), pd.RangeIndex(1, tracks.shape[1] + 1, name="branch"))
