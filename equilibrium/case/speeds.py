"""How fast participants move: τ from whichever speed a case gives, or from the defaults."""

from collections.abc import Iterable

from equilibrium.case.market_case import Case
from equilibrium.case.schema import Consumer, Participant, Supplier
from equilibrium.runtime.wording import listed

SUPPLIER_MINUTES = 5.0
CONSUMER_MINUTES = 15.0
RAMP_SHARE = 0.05  # of capacity per minute, where there is no slope
RAMP_WITHOUT_CAPACITY = 10.0  # MW/min
RAMP_GAP = 10.0  # $/MWh: the gap between price and marginal cost at which a ramp is quoted


def response_time(participant: Participant) -> float | None:
    """The minutes, given or default, for which τ = minutes × |slope|. None if τ does not follow the slope.

    For points and curves, the slope is that of the tangent at the equilibrium. Blocks have a response time only
    if they are given one, and it refers to their mean slope.
    """
    if participant.blocks:
        return participant.response_time or None
    if _is_given(participant) or not (participant.slope or participant.curved):
        return None
    return participant.response_time or (SUPPLIER_MINUTES if isinstance(participant, Supplier) else CONSUMER_MINUTES)


def inertia(participant: Participant) -> float:
    """τ, in $/MWh per MW/min. For points and curves with a response time, this is τ where the tangent is flat."""
    if _is_given(participant) and not participant.ramp:
        return participant.tau or 0.0
    if not participant.curved and (minutes := response_time(participant)):
        return minutes * (_mean_slope(participant.blocks) if participant.blocks else abs(participant.slope or 0))
    return RAMP_GAP / (participant.ramp or RAMP_SHARE * _span(participant) or RAMP_WITHOUT_CAPACITY)


def _mean_slope(blocks: tuple[tuple[float, float], ...]) -> float:
    """From the middle of the first block to that of the last, so that blocks cut from a line have the line's slope.

    With one price it is `RAMP_GAP` over all their MW, which they then cover in their response time at that gap.
    """
    (first, start), (last, end), total = blocks[0], blocks[-1], sum(size for size, _ in blocks)
    return abs(end - start) / (total - (first + last) / 2) if start != end else RAMP_GAP / total


def speed_assumptions(case: Case) -> list[str]:
    """One sentence for each default speed in use."""
    defaulted: dict[str, list[str]] = {}
    flat: dict[str, list[str]] = {}
    for participant in case.participants:
        if has_default_speed(participant):
            defaulted.setdefault(_default(participant), []).append(participant.name)
        if participant.curved and response_time(participant):
            flat.setdefault(_default_ramp(participant), []).append(participant.name)
    sentences = [f"No speed is given for {listed(names, 4)}: assumed {rule}." for rule, names in defaulted.items()]
    sentences += [
        f"For {listed(names, 4)}, the response time refers to the curve's tangent at the equilibrium. "
        f"Where that is flat, assumed {ramp}."
        for ramp, names in flat.items()
    ]
    if stepped := [p.name for p in case.participants if p.blocks and p.response_time]:
        sentences.append(
            f"For {listed(stepped, 4)}, the response time refers to the blocks' mean slope. "
            f"Blocks of one price cover all their MW in that time, at a gap of {RAMP_GAP:g} $/MWh."
        )
    return sentences


def default_speeds(participants: Iterable[Participant]) -> dict[str, list[str]]:
    """Each default speed in a word or two, with those who have it."""
    names: dict[str, list[str]] = {}
    for participant in filter(has_default_speed, participants):
        minutes = response_time(participant)
        ramp = f"{RAMP_SHARE:.0%} a minute" if _span(participant) else f"{RAMP_WITHOUT_CAPACITY:g} MW/min"
        names.setdefault(f"{minutes:g} minutes" if minutes else ramp, []).append(participant.name)
    return names


def chases_clearings(participant: Participant) -> bool:
    """Whether it follows the price between periodic clearings. If not, it is dispatched."""
    return isinstance(participant, Consumer) if participant.chases is None else participant.chases


def has_default_speed(participant: Participant) -> bool:
    return participant.tau is None and participant.ramp is None and participant.response_time is None


def chaser_speeds(case: Case) -> str:
    """Where the speeds of those who chase periodic clearings come from, as a phrase."""
    chasers = list(filter(chases_clearings, case.participants))
    noun = "consumers" if all(isinstance(p, Consumer) for p in chasers) else "chasers"
    if not (unstated := list(filter(has_default_speed, chasers))):
        return f"the {noun}' speeds as the case gives them"
    who = noun if len(unstated) == len(chasers) else f"{len(unstated):,} of {len(chasers):,} {noun}"
    return f"{who} assumed to have {listed(dict.fromkeys(_default(c).split(' (')[0] for c in unstated))}"


def _is_given(participant: Participant) -> bool:
    """Whether τ is a number of its own. A response time of zero is a τ of zero, whatever the slope."""
    return participant.tau is not None or participant.ramp is not None or participant.response_time == 0


def _span(participant: Participant) -> float:
    span = participant.capacity - min(participant.min, 0)
    return span if span < float("inf") else 0.0


def _default(participant: Participant) -> str:
    if minutes := response_time(participant):
        return f"a response time of {minutes:g} minutes (τ = {minutes:g} × |slope|)"
    return _default_ramp(participant)


def _default_ramp(participant: Participant) -> str:
    ramp = f"{RAMP_SHARE:.0%} of capacity a minute" if _span(participant) else f"{RAMP_WITHOUT_CAPACITY:g} MW/min"
    return f"a ramp of {ramp} at a gap of {RAMP_GAP:g} $/MWh"
