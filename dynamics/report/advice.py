"""The parts of a report about margins, and about what to change."""

import numpy as np
import pandas as pd

from dynamics.report.content import Section
from dynamics.report.wording import duration
from dynamics.rules.periodic.spectrum import stranded_buses
from dynamics.small_signal.point_stability import PointStability
from dynamics.studies.analysis import Analysis
from equilibrium.case.speeds import consumer_speeds
from equilibrium.runtime.wording import counted, listed, number

MOST_SENSITIVITIES = 8


def interval_sentence(stability: Analysis) -> str:
    """How long a clearing interval the market could bear, and on which speeds that rests."""
    margins, points = stability.margins, stability.points.values()
    tightest = min(points, key=lambda point: point.margins.interval_bound)
    at = f" (at {tightest.point.name})" if len(points) > 1 else ""
    speeds = consumer_speeds(stability.equilibrium.case)
    if not any(len(side.consumers.free) for point in points for side in point.sides):
        return "It could bear any clearing interval, whatever the speeds, as no demand responds to the price."
    if margins.bears_any_interval:
        return f"It could bear any clearing interval, with {speeds}."
    if margins.interval:
        return f"It could bear a clearing interval of up to {duration(margins.interval)}{at}, with {speeds}."
    where, others = unbearable(stability)
    elsewhere = f"; {others}, with {speeds}" if others else ""
    if buses := next(filter(None, map(stranded_buses, tightest.sides)), None):
        cause = f"the free suppliers cannot follow the demand at {listed((f'bus {bus}' for bus in buses), 3)}"
        return f"It could bear no clearing interval{where}, whatever the speeds, as {cause}{elsewhere}."
    return f"It could not bear even a very short clearing interval{where}{elsewhere or f', with {speeds}'}."


def unbearable(stability: Analysis) -> tuple[str, str]:
    """Where no clearing interval is stable, and what the other points could bear, as phrases."""
    margins = {name: point.margins.interval_bound for name, point in stability.points.items()}
    failing, rest = [name for name, m in margins.items() if not m], [m for m in margins.values() if m]
    if not rest:
        return " at any point" * (len(failing) > 1), ""
    borne = "any" if min(rest) == np.inf else f"up to {duration(min(rest))}"
    where = failing[0] if len(failing) == 1 else f"{len(failing):,} of {len(margins):,} points, such as {failing[0]}"
    return f" at {where}", f"elsewhere it could bear {borne}"


def margin_sentences(stability: Analysis) -> list[str]:
    """The margins that belong to the case's own rule."""
    margins, pricing = stability.margins, stability.pricing
    if pricing.rule == "imbalance":
        gain = "Without delay, no gain makes it stable."
        if margins.gain is not None:
            gain = (
                f"Without delay, the smallest stable gain is {number(margins.gain, 6)}; the gain is "
                f"{pricing.gain or 0:g}."
            )
        if margins.delay:
            return [
                gain,
                f"Stability is first lost at a delay of {number(margins.delay, 6)} minutes; the delay is "
                f"{pricing.delay:g}.",
            ]
        if margins.delay_bound:
            return [gain, "No delay makes it unstable."]
        if margins.gain is not None and (pricing.gain or 0) > margins.gain:
            gain += " Too much gain is unstable too."
        return [gain, "At this gain it is unstable without delay."]
    if pricing.rule == "periodic":
        radii = [point.spectral_radius for point in stability.points.values() if point.spectral_radius is not None]
        sentences = [f"The spectral radius is {number(max(radii), 6)}; below 1 is stable."] if radii else []
        if margins.interval:
            sentences.append(
                f"Stability is first lost at an interval of {number(margins.interval, 6)} minutes; the interval is "
                f"{pricing.interval:g}."
            )
        if margins.delay:
            sentences.append(
                f"At this interval, it is first lost at a delay of {counted(int(margins.delay), 'interval')}."
            )
        return sentences
    return []


def remedy_sentences(stability: Analysis) -> list[str]:
    if stability.verdict != "unstable":
        return []
    if stability.pricing.rule == "instant":
        return [
            "No change of speed can help: the costs fall too steeply with output. Steeper slopes or more market "
            "power would."
        ]
    if not stability.remedies:
        return ["No change to a single pricing parameter makes it stable."]
    return [
        f"{'Or set' if i else 'Set'} {remedy.path} to {remedy.value:g} (now {remedy.present:g}). Analysed again, the "
        "market is then "
        f"{remedy.verdict}, with a growth rate of {number(remedy.growth_rate)} per minute."
        for i, remedy in enumerate(stability.remedies)
    ]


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
    table = table[np.abs(table["effect"]) > 1e-9 * np.abs(table["effect"]).max()].head(MOST_SENSITIVITIES)
    if table.empty:
        return None
    value, positive = table["value"], table["value"] > 0
    columns = {
        "value": value,
        "if 1% larger (1/min)": 0.01 * value * table["if_raised"].where(positive, table["if_lowered"]),
        "if 1% smaller (1/min)": -0.01 * value * table["if_lowered"].where(positive, table["if_raised"]),
    }
    return pd.DataFrame(columns).reset_index()
