"""The smallest change to one pricing parameter that makes an unstable market stable."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np

from dynamics.rules.imbalance.spectrum import loop_of
from dynamics.rules.periodic.spectrum import map_of, stranded_buses
from dynamics.rules.registry import worst_spectrum
from dynamics.rules.spectrum import Spectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Pricing

PARAMETERS = {"instant": (), "imbalance": ("gain", "tau"), "periodic": ("interval", "smoothing")}
# Factors tried on either side of the present value: close together at first, and out to a million.
_FACTORS = np.exp(np.cumsum(np.geomspace(0.05, 1.2, 38)))


@dataclass(frozen=True)
class Remedy:
    """Setting `path` to `value` gives the market this verdict and growth rate, at its worst point."""

    path: str
    present: float
    boundary: float  # where stability is just reached
    value: float  # the nearest round value beyond it
    verdict: str
    growth_rate: float | None


def find_remedies(sides: Sequence[Linearisation], worst: Linearisation, pricing: Pricing) -> list[Remedy]:
    """One for each parameter that can do it alone, the smallest relative change first."""
    found = [remedy for key in PARAMETERS[pricing.rule] if (remedy := _remedy(sides, [worst], pricing, key))]
    return sorted(found, key=lambda r: abs(np.log(r.value / r.present)) if r.present else 0.0)


def _remedy(sides: Sequence[Linearisation], watched: list[Linearisation], pricing: Pricing, key: str) -> Remedy | None:
    """Search on the watched sides, analyse them all again at the answer, and watch any that fails."""
    present = getattr(pricing, key) or 0.0

    def changed(value: float) -> Pricing:
        return pricing.model_copy(update={key: value})

    while True:
        bracket = _nearest(
            lambda v: not any(_unstable(side, changed(v)) for side in watched), _trials(watched, pricing, key)
        )
        if bracket is None:
            return None
        for value in _round_values(*bracket):
            check: Spectrum = worst_spectrum(sides, changed(value), brief=True)
            if check.verdict != "unstable":
                return Remedy(f"pricing.{key}", present, bracket[0], value, check.verdict, check.growth_rate)
            if check.linear not in watched:
                watched.append(check.linear)
                break
        else:
            return None


def _unstable(linear: Linearisation, pricing: Pricing) -> bool:
    if pricing.rule == "imbalance":
        return loop_of(linear, pricing).unstable_roots_at(pricing.delay) > 0
    return bool(stranded_buses(linear)) or map_of(linear, pricing).excess() > 0


def _trials(watched: list[Linearisation], pricing: Pricing, key: str) -> Iterator[tuple[float, float]]:
    """Pairs of a value already tried and the next one out, going up and down by turns."""
    present = getattr(pricing, key) or 0.0
    start = present or max(loop_of(side, pricing).gain_margin() for side in watched) or 1e-6 / (pricing.tau or 1.0)
    last = {1: present, -1: present}
    for factor in _FACTORS if start < np.inf else ():
        for direction in (1, -1) if present else (1,):
            value = min(start * factor**direction, 1.0 if key == "smoothing" else np.inf)
            if value != last[direction]:
                yield last[direction], value
                last[direction] = value


def _nearest(works: Callable[[float], bool], trials: Iterator[tuple[float, float]]) -> tuple[float, float] | None:
    """The boundary next to the first trial that works, and that trial."""
    for bad, first in trials:
        if works(good := first):
            while abs(good - bad) > 1e-8 * first:
                middle = (good + bad) / 2
                good, bad = (middle, bad) if works(middle) else (good, middle)
            return float(good), float(first)
    return None


def _round_values(boundary: float, inside: float) -> list[float]:
    """Three figures, at least 0.1% past the boundary; failing that, the trial that was known to work."""
    factor, rounding = (1.001, ROUND_CEILING) if inside > boundary else (0.999, ROUND_FLOOR)
    return [float(Context(3, rounding).create_decimal(boundary * factor)), inside]
