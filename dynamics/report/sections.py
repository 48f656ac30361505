"""What the report of an analysis says, as titled paragraphs and tables that any medium can show."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from dynamics.report.advice import interval_sentence, margin_sentences, price_section, speed_sentence, what_to_change
from dynamics.report.basis import ignored
from dynamics.report.content import Content, Section
from dynamics.report.coupling import coupling_sections, coupling_sentence
from dynamics.report.firms import firms, large_move_sentence, power_sentence
from dynamics.report.highlights import analysis_basis, highlights, unsolved
from dynamics.report.models import model_report, model_sections
from dynamics.report.recovery import recovery_section, recovery_sentence
from dynamics.report.tables import bus_table, line_table, participant_table
from dynamics.report.text import DECIMALS, TABLE_DIGITS
from dynamics.report.wording import about_case, accuracy, duration, has_one_price, price_sentence, verdict_sentence
from dynamics.rules.margins import rounded_down
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium import OperatingPoint
from equilibrium.results.notebook import ROWS
from equilibrium.runtime.wording import counted, listed, number, percent
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.tolerances import TOUCHING

MORE = "--full prints every table and assumption; --report FILE.html adds plots."


def lead_sentences(stability: Analysis) -> list[str]:
    """What holds under the case's own rule, and only then what would hold under another."""
    own = [
        verdict_sentence(stability),
        coupling_sentence(stability),
        model_report(stability.equilibrium).lead(stability),
        recovery_sentence(stability),
        large_move_sentence(stability),
        *([] if _is_no_equilibrium(stability) else _margin_lead(stability)),
    ]
    return [*stability.equilibrium.caveats, *filter(None, own)]


def _is_no_equilibrium(stability: Analysis) -> bool:
    """Whether its one point is none, so that its margins do not belong in the lead."""
    return bool(stability.equilibrium.doubt) and len(stability.points) == 1


def _margin_lead(stability: Analysis) -> list[str]:
    return list(filter(None, [interval_sentence(stability), speed_sentence(stability)]))


def stability_content(stability: Analysis) -> Content:
    return Content(
        lead_sentences(stability),
        filter(None, _sections(stability)),
        highlights(stability),
        analysis_basis(stability),
        stability.warnings,
        ignored(stability.equilibrium.case, rule_of(stability.pricing)),
        about_case(stability.equilibrium.case),
        MORE,
    )


def _sections(stability: Analysis) -> Iterator[Section | None]:
    worst = stability.worst
    at = f" at {worst.point.name}" * (len(stability.equilibrium.all_points) > 1)

    def placed(section: Section | None) -> Section | None:
        return section and replace(section, title=section.title + at)

    yield unsolved(stability)
    yield from model_report(stability.equilibrium).over_time(stability)
    yield from coupling_sections(stability)
    yield price_section(stability)
    yield placed(modes(worst))
    yield recovery_section(stability)
    if margins := [*(_margin_lead(stability) if _is_no_equilibrium(stability) else []), *margin_sentences(stability)]:
        yield Section("Margins", margins)
    yield what_to_change(stability)
    if at:
        yield points(stability)
    yield from map(placed, [prices(worst.point), firms(worst.point), suppliers(worst.point)])
    yield from map(placed, [trade_off(worst), limits(worst.point)])
    yield from model_sections(stability.equilibrium)
    yield Section("Assumptions", bullets=stability.assumptions)
    yield check(stability)


def check(stability: Analysis) -> Section:
    residual = max(point.residual for point in stability.equilibrium.points.values())
    return Section("Check", [f"The conditions of an equilibrium (KKT) hold to {accuracy(residual)}."])


def modes(stability: PointStability) -> Section | None:
    drivers, spectrum = stability.drivers, stability.spectrum
    if drivers.empty:
        return None
    shown = drivers[drivers >= 0.0005].head(6)
    shares = [f"{name} {share:.1%}" for name, share in shown.items()]
    shares += [f"others {1 - shown.sum():.1%}"] * int(shown.sum() < 0.9995)
    leading = [modes for modes in spectrum.repeats if spectrum.eigenvalues[modes[0]].imag >= 0][:5]
    table = stability.mode_table(leading, once=True)
    headings = {"mode": "mode", "real": "growth (1/min)", "time_constant": "time constant (min)"}
    if table["frequency"].any():
        headings |= {"frequency": "cycles/min", "damping": "damping"}
    if (table["multiplicity"] > 1).any():
        headings |= {"multiplicity": "repeats"}
    headings |= {"driver": "led by", "share": "share (%)"}
    table["share"] = (100 * table["share"]).round(1)
    total = "endlessly many modes" if spectrum.count is None else counted(spectrum.count, "mode")
    text = f"Growth rate {number(stability.growth_rate)} per minute. Participation: {', '.join(shares)}."
    return Section(
        "Critical mode", [text, f"The least stable of {total}:"], table[list(headings)].rename(columns=headings)
    )


def points(stability: Analysis) -> Section:
    summary = stability.summary.loc[list(stability.points)]
    summary["interval_margin"] = [
        rounded_down(p.margins.interval_bound, TABLE_DIGITS) for p in stability.points.values()
    ]
    order, rates = summary.index.get_indexer([s.point.name for s in stability.ranked()]), summary["growth_rate"]
    text = f"The probability of instability is {percent(stability.probability_unstable)}"
    lost = [point.probability for point in stability.equilibrium.unsolved.values()]
    text += f", not counting the {percent(sum(lost))} that has no answer." if lost else "."
    if rates.notna().any():
        low, high = number(rates.min()), number(rates.max())
        text += f" Growth rates {f'are all {low}' if low == high else f'run from {low} to {high}'} per minute."
    summary = summary[["verdict", "growth_rate", "interval_margin", "mean_price", "probability", "status"]]
    summary.columns = [
        "local verdict",
        "growth (1/min)",
        "local interval margin (min)",
        "price ($/MWh)",
        "probability",
        "status",
    ]
    return Section("Points", [text], summary.reset_index(), ranking=order, ranked_by="least stable", noun="point")


def prices(point: OperatingPoint) -> Section:
    if has_one_price(point):
        return Section("Prices", [price_sentence(point)])
    table = bus_table(point)
    parts = (
        "The energy part is that mean over all that lines and links join; congestion includes the links' losses."
        if point.description.state.links.labels
        else "Each island's weighted price is its energy part."
    )
    ranked = np.argsort(-table["price"].to_numpy(), kind="stable")
    ends = np.column_stack([ranked, ranked[::-1]]).ravel()[: len(ranked)]
    table.columns = ["bus", "price ($/MWh)", "energy ($/MWh)", "congestion ($/MWh)"]
    text = f"{price_sentence(point)} {parts}"
    return Section("Prices", [text], table.round(DECIMALS), ranking=ends, ranked_by="dearest and cheapest", noun="bus")


def suppliers(point: OperatingPoint) -> Section:
    headings = {
        "firm": "firm",
        "quantity": "output (MW)",
        "forward": "forward (MW)",
        "rho": "ρ ($/MWh per MW)",
        "markup": "markup ($/MWh)",
    }
    return _participants(point, "supplier", "Suppliers and market power", headings)


def consumers(point: OperatingPoint) -> Section | None:
    section = _participants(point, "consumer", "Consumers", {"quantity": "demand (MW)", "forward": "forward (MW)"})
    return section if (point.description.state.participants.side < 0).any() else None


def _participants(point: OperatingPoint, kind: str, title: str, headings: dict[str, str]) -> Section:
    table = participant_table(point)
    table = table[table["kind"] == kind].assign(at_limit=lambda rows: _held(point)[rows.index])
    unused = {
        "bus": len(point.description.state.load) == 1,
        "firm": (table["firm"] == table["participant"]).all(),
        "forward": not table["forward"].any(),
        "at_limit": (table["at_limit"] == "").all(),
    }
    headings = {"participant": kind, "bus": "bus"} | headings | {"at_limit": "held"}
    order = np.argsort(-table["quantity"].to_numpy(), kind="stable")
    table = (
        table[[key for key in headings if not unused.get(key)]]
        .round({"quantity": DECIMALS, "markup": DECIMALS})
        .rename(columns=headings)
    )
    return Section(title, table=table, ranking=order, ranked_by="largest", noun=kind)


def _held(point: OperatingPoint) -> np.ndarray:
    """What holds each participant, if anything does."""
    rest = point.description.clearing
    inside = active_limits(rest.quantities, rest.state.lower, rest.state.upper, TOUCHING * rest.size) == 0
    return np.where(point.quantities.index.isin(point.at_limit), np.where(inside, "at a step", "at limit"), "")


def trade_off(stability: PointStability) -> Section | None:
    title, other = "Market power", stability.without_market_power
    if other is stability:
        return None
    if other is None:
        return Section(title, [power_sentence(stability.point)])

    def column(result: PointStability) -> list[float | str | None]:
        point = result.point
        return [
            point.mean_price,
            point.welfare,
            result.verdict,
            result.growth_rate,
            result.time_constant,
            rounded_down(result.margins.interval_bound, TABLE_DIGITS),
        ]

    text = power_sentence(stability.point)
    if stability.verdict == other.verdict == "stable" and stability.time_constant and other.time_constant:
        own, plain = duration(stability.time_constant), duration(other.time_constant)
        pace = "faster" if stability.time_constant < other.time_constant else "more slowly"
        text += (
            " The slowest mode is unchanged."
            if own == plain
            else f" The slowest mode fades {pace}: {own} against {plain}."
        )
    if stability.point.forward.any():
        text += " Forward positions are the same in both."
    rows = [
        "price ($/MWh)",
        "welfare ($/h)",
        "local verdict",
        "growth rate (1/min)",
        "time constant (min)",
        "local interval margin (min)",
    ]
    return Section(title, [text], pd.DataFrame({"": rows, "with": column(stability), "without": column(other)}))


def limits(point: OperatingPoint) -> Section:
    held, table = point.at_limit, line_table(point)
    text = [f"At a limit or a step: {listed(held, ROWS)}." if held else "No participant is at a limit."]
    state = point.description.state
    kind = " or ".join(["line"] * bool(state.network.lines) + ["link"] * bool(state.links.labels))
    if lost := state.links.losses(point.description.clearing.others).sum():
        text.append(f"The links lose {number(lost)} MW.")
    if not table["binding"].any():
        return Section("Limits", text + [f"No {kind} is full."] * bool(len(table)))
    table = table.loc[table["binding"], ["line", "flow", "shadow_price"]].round(DECIMALS)
    order = np.argsort(-table["shadow_price"].to_numpy(), kind="stable")
    table.columns = [f"full {kind}", "flow (MW)", "shadow price ($/MWh)"]
    return Section(
        "Limits", text, table, ranking=order, ranked_by="dearest", noun="full link" if kind == "link" else "full line"
    )
