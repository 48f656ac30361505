"""What the summaries of a simulation, a sweep and a comparison say."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import chain, groupby

import numpy as np
import pandas as pd

from dynamics.large_signal.trajectory import Simulation
from dynamics.report.basis import SET, basis, conjecture_phrase, ignored, joined_basis
from dynamics.report.content import Content, Section
from dynamics.report.coupling import frequency_section, frequency_sentence
from dynamics.report.highlights import analysis_basis
from dynamics.report.recovery import recovery_tally, signed_sizes
from dynamics.report.text import DECIMALS, TABLE_DIGITS
from dynamics.report.wording import about_case, duration
from dynamics.rules.margins import rounded_down, rounded_up
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.comparison import SideBySide
from dynamics.studies.point_stability import PointStability
from dynamics.studies.sweeps import SweepResult, swept_rule
from equilibrium import Case
from equilibrium.case.speeds import speed_assumptions
from equilibrium.results.equilibrium import by_point
from equilibrium.runtime.wording import apart, counted, listed, number

UNMOVED = 1e-9  # $/MWh, and relative: the accuracy of a simulation
KILOWATT = 3  # decimals of a MW: a smaller change at the end of a run is what remains of settling
MOST_RUNS = 3
STILL = 1e-6  # of the price: a smaller swing is the integrator's error, and no cycle


def trajectory_sentence(trajectory: Simulation) -> str:
    before, prices = trajectory.point.prices, trajectory.prices
    span = f"Over {duration(prices.index[-1])} under {trajectory.pricing.rule} pricing"
    if np.allclose(prices, before, rtol=UNMOVED, atol=UNMOVED):
        return f"{span}, no price moves."
    bus = (prices - before).abs().max().round(DECIMALS).idxmax()
    lead = f"{span}, the price" + f" that moves most, at bus {bus}," * (len(before) > 1)
    response, (low, high) = trajectory.response.loc[bus], apart(prices[bus].min(), prices[bus].max())
    ranges = f"ranges from {low} to {high} $/MWh"
    earlier = prices[bus].loc[prices.index[-1] / 2 : 0.75 * prices.index[-1]]
    # A limit cycle may be small enough to lie within the settling band.
    lasting = response["swing"] > max(0.9 * (earlier.max() - earlier.min()), STILL * abs(before[bus]))
    lasting &= not (trajectory.events.query("kind == 'shock'")["time"] > prices.index[-1] / 2).any()
    if not np.isnan(response["settling_time"]) and not lasting:
        minutes = response["settling_time"]
        settles = f"within {duration(minutes)}" if minutes > 0 else "at once"
        settles += " after the last shock" * int((trajectory.events["kind"] == "shock").sum() > 1)
        start, end = apart(before[bus], response["final"])
        move = (
            f"{ranges}, and settles back at {end}" if start == end else f"goes from {start} to {end} $/MWh, and settles"
        )
        return f"{lead} {move} {settles}.{_others(trajectory.response['settling_time'], minutes)}"
    if np.isnan(response["final"]):
        return f"{lead} {ranges}, with a volatility of {number(response['volatility'])}."
    return f"{lead} does not settle: it {ranges}, and still swings by {number(response['swing'])} near the end."


def beyond_small(result: PointStability, trajectory: Simulation) -> str | None:
    """Why a run need not settle in the time that the verdict gives."""
    if result.settling_time is None or (trajectory.events["kind"] == "shock").all():
        return None
    return "Limits are reached or left in this run, so its times differ from the verdict's, which are for a small step."


def _others(settling: pd.Series, minutes: float) -> str:
    """Of the buses that take longer than so many minutes to settle."""
    if settling.isna().any():
        return f" The price at bus {settling.index[settling.isna()][0]} has not settled by the end."
    longest = duration(settling.max())
    return f" Other buses take up to {longest}." * (longest != duration(minutes))


def trajectory_content(trajectory: Simulation) -> Content:
    point, rule = trajectory.point, rule_of(trajectory.pricing)
    lead = [*filter(None, [frequency_sentence(trajectory)]), trajectory_sentence(trajectory)]
    in_brief = {rule.assumption, *speed_assumptions(point.case), *rule.point_assumptions(point.description.clearing)}
    return Content(
        lead,
        chain(_trajectory_sections(trajectory), [Section("Assumptions", bullets=trajectory.assumptions)]),
        _trajectory_sections(trajectory),
        basis(point.case, rule, _conjecture(point.case), [t for t in trajectory.assumptions if t not in in_brief]),
        [*filter(None, [trajectory.stopped]), *trajectory.warnings],
        ignored(point.case, rule),
        f"Case {point.case.name}, from point {point.name}.",
        "--full prints every table and assumption; --plot FILE draws the run.",
    )


def _conjecture(case: Case) -> list[str]:
    """That of a spot market with firms. The other models have no choice."""
    firms = case.market.model == "spot" and any(supplier.strategic for supplier in case.suppliers)
    return [conjecture_phrase(case.market.conjecture or "residual")] * firms


def response_section(trajectory: Simulation) -> Section:
    response = trajectory.response
    table = response[["volatility", "final", "overshoot", "overshoot_share", "settling_time"]].reset_index()
    table["overshoot_share"] *= 100
    table.loc[table["settling_time"].isna(), ["overshoot", "overshoot_share"]] = np.nan  # no measure of a lasting swing
    table.columns = [
        "bus",
        "volatility ($/MWh)",
        "final ($/MWh)",
        "overshoot ($/MWh)",
        "overshoot (%)",
        "settling (min)",
    ]
    order = np.argsort(-response["volatility"].to_numpy().round(9), kind="stable")
    return Section("Price response", table=table.round(DECIMALS), ranking=order, ranked_by="most volatile", noun="bus")


def _trajectory_sections(trajectory: Simulation) -> Iterator[Section]:
    yield from filter(None, [frequency_section(trajectory), response_section(trajectory)])
    events = trajectory.events.drop(columns="kind").rename(columns={"time": "time (min)"})
    if len(events):
        yield Section("Events", table=events, noun="event")
    before, after = trajectory.point.quantities, trajectory.quantities.iloc[-1]
    moves = pd.DataFrame(
        {"equilibrium (MW)": before, "at the end (MW)": after, "change (MW)": (after - before).round(KILOWATT)}
    )
    order = np.argsort(-moves["change (MW)"].abs().to_numpy(), kind="stable")
    yield Section("Quantities", table=moves.reset_index(), ranking=order, ranked_by="most changed", noun="participant")


def sweep_content(result: SweepResult) -> Content:
    case, rule = result.case, rule_of(result.case.pricing, check=False)
    assumptions = [*case.notes, *speed_assumptions(case)]
    last = [Section("Assumptions, before the swept values are set", bullets=assumptions)] * bool(assumptions)
    return Content(
        [_sweep_sentence(result)],
        chain(_sweep_sections(result), last),
        _sweep_sections(result),
        replace(basis(case, rule, _conjecture(case), swept=result.paths), title="Rests on, before the sweep"),
        ignored=ignored(case, swept_rule(result)),
        about=about_case(case),
        more="--full prints more; --csv FILE writes every row, and --plot FILE draws them.",
    )


def _sweep_sentence(result: SweepResult) -> str:
    counts = result.table["verdict"].value_counts()
    words = {
        "stable": "locally stable",
        "marginal": "marginal",
        "unstable": "unstable",
        "none": "without an equilibrium",
    }
    tally = listed(f"{word} at {counts[verdict]:,}" for verdict, word in words.items() if verdict in counts)
    sentence = f"Of {counted(len(result.table), 'setting')} of {listed(result.paths)}, the market is {tally}"
    sentence += f" under {result.case.pricing.rule} pricing"
    turns = [f"{row.after} at {number(row.value)}" for row in result.boundaries.itertuples()]
    sentence += f"; it turns {listed(turns)}." if turns else "."
    if "recovery" not in result.table:
        return sentence
    return f"{sentence} Recovery from a shock: {recovery_tally(result.table['recovery'])}."


def _runs(values: pd.Series, verdicts: pd.Series) -> str:
    """Such as 'stable from 1 to 8, unstable from 10 to 30'."""
    runs = []
    for verdict, run in groupby(sorted(zip(values, verdicts, strict=True)), key=lambda pair: pair[1]):
        own = [value for value, _ in run]
        low, high = apart(own[0], own[-1])
        word = "no equilibrium" if verdict == "none" else verdict
        runs.append(f"{word} at {low}" if low == high else f"{word} from {low} to {high}")
    return listed(runs, MOST_RUNS)


def _sweep_sections(result: SweepResult) -> Iterator[Section]:
    table, paths = result.table, list(result.paths)
    shown = table[[*paths, "verdict", "growth_rate", "mean_price"]]
    if "recovery" in table:
        shown = shown.assign(**{"recovery": table["recovery"], "shock margin": signed_sizes(table["shock_margin"])})
    shown = shown.rename(columns={"growth_rate": "growth rate (1/min)", "mean_price": "price ($/MWh)"})
    if len(paths) > 1:
        across = {value: _runs(rows[paths[1]], rows["verdict"]) for value, rows in table.groupby(paths[0])}
        runs = pd.DataFrame({paths[0]: list(across), f"by {paths[1]}": list(across.values())})
        yield Section("Verdicts", table=runs, noun="value", spread=True)
    yield Section("Results", table=shown, spread=True)
    if "active_set_change" in table and (changed := table["active_set_change"] != "").any():
        changes = table.loc[changed, [*paths, "active_set_change"]].rename(
            columns={"active_set_change": "reached or left a limit"}
        )
        yield Section("Limits reached or left", table=changes, noun="change")
    reasons = []
    for reason, rows in table[table["reason"] != ""].groupby("reason", sort=False):
        first = listed(f"{value:g}" for value in rows[paths].iloc[0])
        reasons.append(
            f"At {first}" + f", and in {counted(len(rows) - 1, 'more row')}" * (len(rows) > 1) + f": {reason}"
        )
    if reasons:
        yield Section("Reasons", bullets=reasons)


MEASURES = {
    "mean_price": "expected price ($/MWh)",
    "welfare": "expected welfare ($/h)",
    "cost": "expected cost ($/h)",
    "probability_unstable": "probability of instability",
    "growth_rate": "growth rate (1/min)",
    "time_constant": "time constant (min)",
    "interval_margin": "local interval margin (min)",
    "delay_margin": "local delay margin (min; intervals if periodic)",
    "gain_margin": "least locally stable gain",
}


def comparison_content(result: SideBySide) -> Content:
    table, sides = result.table, {"A": result.a, "B": result.b}
    price, welfare = table["difference"][["mean_price", "welfare"]]
    verdicts = f"A is {result.a.verdict} and B is {result.b.verdict}"
    lead = [
        f"{f'Both are {result.a.verdict}' if result.a.verdict == result.b.verdict else verdicts}; "
        f"B's price is {_moved(price, '$/MWh')}, and its welfare {_moved(welfare, '$/h')}. "
        "Verdicts and margins are for small disturbances.",
        *(f"In {key}: {caveat}" for key, side in sides.items() for caveat in side.equilibrium.caveats),
        f"A is {_described(result.a)}. B is {_described(result.b)}.",
    ]
    for key, rounded in {
        "interval_margin": rounded_down,
        "delay_margin": rounded_down,
        "gain_margin": rounded_up,
    }.items():
        table.loc[key, ["a", "b"]] = [rounded(table.at[key, side], TABLE_DIGITS) for side in "ab"]
    shown = table[table["a"].notna() | table["b"].notna()].rename(index=MEASURES).reset_index()
    measures = Section("Side by side", table=shown.set_axis(["", "A", "B", "B − A"], axis=1))

    def by_side(texts: Callable[[Analysis], Iterable[str]]) -> list[str]:
        return by_point({key: tuple(texts(side)) for key, side in sides.items()}, "In")

    return Content(
        lead,
        [measures, Section("Assumptions", bullets=by_side(lambda side: side.assumptions))],
        [measures],
        joined_basis({key: analysis_basis(side) for key, side in sides.items()}),
        by_side(lambda side: side.warnings),
        by_side(lambda side: ignored(side.equilibrium.case, rule_of(side.pricing))),
    )


def _described(side: Analysis) -> str:
    case = side.equilibrium.case
    changes = ", ".join(note.removeprefix(SET).removesuffix(".") for note in case.notes if note.startswith(SET))
    return f"{case.name} under {side.pricing.rule} pricing" + f", with {changes}" * bool(changes)


def _moved(difference: float, unit: str) -> str:
    return f"{number(abs(difference))} {unit} {'higher' if difference > 0 else 'lower'}" if difference else "the same"
