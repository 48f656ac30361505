"""Remedies in words, with what the search for a shock margin made of each."""

import math

from dynamics.large_signal.recovery import largest_pulse
from dynamics.report.recovery import pulse_size
from dynamics.report.wording import duration
from dynamics.rules.registry import rule_of
from dynamics.studies.analysis import Analysis
from dynamics.studies.local_remedies import Remedy
from equilibrium.runtime.wording import listed

LONGEST_PATH = 120  # characters that a sentence spells out
AT_THE_EDGE = "Values given here are only just enough: go further, to leave a margin."


def remedy_sentences(stability: Analysis) -> list[str]:
    if stability.remedies:
        actions = [("Or " if i else "") + remedy_action(remedy, not i) for i, remedy in enumerate(stability.remedies)]
        first, *others = (
            f"{action} ({remedy_note(remedy)}). {remedy_outcome(stability, remedy)}."
            for action, remedy in zip(actions, stability.remedies, strict=True)
        )
        return [first + f" {AT_THE_EDGE}" * (stability.remedies[0].boundary is not None), *others]
    if stability.verdict == "unstable":
        return [rule_of(stability.pricing).without_remedy]
    return ["No single change that was tried makes it return from every pulse."] * (
        stability.recovery.status == "fails"
    )


def remedy_action(remedy: Remedy, capital: bool = True) -> str:
    if remedy.boundary is not None:
        return f"{'Set' if capital else 'set'} {remedy.path} to {remedy.value:g}"
    table, _, pattern = remedy.path.removesuffix(".chases").partition(".")
    names = pattern.split("|")
    who = f"the {len(names):,} largest chasers, {listed(names, 3)}," if len(names) > 3 else listed(names)
    everyone = f"every {table.replace('storage', 'store')}"
    return f"{'Let' if capital else 'let'} {everyone if pattern == '*' else who} bid instead of chase"


def remedy_note(remedy: Remedy) -> str:
    if remedy.boundary is not None:
        return f"now {remedy.present:g}"
    return f"--set '{remedy.path}=false'" if len(remedy.path) <= LONGEST_PATH else "the JSON report has the --set path"


def remedy_outcome(stability: Analysis, remedy: Remedy) -> str:
    lead = f"Analysed again, the market is then {remedy.verdict}"
    if remedy.growth_rate and remedy.growth_rate < 0 and stability.verdict == "unstable":
        minutes = math.log(2) / -remedy.growth_rate
        lead += f" (a disturbance takes {duration(minutes)} to halve)"
    if remedy.recovery == "fails":
        size = f"a pulse of {pulse_size(remedy.shock_margin)}" if remedy.shock_margin else "every larger shock"
        return f"{lead}, but that is not safe: it does not return from {size}"
    if remedy.recovery == "skipped":
        where = " at every point" * (len(stability.points) > 1)
        return f"{lead}, but it was not shown to return from larger shocks{where}"
    if remedy.recovery == "proved":
        return f"{lead}, and is proved to return from any shock"
    return f"{lead}, and returned from pulses of up to {pulse_size(largest_pulse(stability.pricing))}"
