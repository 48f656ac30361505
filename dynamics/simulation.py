"""`simulate`: a market's path through time after shocks, or from a displaced start."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from dynamics.pricing.instant_motion import InstantMotion
from dynamics.recorder import Recorder, nearest_allowed
from dynamics.stability import analyse
from dynamics.trajectory import Trajectory
from equilibrium import CaseError, Equilibrium, NoEquilibrium, OperatingPoint, Shock
from equilibrium.arrays import Floats
from equilibrium.case import change_problems
from equilibrium.errors import listed, suggest
from equilibrium.schema import Changes
from equilibrium.speeds import speed_assumptions
from equilibrium.state import State

DEMAND_STEP = 1.02
TIME_CONSTANTS = 8  # of the slowest mode, that a run of unstated length covers after its last shock
LONGEST = 1e9
MOST_SAMPLES = 1_000_000


def simulate(
    market: Equilibrium | OperatingPoint,
    until: float | None = None,
    *,
    shocks: Sequence[Shock] | None = None,
    start: Mapping[str, float] | None = None,
    samples: int = 501,
) -> Trajectory:
    """Follow a point, or an equilibrium's first point, for `until` minutes.

    `shocks` replace the case's own. `start` gives some participants other quantities in MW at time
    zero. With neither, and no shocks in the case, demand steps up by 2%.
    """
    point = market._point(None) if isinstance(market, Equilibrium) else market
    if not isinstance(point, OperatingPoint):
        raise TypeError(f"simulate takes an Equilibrium or one of its points, not {type(market).__name__}")
    plan = sorted(point.case.shocks if shocks is None else shocks, key=lambda shock: shock.at)
    _check(point, until, plan, samples)
    notes, warnings = [], list(point.warnings)
    if until is None:
        until = _duration(point, plan[-1].at if plan else 0.0)
        notes.append(f"The run lasts {until:g} minutes, enough for the slowest mode to show.")
    if not plan and not start and shocks is None:
        plan = [Shock(at=until / 20, load_scale=DEMAND_STEP)]
        notes.append(f"The case has no shocks, so demand steps up by {DEMAND_STEP - 1:.0%} at {until / 20:g} minutes.")
    if late := [f"{shock.at:g}" for shock in plan if shock.at >= until]:
        warnings.append(f"The run ends before the shocks at {listed(late)} minutes.")

    motion, recorder = (
        InstantMotion(point._clearing),
        Recorder(point._clearing, np.linspace(0, until, samples)),
    )
    if start:
        motion.shock(point._state, _displaced(point, start, warnings))
    now, changes = 0.0, Changes()
    restored: tuple[str, ...] = ()
    for at, together in groupby((shock for shock in plan if shock.at < until), key=lambda shock: shock.at):
        if at > now:
            motion.run(now, at, recorder)
        if recorder.stopped:
            break
        for shock in together:
            changes, restored = _combined(changes, shock), restored + shock.restore
            recorder.shock(at, _described(shock))
        try:
            motion.shock(point._shocked(changes, restored))
        except NoEquilibrium as error:
            raise NoEquilibrium(f"after the shock at {at:g} minutes: {error}") from None
        now = at
    else:
        motion.run(now, until, recorder)
    if point._clearing.response.diagonal.any():
        notes.append("ρ stays at its equilibrium value throughout, also after shocks.")
    return Trajectory._of(point, recorder, (*notes, *speed_assumptions(point.case)), tuple(warnings))


def _check(point: OperatingPoint, until: float | None, shocks: Sequence[Shock], samples: int) -> None:
    problems = list(change_problems(point.case, shocks))
    if until is not None and not 0 < until <= LONGEST:
        problems.append(f"until: should be above 0 and at most {LONGEST:g} minutes (got {until:g})")
    if not 2 <= samples <= MOST_SAMPLES:
        problems.append(f"samples: should be from 2 to {MOST_SAMPLES:,} (got {samples})")
    if point.case.pricing.rule != "instant":
        problems.append(f"pricing, rule: this version cannot simulate '{point.case.pricing.rule}' pricing")
    if problems:
        raise CaseError(*problems)


def _duration(point: OperatingPoint, last_shock: float) -> float:
    rates = np.abs(analyse(point).worst.eigenvalues.real)
    settling = TIME_CONSTANTS / rates[rates > 0].min() if rates.any() else 60.0
    return min(last_shock + float(f"{max(settling, last_shock / 10):.2g}"), LONGEST)


def _combined(earlier: Changes, shock: Shock) -> Changes:
    """All the changes in force after a shock."""
    tables = {key: getattr(earlier, key) | getattr(shock, key) for key in ("load", "wind", "intercept", "max", "limit")}
    outage = tuple(line for line in earlier.outage if line not in shock.restore) + shock.outage
    return Changes(**tables, outage=outage, load_scale=shock.load_scale or earlier.load_scale)


def _described(shock: Shock) -> str:
    parts = [f"demand × {shock.load_scale:g}"] if shock.load_scale else []
    for key in ("load", "wind", "intercept", "max", "limit"):
        parts += [
            f"{name} {key} {'lifted' if v is None else format(v, 'g')}" for name, v in getattr(shock, key).items()
        ]
    parts += [f"{line} out" for line in shock.outage] + [f"{line} back" for line in shock.restore]
    return listed(parts, 3) or "no change"


def _displaced(point: OperatingPoint, start: Mapping[str, float], warnings: list[str]) -> Floats:
    """The named participants start where asked, and the others make up the balance."""
    state: State = point._state
    quantities, named = point._clearing.quantities.copy(), np.zeros(len(state.tau), bool)
    for name, value in start.items():
        if name not in state.roster.index:
            raise CaseError(f"start: unknown participant '{name}'{suggest(name, state.roster.names)}")
        k = state.roster.index[name]
        if not (np.isfinite(value) and state.lower[k] <= value <= state.upper[k]):
            raise CaseError(
                f"start: {value:g} MW is outside the limits of '{name}', {state.lower[k]:g} to {state.upper[k]:g}"
            )
        quantities[k], named[k] = value, True
    pinned = replace(
        state,
        minimum=np.where(named, quantities, state.minimum),
        upper=np.where(named, quantities, state.upper),
    )
    try:
        return nearest_allowed(pinned, quantities)
    except NoEquilibrium:
        warnings.append("The start asked for breaks the balance or a line limit, so the nearest allowed one is used.")
        return quantities
