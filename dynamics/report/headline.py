"""The few facts that open a report."""

from dataclasses import dataclass

from dynamics.report.advice import (
    beyond_local,
    effects_of,
    is_about_another_rule,
    is_proved,
    margin_sentences,
    unbearable,
)
from dynamics.report.remedies import remedy_action, remedy_note, remedy_outcome, remedy_sentences
from dynamics.report.wording import drivers_of, duration, leaders
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from equilibrium.runtime.wording import counted, number, percent


@dataclass(frozen=True)
class Fact:
    label: str
    value: str
    note: str = ""


def key_facts(stability: Analysis) -> list[Fact]:
    worst, count = stability.worst, len(stability.points)
    price = f"{number(worst.point.mean_price)} $/MWh"
    chance = f"{percent(stability.probability_unstable)} chance of instability over {counted(count, 'point')}"
    if stability.equilibrium.unsolved:
        chance += ", not counting those with no answer"
    several = len(stability.equilibrium.all_points) > 1
    shares, of_price = drivers_of(stability.slowest)
    return [
        _margin(stability),
        Fact("Worst scenario", f"{worst.point.name}, at {price}", chance)
        if several
        else Fact("Mean price", price, "At the equilibrium, weighted by consumption"),
        Fact(
            f"Who drives the {'price' if of_price else 'critical mode'}", leaders(shares) if len(shares) else "No one"
        ),
        _change(stability),
    ]


def _margin(stability: Analysis) -> Fact:
    margins, rule = stability.margins, rule_of(stability.pricing)
    speeds = f"With {rule.interval_speeds(stability.equilibrium.case)}"
    if rule.leads_with_delay:
        *others, delay = margin_sentences(stability)
        value = f"Bears a delay of {duration(margins.delay, down=True)}" if margins.delay else delay.rstrip(".")
        return Fact("Margin", value, " ".join(["Against small disturbances only.", *others]).rstrip("."))
    label = "Margin under periodic clearing instead" if is_about_another_rule(rule) else "Margin"
    local = f"{label}, for small disturbances"
    if margins.interval:
        value = f"{rule.interval_verb} at least every {duration(margins.interval, down=True)}"
        if is_proved(stability):
            return Fact(label, value, speeds)
        return Fact(local, value, f"{speeds}. {beyond_local(stability)}")
    if margins.bears_any_interval and is_proved(stability):
        return Fact(label, f"Bears any {rule.interval_noun}", "Proved for any shock that it can serve")
    if margins.bears_any_interval:
        return Fact(local, f"No local limit on the {rule.interval_noun}", beyond_local(stability))
    where, elsewhere = unbearable(stability)
    note = elsewhere.capitalize() or "Prices published at intervals would not settle"
    return Fact(label, f"Bears no {rule.interval_noun}{where}", note)


def _change(stability: Analysis) -> Fact:
    label = "What to change"
    if stability.remedies:
        best = stability.remedies[0]
        note = remedy_note(best)
        edge = ". That is only just enough: go further, to leave a margin" * (best.boundary is not None)
        return Fact(label, remedy_action(best), f"{note[0].upper()}{note[1:]}. {remedy_outcome(stability, best)}{edge}")
    if stability.recovery.status == "fails":
        return Fact(label, "No pricing parameter helps", remedy_sentences(stability)[0])
    if stability.equilibrium.doubt:
        return Fact(label, "Not known, as no equilibrium was found")
    none = f"Nothing, under {stability.pricing.rule} pricing"
    if stability.recovery.status == "skipped":
        none = "Nothing against small disturbances; larger shocks are not known"
    if (table := effects_of(stability.slowest)).empty:
        return Fact(label, none)
    who, parameter, effect = table.iloc[0]
    what = f"pricing.{parameter}" if who == "pricing" else f"{parameter} of {who}"
    return Fact(label, none, f"A {'smaller' if effect > 0 else 'larger'} {what} would steady the price most")
