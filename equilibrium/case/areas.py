"""The `[[area]]` table: the control areas of the `balancing` rule."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Annotated

from pydantic import Field

from equilibrium.case.fields import Limit, Name, NonNegative, Number, Positive
from equilibrium.case.records import Record, row_problem
from equilibrium.case.schema import Bus
from equilibrium.runtime.errors import Problem
from equilibrium.runtime.wording import suggest

DEFAULT_NAME = "system"  # of the one area of a case that names none
# Seconds: outside these, a value is more likely to be in minutes or in milliseconds than to be meant.
USUAL_SECONDS = {"governor_s": (0.04, 40), "turbine_s": (0.2, 90), "agc_s": (10, 3600), "reserve_s": (6, 1800)}
_SHORTEST = 1e-6  # seconds; beside a quicker lag, the slow modes are lost in rounding

_Steps = Annotated[tuple[tuple[Positive, Number], ...], Field(min_length=1)]


class Area(Record):
    """A control area under the `balancing` rule. Figures that it lacks are typical ones, which the report lists."""

    name: Name = Field(description="Unique among areas.")
    kinetic_energy: Positive | None = Field(
        default=None,
        description="Of its rotating masses, MW·s. If unset, damping and secondary control are typical too.",
    )
    damping: NonNegative | None = Field(
        default=None, description="Load that falls away with frequency, MW/Hz. 0 if only `kinetic_energy` is set."
    )
    primary: NonNegative | None = Field(default=None, description="Primary control, MW/Hz.")
    governor_s: Positive | None = Field(default=None, description="Time constant of the governors, seconds.")
    turbine_s: Positive | None = Field(default=None, description="Time constant of the turbines, seconds.")
    agc_s: Positive | None = Field(
        default=None, description="Integration time of secondary control, seconds. It switches that control on."
    )
    agc_gain: NonNegative | None = Field(default=None, description="Its proportional gain. 0 if only `agc_s` is set.")
    bias: NonNegative | None = Field(default=None, description="Frequency bias, MW/Hz. `primary` + `damping` if unset.")
    reserve_s: Positive | None = Field(default=None, description="Time constant of the reserve's delivery, seconds.")
    reserve_slope: NonNegative = Field(default=0.0, description="Price per MW of reserve requested, $/MWh per MW.")
    frequency_price: NonNegative = Field(default=0.0, description="Price per Hz of low frequency, $/MWh per Hz.")
    primary_limit: Limit = Field(default=None, description="In simulation: the most primary response either way, MW.")
    reserve_up: Limit = Field(default=None, description="In simulation: the most upward reserve, MW.")
    reserve_down: Limit = Field(default=None, description="In simulation: the most downward reserve, MW.")
    reserve_blocks: _Steps | None = Field(
        default=None,
        description="In simulation: the reserve offer `[[MW, price], …]`, in $/MWh above the equilibrium price. "
        "The reserve ends with it, and the downward offer mirrors it.",
    )

    @property
    def has_secondary(self) -> bool:
        return self.agc_s is not None or self.kinetic_energy is None

    def problems(self) -> Iterator[tuple[str, str]]:
        for key in USUAL_SECONDS:
            if 0 < (getattr(self, key) or 0) < _SHORTEST:
                yield key, f"{key} should be at least {_SHORTEST:g} seconds (got {getattr(self, key):g})"
        for before, after in pairwise([0.0, *(price for _, price in self.reserve_blocks or ())]):
            if after < before:
                cause = "reserve_blocks must be listed cheapest first, from the equilibrium price (0) upwards"
                yield "reserve_blocks", f"{cause}, but {after:g} follows {before:g}"
                break

    def cautions(self) -> Iterator[str]:
        """What is allowed, but probably not meant."""
        for key, (low, high) in USUAL_SECONDS.items():
            if (value := getattr(self, key)) is not None and not low <= value <= high:
                unit, seconds = ("minutes", value * 60) if value < low else ("milliseconds", value / 1000)
                yield (
                    f"Area '{self.name}': {key} is {value:g} seconds, where {low:g} to {high:g} is usual. "
                    f"If that is in {unit}, write {seconds:g}."
                )
        keys = ("agc_gain", "bias", "reserve_s", "reserve_slope", "reserve_up", "reserve_down", "reserve_blocks")
        if not self.has_secondary and (idle := [key for key in keys if getattr(self, key)]):
            yield f"Area '{self.name}' has no agc_s, so no secondary control. This has no effect: {', '.join(idle)}."
        elif self.reserve_blocks and self.reserve_blocks[0][1]:
            yield (
                f"Area '{self.name}': the first of reserve_blocks has a price, so the least request moves the price "
                "by a whole step. The verdict and its margins do not see that; simulation and the shock margin do."
            )


@dataclass(frozen=True, eq=False)
class AreaTable:
    """A case's areas with their buses. Without `[[area]]`, each that a bus names is a typical one."""

    given: Sequence[Area] = ()
    buses: Sequence[Bus] = ()
    base_mva: float = 100.0

    @cached_property
    def areas(self) -> tuple[Area, ...]:
        named = dict.fromkeys(bus.area for bus in self.buses if bus.area)
        return tuple(self.given) or tuple(Area(name=name) for name in named or [DEFAULT_NAME])

    @cached_property
    def of_bus(self) -> list[int]:
        index = {area.name: i for i, area in enumerate(self.areas)}
        return [index[bus.area] if bus.area else 0 for bus in self.buses]


def area_problems(areas: Sequence[Area], buses: Sequence[Bus]) -> Iterator[Problem]:
    if not areas:
        return
    known = dict.fromkeys(area.name for area in areas if area.name)
    strays = {bus.area: (i, bus) for i, bus in reversed(list(enumerate(buses))) if bus.area and bus.area not in known}
    for name, (index, bus) in strays.items():
        yield row_problem("bus", index, bus.name, "area", f"unknown area '{name}'{suggest(name, known)}", "area")
    used = {bus.area or areas[0].name for bus in buses}
    for index, area in enumerate(areas):
        if area.name and area.name not in used:
            cause = f'it has no buses; give a bus area = "{area.name}", or remove it'
            yield row_problem("area", index, area.name, "name", cause)
