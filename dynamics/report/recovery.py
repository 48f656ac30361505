"""What a report says about recovery from shocks that are not small."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

import pandas as pd

from dynamics.large_signal.aftermath import AT_REST
from dynamics.large_signal.pulses import Headroom
from dynamics.large_signal.recovery import Recovery, largest_pulse
from dynamics.report.content import Section
from dynamics.report.wording import duration
from dynamics.rules.margins import rounded_down
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.recovery_survey import NOT_REACHED
from equilibrium.runtime.wording import DIGITS, apart, counted, listed, number

MOST_HEADROOMS = 48  # points; with more, the JSON and the table give it only where the proofs left it to decide
_STATUSES = {"proved": "proved to return", "searched": "searched and returned", "fails": "failed", "skipped": "skipped"}
_ASK = "Set pricing.withstand (to 0.1, say) to search every point."


def pulse_size(share: float) -> str:
    """The size of a pulse, rounded down."""
    return f"{number(rounded_down(100 * abs(share), DIGITS))}%"


def signed_sizes(shares: Iterable[float]) -> list[str | None]:
    return [None if pd.isna(share) else "-" * (share < 0) + pulse_size(share) for share in shares]


def recovery_tally(statuses: Iterable[str]) -> str:
    tally = Counter(statuses)
    return listed(f"{tally[status]:,} {text}" for status, text in _STATUSES.items())


def recovery_sentence(stability: Analysis) -> str:
    """What was proved, searched or skipped, or how the market fails."""
    found, count = stability.recovery, len(stability.points)
    tally = Counter(recovery.status for recovery in stability.recoveries.values())
    at = f" at {stability.weakest.point.name}" * (count > 1)
    if found.shock_margin == 0:
        lead = "Once disturbed" if stability.verdict == "unstable" else "After even a small shock"
        if found.reason and not found.cycle:  # the reason tells what a simulation did
            lead = "When it was disturbed in a simulation"
        return f"{lead}{at}, {_ending(stability)}."
    if found.shock_margin:
        where = f" at {tally['fails']:,} of {counted(count, 'point')}" * (count > 1)
        return f"But it does not return from every shock{where}: after {_pulse(found)}{at}, {_ending(stability)}."
    if stability.equilibrium.doubt:
        who = "Firms" if count == 1 else "Where that is no equilibrium, firms"
        return f"{who} would not keep those offers, so nothing says that the market would stay or return there."
    if found.status == "proved":
        where = " at every point" * (count > 1)
        held = ", if firms keep their offers" * bool(stability.weakest.point.rho.any())
        proved = f"it is proved to return{where} from any shock that it can serve{held}"
        return f"Under {stability.pricing.rule} pricing {proved}."
    tried = f"pulses of load of up to {pulse_size(largest_pulse(stability.pricing))} either way"
    tried += ", where it could serve them" * any(recovery.unserved for recovery in stability.recoveries.values())
    if found.status == "searched":
        where = f" at the {counted(tally['searched'], 'point')} with no proof" * bool(tally["proved"])
        return f"It returned from {tried}{where or ' at every point' * (count > 1)}; larger shocks were not tried."
    if count == 1:
        return f"Whether it returns from a larger shock is not known: {found.reason}."
    others = f"; at {tally['searched']:,} it returned from {tried}" * bool(tally["searched"])
    return f"Whether it returns from a larger shock is not known at {tally['skipped']:,} of {count:,} points{others}."


def _pulse(found: Recovery) -> str:
    share = found.shock_margin or 0.0
    return f"a {'rise' if share > 0 else 'dip'} in load of {pulse_size(share)} for {duration(found.minutes or 0.0)}"


def _ending(stability: Analysis) -> str:
    found, price = (
        stability.recovery,
        "price" if len(stability.weakest.point.prices) == 1 else "mean price of all buses",
    )
    if not (cycle := found.cycle):
        return found.reason or "it does not return"
    if cycle.high - cycle.low <= AT_REST * max(abs(cycle.high), abs(cycle.low)):
        lead = (
            f"it comes to rest elsewhere, at {number(cycle.low)} $/MWh" if not cycle.period else "quantities swing on"
        )
    else:
        pace = f"every {duration(cycle.period)}" if cycle.period else "irregularly"
        low, high = apart(cycle.low, cycle.high)
        lead = f"the {price} goes on swinging between {low} and {high} $/MWh, {pace}"
    return f"{lead}, which {'costs' if cycle.cost >= 0 else 'adds'} {number(abs(cycle.cost))} $/h of welfare"


def recovery_section(stability: Analysis) -> Section:
    text = list(_paragraphs(stability))
    if len(stability.points) == 1 or all(r.status == "proved" for r in stability.recoveries.values()):
        return Section("Recovery from a shock", text)
    table = pd.DataFrame([_row(found) for found in stability.recoveries.values()], list(stability.points), dtype=object)
    margins = table["shock_margin"].astype(float).reset_index(drop=True)
    order = pd.DataFrame({"margin": margins.abs(), "proved": (table["status"] == "proved").to_numpy()})
    table["shock_margin"] = signed_sizes(margins)
    headings = {"status": "recovery", "shock_margin": "shock margin", "period": "period (min)", "cost": "cost ($/h)"}
    table = table[list(headings)].dropna(axis=1, how="all").rename(columns=headings).reset_index(names="point")
    ranking = order.sort_values(["margin", "proved"], kind="stable").index.to_numpy()
    return Section("Recovery from a shock", text, table, ranking=ranking, ranked_by="weakest", noun="point")


def _paragraphs(stability: Analysis) -> Iterator[str]:
    found, weakest, recoveries = stability.recovery, stability.weakest, stability.recoveries
    at = f"At {weakest.point.name}, " * (len(recoveries) > 1)
    if stability.equilibrium.doubt:
        yield "Where no equilibrium was found, this holds only for as long as firms keep the offers found."
    if at:
        yield f"Of {counted(len(recoveries), 'point')}: {recovery_tally(r.status for r in recoveries.values())}."
    if proof := next((recovery.reason for recovery in recoveries.values() if recovery.status == "proved"), None):
        held = ", with ρ held" * bool(weakest.point.rho.any())
        yield f"The proof{held}: {proof}."
    if any(recovery.pulses for recovery in recoveries.values()):
        minutes = duration(rule_of(stability.pricing).pulse_minutes)
        yield (
            f"A pulse is extra fixed load for {minutes}, spread like consumption. Pulses of up to "
            f"{pulse_size(largest_pulse(stability.pricing))} of consumption (pricing.withstand) are tried either "
            "way, and the largest are also held for longer."
        )
    if found.shock_margin and found.returns_from is not None:
        megawatts = abs(found.shock_margin) * _consumption(stability)
        only = " It returns from the shorter pulses." * found.held
        yield _opened(
            at, f"the least that it does not return from is {_pulse(found)}, or {number(megawatts)} MW.{only}"
        )
    yield from _gaps(stability)
    yield _opened(at, _headroom_clause(weakest.headroom))


def _gaps(stability: Analysis) -> Iterator[str]:
    """The pulses that could not be served, and the points that were skipped."""
    several = len(stability.points) > 1
    short = [(name, side) for name, found in stability.recoveries.items() for side in found.unserved]
    for name, side in sorted(short, key=lambda pair: pair[1].share)[:2]:
        change = f"a {'rise' if side.side == 'up' else 'dip'} in load of more than {number(side.megawatts)} MW"
        yield _opened(
            f"At {name}, " * several, f"{change} ({pulse_size(side.share)}) cannot be served, so none was tried."
        )
    if len(short) > 2:
        yield f"The JSON report lists {counted(len(short) - 2, 'more such bound')}."
    skipped = {name: found.reason for name, found in stability.recoveries.items() if found.status == "skipped"}
    if unreached := sum(reason == NOT_REACHED for reason in skipped.values()):
        yield f"Skipped at {counted(unreached, 'point')}, as {NOT_REACHED}. {_ASK}"
    if doubts := [(name, reason) for name, reason in skipped.items() if reason != NOT_REACHED]:
        more = f" and {counted(len(doubts) - 1, 'other point')}" * (len(doubts) > 1)
        where = f" at {doubts[0][0]}{more}" * several
        yield f"The search could not tell{where}: {doubts[0][1]}. To look for yourself, simulate a shock for longer."


def _consumption(stability: Analysis) -> float:
    rest = stability.weakest.point.description.clearing
    return float(rest.state.consumption(rest.quantities).sum())


def _opened(place: str, clause: str) -> str:
    return place + clause if place else clause[0].upper() + clause[1:]


def _headroom_clause(headroom: Headroom) -> str:
    if headroom.down is None and headroom.up is None:
        return "no change of load reaches a step or a limit."
    down, up = ("none" if side is None else f"{number(side)} MW" for side in (headroom.down, headroom.up))
    return f"the nearest step or limit, as load falls: {down}; as it rises: {up}."


def _headroom(stability: Analysis, name: str) -> Headroom | None:
    """It takes two more clearings, which a long list of proved or unstable points is spared."""
    found, result = stability.recoveries[name], stability.points[name]
    settled = found.status == "proved" or found.shock_margin == 0
    return (
        None
        if settled and len(stability.points) > MOST_HEADROOMS and result is not stability.weakest
        else result.headroom
    )


def recovery_data(stability: Analysis, name: str) -> dict[str, Any]:
    """One point's keys in the JSON report."""
    found, headroom = stability.recoveries[name], _headroom(stability, name)
    recovery = {
        "status": found.status,
        "shock_margin": found.shock_margin,
        "cycle": found.cycle and asdict(found.cycle),
        "reason": found.reason or None,
        "pulse_minutes": found.minutes,
        "unserved": [asdict(side) for side in found.unserved],
    }
    return {"recovery": recovery, "headroom": headroom and asdict(headroom)}


def _row(found: Recovery) -> dict[str, Any]:
    cycle = asdict(found.cycle) if found.cycle else dict.fromkeys(("period", "low", "high", "cost"))
    return {"status": found.status, "shock_margin": found.shock_margin, **cycle}


def recovery_table(stability: Analysis) -> pd.DataFrame:
    rows = []
    for name, found in stability.recoveries.items():
        headroom = _headroom(stability, name) or Headroom(None, None)
        rows.append(_row(found) | {"headroom_down": headroom.down, "headroom_up": headroom.up, "reason": found.reason})
    table = pd.DataFrame(rows, pd.Index(stability.points, name="point"))
    return table.astype(dict.fromkeys(table.columns[1:-1], float)).reset_index()
