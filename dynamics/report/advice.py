"""The parts of a report about margins, and about what to change."""

import numpy as np
import pandas as pd

from dynamics.report.content import Section
from dynamics.report.remedies import remedy_sentences
from dynamics.report.wording import duration, gain_text
from dynamics.rules.base import PricingRule
from dynamics.rules.margins import Margins, rounded_up
from dynamics.rules.periodic.clearing_margin import ClearingMarginRule
from dynamics.rules.registry import rule_of
from dynamics.small_signal.effects import growth_effects
from dynamics.small_signal.speed_range import PLAUSIBLE_MINUTES
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium.case.speeds import has_default_speed
from equilibrium.runtime.wording import DIGITS, listed, number

MOST_EFFECTS = 8
MOST_PRICE_MODES = 4
SAME_MARGIN = 1e-6  # relative: a proof that reaches this near the local margin covers it


def interval_sentence(stability: Analysis) -> str:
    """How long an interval the market could bear, under which rule, on which speeds, and how much of it is proved."""
    rule = rule_of(stability.pricing)
    opening = "Under periodic clearing instead," if is_about_another_rule(rule) else "Under the same rule,"
    sentence = f"{opening} {_interval_clause(stability)}."
    if not isinstance(rule, ClearingMarginRule) or "loop gain" in sentence or not 0 < stability.loop_gain < np.inf:
        return sentence
    gain = "up to " * (len(stability.points) > 1) + gain_text(stability.loop_gain)
    return f"{sentence} Its loop gain is {gain}; above 1, the response to a price can overshoot."


def is_about_another_rule(rule: PricingRule) -> bool:
    """Whether the interval margin is that of periodic clearing, while the case is priced in another way."""
    return isinstance(rule, ClearingMarginRule) and not rule.sampling_interval


def _interval_clause(stability: Analysis) -> str:
    margins, points = stability.margins, stability.points.values()
    tightest = min(points, key=lambda point: point.margins.interval_bound)
    at = f" (at {tightest.point.name})" if len(points) > 1 else ""
    rule = rule_of(stability.pricing)
    interval, speeds = rule.interval_noun, rule.interval_speeds(stability.equilibrium.case)
    if margins.bears_any_interval and is_proved(stability):
        return f"it could bear any {interval}, whatever the speeds: that is proved for any shock that it can serve"
    if margins.bears_any_interval:
        cause = rule.interval_is_harmless([side for point in points for side in point.sides])
        why = f"whatever the speeds, as {cause}" if cause else f"with {speeds}"
        return f"no {interval} would make it locally unstable, {why}. {beyond_local(stability)}"
    if margins.interval:
        borne = f"it could bear a {interval} of up to {duration(margins.interval, down=True)}{at}"
        if is_proved(stability):
            return f"{borne}, with {speeds}"
        return f"{borne} against small disturbances, with {speeds}. {beyond_local(stability)}"
    where, others = unbearable(stability)
    elsewhere = f". {others.capitalize()}, with {speeds}" if others else ""
    if cause := next(filter(None, map(rule.interval_obstacle, tightest.sides)), None):
        said = cause == stability.worst.spectrum.obstacle  # by the verdict
        cause = "" if said else f". That is because {cause}"
        return f"it could bear no {interval}{where}, whatever the speeds{cause}{elsewhere}"
    return f"it could not bear even a very short {interval}{where}{elsewhere or f', with {speeds}'}"


def is_proved(stability: Analysis) -> bool:
    """Whether the local interval margin holds for shocks of every size."""
    return stability.proved_interval >= stability.margins.interval_bound * (1 - SAME_MARGIN)


def beyond_local(stability: Analysis) -> str:
    if proved := stability.proved_interval:
        return f"Against larger shocks, only up to {duration(proved, down=True)} is proved safe"
    return "No proof covers larger shocks at such intervals"


def speed_sentence(stability: Analysis) -> str | None:
    """Which speeds are uncertain, and what the margins are at either end of their range."""
    if not (found := stability.speed_range):
        return None
    rule, (low, high) = rule_of(stability.pricing), PLAUSIBLE_MINUTES
    people = list(filter(rule.has_pace, stability.equilibrium.case.participants))
    own = [p.response_time_range for p in people if p.response_time_range]
    defaults = [p.name for p in people if has_default_speed(p) and not p.response_time_range]
    opening, ranges = "", []
    if defaults:
        share = "all" if len(defaults) == len(people) else f"{len(defaults):,} of the"
        who = listed(defaults) if len(defaults) <= 3 else f"{share} {len(people):,} who chase the price"
        opening = f"Speeds are defaults for {who}; times and margins rest on them. "
        ranges.append(f"response times from {low:g} to {high:g} minutes")
    if own:
        ends = number(min(end[0] for end in own)), number(max(end[1] for end in own))
        ranges.append(f"the case's own range of response times, {ends[0]} to {ends[1]} minutes")
    quick, slow = (_bounds(margins, rule.delay_unit) for margins in (found.quick, found.slow))
    moved = [f"the local {key} runs from {quick[key]} to {slow[key]}" for key in quick if quick[key] != slow[key]]
    if {*found.verdicts} != {stability.verdict}:
        moved.append("the market is {} at the quick end and {} at the slow".format(*found.verdicts))
    return f"{opening}Over {listed(ranges)}, {listed(moved) or 'the verdict and the local margins are the same'}."


def _bounds(margins: Margins, delay_unit: str) -> dict[str, str]:
    def borne(value: float) -> str:
        if not 0 < value < np.inf:
            return "no limit" if value else "zero"
        return duration(value, down=True)

    bounds = {"interval margin": borne(margins.interval_bound)}
    if margins.delay_bound is not None and delay_unit == "min":
        bounds["delay margin"] = borne(margins.delay_bound)
    if margins.gain_bound is not None:
        bounds["gain margin"] = "none" if margins.gain is None else number(rounded_up(margins.gain, DIGITS))
    return bounds


def unbearable(stability: Analysis) -> tuple[str, str]:
    """Where no interval is stable, and what the other points could bear, as phrases."""
    margins = {name: point.margins.interval_bound for name, point in stability.points.items()}
    failing, rest = [name for name, m in margins.items() if not m], [m for m in margins.values() if m]
    if not rest:
        return " at any point" * (len(failing) > 1), ""
    borne = "has no limit" if min(rest) == np.inf else f"is {duration(min(rest), down=True)}"
    where = failing[0] if len(failing) == 1 else f"{len(failing):,} of {len(margins):,} points, such as {failing[0]}"
    return f" at {where}", f"elsewhere the local margin {borne}"


def margin_sentences(stability: Analysis) -> list[str]:
    """The margins that belong to the case's own rule."""
    radii = [point.spectral_radius for point in stability.points.values() if point.spectral_radius is not None]
    return rule_of(stability.pricing).margin_sentences(stability.margins, max(radii, default=None))


def price_section(stability: Analysis) -> Section:
    """The loop gain, and the modes that move the price."""
    point = stability.slowest
    at = f" at {point.point.name}" * (len(stability.equilibrium.all_points) > 1)
    text = [
        f"The loop gain is {gain_text(point.loop_gain)}: under periodic clearing, the MW that those who chase the "
        "price give up in the end for each MW that has raised it. It depends on no speed. Below 1, a market with "
        "rising offers is locally stable at every interval; a flat step hides the steeper ones next to it."
    ]
    if not point.settling_time or (table := point.price_modes.head(MOST_PRICE_MODES)).empty:
        return Section(f"Loop gain{at}", text)
    text.append(
        f"After a small step in fixed load, the prices take {duration(point.settling_time)} to come within 2% of their "
        "move for good. The modes that move them most:"
    )
    table["imag"] = table["imag"].abs() / (2 * np.pi)
    table["residue"] *= 1000
    headings = {"real": "growth (1/min)", "time_constant": "time constant (min)"}
    headings |= {"imag": "cycles/min"} if table["imag"].any() else {}
    headings |= {"residue": "residue ($/MWh per GW)"}
    return Section(f"Loop gain and settling{at}", text, table[list(headings)].rename(columns=headings))


def effects_of(stability: PointStability) -> pd.DataFrame:
    """On the price's error where the price settles, and on the critical growth rate where it does not."""
    if stability.settling_time is None:
        return growth_effects(stability.spectrum, stability.sensitivities)
    return stability.price_effects


def what_to_change(stability: Analysis) -> Section | None:
    text, point = remedy_sentences(stability), stability.slowest
    at, table = f" at {point.point.name}" * (len(stability.equilibrium.all_points) > 1), effects_of(point)
    if table.empty:
        return Section("What to change", text) if text else None
    if point.settling_time is None:
        heading = "if 1% larger (1/min)"
        text.append(f"What moves the critical growth rate{at} most, with everything else held:")
    else:
        heading, table = "if 1% larger (%)", table.round({"effect": 3})
        text.append(
            f"What moves the price's error{at} most, with everything else held. That error is the area between the "
            "price and its final level after a small step in demand. A larger slope is steeper, and includes ρ:"
        )
    return Section("What to change", text, table.head(MOST_EFFECTS).rename(columns={"effect": heading}))
