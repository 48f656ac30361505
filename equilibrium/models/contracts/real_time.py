"""The second settlement: a real-time market in which the day-ahead schedule is everyone's position."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from equilibrium.models.spot import spot_point
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked


def in_real_time(day_ahead: Mapping[str, OperatingPoint]) -> dict[str, OperatingPoint]:
    points = {}
    for name, point in tracked(day_ahead.items(), "real time"):
        case, schedule = point.case, point.description.clearing
        physical = np.full(len(schedule.quantities), case.market.delivery == "physical")
        state = replace(point.description.state, forward=schedule.quantities, physical=physical)
        try:
            points[name] = spot_point(case, name, point.probability, state, "residual", schedule)
        except NoEquilibrium as error:
            raise NoEquilibrium(f"the real-time market at '{name}': {error}") from None
    return points
