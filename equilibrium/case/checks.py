"""The checks that span a case's tables."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import chain, islice

from equilibrium.case.areas import Area, area_problems
from equilibrium.case.crossings import Crossing
from equilibrium.case.input_limits import MOST_PROBLEMS
from equilibrium.case.links import Link
from equilibrium.case.records import row_problem
from equilibrium.case.schema import Bus, Changes, Line, Participant, Scenario, Shock
from equilibrium.case.sequence_checks import sequence_problems
from equilibrium.case.storage import Storage, StoreOffer
from equilibrium.case.tables import CaseTables
from equilibrium.case.wind import MOST_SCENARIOS
from equilibrium.runtime.errors import Problem
from equilibrium.runtime.wording import suggest

# What the names under each key of a scenario or a shock stand for.
NAMED = {
    "bus": ("load", "wind"),
    "participant": ("intercept", "min", "max"),
    "line": ("limit", "outage", "restore"),
    "link": ("link_min", "link_max"),
    "storage": ("inflow", "min_level", "max_level"),
}
_Row = Area | Bus | Line | Link | Participant | Storage | Scenario | Crossing
_PROBABILITY_ROUNDING = 1e-6  # of their sum, so that thirds may be written with seven digits


def case_problems(case: CaseTables) -> list[Problem]:
    problems = chain(
        _repeated_names(case),
        _unknown_buses(case),
        area_problems(case.areas, case.buses),
        misnamed(case, case.scenarios),
        misnamed(case, case.shocks),
        _weight_problems(() if case.market.sequence else case.scenarios),
        sequence_problems(case),
        _position_problems(case),
        _wind_problems(case),
        _market_problems(case),
    )
    return list(islice(problems, MOST_PROBLEMS))


def _problem(row: _Row, index: int, key: str, cause: str, named: bool = True) -> Problem:
    return row_problem(type(row).__name__.lower(), index, row.name, key, cause, key * named)


def _participants(case: CaseTables) -> Iterator[tuple[int, Participant]]:
    return chain(enumerate(case.suppliers), enumerate(case.consumers))


def _branches(case: CaseTables) -> Iterator[tuple[int, Line | Link]]:
    return chain(enumerate(case.lines), enumerate(case.links))


def misnamed(case: CaseTables, changes: Sequence[Scenario | Shock]) -> Iterator[Problem]:
    """What is wrong with the names that scenarios or shocks use, and with what they ask of those named."""
    participants = {participant.name: participant for participant in case.participants}
    links = {link.name: link for link in case.links}
    known: dict[str, Collection[str]] = {
        "storage": dict.fromkeys(store.name for store in case.storage),
        "bus": dict.fromkeys(bus.name for bus in case.buses),
        "line": dict.fromkeys(branch.name for _, branch in _branches(case)),
        "link": links,
        "participant": participants,
    }
    told: set[tuple[str, str]] = set()  # a misspelt column of a long series is one problem
    overreach = _overreach(changes, participants)
    for index, change in enumerate(changes):
        causes = [*_misfits(change, participants), *_link_misfits(change, links), *overreach.get(index, ())]
        for kind, keys in NAMED.items():
            for key in keys:
                for name in getattr(change, key, ()):
                    if name not in known[kind] and (key, name) not in told and len(told) < MOST_PROBLEMS:
                        told.add((key, name))
                        what = "line or link" if kind == "line" and links else kind
                        causes.append((key, f"unknown {what} '{name}'{suggest(name, filter(None, known[kind]))}"))
        for key, cause in causes:
            if isinstance(change, Scenario):
                yield _problem(change, index, key, cause)
            else:
                yield Problem(f"shock at {change.at or 0:g}, {key}: {cause}").about("shock", index, key=key)


def _misfits(change: Changes, participants: dict[str, Participant]) -> Iterator[tuple[str, str]]:
    for name in change.intercept:
        if name in participants and (form := _form(participants[name])):
            yield "intercept", f"'{name}' has {form}, and no intercept to change"
    for name, top in change.max.items():
        if name in participants and top is not None and top < min(0, change.min.get(name, participants[name].min)):
            yield "max", f"{top:g} for '{name}' is below both zero and its min"
    for name, least in change.min.items():
        if (own := participants.get(name)) and _form(own) and least < (start := _curve_start(own)):
            yield "min", f"{least:g} for '{name}' is below where its offer starts, at {start:g} MW"


def _link_misfits(change: Changes, links: dict[str, Link]) -> Iterator[tuple[str, str]]:
    for name in change.link_min | change.link_max:
        if name in links:
            least, most = links[name].flow_range
            least, top = change.link_min.get(name, least), change.link_max.get(name, most)
            if top is not None and least > top:
                key = "link_min" if name in change.link_min else "link_max"
                yield key, f"the least flow of '{name}' ({least:g}) would be above its greatest ({top:g}); set both"


def _curve_start(participant: Participant) -> float:
    return participant.min if participant.curve else min(participant.min, 0)


def _form(participant: Participant) -> str | None:
    """What it has in place of an intercept and a slope."""
    if isinstance(participant, StoreOffer):
        return "the value of its stored energy"
    return "blocks" if participant.blocks else "points" if participant.points else participant.curve and "a curve"


def _overreach(changes: Sequence[Changes], participants: dict[str, Participant]) -> dict[int, list[tuple[str, str]]]:
    """By change: the curves that fail below a raised max. Each is examined once, up to the highest."""
    sound = {name: p for name, p in participants.items() if p.curve and not p.curve_fault(p.capacity)}
    highest: dict[str, tuple[float, int]] = {}
    for index, change in enumerate(changes if sound else ()):
        for name, top in change.max.items():
            top = math.inf if top is None else top
            if name in sound and top > highest.get(name, (sound[name].capacity,))[0]:
                highest[name] = top, index
    causes: dict[int, list[tuple[str, str]]] = {}
    for name, (top, index) in highest.items():
        if fault := sound[name].curve_fault(top):
            causes.setdefault(index, []).append(("max", f"with {top:g} for '{name}', {fault}"))
    return causes


def _repeated_names(case: CaseTables) -> Iterator[Problem]:
    tables: dict[str, Iterable[tuple[int, _Row]]] = {
        "buses": enumerate(case.buses),
        "lines or links" if case.links else "lines": _branches(case),
        "participants": chain(_participants(case), enumerate(case.storage)),
        "areas": enumerate(case.areas),
        "scenarios": enumerate(case.scenarios),
        "crossings": enumerate(case.crossings),
    }
    for kind, numbered in tables.items():
        rows = list(numbered)
        last = {row.name: (index, row) for index, row in rows}
        for name, count in Counter(row.name for _, row in rows).items() if len(last) < len(rows) else ():
            if count > 1 and name:
                index, row = last[name]
                problem = Problem(f"{count} {kind} are named '{name}'; give each its own name")
                yield problem.about(type(row).__name__.lower(), index, name, "name")


def _unknown_buses(case: CaseTables) -> Iterator[Problem]:
    known = dict.fromkeys(bus.name for bus in case.buses if bus.name)
    for index, line in _branches(case):
        for key, bus in (("from", line.from_bus), ("to", line.to_bus)):
            if bus and bus not in known:
                yield _problem(line, index, key, f"unknown bus '{bus}'{suggest(bus, known)}")
    located: list[tuple[int, Participant | Storage]] = [*_participants(case), *enumerate(case.storage)]
    for index, row in located:
        if row.bus is None and len(known) > 1:
            yield _problem(row, index, "bus", f"'bus' is missing, and the case has {len(known)} buses", named=False)
        elif row.bus is not None and row.bus not in known:
            yield _problem(row, index, "bus", f"unknown bus '{row.bus}'{suggest(row.bus, known)}")
    for shared, count in Counter(c.bus for c in case.consumers if c.nominal_load).items():
        if count > 1:
            yield Problem(f"bus '{shared}': {count} consumers have a nominal_load; only one can stand for its load")


def _weight_problems(scenarios: Sequence[Scenario]) -> Iterator[Problem]:
    probabilities = [s.probability for s in scenarios if s.probability is not None]
    hours = [s.hours for s in scenarios if s.hours is not None]
    key = "hours" if hours else "probability"
    if probabilities and hours:
        yield Problem("scenarios: give either probability or hours, not both").about("scenario", 0, key=key)
    elif 0 < len(probabilities + hours) < len(scenarios):
        index = next(i for i, s in enumerate(scenarios) if s.probability is None and s.hours is None)
        yield _problem(scenarios[index], index, key, f"'{key}' is missing, and others have it", named=False)
    elif hours and not any(hours):
        yield Problem("scenarios: all their hours are 0; give at least one some").about("scenario", 0, key=key)
    elif probabilities and abs(sum(probabilities) - 1) > _PROBABILITY_ROUNDING:
        cause = f"the probabilities sum to {sum(probabilities):.7g}, and should sum to 1; correct them, or give hours"
        yield Problem(f"scenarios: {cause}").about("scenario", 0, key=key)


def _position_problems(case: CaseTables) -> Iterator[Problem]:
    for index, row in _participants(case) if case.market.delivery == "physical" else ():
        if row.forward > 0 and row.forward > row.capacity:
            cause = (
                f"forward ({row.forward:g}) is above its capacity ({row.capacity:g}); "
                'lower it, or set market.delivery = "financial"'
            )
            yield _problem(row, index, "forward", cause, named=False)


def _wind_problems(case: CaseTables) -> Iterator[Problem]:
    if case.wind is None:
        return
    known = dict.fromkeys(bus.name for bus in case.buses if bus.name)
    causes = []
    for bus in case.wind.capacity:
        if bus not in known:
            causes.append(("capacity", f"unknown bus '{bus}'{suggest(bus, known)}"))
        elif giver := next((scenario.name for scenario in case.scenarios if bus in scenario.wind), None):
            causes.append(("capacity", f"scenario '{giver}' gives the wind at bus '{bus}' too; keep one of the two"))
    if (count := case.wind.scenarios * len(case.scenarios)) > MOST_SCENARIOS:
        causes.append(("scenarios", f"with the case's own they make {count:,}, and the limit is {MOST_SCENARIOS:,}"))
    yield from (Problem(f"wind, {key}: {cause}").about("wind", key=key) for key, cause in causes)


def _market_problems(case: CaseTables) -> Iterator[Problem]:
    if case.market.real_time and case.market.model == "spot":
        cause = "only the forward and futures models have a schedule to settle again"
        yield Problem(f"market, real_time: {cause}").about("market", key="real_time")
    for index, row in _participants(case) if case.market.model != "spot" else ():
        if row.curved:
            fix = "give an intercept and a slope, or use the spot model"
            cause = f"the {case.market.model} model cannot take {_form(row)}; {fix}"
            yield _problem(row, index, "points" if row.points else "curve", cause, named=False)
    if case.links and case.market.model != "spot" and not case.market.copper_plate:
        fix = "use the spot model, or join its buses by a line with a limit"
        yield _problem(case.links[0], 0, "name", f"the {case.market.model} model cannot take links; {fix}", named=False)
    if not case.suppliers:
        yield Problem("there is no supplier; add a [[supplier]] or a [grid]")
