"""The spot market over consecutive periods."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.case.market_case import Case, weighted_scenarios
from equilibrium.case.sequence_checks import ramp_limited
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import competitive
from equilibrium.clearing.sequence_clearing import Schedule, Window, clear_window, settle
from equilibrium.components.market_state import MarketState
from equilibrium.components.ramps import Ramps
from equilibrium.components.storage import Stores
from equilibrium.market_power.deviations import is_nash
from equilibrium.market_power.kinks import RestPoint, sides_at
from equilibrium.market_power.search import Findings
from equilibrium.models.sequence.firms import Game, with_market_power
from equilibrium.models.sequence.notes import (
    loose_value_assumptions,
    period_warnings,
    sequence_assumptions,
)
from equilibrium.models.sequence.result import STORE_COLUMNS, SequenceEquilibrium, SequencePoint, period_deviations
from equilibrium.models.sequence.windows import Handover, Windows, spans
from equilibrium.models.spot import solve_spot, spot_assumptions
from equilibrium.results import serialisation
from equilibrium.results.link_notes import about_links
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.results.warnings import about_indispensable_firms, about_kink, about_obligations, about_positions
from equilibrium.runtime.errors import NoEquilibrium, PricechaseError
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.tasks import Task
from equilibrium.runtime.workers import results_of
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL


def solve_sequence(case: Case) -> SequenceEquilibrium:
    if not case.storage and not ramp_limited(case):
        return _apart(case)
    return _Sequence(case, case.market.conjecture or "residual").solve()


def _apart(case: Case) -> SequenceEquilibrium:
    """Nothing links the periods, so the program falls apart into the spot market's own."""
    spot, empty = solve_spot(case), np.zeros((len(STORE_COLUMNS), 0))
    hours = {scenario.name: scenario.hours or 1.0 for scenario, _ in weighted_scenarios(case)}
    points = {
        name: SequencePoint(**_fields(point), hours=hours[name], store_figures=empty)
        for name, point in spot.points.items()
    }
    kept = _fields(spot)
    kept |= {"points": points, "assumptions": (*sequence_assumptions(case, len(hours), False), *spot.assumptions)}
    residual = max(point.residual for point in points.values())
    return SequenceEquilibrium(**kept, residual=residual, initial_levels=_by_store(case, []))


def _fields(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def _by_store(case: Case, levels: Sequence[float]) -> pd.Series:
    return pd.Series(levels, pd.Index([store.name for store in case.storage], name="storage"), float, "level")


@dataclass(frozen=True, eq=False)
class _Sequence:
    case: Case
    conjecture: str | None  # None leaves out all market power, even an explicit rho

    def solve(self) -> SequenceEquilibrium:
        case, task = self.case, _InTurn(self)
        windows = results_of(task)
        points = {point.name: point for window in windows for point in window.points}
        firms = self.conjecture != "price-taker" and bool(task.base.participants.strategic.any())
        assumptions = [*sequence_assumptions(case, len(points), firms), *spot_assumptions(case, task.base)]
        assumptions += loose_value_assumptions(case, np.vstack([w.loose_values for w in windows]))
        return SequenceEquilibrium(
            case,
            points=points,
            assumptions=tuple(assumptions),
            own_warnings=tuple(about_positions(task.base)),
            residual=max(window.residual for window in windows),
            initial_levels=_by_store(case, task.windows.initial.tolist()),
        )

    def price_taking(self) -> Mapping[str, OperatingPoint]:
        return self._price_taking

    @cached_property
    def _price_taking(self) -> Mapping[str, OperatingPoint]:
        with suppress(PricechaseError):
            return _Sequence(self.case, None).solve().points
        return {}


@dataclass(frozen=True, eq=False)
class _Kept:
    """What stands of one window."""

    points: list[SequencePoint]
    residual: float
    loose_values: Bools  # periods by stores
    handover: Handover


class _InTurn(Task[_Kept]):
    """The windows, each of which starts from the levels and the outputs that the one before has handed on."""

    name, in_turn = "windows", True

    def __init__(self, sequence: _Sequence) -> None:
        self.case, self.conjecture, self._price_taking = sequence.case, sequence.conjecture, sequence.price_taking
        scenarios = [scenario for scenario, _ in weighted_scenarios(self.case)]
        hours = np.array([scenario.hours or 1.0 for scenario in scenarios])
        stores, self._all_hours = Stores.of(self.case, scenarios, hours), float(hours.sum())
        self.base = stores.at_own_cost(MarketState.of(self.case))
        states = [self.base.changed(scenario) for scenario in tracked(scenarios, "periods")]
        self.windows = Windows(Window([s.name for s in scenarios], states, stores, Ramps.of(self.case, hours)))
        self._spans = list(spans(self.case.market, len(states)))
        self.count = len(self._spans)

    def fingerprint(self) -> str:
        return f"{self.name}{self.conjecture}{self.case.model_dump_json()}"

    def run(self, items: range) -> Iterator[_Kept]:
        for periods, count in self._spans[items.start : items.stop]:
            schedule, games = self._cleared(self.windows.over(periods))
            kept = tracked(range(count), "periods certified")
            points = [self._point(schedule, t, games[t] if games else None) for t in kept]
            self.windows.keep(handover := Handover.of(schedule, count))
            assert schedule.loose_values is not None
            yield _Kept(points, schedule.residual, schedule.loose_values[:count], handover)

    def pack(self, result: _Kept) -> Any:
        periods = [
            (serialisation.packed(p), p.description.state.minimum, p.description.state.upper, p.store_figures, p.reach)
            for p in result.points
        ]
        has_market_power = result.points[0].price_taking is not None
        return periods, has_market_power, result.residual, result.loose_values, vars(result.handover)

    def unpack(self, item: int, packed: Any) -> _Kept:
        periods, has_market_power, residual, loose_values, handed_on = packed
        window, points = self.windows.over(self._spans[item][0]), []
        for t, (data, minimum, upper, figures, reach) in enumerate(periods):
            state = replace(window.stores.offering(window.states[t], figures[-1]), minimum=minimum, upper=upper)
            point = serialisation.unpacked(self.case, window.names[t], 1.0, state, data)
            points.append(self._in_sequence(point, window, t, figures, reach, has_market_power))
        self.windows.keep(handover := Handover(**handed_on))
        return _Kept(points, residual, loose_values, handover)

    def _cleared(self, window: Window) -> tuple[Schedule, Sequence[Game] | None]:
        try:
            if self.conjecture is None:
                return settle(clear_window(window, [competitive(state) for state in window.states])), None
            schedule, games = with_market_power(self.case, window, self.conjecture)
            return settle(schedule), games
        except NoEquilibrium as error:
            if self.count > 1 and "infeasible" in str(error):
                span = f"'{window.names[0]}' to '{window.names[-1]}'"
                raise NoEquilibrium(
                    f"{error}. That is in the window from {span}; a longer one may see it coming"
                ) from None
            raise

    def _point(self, schedule: Schedule, period: int, game: Game | None) -> SequencePoint:
        window, clearing = schedule.window, schedule.clearing(period)
        name, conjecture = window.names[period], self.conjecture or "price-taker"
        if not clearing.residual <= LARGEST_RESIDUAL:
            raise NoEquilibrium(f"period '{name}' failed its check, with a KKT residual of {clearing.residual:.1e}")
        rest, findings = _rest_of(schedule, period, clearing, game)
        warnings = [*period_warnings(self.case, schedule, period), *about_links(clearing)]
        warnings += about_obligations(window.states[period])
        if game:
            warnings += about_kink(rest, findings)
            warnings += about_indispensable_firms(window.states[period]) if self.conjecture == "residual" else ()
        assert schedule.loose_prices is not None
        unique = not schedule.loose_prices[period].any()
        point = OperatingPoint(self.case, name, 1.0, conjecture, rest, tuple(warnings), unique, findings=findings)
        figures = np.vstack([schedule.operation[:, period], schedule.values[period]])
        return self._in_sequence(point, window, period, figures, schedule.reach[:, period], schedule.has_market_power)

    def _in_sequence(
        self, point: OperatingPoint, window: Window, period: int, figures: Floats, reach: Floats, has_market_power: bool
    ) -> SequencePoint:
        hours = float(window.stores.hours[period])
        return SequencePoint(
            **_fields(replace(point, probability=hours / self._all_hours)),
            hours=hours,
            store_figures=figures,
            storage_cost=float((window.stores.costs * figures[:-1]).sum()),
            ramped=window.ramps.members,
            reach=reach,
            capacities=window.states[period].upper,
            price_taking=self._price_taking if has_market_power else None,
        )


def _rest_of(schedule: Schedule, period: int, clearing: Clearing, game: Game | None) -> tuple[RestPoint, Findings]:
    """A period whose R is not exactly its own counts as a kink, and each firm's best move is tried there."""
    if game is None or (game.agrees and game.point.status == "exact"):
        return RestPoint(clearing, (clearing.active,)), Findings()
    played, ramps = game.point.description, (schedule.window.ramps.members, schedule.reach[:, period])
    deviations, sides = period_deviations(clearing, *ramps, game.point.holders), sides_at(clearing)
    if game.agrees:  # the game's sides are the period's too, but for the stores, which it held
        store = np.isin(clearing.state.curves.owner, clearing.state.participants.stores)
        own = (np.where(store, clearing.active.segments, side.segments) for side in played.rest.sides)
        sides = tuple(dict.fromkeys(replace(side, segments=s) for side, s in zip(played.rest.sides, own, strict=True)))
    spread = max(played.rest.price_spread, 0.0 if game.agrees else max_abs(clearing.prices - played.clearing.prices))
    findings = Findings(game.point.findings.held if game.point.findings else None, deviations)
    return RestPoint(clearing, sides, 0.0 if is_nash(deviations) else spread, cycled=True), findings
