"""The HTML report: one file that needs no network."""

from collections.abc import Iterator
from dataclasses import dataclass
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
from dynamics.report.glossary import own_texts
from dynamics.report.headline import key_facts
from dynamics.report.market_plots import NETWORK_CAPTION, curves_caption, network, supply_and_demand
from dynamics.report.markup import rendered
from dynamics.report.mathml import typeset
from dynamics.report.mode_plots import mode_panels
from dynamics.report.model_plots import plots_of
from dynamics.report.models import model_report, model_sections
from dynamics.report.pictures import Picture, picture
from dynamics.report.recovery import recovery_section, recovery_sentence
from dynamics.report.recovery_plot import RECOVERY_CAPTION, recovery
from dynamics.report.run_sections import beyond_small, response_section, trajectory_sentence
from dynamics.report.sequence_plots import sequence_panels
from dynamics.report.time_series import run_panels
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
    modes: Section | None
    market_pictures: list[Picture]
    mode_pictures: list[Picture]


def report_html(stability: Analysis) -> str:
    market, worst = stability.equilibrium, stability.worst
    large_move = large_move_sentence(stability)  # first, as it finds the gains that the firms' tables show
    ranked = stability.ranked()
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
        "warnings": [*market.caveats, *filter(None, [large_move]), *stability.warnings],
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
        "recovery_pictures": [picture(recovery, stability, RECOVERY_CAPTION)] if simulated else [],
        "response": _response(worst),
        "equations": list(_equations(worst)),
        "equations_remark": rule_of(stability.pricing).equations_remark,
        "legend": LEGEND,
        "check": sections.check(stability),
        "version": version("pricechase"),
    }
    rows = max(min(MOST_ROWS, 1200 // len(panels)), 12)
    while True:
        page = rendered("report.html", own_texts(market.case), **context, rows=rows, summary_rows=50 * rows)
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
    parts = [
        *(part(point) for part in (sections.prices, sections.limits, firms)),
        sections.trade_off(result),
        *(part(point) for part in (sections.suppliers, sections.consumers)),
    ]
    market = [(supply_and_demand, curves_caption(point)), *[(network, NETWORK_CAPTION)] * bool(len(point.flows))]
    return Panel(
        result,
        list(filter(None, parts)),
        sections.modes(result),
        [picture(draw, point, text) for draw, text in market if pictured],
        [picture(draw, result, text) for draw, text in (mode_panels(result) if pictured else ())],
    )


def _response(result: PointStability) -> dict[str, Any]:
    try:
        run = simulate_point(result.point, pricing=result.pricing, samples=401)
    except PricechaseError as error:
        return {"text": [f"No response can be shown: {error}."], "pictures": [], "sections": []}
    known = set(result.point.warnings)
    notes = [text for text in (run.stopped, *run.warnings, *run.assumptions[1:]) if text and text not in known]
    return {
        "text": [
            " ".join(filter(None, [frequency_sentence(run), trajectory_sentence(run), beyond_small(result, run)])),
            " ".join(note for note in notes if not note.startswith("No speed")),
        ],
        "pictures": [picture(draw, run, text) for draw, text in run_panels(run)],
        "sections": list(filter(None, [frequency_section(run), response_section(run)])),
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
