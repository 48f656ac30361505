"""A whole market: its tables, and the checks that span them."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import product
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from equilibrium.errors import CaseError, counted, suggest
from equilibrium.fields import Name
from equilibrium.records import Record
from equilibrium.schema import (
    Bus,
    Changes,
    Consumer,
    Line,
    Market,
    Participant,
    Pricing,
    Scenario,
    Shock,
    Supplier,
)
from equilibrium.wind import MOST_SCENARIOS, Wind

_Frozen = AfterValidator(tuple)


class Case(Record):
    """A grid, its participants and a market rule. Immutable, and validated when it is built."""

    format: Literal[1] = Field(1, description="Version of the case format.")
    name: Name = Field("case", description="Shown in reports. The file's name if unset.")
    description: str = Field("", description="Free text.")
    notes: tuple[str, ...] = Field((), description="Listed among the report's assumptions.")
    cautions: tuple[str, ...] = Field((), description="Listed among the report's warnings.")
    market: Market = Market()
    pricing: Pricing = Pricing()
    wind: Wind | None = Field(None, description="Wind farms, from which scenarios are drawn.")
    buses: Annotated[Sequence[Bus], _Frozen, AfterValidator(lambda rows: rows or (Bus(name="market"),))] = Field(
        (), alias="bus", validate_default=True
    )
    lines: Annotated[Sequence[Line], _Frozen] = Field((), alias="line")
    suppliers: Annotated[Sequence[Supplier], _Frozen] = Field((), alias="supplier")
    consumers: Annotated[Sequence[Consumer], _Frozen] = Field((), alias="consumer")
    scenarios: Annotated[Sequence[Scenario], _Frozen] = Field((), alias="scenario")
    shocks: Annotated[Sequence[Shock], _Frozen] = Field((), alias="shock")

    # The file and overrides that this case came from, so that `grid.*` can still be changed.
    _origin: Any = PrivateAttr(None)

    @property
    def participants(self) -> tuple[Participant, ...]:
        """The suppliers, then the consumers."""
        return (*self.suppliers, *self.consumers)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.__dict__ == other.__dict__

    def __repr__(self) -> str:
        sizes = (f"{len(getattr(self, key))} {key}" for key in ("buses", "lines", "suppliers", "consumers"))
        return f"<Case {self.name!r}: {', '.join(sizes)}>"

    __str__ = __repr__

    @model_validator(mode="after")
    def _check(self) -> Self:
        problems = [
            *_repeated_names(self),
            *_unknown_buses(self),
            *change_problems(self, [*self.scenarios, *self.shocks]),
            *_weight_problems(self.scenarios),
            *_position_problems(self),
            *_wind_problems(self),
        ]
        if self.market.real_time and self.market.model == "spot":
            problems.append("market, real_time: only the forward and futures models have a schedule to settle again")
        if not self.suppliers:
            problems.append("there is no supplier; add a [[supplier]] or a [grid]")
        if problems:
            raise CaseError(*problems)
        return self


def weighted_scenarios(case: Case) -> list[tuple[Scenario, float]]:
    """Each scenario with its probability. A case without scenarios has one, named `base`.

    A `[wind]` table gives `w1`, `w2`, …, or else splits each scenario into `NAME/w1`, `NAME/w2`, …
    """
    scenarios = case.scenarios or [Scenario(name="base")]
    weights = [(s.hours or 1.0) if s.probability is None else s.probability for s in scenarios]
    total = sum(weights)
    weighted = [(scenario, weight / total) for scenario, weight in zip(scenarios, weights, strict=True)]
    if case.wind is None:
        return weighted
    draws = [dict(zip(case.wind.capacity, row, strict=True)) for row in case.wind._draw().tolist()]
    split = []
    for (scenario, probability), (i, draw) in product(weighted, enumerate(draws, 1)):
        update = {
            "name": f"{scenario.name}/w{i}" if case.scenarios else f"w{i}",
            "wind": scenario.wind | draw,
            "hours": scenario.hours and scenario.hours / len(draws),
            "probability": scenario.probability and scenario.probability / len(draws),
        }
        split.append((scenario.model_copy(update=update), probability / len(draws)))
    return split


def wind_assumptions(case: Case) -> list[str]:
    if (wind := case.wind) is None:
        return []
    correlation = (
        "the given correlations" if isinstance(wind.correlation, tuple) else f"correlation {wind.correlation:g}"
    )
    return [
        f"Wind must be taken, and is drawn as {counted(wind.scenarios, 'equally likely scenario')} with seed "
        f"{wind.seed}. Each farm's share of its capacity is beta distributed, with mean {wind.mean:g} and standard "
        f"deviation {wind.deviation:g}; a Gaussian copula with {correlation} joins the farms."
    ]


def change_problems(case: Case, changes: Iterable[Scenario | Shock]) -> Iterator[str]:
    """What is wrong with the names that scenarios or shocks use."""
    buses = {bus.name: bus for bus in case.buses}
    lines = {line.name: line for line in case.lines}
    participants = {participant.name: participant for participant in case.participants}
    targets: list[tuple[str, Collection[str], tuple[str, ...]]] = [
        ("bus", buses, ("load", "wind")),
        ("participant", participants, ("intercept", "max")),
        ("line", lines, ("limit", "outage", "restore")),
    ]
    for change in changes:
        place = f"scenario '{change.name}'" if isinstance(change, Scenario) else f"shock at {change.at:g}"
        for kind, known, keys in targets:
            for key in keys:
                for name in getattr(change, key, ()):
                    if name not in known:
                        yield f"{place}, {key}: unknown {kind} '{name}'{suggest(name, known)}"
        yield from (f"{place}, {problem}" for problem in _misfits(change, participants))


def _misfits(change: Changes, participants: dict[str, Participant]) -> Iterator[str]:
    for name in change.intercept:
        if name in participants and participants[name].blocks:
            yield f"intercept: '{name}' has blocks, and no intercept to change"
    for name, top in change.max.items():
        if name in participants and top is not None and top < min(0, participants[name].min):
            yield f"max: {top:g} for '{name}' is below both zero and its min"


def _repeated_names(case: Case) -> Iterator[str]:
    tables: dict[str, Sequence[Bus | Line | Participant | Scenario]] = {
        "buses": case.buses,
        "lines": case.lines,
        "participants": case.participants,
        "scenarios": case.scenarios,
    }
    for kind, rows in tables.items():
        for name, count in Counter(row.name for row in rows).items():
            if count > 1:
                yield f"{count} {kind} are named '{name}'; give each its own name"


def _unknown_buses(case: Case) -> Iterator[str]:
    known = dict.fromkeys(bus.name for bus in case.buses)
    for line in case.lines:
        for key, bus in (("from", line.from_bus), ("to", line.to_bus)):
            if bus not in known:
                yield f"line '{line.name}', {key}: unknown bus '{bus}'{suggest(bus, known)}"
    for participant in case.participants:
        place = f"{type(participant).__name__.lower()} '{participant.name}'"
        if participant.bus is None and len(known) > 1:
            yield f"{place}: 'bus' is missing, and the case has {len(known)} buses"
        elif participant.bus is not None and participant.bus not in known:
            yield f"{place}, bus: unknown bus '{participant.bus}'{suggest(participant.bus, known)}"
    for shared, count in Counter(c.bus for c in case.consumers if c.nominal_load).items():
        if count > 1:
            yield f"bus '{shared}': {count} consumers have a nominal_load; only one can stand for its load"


def _weight_problems(scenarios: Sequence[Scenario]) -> Iterator[str]:
    probabilities = [s.probability for s in scenarios if s.probability is not None]
    hours = [s.hours for s in scenarios if s.hours is not None]
    if probabilities and hours:
        yield "scenarios: give either probability or hours, not both"
    elif 0 < len(probabilities + hours) < len(scenarios):
        bare = next(s.name for s in scenarios if s.probability is None and s.hours is None)
        yield f"scenario '{bare}': '{'hours' if hours else 'probability'}' is missing, and others have it"
    elif probabilities and abs(sum(probabilities) - 1) > 1e-6:
        yield f"scenarios: the probabilities sum to {sum(probabilities):.7g}, and should sum to 1"


def _position_problems(case: Case) -> Iterator[str]:
    if case.market.delivery == "physical":
        for participant in case.participants:
            if participant.forward > max(participant.capacity, 0):
                yield (
                    f"{type(participant).__name__.lower()} '{participant.name}': forward "
                    f"({participant.forward:g}) is above its capacity ({participant.capacity:g}); "
                    'lower it, or set market.delivery = "financial"'
                )


def _wind_problems(case: Case) -> Iterator[str]:
    if case.wind is None:
        return
    known = dict.fromkeys(bus.name for bus in case.buses)
    for bus in case.wind.capacity:
        if bus not in known:
            yield f"wind, capacity: unknown bus '{bus}'{suggest(bus, known)}"
        elif giver := next((scenario.name for scenario in case.scenarios if bus in scenario.wind), None):
            yield f"wind, capacity: scenario '{giver}' gives the wind at bus '{bus}' too; keep one of the two"
    if (count := case.wind.scenarios * len(case.scenarios)) > MOST_SCENARIOS:
        yield f"wind, scenarios: with the case's own they make {count:,}, and the limit is {MOST_SCENARIOS:,}"
