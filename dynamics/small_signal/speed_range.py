"""The margins at either end of the speeds that are not known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dynamics.rules.base import PricingRule
from dynamics.rules.margins import Margins
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import Case, Consumer
from equilibrium.case.schema import Participant
from equilibrium.case.speeds import CONSUMER_MINUTES, SUPPLIER_MINUTES, has_default_speed, inertia, response_time

PLAUSIBLE_MINUTES = (1.0, 30.0)  # the response times over which margins are given, where a speed is a default


@dataclass(frozen=True)
class SpeedRange:
    """The tightest margins and the worst verdict, with every uncertain speed at its quickest and at its slowest."""

    quick: Margins
    slow: Margins
    verdicts: tuple[str, str]


def speed_range(case: Case, sides: Sequence[Linearisation], rule: PricingRule) -> SpeedRange | None:
    """None if every speed that counts is given, with no range."""
    factors = np.array([_factors(p) if rule.has_pace(p) else (1.0, 1.0) for p in case.participants]).T
    if (factors == 1).all():
        return None
    quick, slow = ([replace(side, tau=side.tau * end[side.free]) for side in sides] for end in factors)
    verdicts = rule.worst_spectrum(quick, brief=True).verdict, rule.worst_spectrum(slow, brief=True).verdict
    return SpeedRange(Margins.tightest(map(rule.margins, quick)), Margins.tightest(map(rule.margins, slow)), verdicts)


def _factors(participant: Participant) -> tuple[float, float]:
    """What τ is multiplied by at either end. Without a slope, its present τ counts as the default response time."""
    ends = participant.response_time_range or (PLAUSIBLE_MINUTES if has_default_speed(participant) else None)
    if not ends or not (tau := inertia(participant)):
        return 1.0, 1.0
    minutes = tau / abs(participant.slope) if participant.slope else response_time(participant)
    minutes = minutes or (CONSUMER_MINUTES if isinstance(participant, Consumer) else SUPPLIER_MINUTES)
    return ends[0] / minutes, ends[1] / minutes
