"""The few facts that open a report."""

from dataclasses import dataclass

from dynamics.report.advice import margin_sentences, unbearable
from dynamics.report.remedies import remedy_action, remedy_note, remedy_outcome, remedy_sentences
from dynamics.report.wording import duration, leaders
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from equilibrium.runtime.wording import counted, number


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    note: str = ""


def key_facts(stability: Analysis) -> list[Fact]:
    worst, count = stability.worst, len(stability.points)
    price = f"{number(worst.point.mean_price)} $/MWh"
    chance = f"{100 * stability.probability_unstable:.3g}% chance of instability over {counted(count, 'point')}"
    if stability.equilibrium.unsolved:
        chance += ", not counting those with no answer"
    several = len(stability.equilibrium.all_points) > 1
    drivers = leaders(worst) if len(worst.eigenvalues) else "no one: there is no mode"
    return [
        _margin(stability),
        Fact("Worst scenario", f"{worst.point.name}, at {price}", chance if several else "The only one in the case"),
        Fact(
            "Who drives the critical mode",
            drivers[0].upper() + drivers[1:] if drivers.startswith(("a b", "no one")) else drivers,
        ),
        _change(stability),
    ]


def _margin(stability: Analysis) -> Fact:
    margins, rule = stability.margins, rule_of(stability.pricing)
    speeds = f"With {rule.interval_speeds(stability.equilibrium.case)}"
    if rule.leads_with_delay:
        *others, delay = margin_sentences(stability)
        value = f"Bears a delay of {duration(margins.delay)}" if margins.delay else delay.rstrip(".")
        return Fact("Margin", value, " ".join(others).rstrip("."))
    if margins.interval:
        return Fact("Margin", f"{rule.interval_verb} at least every {duration(margins.interval)}", speeds)
    if margins.bears_any_interval:
        harmless = rule.interval_is_harmless([side for point in stability.points.values() for side in point.sides])
        return Fact("Margin", f"Bears any {rule.interval_noun}", "" if harmless else speeds)
    where, elsewhere = unbearable(stability)
    note = elsewhere.capitalize() or "Prices published at intervals would not settle"
    return Fact("Margin", f"Bears no {rule.interval_noun}{where}", note)


def _change(stability: Analysis) -> Fact:
    label = "What to change"
    if stability.remedies:
        best = stability.remedies[0]
        note = remedy_note(best)
        return Fact(label, remedy_action(best), f"{note[0].upper()}{note[1:]}. {remedy_outcome(stability, best)}")
    if stability.recovery.status == "fails":
        return Fact(label, "No pricing parameter helps", remedy_sentences(stability)[0])
    table, none = stability.worst.sensitivities, f"Nothing, under {stability.pricing.rule} pricing"
    # A parameter of a repeated eigenvalue may be able to make things worse, but not better.
    helps = table[(table["if_raised"] * table["if_lowered"] > 0) & (table["effect"] != 0)]
    if helps.empty:
        return Fact(label, none)
    direction = "smaller" if helps["effect"].iloc[0] > 0 else "larger"
    return Fact(label, none, f"A {direction} {helps.index[0]} would speed its return most")
