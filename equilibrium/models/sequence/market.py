"""The spot market over consecutive periods."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property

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
from equilibrium.models.sequence.windows import Windows, spans
from equilibrium.models.spot import solve_spot, spot_assumptions
from equilibrium.results.link_notes import about_links
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.results.warnings import about_indispensable_firms, about_kink, about_obligations, about_positions
from equilibrium.runtime.errors import NoEquilibrium, PricechaseError
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import max_abs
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
        name: SequencePoint(**{f.name: getattr(p, f.name) for f in fields(p)}, hours=hours[name], store_figures=empty)
        for name, p in spot.points.items()
    }
    kept = {f.name: getattr(spot, f.name) for f in fields(spot)}
    kept |= {"points": points, "assumptions": (*sequence_assumptions(case, len(hours), False), *spot.assumptions)}
    residual = max(point.residual for point in points.values())
    return SequenceEquilibrium(**kept, residual=residual, initial_levels=_by_store(case, []))


def _by_store(case: Case, levels: Sequence[float]) -> pd.Series:
    return pd.Series(levels, pd.Index([store.name for store in case.storage], name="storage"), float, "level")


@dataclass(frozen=True, eq=False)
class _Sequence:
    case: Case
    conjecture: str | None  # None leaves out all market power, even an explicit rho

    def solve(self) -> SequenceEquilibrium:
        case, scenarios = self.case, [scenario for scenario, _ in weighted_scenarios(self.case)]
        hours = np.array([scenario.hours or 1.0 for scenario in scenarios])
        stores = Stores.of(case, scenarios, hours)
        base = stores.at_own_cost(MarketState.of(case))
        states = [base.changed(scenario) for scenario in tracked(scenarios, "periods")]
        windows = Windows(Window([scenario.name for scenario in scenarios], states, stores, Ramps.of(case, hours)))
        points: dict[str, SequencePoint] = {}
        residual, loose = 0.0, np.zeros(len(case.storage), bool)
        for periods, kept in tracked(list(spans(case.market, len(states))), "windows"):
            schedule, games = self._cleared(windows.over(periods), len(periods) < len(states))
            for t in tracked(range(kept), "periods certified") if kept == len(states) else range(kept):
                points[schedule.window.names[t]] = self._point(schedule, t, games[t] if games else None, hours.sum())
            windows.keep(schedule, kept)
            assert schedule.loose_values is not None
            residual, loose = max(residual, schedule.residual), loose | schedule.loose_values[:kept].any(axis=0)
        firms = self.conjecture != "price-taker" and bool(base.participants.strategic.any())
        assumptions = [*sequence_assumptions(case, len(states), firms), *spot_assumptions(case, base)]
        assumptions += loose_value_assumptions(case, loose)
        return SequenceEquilibrium(
            case,
            points=points,
            assumptions=tuple(assumptions),
            own_warnings=tuple(about_positions(base)),
            residual=residual,
            initial_levels=_by_store(case, windows.initial.tolist()),
        )

    def _cleared(self, window: Window, one_of_many: bool) -> tuple[Schedule, Sequence[Game] | None]:
        try:
            if self.conjecture is None:
                return settle(clear_window(window, [competitive(state) for state in window.states])), None
            schedule, games = with_market_power(self.case, window, self.conjecture)
            return settle(schedule), games
        except NoEquilibrium as error:
            if one_of_many and "infeasible" in str(error):
                span = f"'{window.names[0]}' to '{window.names[-1]}'"
                raise NoEquilibrium(
                    f"{error}. That is in the window from {span}; a longer one may see it coming"
                ) from None
            raise

    def _point(self, schedule: Schedule, period: int, game: Game | None, all_hours: float) -> SequencePoint:
        window, clearing = schedule.window, schedule.clearing(period)
        name, hours, figures = window.names[period], window.stores.hours[period], schedule.operation[:, period]
        if not clearing.residual <= LARGEST_RESIDUAL:
            raise NoEquilibrium(f"period '{name}' failed its check, with a KKT residual of {clearing.residual:.1e}")
        rest, findings = _rest_of(schedule, period, clearing, game)
        warnings = [*period_warnings(self.case, schedule, period), *about_links(clearing)]
        warnings += about_obligations(window.states[period])
        if game:
            warnings += about_kink(rest, findings)
            warnings += about_indispensable_firms(window.states[period]) if self.conjecture == "residual" else ()
        assert schedule.loose_prices is not None
        return SequencePoint(
            self.case,
            name,
            float(hours / all_hours),
            self.conjecture or "price-taker",
            rest,
            tuple(warnings),
            unique_prices=not schedule.loose_prices[period].any(),
            findings=findings,
            hours=float(hours),
            store_figures=np.vstack([figures, schedule.values[period]]),
            storage_cost=float((window.stores.costs * figures).sum()),
            ramped=window.ramps.members,
            reach=schedule.reach[:, period],
            capacities=window.states[period].upper,
            price_taking=self.price_taking if schedule.has_market_power else None,
        )

    def price_taking(self) -> Mapping[str, OperatingPoint]:
        return self._price_taking

    @cached_property
    def _price_taking(self) -> Mapping[str, OperatingPoint]:
        with suppress(PricechaseError):
            return _Sequence(self.case, None).solve().points
        return {}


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
