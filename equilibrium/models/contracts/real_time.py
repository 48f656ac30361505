"""The second settlement: a real-time market in which the day-ahead schedule is everyone's position."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from equilibrium.models.attempts import Attempts
from equilibrium.models.spot import spot_point
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.results.unsolved import Unsolved
from equilibrium.runtime.progress import tracked


def in_real_time(
    day_ahead: Mapping[str, OperatingPoint], keep_going: bool
) -> tuple[dict[str, OperatingPoint], dict[str, Unsolved]]:
    """The real-time points, and those that have no answer."""
    attempts = Attempts(len(day_ahead), "the real-time market at '{}'", keep_going)
    return attempts.apart(
        attempts.at(position, point.name, point.probability, partial(_real_time_point, point))
        for position, point in enumerate(tracked(day_ahead.values(), "real time"))
    )


def _real_time_point(point: OperatingPoint) -> OperatingPoint:
    case, schedule = point.case, point.description.clearing
    physical = np.full(len(schedule.quantities), case.market.delivery == "physical")
    state = replace(point.description.state, forward=schedule.quantities, physical=physical)
    return spot_point(case, point.name, point.probability, state, "residual", schedule)
