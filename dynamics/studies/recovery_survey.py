"""Recovery at many points: the proofs at all of them, and the search at those nearest an edge."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from dynamics.large_signal.aftermath import Cycle
from dynamics.large_signal.recovery import Recovery, Unserved, without_search
from dynamics.rules.registry import rule_of
from dynamics.studies.point_stability import PointStability
from equilibrium import Case, load_case, solve
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.tasks import Task
from equilibrium.runtime.workers import results_of

# How many points are searched unasked: all of a few, and of many as few as keep the report quick.
FEW_POINTS, OF_MANY = 12, 3
LARGE_MARKET = 500  # buses and participants, beyond which one point is searched
NOT_REACHED = "other points lie nearer to a step or a limit, and were searched first"
_WORST_FIRST = ("fails", "skipped", "searched", "proved")


class _Searches(Task[Recovery]):
    """One point's search is one piece: each pulse is chosen by the fate of those before it."""

    name = "recovery"

    def __init__(self, points: list[PointStability]) -> None:
        self.points, self.count = points, len(points)

    def fingerprint(self) -> str:
        rests = [(s.point.name, s.point.description.clearing.solution.x.tobytes().hex()) for s in self.points]
        return f"{self.name}{rests}{self.points[0].pricing!r}{self.points[0].point.case.model_dump_json()}"

    def run(self, items: range) -> Iterator[Recovery]:
        return (self.points[item].recovery for item in items)

    def pack(self, result: Recovery) -> Any:
        return asdict(result)

    def unpack(self, item: int, packed: Any) -> Recovery:
        cycle, unserved = packed["cycle"], tuple(Unserved(**side) for side in packed["unserved"])
        found = Recovery(**packed | {"cycle": cycle and Cycle(**cycle), "unserved": unserved})
        return vars(self.points[item]).setdefault("recovery", found)  # so that the point need not search again


def survey(points: Mapping[str, PointStability]) -> dict[str, Recovery]:
    first = next(iter(points.values()))
    rule, state = rule_of(first.pricing), first.point.description.state
    known = {name: without_search(s.point, rule, s.spectrum) for name, s in tracked(points.items(), "proofs")}
    unstable = [name for name, found in known.items() if found and found.status == "fails"]
    unknown = [name for name, found in known.items() if not found]
    most = FEW_POINTS if len(unstable + unknown) <= FEW_POINTS else OF_MANY
    most = 1 if len(state.load) + len(state.tau) > LARGE_MARKET else most
    # An unstable point fails whatever is simulated, which only adds its cycle.
    unstable.sort(key=lambda name: points[name].spectrum.instability, reverse=True)
    unstable = unstable[: most if most == FEW_POINTS else 1]
    if len(unknown) > most and first.pricing.withstand is None:
        nearness = {name: _nearness(points[name]) for name in tracked(unknown, "steps and limits")}
        unknown = sorted(unknown, key=nearness.__getitem__)[:most]
    searches = _Searches([points[name] for name in unstable + unknown])
    known |= zip(unstable + unknown, results_of(searches), strict=True)
    return {name: found or Recovery("skipped", NOT_REACHED) for name, found in known.items()}


def weakest(
    points: Mapping[str, PointStability], recoveries: Mapping[str, Recovery], worst: PointStability
) -> PointStability:
    """Among equals, one that was simulated, and then the least stable."""
    return points[min(points, key=lambda name: (_rank(recoveries[name]), points[name] is not worst))]


def _nearness(result: PointStability) -> float:
    """The share of consumption to the nearest step or limit."""
    rest, headroom = result.point.description.clearing, result.headroom
    nearest = min((side for side in (headroom.down, headroom.up) if side is not None), default=np.inf)
    return nearest / (float(rest.state.consumption(rest.quantities).sum()) or 1.0)


def recovery_columns(case: Case, values: Mapping[str, float], verdict: str | None) -> dict[str, str | float | None]:
    """For a sweep's row with this verdict: the status and the shock margin at the weakest point."""
    if verdict in (None, "unstable"):
        return {"recovery": "fails", "shock_margin": 0.0} if verdict else {"recovery": "none"}
    market = solve(load_case(case, values))
    points = {name: PointStability.of(point, market.case.pricing) for name, point in market.points.items()}
    found = min(survey(points).values(), key=_rank)
    return {"recovery": found.status, "shock_margin": found.shock_margin}


def _rank(found: Recovery) -> tuple[int, float, bool]:
    return _WORST_FIRST.index(found.status), abs(found.shock_margin or 0), not found.pulses
