"""A market's path through time after shocks, under noise, or from a displaced start."""

from collections.abc import Mapping, Sequence

import numpy as np

from dynamics.large_signal.disturbances import DemandStep, Noise, timeline
from dynamics.large_signal.trajectory import Ending, Simulation
from dynamics.rules.base import PricingRule
from dynamics.rules.phases import Motion
from dynamics.rules.recorder import Recorder
from dynamics.rules.registry import rule_of
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import CaseError, Equilibrium, NoEquilibrium, OperatingPoint, Pricing, Shock
from equilibrium.case.market_case import change_problems
from equilibrium.case.speeds import speed_assumptions
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import listed, number, suggest
from equilibrium.solvers.arrays import Bools, Floats, max_abs, sums

DEMAND_STEP = 1.02
TIME_CONSTANTS = 8  # of the slowest mode, that a run of unstated length covers after its last shock
MOST_CYCLES = 60  # unless that would take more swings than this
STILL_LENGTH = 60.0  # minutes, where no mode sets a length
LONGEST = 1e9  # minutes
MOST_STEPS = 1_000_000  # intervals in one run
BALANCED = 1e-6  # of the market's size: well above the integrator's error, and too little to mention
MOST_VALUES = 200_000_000  # samples × series


def simulate_point(
    market: Equilibrium | OperatingPoint,
    until: float | None = None,
    *,
    shocks: Sequence[Shock] | None = None,
    start: Mapping[str, float] | None = None,
    noise: Noise | None = None,
    pricing: Pricing | None = None,
    samples: int = 1001,
) -> Simulation:
    """Follow a point, or an equilibrium's first point, for `until` minutes. The arguments are those of `simulate`."""
    point = market.point_named(None) if isinstance(market, Equilibrium) else market
    if not isinstance(point, OperatingPoint):
        raise TypeError(f"simulate takes an Equilibrium or one of its points, not {type(market).__name__}")
    rule = rule_of(pricing or point.case.pricing)
    start = {} if start is None else dict(start.items())  # a pandas Series will do too
    plan = sorted(point.case.shocks if shocks is None else shocks, key=lambda shock: shock.at)
    notes, warnings = [rule.assumption], [*rule.ignored(point.case), *point.warnings]
    if until is None:
        until = _duration(point, rule, plan[-1].at if plan else 0.0, noise)
        notes.append(f"No length was given, so the run lasts {until:g} minutes.")
    _check(point, rule, until, plan, samples)
    if not (plan or start or noise) and shocks is None:
        plan = [DemandStep(at=until / 20, load_scale=DEMAND_STEP)]
        notes.append(f"The case has no shocks, so demand steps up by {DEMAND_STEP - 1:.0%} at {until / 20:g} minutes.")
    if late := [f"{shock.at:g}" for shock in plan if shock.at >= until]:
        warnings.append(f"The run ends before the shocks at {listed(late)} minutes.")

    rest = point.description.at_rest()
    motion, recorder = rule.motion(rest), Recorder(rest, np.linspace(0, until, samples), detailed=True)
    if start and not motion.displace(*_displaced(point, start)):
        warnings.append("The start asked for breaks the balance or a line limit, so the nearest allowed one is used.")
    _follow(point, motion, recorder, plan, noise, until)
    notes += _assumptions(point, recorder, noise)
    notes += rule.point_assumptions(rest)
    warnings += rule.point_warnings(rest)
    warnings += [] if recorder.signals else _lasting_imbalance(motion, rest.size)  # else the reserves carry it
    final = None if noise or recorder.stopped else Ending(motion.state, motion.balances)
    return Simulation.of(point, rule.pricing, recorder, final, tuple(notes), tuple(warnings))


def _follow(
    point: OperatingPoint, motion: Motion, recorder: Recorder, plan: Sequence[Shock], noise: Noise | None, until: float
) -> None:
    now = 0.0
    for moment in tracked(list(timeline(point.description.state, plan, noise, until)), "disturbances"):
        if moment.at > now:
            motion.run(now, moment.at, recorder)
        if recorder.stopped:
            return
        now = moment.at
        recorder.shock(now, moment.shocks)
        try:
            motion.shock(moment.state(point.description))
        except NoEquilibrium as error:
            if moment.shocks:
                raise NoEquilibrium(
                    f"after the shock at {now:g} minutes ({'; '.join(moment.shocks)}): {error}"
                ) from None
            recorder.stop(now, f"the noise made the market {error}")
            return
    motion.run(now, until, recorder)
    if not recorder.samples:
        raise NoEquilibrium(recorder.stopped)


def _check(point: OperatingPoint, rule: PricingRule, until: float, shocks: Sequence[Shock], samples: int) -> None:
    problems, state = list(change_problems(point.case, shocks)) if shocks else [], point.description.state
    step = rule.sampling_interval
    steps, series = until / step if step else 0, len(state.load) + len(state.tau) + len(state.branches)
    if not 0 < until <= LONGEST:
        problems.append(f"until: should be above 0 and at most {LONGEST:g} minutes (got {until:g})")
    elif steps > MOST_STEPS:
        problems.append(f"until: {until:g} minutes is more than {MOST_STEPS:,} steps of {step:g}; shorten the run")
    elif samples < 2:
        problems.append(f"samples: should be at least 2 (got {samples})")
    elif (samples + 2 * steps) * series > MOST_VALUES:
        problems.append(f"until: the run would record more than {MOST_VALUES:,} values; shorten it")
    if problems:
        raise CaseError(*problems)


def _duration(point: OperatingPoint, rule: PricingRule, last_shock: float, noise: Noise | None) -> float:
    values = rule.worst_spectrum(Linearisation.of_sides(point), brief=True).eigenvalues
    values = values[values.real != 0]
    length = STILL_LENGTH
    if len(values):
        # An unstable mode needs longer, to reach its limits and cycle there.
        length = TIME_CONSTANTS * (3 if values[0].real > 0 else 1) / abs(values[0].real)
        length = min(length, MOST_CYCLES * 2 * np.pi / abs(values[0].imag)) if values[0].imag else length
    length = max(rule.run_length(length, values), last_shock / 10, 50 * noise.minutes if noise else 0)
    return min(last_shock + float(f"{length:.2g}"), LONGEST)


def _displaced(point: OperatingPoint, start: Mapping[str, float]) -> tuple[Floats, Bools]:
    state = point.description.state
    quantities, named = point.description.clearing.quantities.copy(), np.zeros(len(state.tau), bool)
    index, names = state.participants.index, state.participants.names
    if unknown := [name for name in start if name not in index]:
        raise CaseError(*(f"start: unknown participant '{name}'{suggest(name, names)}" for name in unknown[:10]))
    chosen = np.array([index[name] for name in start])
    quantities[chosen], named[chosen] = list(start.values()), True
    outside = named & ~(np.isfinite(quantities) & (state.lower <= quantities) & (quantities <= state.upper))
    if problems := [
        f"start: {quantities[k]:g} MW is outside the limits of '{names[k]}', {state.lower[k]:g} to {state.upper[k]:g}"
        for k in np.flatnonzero(outside)
    ]:
        raise CaseError(*problems)
    return quantities, named


def _lasting_imbalance(motion: Motion, size: float) -> list[str]:
    state = motion.state
    gap = max_abs(sums(state.network.island, state.injections(motion.quantities, motion.others)))
    if motion.balances or gap <= BALANCED * size:
        return []
    return [
        f"The run ends {number(gap)} MW out of balance. No state of this rule accumulates the imbalance, so a lasting "
        "change leaves one, and the price does not reach the new equilibrium."
    ]


def _assumptions(point: OperatingPoint, recorder: Recorder, noise: Noise | None) -> list[str]:
    notes = []
    if noise:
        notes.append(
            f"Noise has a standard deviation of {100 * noise.demand:g}% in demand and {100 * noise.wind:g}% in wind, "
            f"a correlation time of {noise.minutes:g} minutes, and seed {noise.seed}."
        )
    if any(kind == "dispatch" for _, kind, _, _ in recorder.events):
        notes.append(
            "Where the dispatch cannot meet the measured demand, a shortage is priced at the highest bid or offer, "
            "and a surplus at zero or the lowest offer."
        )
    if point.description.clearing.response.diagonal.any():
        notes.append("ρ stays at its equilibrium value throughout, also after shocks.")
    return [*notes, *speed_assumptions(point.case)]
