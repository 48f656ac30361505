"""The tables of a case, with each field's unit, default and meaning."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal

from pydantic import Field

from equilibrium.case.curve_checks import curve_fault
from equilibrium.case.expressions import FUNCTIONS, MOST_NAMES, NAME, evaluate, parse_expression
from equilibrium.case.fields import (
    Count,
    Expression,
    Inertia,
    Limit,
    Maximum,
    Name,
    NonNegative,
    Number,
    Positive,
    Share,
)
from equilibrium.case.records import Record
from equilibrium.case.settings.contracts import ContractSettings
from equilibrium.case.settings.long_term import LongTermSettings
from equilibrium.case.settings.two_settlement import TwoSettlementSettings

_ZERO_REACTANCE = 1e-12  # per unit; beside such a susceptance, every other line's is lost in rounding
_SUM_ROUNDING = 1e-12  # relative; blocks that add up to `min` on paper may fall short of it in floats


class Market(LongTermSettings, TwoSettlementSettings, ContractSettings):
    """Which market model runs, and its settings."""

    model: Literal["spot", "forward", "futures", "two-settlement", "long-term"] = Field(
        default="spot", description="The market model."
    )
    conjecture: Literal["residual", "price-taker", "cournot", "nodal-cournot"] | None = Field(
        default=None, description="How firms expect prices to respond. For `spot`, `residual` if unset."
    )
    delivery: Literal["physical", "financial"] = Field(
        default="physical", description="Physical delivery keeps each quantity at or above its forward position."
    )
    copper_plate: bool = Field(default=False, description="Ignore the lines and links, and clear at one price.")
    base_mva: Positive = Field(default=100.0, description="MVA base of the reactances. It matters only to angles.")
    sequence: bool = Field(default=False, description="The scenarios are consecutive periods, cleared together.")
    window: Annotated[Count, Field(gt=0)] | None = Field(
        default=None, description="Clears a sequence in overlapping windows of this many periods."
    )
    overlap: Count | None = Field(
        default=None, description="Periods that a window shares with the next. Half the window if unset."
    )


class Pricing(Record):
    """How the operator sets prices away from the equilibrium."""

    rule: Literal["instant", "imbalance", "periodic", "balancing", "custom"] = Field(
        default="instant", description="The pricing rule."
    )
    tau: Positive | None = Field(default=None, description="`imbalance`: inertia of the price, MW·min² per $/MWh.")
    gain: NonNegative | None = Field(default=None, description="`imbalance`: feedback, $/MWh per MW·min of error.")
    interval: Positive | None = Field(
        default=None,
        description="Minutes between clearings under `periodic`, and between prices under `balancing` and `custom`.",
    )
    smoothing: Annotated[Share, Field(gt=0)] = Field(default=1.0, description="`periodic`: weight of the new price.")
    delay: NonNegative = Field(
        default=0.0, description="Intervals under `periodic`, and minutes under the other rules."
    )
    frequency: Positive = Field(default=50.0, description="`balancing`: the grid's nominal frequency, Hz.")
    states: dict[Expression, Expression] = Field(
        default={},
        max_length=MOST_NAMES,
        description="`custom`: each state's rate per minute, in the states, the parameters and `imbalance`.",
    )
    price: Expression | None = Field(
        default=None,
        description="`custom`: the price's deviation, $/MWh, as an expression in the same names.",
    )
    parameters: dict[Expression, Number] = Field(
        default={}, max_length=MOST_NAMES, description="`custom`: named constants for the expressions."
    )
    withstand: Annotated[Share, Field(gt=0)] | None = Field(
        default=None,
        description="The largest pulse of load that is tried, as a share of consumption; 0.1 if unset. If it is set, "
        "every point is searched, a sweep includes recovery, and `--check` fails on a market that does not return.",
    )

    def problems(self) -> Iterator[tuple[str, str]]:
        for key, kind in (("states", "state"), ("parameters", "parameter")):
            for name in getattr(self, key):
                if name == "imbalance" or name in FUNCTIONS or (key == "parameters" and name in self.states):
                    yield key, f"{kind} '{name}': that name has a meaning in expressions already; choose another"
                elif not NAME.fullmatch(name):
                    yield key, f"{kind} '{name}': a name has letters, digits and _ only, and starts with no digit"
        at_rest = dict.fromkeys((*self.states, "imbalance"), 0.0) | self.parameters
        texts = [("states", f"state '{name}'", rate) for name, rate in self.states.items()]
        for key, label, text in texts + ([] if self.price is None else [("price", "price", self.price)]):
            where = ""
            try:
                parse_expression(text, at_rest)
                where = " at rest, where the states and the imbalance are zero"
                evaluate(text, at_rest)
            except ValueError as error:
                yield key, f"{label}, {error}{where}"


class Bus(Record):
    """A node of the network."""

    name: Name = Field(description="Unique among buses.")
    load: Number = Field(default=0.0, description="Fixed load, MW. Negative for a fixed injection.")
    shunt: Number = Field(default=0.0, description="MW drawn by shunts, which `load_scale` leaves alone.")
    zone: Name | None = Field(default=None, description="`two-settlement`: its zone for forward trading.")
    weight: NonNegative | None = Field(default=None, description="`two-settlement`: its weight in its zone's price.")
    area: Name | None = Field(default=None, description="Its control area under `balancing`. The first if unset.")


class Line(Record):
    """A branch of the DC network."""

    name: Name = Field(description="Unique among lines and links.")
    from_bus: Annotated[Name, Field(alias="from")] = Field(description="Flow is positive out of this bus.")
    to_bus: Annotated[Name, Field(alias="to")] = Field(description="The other end.")
    reactance: Number = Field(description="Per unit, not zero.")
    limit: Limit = Field(default=None, description="Largest flow either way, MW.")
    tap: Positive = Field(default=1.0, description="Transformer ratio, which multiplies the reactance.")
    shift: Number = Field(default=0.0, description="Phase shift, degrees.")
    angle_min: Number | None = Field(default=None, description="Least angle difference, degrees.")
    angle_max: Number | None = Field(default=None, description="Greatest angle difference, degrees.")

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.reactance is not None and abs(self.reactance) < _ZERO_REACTANCE:
            yield "reactance", "reactance is zero; give a small value, or merge the two buses"
        if self.from_bus == self.to_bus:
            yield "to", f"both ends are at bus '{self.from_bus}'; correct one, or remove the line"
        if self.angle_min is not None and self.angle_max is not None and self.angle_min > self.angle_max:
            yield "angle_min", "angle_min is above angle_max; swap them"


class Participant(Record):
    """What suppliers and consumers share."""

    name: Name = Field(description="Unique among suppliers and consumers.")
    bus: Name | None = Field(default=None, description="May be left out when there is one bus.")
    intercept: Number | None = Field(default=None, description="Marginal cost or benefit at zero, $/MWh.")
    slope: Number | None = Field(
        default=None, description="Its change per MW, $/MWh per MW: negative for an ordinary consumer."
    )
    blocks: tuple[tuple[Positive, Number], ...] | None = Field(
        default=None, min_length=1, description="Flat steps `[[MW, price], …]`, counted from 0 or a negative `min`."
    )
    points: tuple[tuple[Number, Number], ...] | None = Field(
        default=None,
        min_length=1,
        description="A marginal curve `[[MW, price], …]`, straight between them. Equal MW make a step.",
    )
    curve: Expression | None = Field(
        default=None, description="Marginal cost or benefit, $/MWh, as an expression in `q`, MW."
    )
    min: Number = Field(default=0.0, description="Least quantity, MW.")
    max: Maximum = Field(default=None, description="Greatest quantity, MW.")
    forward: Number = Field(
        default=0.0, description="Forward position: the MW already sold or bought at a fixed price."
    )
    concern: NonNegative = Field(default=0.0, description="`forward`, `futures`: extra weight on bad outcomes.")
    tau: Inertia | None = Field(default=None, description="A speed, as the inertia τ: $/MWh per MW/min.")
    response_time: Inertia | None = Field(
        default=None,
        description="A speed, as the minutes to make 63% of its response to a new price.",
    )
    response_time_range: tuple[Positive, Positive] | None = Field(
        default=None, description="The least and the most that `response_time` may be; margins are given for both."
    )
    ramp: Positive | None = Field(
        default=None, description="A speed, as MW/min when the price is 10 $/MWh from its offer."
    )
    ramp_limit: NonNegative | None = Field(
        default=None, description="Fastest change, MW/min, in simulation and between the periods of a sequence."
    )
    ramp_limit_up: NonNegative | None = Field(default=None, description="The same for a rise only, in its place.")
    ramp_limit_down: NonNegative | None = Field(default=None, description="The same for a fall only, in its place.")
    initial: Number | None = Field(
        default=None, description="MW just before a sequence. If unset, no ramp limit holds its first period."
    )
    chases: bool | None = Field(
        default=None,
        description="Whether it follows the published price. If unset, all do except suppliers under `periodic`.",
    )

    @property
    def ramp_limits(self) -> tuple[float, float]:
        """Its fastest fall and rise, MW/min."""
        both = float("inf") if self.ramp_limit is None else self.ramp_limit
        down, up = self.ramp_limit_down, self.ramp_limit_up
        return both if down is None else down, both if up is None else up

    @property
    def curved(self) -> bool:
        """Whether it has points or a curve, whose slope changes with the quantity."""
        return bool(self.points or self.curve)

    @property
    def capacity(self) -> float:
        """The greatest quantity that `max` and the blocks or points allow."""
        top = float("inf") if self.max is None else self.max
        if self.points:
            return min(top, self.points[-1][0])
        return min(top, min(self.min, 0) + sum(size for size, _ in self.blocks)) if self.blocks else top

    def curve_fault(self, most: float) -> str | None:
        """What is wrong with its `curve`, if it has one, between `min` and these MW."""
        must_fall = isinstance(self, Consumer) and not self.rising
        return None if self.curve is None else curve_fault(self.curve, self.min, most, must_fall)

    def problems(self) -> Iterator[tuple[str, str]]:
        forms = [key for key in ("blocks", "points", "curve") if getattr(self, key) not in (None, ())]
        if len(forms) > 1:
            yield forms[1], f"give either {forms[0]} or {forms[1]}, not both"
        if forms and (self.intercept is not None or self.slope is not None):
            yield forms[0], f"give either {forms[0]}, or intercept and slope, not both"
        if not forms and (self.intercept is None or self.slope is None):
            cause = "give intercept and slope, or else blocks, points or a curve"
            yield "intercept" if self.intercept is None else "slope", cause
        if fault := self.curve_fault(self.capacity):
            yield "curve", fault
        if self.min > self.capacity + _SUM_ROUNDING * abs(self.min):
            top = "max" if self.capacity == self.max else "the last point" if self.points else "the blocks' total"
            yield "min", f"min ({self.min:g}) is above {top} ({self.capacity:g}); lower the one, or raise the other"
        speeds = [key for key in ("tau", "response_time", "ramp") if getattr(self, key) is not None]
        if self.response_time_range and self.response_time_range[0] > self.response_time_range[1]:
            yield "response_time_range", "response_time_range should give the shorter time first"
        if len(speeds) > 1:
            yield speeds[1], f"give one speed, not {' and '.join(speeds)}"
        if self.response_time and not (self.slope or self.curved or self.blocks):
            yield "slope", "response_time needs a slope that is not zero; give tau or ramp instead"
        side, order = (-1, "dearest") if isinstance(self, Consumer) else (1, "cheapest")
        for (_, before), (_, after) in pairwise(self.blocks or ()):
            if side * (after - before) < 0:
                yield "blocks", f"blocks must be listed {order} first, but {after:g} follows {before:g}"
                break
        if self.points and len({quantity for quantity, _ in self.points}) < 2:
            yield "points", "points need at least two different MW"
        for (left, before), (right, after) in pairwise(self.points or ()):
            if right < left:
                yield "points", f"points must be listed by rising MW, but {right:g} follows {left:g}"
                break
            if side * (after - before) < 0:
                move = "fall" if side > 0 else "rise"
                yield "points", f"the points' prices must not {move}, but {after:g} follows {before:g} at {right:g} MW"
                break


class Supplier(Participant):
    """A generating unit."""

    firm: Name | None = Field(default=None, description="Its owner. The unit's own name if unset.")
    strategic: bool = Field(default=True, description="False makes the unit a price taker.")
    rho: Annotated[Number, Field(le=0)] | None = Field(
        default=None, description="Price response that it expects, $/MWh per MW. Overrides the conjecture."
    )
    fixed_cost: Number = Field(default=0.0, description="Cost at zero output, $/h.")


class Consumer(Participant):
    """Demand that responds to the price."""

    rising: bool = Field(
        default=False, description="Confirms that a positive slope, or a `curve` that rises, is meant."
    )
    step: NonNegative = Field(
        default=0.0, description="`futures`: move of the intercept after each trading day, $/MWh."
    )
    nominal_load: Positive | None = Field(
        default=None, description="The MW of bus load that it stands for. A new `load` at its bus resizes it."
    )

    def problems(self) -> Iterator[tuple[str, str]]:
        yield from super().problems()
        if self.slope is not None and self.slope > 0 and not self.rising:
            fix = f"write {-self.slope:g}, or set rising = true if that is meant"
            yield "slope", f"slope is positive, so demand would rise with the price; {fix}"


class Changes(Record):
    """New values for parts of a market, by name."""

    load: dict[Name, Number] = Field(default={}, description="Load by bus, MW.")
    wind: dict[Name, NonNegative] = Field(default={}, description="Must-take injection by bus, MW.")
    intercept: dict[Name, Number] = Field(default={}, description="Intercept by participant, $/MWh.")
    min: dict[Name, Number] = Field(default={}, description="Least quantity by participant, MW.")
    max: dict[Name, Maximum] = Field(default={}, description="Greatest quantity by participant, MW.")
    limit: dict[Name, Limit] = Field(default={}, description="Limit by line or link, MW.")
    link_max: dict[Name, Maximum] = Field(default={}, description="Greatest flow by link, MW. Its `min` stays.")
    link_min: dict[Name, Number] = Field(default={}, description="Least flow by link, MW: negative for reverse.")
    outage: tuple[Name, ...] = Field(default=(), description="Lines and links out of service.")
    load_scale: Positive | None = Field(default=None, description="Factor on fixed loads and on consumers' MW.")


class Scenario(Changes):
    """One state of the world, with its own equilibrium."""

    name: Name = Field(description="Unique among scenarios.")
    probability: Share | None = Field(default=None, description="Equal for all scenarios if unset.")
    hours: NonNegative | None = Field(default=None, description="Duration, in place of a probability. 1 in a sequence.")
    inflow: dict[Name, Number] = Field(default={}, description="Inflow by store, MW.")
    min_level: dict[Name, Number] = Field(default={}, description="Least level by store at the period's end, MWh.")
    max_level: dict[Name, Number] = Field(default={}, description="Greatest level by store at its end, MWh.")


class Shock(Changes):
    """A change during a simulation. Its values hold until a later shock replaces them."""

    at: NonNegative = Field(description="Minutes from the start.")
    restore: tuple[Name, ...] = Field(default=(), description="Lines and links back in service.")


class Grid(Record):
    """A MATPOWER, PyPSA or pandapower grid to import."""

    file: Annotated[str, Field(min_length=1)] = Field(
        description="A `.m`, `.nc` or `.json` file or a PyPSA folder, relative to the case."
    )
    elasticity: NonNegative = Field(default=0.0, description="Turns each positive load into a consumer `D<bus>`.")
    reference_price: Positive | None = Field(
        default=None, description="$/MWh at which it takes that load. The grid's load-weighted price if unset."
    )
    firms: Count = Field(default=0, description="Deals the units, largest first, round the strategic firms `F1…`.")
    susceptance: Literal["matpower", "series"] = Field(
        default="matpower", description="For `.m` files, `series` uses x/(r² + x²), with no taps or shifts."
    )
