"""What a sequence assumes, and what is unusual about one of its periods."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.case.sequence_checks import ramp_limited
from equilibrium.clearing.sequence_clearing import Schedule
from equilibrium.models.sequence.windows import overlap_of
from equilibrium.runtime.wording import counted, listed
from equilibrium.solvers.arrays import Bools, max_abs
from equilibrium.solvers.tolerances import TOUCHING


def sequence_assumptions(case: Case, count: int, firms: bool) -> Iterator[str]:
    market, ramps = case.market, ramp_limited(case)
    unstated = " A period with no `hours` lasts one." * (not case.scenarios or not all(s.hours for s in case.scenarios))
    if not (case.storage or ramps):
        yield f"No store or ramp limit links the consecutive periods, so each is cleared by itself.{unstated}"
        return
    if windows := bool(market.window and market.window < count):
        yield (
            f"The {counted(count, 'period')} are cleared in windows of {market.window}, of which the last "
            f"{overlap_of(market)} are cleared again in the next. A window knows nothing of later prices.{unstated}"
        )
    else:
        yield f"One program clears the sequence of {counted(count, 'period')}, with perfect foresight.{unstated}"
    if case.storage:
        yield (
            "Stores take the price. Within a period the value of stored energy is held: a store buys below it and "
            "sells above it, after losses and costs, and its level sets no limit."
        )
    if cyclic := [store.name for store in case.storage if store.initial is None]:
        yield f"With no initial level, {listed(cyclic, 4)} must end where it began" + (
            ", and plan to end each window with as much." if windows else "."
        )
    if free := [store.name for store in case.storage if store.initial is not None and store.final is None]:
        yield f"With no final level, the energy left in {listed(free, 4)} at the end is worth nothing."
    if ramps:
        yield (
            "A ramp limit allows its MW/min over a period's length, on the way into that period. Where one binds, "
            "towards the period before or the one after, it is a limit like any other."
        )
    if firms:
        stores = " take the stores' schedule as given, and" * bool(case.storage)
        yield f"Firms{stores} expect their output in one period to move no price in another."


def _stores(case: Case, chosen: Bools) -> list[str]:
    return [store.name for store in compress(case.storage, chosen)]


def loose_value_assumptions(case: Case, loose: Bools) -> Iterator[str]:
    """`loose` is periods by stores."""
    if loose.any():
        names = listed(_stores(case, np.asarray(loose.any(axis=0))), 4)
        yield (
            f"In some periods the value of the energy in {names} is not unique. The middle of its valid range, within "
            "that of the prices, is taken."
        )


def period_warnings(case: Case, schedule: Schedule, period: int) -> Iterator[str]:
    """The words are the same in every period, so that a report lists each warning once."""
    if schedule.loose_prices is not None and schedule.loose_prices[period].any():
        buses = schedule.window.states[period].network.buses
        loose = np.flatnonzero(np.broadcast_to(schedule.loose_prices[period], len(buses)))
        yield (
            f"Prices are not unique at {listed(f'bus {buses[bus]}' for bus in loose)}. The valid prices nearest "
            "zero over the sequence are shown."
        )
    both = schedule.operation[:2, period].min(axis=0) > TOUCHING * max_abs(schedule.quantities[period])
    if both.any():
        yield (
            f"Charging and discharging at once pays for {listed(_stores(case, both))}, "
            "which wastes energy that has no value. A single battery can do that only by alternating; see `charge` "
            "and `discharge` in the storage table."
        )
