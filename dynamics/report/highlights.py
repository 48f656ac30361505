"""The few things that the short report of an analysis shows, the most important first."""

from collections.abc import Iterator
from itertools import islice

import pandas as pd

from dynamics.report.advice import margin_sentences
from dynamics.report.basis import basis, conjecture_phrase
from dynamics.report.content import Section
from dynamics.report.coupling import coupling_margins
from dynamics.report.firms import concentration_sentence, largest_first, power_sentence
from dynamics.report.models import model_report, model_sections
from dynamics.report.remedies import remedy_sentences
from dynamics.report.wording import price_sentence
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from equilibrium import OperatingPoint
from equilibrium.results.equilibrium import by_point
from equilibrium.runtime.wording import apart, counted, listed, number

MOST_LINES = 3


def highlights(stability: Analysis) -> Iterator[Section]:
    """Each is worked out only when the screen has room for it."""
    market, point = stability.equilibrium, stability.worst.point
    at = f" at {point.name}" * (len(market.all_points) > 1)
    yield _prices(stability)
    yield from filter(None, [unsolved(stability)])
    if remedies := remedy_sentences(stability):
        yield Section("What to change", remedies)
    yield from islice(model_report(market).over_time(stability), 1)
    if stability.worst.coupling:
        yield from filter(None, [coupling_margins(stability)])
    elif rule_of(stability.pricing).leads_with_delay:
        yield Section(f"Margins of {stability.pricing.rule} pricing", [" ".join(margin_sentences(stability))])
    yield from islice(model_sections(market), 1)
    if point.rho.any():
        yield _market_power(point, f"Market power{at}")


def analysis_basis(stability: Analysis) -> Section:
    market, point = stability.equilibrium, stability.worst.point
    strategic = point.description.state.participants.strategic.any() and market.case.market.model != "long-term"
    phrases = [conjecture_phrase(point.conjecture)] if strategic else []
    return basis(market.case, rule_of(stability.pricing), [*phrases, *model_report(market).defaults(market)])


def unsolved(stability: Analysis) -> Section | None:
    market = stability.equilibrium
    causes = dict.fromkeys(market.points, ()) | {name: (f"{p.reason}.",) for name, p in market.unsolved.items()}
    return Section("Points with no answer", bullets=by_point(causes)) if market.unsolved else None


def _prices(stability: Analysis) -> Section:
    market, point = stability.equilibrium, stability.worst.point
    full = point.binding_lines
    here = price_sentence(point) + f" {listed(full, MOST_LINES)} {'is' if len(full) == 1 else 'are'} full." * bool(full)
    if len(market.all_points) == 1:
        return Section("Prices", [here])
    means = pd.Series({name: own.mean_price for name, own in market.points.items()})
    low, high = apart(means.min(), means.max())
    span = f"{low} $/MWh at each of {counted(len(means), 'point')}."
    if low != high:
        mean = number(float(market.mean(means.to_numpy())))
        span = f"{mean} $/MWh on average, from {low} at {means.idxmin()} to {high} at {means.idxmax()}."
    return Section("Prices", [span + f" At {point.name}: {here}" * (len(point.prices) > 1)])


def _market_power(point: OperatingPoint, title: str) -> Section:
    """With a table of the firms, unless the market model has tables of its own."""
    table = largest_first(point)
    if len(table) == 1:
        return Section(title, [power_sentence(point)])
    text = [f"{power_sentence(point)} {concentration_sentence(point)}"]
    if point.case.market.model != "spot":
        return Section(title, text)
    shown = {"output (MW)": table["output"], "share (%)": 100 * table["share"], "profit ($/h)": table["profit"]}
    return Section(title, text, pd.DataFrame(shown).round(1).reset_index(), ranked_by="largest", noun="firm")
