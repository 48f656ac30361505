"""How fast participants move: τ from whichever speed a case gives, or from the defaults."""

from equilibrium.case.market_case import Case
from equilibrium.case.schema import Participant, Supplier
from equilibrium.runtime.wording import listed

SUPPLIER_MINUTES = 5.0
CONSUMER_MINUTES = 15.0
RAMP_SHARE = 0.05  # of capacity per minute, where there is no slope
RAMP_WITHOUT_CAPACITY = 10.0  # MW/min
RAMP_GAP = 10.0  # $/MWh: the gap between price and marginal cost at which a ramp is quoted


def response_time(participant: Participant) -> float | None:
    """The minutes, given or default, for which τ = minutes × |slope|. None if τ does not follow the slope.

    For points and curves, the slope is that of the tangent at the equilibrium.
    """
    if participant.tau or participant.ramp or not (participant.slope or participant.curved):
        return None
    return participant.response_time or (SUPPLIER_MINUTES if isinstance(participant, Supplier) else CONSUMER_MINUTES)


def inertia(participant: Participant) -> float:
    """τ, in $/MWh per MW/min. For points and curves with a response time, this is τ where the tangent is flat."""
    if participant.tau:
        return participant.tau
    if participant.slope and (minutes := response_time(participant)):
        return minutes * abs(participant.slope)
    return RAMP_GAP / (participant.ramp or RAMP_SHARE * _span(participant) or RAMP_WITHOUT_CAPACITY)


def follows_slope(participant: Participant) -> bool:
    """Whether τ is tied to the slope, so that resizing the participant keeps its response time."""
    return bool(participant.slope) and not (participant.tau or participant.ramp)


def speed_assumptions(case: Case) -> list[str]:
    """One sentence for each default speed in use."""
    defaulted: dict[str, list[str]] = {}
    flat: dict[str, list[str]] = {}
    for participant in case.participants:
        if not (participant.tau or participant.ramp or participant.response_time):
            defaulted.setdefault(_default(participant), []).append(participant.name)
        if participant.curved and response_time(participant):
            flat.setdefault(_default_ramp(participant), []).append(participant.name)
    return [f"No speed is given for {listed(names, 4)}: assumed {rule}." for rule, names in defaulted.items()] + [
        f"For {listed(names, 4)}, the response time refers to the curve's tangent at the equilibrium. "
        f"Where that is flat, assumed {ramp}."
        for ramp, names in flat.items()
    ]


def consumer_speeds(case: Case) -> str:
    """Where the consumers' speeds come from, as a phrase."""
    unstated = [c for c in case.consumers if not (c.tau or c.ramp or c.response_time)]
    if not unstated:
        return "the consumers' speeds as the case gives them"
    who = (
        "consumers"
        if len(unstated) == len(case.consumers)
        else f"{len(unstated):,} of {len(case.consumers):,} consumers"
    )
    return f"{who} assumed to have {listed(dict.fromkeys(_default(c).split(' (')[0] for c in unstated))}"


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
