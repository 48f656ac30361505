"""The smallest change to one pricing parameter that makes an unstable market stable."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_DOWN, ROUND_UP, Context

import numpy as np

from dynamics.rules.base import PricingRule
from dynamics.symbolic.linearisation import Linearisation

PRECISION = 1e-8  # relative, of the boundary
CLEARANCE = 0.001  # relative: how far past the boundary a remedy lies at least
# Factors tried on either side of the present value: close together at first, and out to a million.
_FACTORS = np.exp(np.cumsum(np.geomspace(0.05, 1.2, 38)))


@dataclass(frozen=True)
class Remedy:
    """Setting `path` to `value` gives the market this verdict, growth rate and recovery, at its worst point."""

    path: str
    """The setting to change, as for `--set`."""
    present: float
    """Its value now."""
    boundary: float | None
    """Where stability, or else recovery, is just reached. None for a switch."""
    value: float
    """The nearest round value beyond that."""
    verdict: str
    """The market's verdict with that value."""
    growth_rate: float | None
    """Its growth rate then, in 1/min."""
    recovery: str = "skipped"
    """The `status` of its `Recovery` then, at the weakest point."""
    shock_margin: float | None = None
    """Its shock margin then, if it has one."""


def local_remedies(sides: Sequence[Linearisation], worst: Linearisation, rule: PricingRule) -> list[Remedy]:
    """One for each parameter that can do it alone, the smallest relative change first."""
    found = [remedy for path in rule.tunable if (remedy := _remedy(sides, [worst], rule, path))]
    return sorted(found, key=lambda r: abs(np.log(r.value / r.present)) if r.present else 0.0)


def _remedy(
    sides: Sequence[Linearisation], watched: list[Linearisation], rule: PricingRule, path: str
) -> Remedy | None:
    """Search on the watched sides, analyse them all again at the answer, and watch any that fails."""

    def works(value: float) -> bool:
        changed = rule.changed(path, value)
        return not any(changed.problems()) and not any(map(changed.is_unstable, watched))

    while bracket := _nearest(works, _trials(watched, rule, path)):
        for value in _round_values(*bracket):
            check = rule.changed(path, value).worst_spectrum(sides, brief=True)
            if check.verdict != "unstable":
                return Remedy(f"pricing.{path}", rule.value(path), bracket[0], value, check.verdict, check.growth_rate)
            if check.linear not in watched:
                watched.append(check.linear)
                break
        else:
            break
    return None


def _trials(watched: list[Linearisation], rule: PricingRule, path: str) -> Iterator[tuple[float, float]]:
    """Pairs of a value already tried and the next one out, going up and down by turns."""
    present, most = rule.value(path), rule.tunable[path]
    start = present or rule.first_trial(path, watched)
    last = {1: present, -1: present}
    for factor in _FACTORS if start < np.inf else ():
        for direction in (1, -1) if present else (1,):
            value = min(start * factor**direction, most)
            if value != last[direction]:
                yield last[direction], value
                last[direction] = value


def _nearest(works: Callable[[float], bool], trials: Iterator[tuple[float, float]]) -> tuple[float, float] | None:
    """The boundary next to the first trial that works, and that trial."""
    for bad, first in trials:
        if works(good := first):
            while abs(good - bad) > PRECISION * abs(first):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if works(middle) else (good, middle)
            return float(good), float(first)
    return None


def _round_values(boundary: float, inside: float) -> list[float]:
    """Three figures, clear of the boundary; failing that, the trial that was known to work."""
    factor, rounding = (1 + CLEARANCE, ROUND_UP) if abs(inside) > abs(boundary) else (1 - CLEARANCE, ROUND_DOWN)
    return [float(Context(3, rounding).create_decimal(boundary * factor)), inside]
