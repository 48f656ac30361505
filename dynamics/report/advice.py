"""The parts of a report about margins, and about what to change."""

import numpy as np
import pandas as pd

from dynamics.report.content import Section
from dynamics.report.remedies import remedy_sentences
from dynamics.report.wording import duration
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability

MOST_SENSITIVITIES = 8
NEGLIGIBLE = 1e-9  # of the largest effect: rounding error


def interval_sentence(stability: Analysis) -> str:
    """How long an interval the market could bear, and on which speeds that rests."""
    margins, points = stability.margins, stability.points.values()
    tightest = min(points, key=lambda point: point.margins.interval_bound)
    at = f" (at {tightest.point.name})" if len(points) > 1 else ""
    rule = rule_of(stability.pricing)
    interval, speeds = rule.interval_noun, rule.interval_speeds(stability.equilibrium.case)
    if cause := rule.interval_is_harmless([side for point in points for side in point.sides]):
        return f"It could bear any {interval}, whatever the speeds, as {cause}."
    if margins.bears_any_interval:
        return f"It could bear any {interval}, with {speeds}."
    if margins.interval:
        return f"It could bear a {interval} of up to {duration(margins.interval)}{at}, with {speeds}."
    where, others = unbearable(stability)
    elsewhere = f"; {others}, with {speeds}" if others else ""
    if cause := next(filter(None, map(rule.interval_obstacle, tightest.sides)), None):
        return f"It could bear no {interval}{where}, whatever the speeds, as {cause}{elsewhere}."
    return f"It could not bear even a very short {interval}{where}{elsewhere or f', with {speeds}'}."


def unbearable(stability: Analysis) -> tuple[str, str]:
    """Where no interval is stable, and what the other points could bear, as phrases."""
    margins = {name: point.margins.interval_bound for name, point in stability.points.items()}
    failing, rest = [name for name, m in margins.items() if not m], [m for m in margins.values() if m]
    if not rest:
        return " at any point" * (len(failing) > 1), ""
    borne = "any" if min(rest) == np.inf else f"up to {duration(min(rest))}"
    where = failing[0] if len(failing) == 1 else f"{len(failing):,} of {len(margins):,} points, such as {failing[0]}"
    return f" at {where}", f"elsewhere it could bear {borne}"


def margin_sentences(stability: Analysis) -> list[str]:
    """The margins that belong to the case's own rule."""
    radii = [point.spectral_radius for point in stability.points.values() if point.spectral_radius is not None]
    return rule_of(stability.pricing).margin_sentences(stability.margins, max(radii, default=None))


def what_to_change(stability: Analysis, at: str) -> Section | None:
    text, worst = remedy_sentences(stability), stability.worst
    table = _sensitivities(worst)
    if table is not None:
        text.append(f"What moves the critical growth rate{at} most, with everything else held:")
        if len(worst.spectrum.repeats[0]) > 1:
            text[-1] = f"The critical eigenvalue is repeated, and its least stable branch counts. {text[-1]}"
    return Section("What to change", text, table) if text else None


def _sensitivities(stability: PointStability) -> pd.DataFrame | None:
    table = stability.sensitivities
    table = table[np.abs(table["effect"]) > NEGLIGIBLE * np.abs(table["effect"]).max()].head(MOST_SENSITIVITIES)
    if table.empty:
        return None
    value, positive = table["value"], table["value"] > 0
    columns = {
        "value": value,
        "if 1% larger (1/min)": 0.01 * value * table["if_raised"].where(positive, table["if_lowered"]),
        "if 1% smaller (1/min)": -0.01 * value * table["if_lowered"].where(positive, table["if_raised"]),
    }
    return pd.DataFrame(columns).reset_index()
