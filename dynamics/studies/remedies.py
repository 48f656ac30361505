"""Single changes that make a market both stable and able to recover, each verified by the search for a shock margin."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from decimal import ROUND_DOWN, ROUND_UP, Context
from functools import cache
from glob import escape

import numpy as np

from dynamics.large_signal.aftermath import Fate
from dynamics.large_signal.recovery import Recovery, screen
from dynamics.rules.base import PricingRule
from dynamics.rules.convexity import least_slopes
from dynamics.rules.registry import rule_of
from dynamics.studies.local_remedies import Remedy, local_remedies
from dynamics.studies.point_stability import PointStability
from dynamics.studies.recovery_survey import survey, weakest
from equilibrium import PricechaseError, load_case, solve

FACTORS = (1.25, 1.6, 2, 3, 5, 8, 16, 32, 100)  # by which a parameter is moved from a value that fails
PRECISION = 1.05  # as a factor, of the value at which recovery is reached
CLEARANCE = 1.05  # as a factor: how far beyond that a remedy lies at least, as no search finds every failure
WELL_WITHIN = (0.9, 0.5)  # of a boundary, tried in turn: a value right at it would return too slowly to be of use
MOST_ROUNDS = 4  # of finding a remedy, and then a pulse or a point at which it fails
MOST_SOLVED_AGAIN = 48  # points; with more, bidding is tried for all the chasers at once, and not for the largest
ALIKE = 6  # digits to which two chasers must respond alike to be one group
_TIMING = ("interval", "delay", "smoothing")  # these are only lowered

Points = Mapping[str, PointStability]


def find_remedies(points: Points, recoveries: Mapping[str, Recovery], worst: PointStability) -> list[Remedy]:
    """Those that are verified first; among them, the smallest relative change."""
    rule, first = rule_of(worst.pricing), weakest(points, recoveries, worst)
    if (failure := recoveries[first.point.name]).status != "fails":
        return []
    check = _Check(first.point.name, failure)
    if worst.verdict == "unstable":
        sides = [side for point in points.values() for side in point.sides]
        found = [_hardened(check, points, rule, r) for r in local_remedies(sides, worst.spectrum.linear, rule)]
        found += _within_the_case(check, points, worst, rule)
    else:
        found = [r for path in rule.tunable if rule.value(path) and (r := _either_way(check, points, rule, path))]
    found.sort(key=lambda r: abs(np.log(r.value / r.present)) if r.present else 0.0)
    found += _bidding(check, points, first, rule)
    return sorted(found, key=lambda remedy: (remedy.recovery == "fails", remedy.recovery == "skipped"))


class _Check:
    """Judges changed markets. It remembers the points and the pulses that failed, and tries those first."""

    def __init__(self, name: str, failure: Recovery) -> None:
        self._failed: dict[str, list[float]] = {}
        self._remember(name, failure)

    def _remember(self, name: str, failure: Recovery) -> None:
        self._failed.setdefault(name, []).extend([failure.trigger] if failure.trigger else [])

    def screen(self, changed: Callable[[str], PointStability]) -> Fate:
        for name, shares in self._failed.items():
            result = changed(name)
            if (fate := screen(result.point, rule_of(result.pricing), result.spectrum, shares)) != "returns":
                return fate
        return "returns"

    def verified(self, remedy: Remedy, changed: Points) -> Remedy:
        """With the verdict and the recovery of the changed market."""
        worst = max(changed.values(), key=lambda result: result.spectrum.instability)
        if worst.verdict == "unstable":
            name, found = worst.point.name, Recovery("fails", shock_margin=0.0)
        else:
            recoveries = survey(changed) | {name: changed[name].recovery for name in self._failed}
            name = weakest(changed, recoveries, worst).point.name
            found = recoveries[name]
        if found.status == "fails":
            self._remember(name, found)
        remedy = replace(remedy, verdict=worst.verdict, growth_rate=worst.growth_rate)
        return replace(remedy, recovery=found.status, shock_margin=found.shock_margin)


def _under(points: Points, rule: PricingRule) -> Callable[[str], PointStability]:
    def changed(name: str) -> PointStability:
        result = points[name]
        return replace(result, pricing=rule.pricing, spectrum=rule.worst_spectrum(result.sides, brief=True))

    return changed


def _verified(check: _Check, points: Points, rule: PricingRule, remedy: Remedy) -> Remedy:
    changed = _under(points, rule.changed(remedy.path.removeprefix("pricing."), remedy.value))
    return check.verified(remedy, {name: changed(name) for name in points})


def _hardened(check: _Check, points: Points, rule: PricingRule, remedy: Remedy) -> Remedy:
    """A change that is just enough for small shocks, carried further if it is not enough for large ones."""
    path = remedy.path.removeprefix("pricing.")
    fate = check.screen(_under(points, rule.changed(path, remedy.value)))
    if fate == "undecided":
        return remedy
    remedy = _verified(check, points, rule, remedy) if fate == "returns" else replace(remedy, recovery="fails")
    if remedy.recovery != "fails":
        return remedy
    further = _moved(check, points, rule, path, remedy.value, 1 if abs(remedy.value) > abs(remedy.present) else -1)
    return replace(further, boundary=remedy.boundary) if further else remedy


def _within_the_case(check: _Check, points: Points, worst: PointStability, rule: PricingRule) -> Iterator[Remedy]:
    """The rule's own suggestions outside `[pricing]`, each verified on the case solved again."""
    unstable = [result.sides for result in points.values() if result.verdict == "unstable"]
    for path, present, boundary in rule.boundaries(unstable):
        for share in WELL_WITHIN:
            value = float(Context(2, ROUND_DOWN).create_decimal(boundary * share))
            market = solve(load_case(worst.point.case, {path: value}), keep_going=True)
            changed = {name: PointStability.of(point, worst.pricing) for name, point in market.points.items()}
            remedy = check.verified(Remedy(path, present, boundary, value, "", None), changed)
            if remedy.recovery != "fails":
                break
        if remedy.verdict != "unstable":
            yield remedy


def _either_way(check: _Check, points: Points, rule: PricingRule, path: str) -> Remedy | None:
    directions = (-1,) if path in _TIMING else (-1, 1)
    found = (_moved(check, points, rule, path, rule.value(path), direction) for direction in directions)
    return min(filter(None, found), key=lambda r: abs(np.log(r.value / r.present)), default=None)


def _moved(check: _Check, points: Points, rule: PricingRule, path: str, bad: float, direction: int) -> Remedy | None:
    """The nearest value that recovers, in one direction from one that does not."""

    def fate(value: float) -> Fate:
        changed = rule.changed(path, value)
        return (
            "fails" if value > rule.tunable[path] or any(changed.problems()) else check.screen(_under(points, changed))
        )

    for _ in range(MOST_ROUNDS):
        if (good := _boundary(fate, bad, direction)) is None:
            return None
        rounding = ROUND_UP if direction > 0 else ROUND_DOWN
        bad = min(float(Context(2, rounding).create_decimal(good * CLEARANCE**direction)), rule.tunable[path])
        remedy = _verified(check, points, rule, Remedy(f"pricing.{path}", rule.value(path), good, bad, "", None))
        if remedy.recovery != "fails":
            return remedy
    return None


def _boundary(fate: Callable[[float], Fate], bad: float, direction: int) -> float | None:
    """Runs that end undecided are long, and are mostly followed by longer ones, so the second ends the search."""
    start, undecided = bad, 0
    for good in (start * factor**direction for factor in FACTORS):
        if (found := fate(good)) == "returns":
            while abs(np.log(good / bad)) > np.log(PRECISION):
                middle = (good + bad) / 2
                good, bad = (middle, bad) if fate(middle) == "returns" else (good, middle)
            return good
        bad, undecided = good, undecided + (found == "undecided")
        if undecided > 1:
            break
    return None


def _bidding(check: _Check, points: Points, failing: PointStability, rule: PricingRule) -> Iterator[Remedy]:
    """The fewest of the largest chasers whose bidding is enough, from one table of the case."""
    state = failing.point.description.state
    people, chases = (
        state.participants,
        state.participants.chases & ~rule.takes_pulse(state) & (state.lower < state.upper),
    )
    # About the MW by which each answers 1 $/MWh during a pulse.
    resistance = np.maximum(least_slopes(state), state.tau / rule.pulse_minutes)
    resistance = np.array([float(f"{value:.{ALIKE}g}") for value in resistance])
    tables = np.split(np.arange(len(chases)), [people.suppliers, people.first_consumer])
    for table, members in zip(("supplier", "storage", "consumer"), tables, strict=True):
        own = members[chases[members]]
        paths = []
        for level in np.unique(resistance[own]):
            chosen = own[resistance[own] <= level]
            names = (escape(name).replace("|", "?") for name in people.named(chosen[resistance[chosen].argsort()]))
            paths.append(f"{table}.{'*' if len(chosen) == len(members) > 1 else '|'.join(names)}.chases")
        if remedy := _fewest(check, failing, paths[-1:] if len(points) > MOST_SOLVED_AGAIN else paths):
            yield remedy


def _fewest(check: _Check, failing: PointStability, paths: list[str]) -> Remedy | None:
    """Each path names more chasers than the one before."""

    @cache
    def changed(index: int) -> Points:
        market = solve(load_case(failing.point.case, {paths[index]: False}), keep_going=True)
        return {name: PointStability.of(point, failing.pricing) for name, point in market.points.items()}

    low = 0
    try:
        for _ in range(MOST_ROUNDS):
            high = len(paths)
            while low < high:
                middle = (low + high) // 2
                works = check.screen(changed(middle).__getitem__) == "returns"
                low, high = (low, middle) if works else (middle + 1, high)
            if low == len(paths):
                break
            remedy = check.verified(Remedy(paths[low], True, None, False, "", None), changed(low))
            if remedy.recovery != "fails":
                return remedy
            low += 1
    except PricechaseError:
        pass  # a market that cannot be analysed with these bidders has no such remedy
    return None
