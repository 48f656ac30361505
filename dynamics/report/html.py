"""The HTML report: one file that needs no network."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from typing import Any

from dynamics.large_signal.simulation import simulate_point
from dynamics.report import sections
from dynamics.report.advice import interval_sentence, margin_sentences, price_section, speed_sentence, what_to_change
from dynamics.report.content import Section
from dynamics.report.coupling import coupling_sections, coupling_sentence, frequency_section, frequency_sentence
from dynamics.report.firms import firms, large_move_sentence
from dynamics.report.formulas import LEGEND
from dynamics.report.headline import key_facts
from dynamics.report.market_plots import network, supply_and_demand
from dynamics.report.markup import templates
from dynamics.report.mathml import typeset
from dynamics.report.mode_plots import participation, spectrum
from dynamics.report.model_plots import plots_of
from dynamics.report.models import model_report, model_sections
from dynamics.report.pictures import Picture, picture
from dynamics.report.recovery import recovery_section, recovery_sentence
from dynamics.report.recovery_plot import recovery
from dynamics.report.run_sections import response_section, trajectory_sentence
from dynamics.report.sequence_plots import sequence_panels
from dynamics.report.time_series import area_panels, price_panel, quantity_panel
from dynamics.report.wording import verdict_sentence
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from dynamics.symbolic.derivation import derive
from equilibrium import PricechaseError
from equilibrium.runtime.progress import tracked

LARGEST = 4_500_000  # bytes
MOST_PANELS = 100  # points that a reader can step through, the least stable first
MOST_PICTURED = 5
MOST_ROWS = 150
TYPESET_IN_SYMBOLS, TYPESET_IN_NUMBERS = 4, 12  # free participants


@dataclass(frozen=True, eq=False)
class Panel:
    """One point's part of the report."""

    result: PointStability
    equilibrium: list[Section]
    modes: list[Section]
    market_pictures: list[Picture]
    mode_pictures: list[Picture]


def report_html(stability: Analysis) -> str:
    market, worst = stability.equilibrium, stability.worst
    ranked, large_move = stability.ranked(), large_move_sentence(stability)
    pictured = set(ranked[: MOST_PICTURED if len(worst.point.prices) <= 300 else 1])
    shown = set(ranked[:MOST_PANELS])
    results = [result for result in stability.points.values() if result in shown]
    panels = [_panel(result, result in pictured) for result in tracked(results, "report")]
    several = len(market.all_points) > 1
    simulated = stability.recovery.pulses > 0
    context = {
        "stability": stability,
        "case": market.case,
        "caveats": market.caveats,
        "large_move": large_move,
        "unsolved": sections.unsolved(stability),
        "verdict": verdict_sentence(stability),
        "speeds": speed_sentence(stability),
        "price_section": price_section(stability),
        "facts": key_facts(stability),
        "margins": Section("Margins", [interval_sentence(stability), *margin_sentences(stability)]),
        "advice": what_to_change(stability),
        "at_risk": model_report(market).lead(stability),
        "coupling": coupling_sentence(stability),
        "coupling_sections": list(coupling_sections(stability)),
        "over_time": _over_time(stability),
        "points": sections.points(stability) if several else None,
        "panels": panels,
        "model_sections": list(model_sections(market)),
        "model_pictures": [
            picture(partial(draw, point=worst.point.name), market, text) for draw, text in plots_of(market)
        ],
        "recovery": recovery_sentence(stability),
        "recovery_section": recovery_section(stability),
        "recovery_pictures": [picture(recovery, stability, "The price after pulses of load")] if simulated else [],
        "response": _response(worst),
        "equations": list(_equations(worst)),
        "equations_remark": rule_of(stability.pricing).equations_remark,
        "legend": LEGEND,
        "check": sections.check(stability),
        "version": version("pricechase"),
    }
    rows = max(min(MOST_ROWS, 1200 // len(panels)), 12)
    while True:
        page = templates().get_template("report.html").render(context, rows=rows, summary_rows=50 * rows)
        if len(page.encode()) <= LARGEST or rows == 1:
            return page
        rows //= 2


def _over_time(stability: Analysis) -> dict[str, Any] | None:
    """Pictures take the place of the first section's table."""
    if not (parts := list(model_report(stability.equilibrium).over_time(stability))):
        return None
    pictures = [picture(draw, stability, text) for draw, text in sequence_panels(stability)]
    return {"text": parts[0].text, "pictures": pictures, "sections": parts[1:]}


def _panel(result: PointStability, pictured: bool) -> Panel:
    point = result.point
    equilibrium = [
        part(point) for part in (sections.prices, firms, sections.suppliers, sections.consumers, sections.limits)
    ]
    modes = [sections.modes(result), sections.trade_off(result)]
    panel = Panel(result, list(filter(None, equilibrium)), list(filter(None, modes)), [], [])
    if not pictured:
        return panel
    market = [picture(supply_and_demand, point, "Supply and demand curves, with the markup")]
    if len(point.flows):
        market.append(picture(network, point, "The network, with bus prices and full lines"))
    of_modes = [(spectrum, "The eigenvalues"), (participation, "Participation in the critical mode")]
    return replace(
        panel,
        market_pictures=market,
        mode_pictures=[picture(f, result, t) for f, t in of_modes if len(result.eigenvalues)],
    )


def _response(result: PointStability) -> dict[str, Any]:
    try:
        run = simulate_point(result.point, pricing=result.pricing, samples=401)
    except PricechaseError as error:
        return {"text": [f"No response can be shown: {error}."], "pictures": [], "section": None, "frequency": None}
    known = set(result.point.warnings)
    notes = [text for text in (run.stopped, *run.warnings, *run.assumptions[1:]) if text and text not in known]
    return {
        "frequency": frequency_section(run),
        "text": [
            " ".join(filter(None, [frequency_sentence(run), trajectory_sentence(run)])),
            " ".join(note for note in notes if not note.startswith("No speed")),
        ],
        "pictures": [
            *(picture(draw, run, text) for draw, text in area_panels(run)),
            picture(price_panel, run, "Prices over time"),
            picture(quantity_panel, run, "Quantities over time"),
        ],
        "section": response_section(run),
    }


def _equations(result: PointStability) -> Iterator[tuple[str, Any]]:
    free, point = max(len(side.free) for side in result.sides), result.point
    # Full lines and sister units make the symbolic forms too long for a page.
    if (
        free <= TYPESET_IN_SYMBOLS
        and len(result.sides[0].rows) == 1
        and not point.description.clearing.response.couplings
    ):
        yield "In symbols", typeset(derive(point, symbols=True))
    if free <= TYPESET_IN_NUMBERS:
        yield "In numbers", typeset(derive(point))
