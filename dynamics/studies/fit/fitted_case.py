"""A case that holds the fitted demand, cleared at the data's interval."""

from typing import Any

import numpy as np

from dynamics.rules.registry import rule_of
from dynamics.studies.fit.estimates import Estimates
from dynamics.studies.fit.response import LONGEST
from equilibrium import Case, CaseError, Consumer, Market, Supplier

NAME = "Responsive"


def fitted_case(found: Estimates, supply: Case | None = None) -> Case:
    """With the user's own `supply`, or else a straight offer curve at the observed slope.

    The consumer is the change in demand from its level at the median price, so that it can be added to any load.
    """
    history = found.history
    price, load = _rounded(np.nanmedian(history.prices.clip(*found.clip))), _rounded(np.nanmean(history.demand))
    case = supply or _estimated_supply(found, price, load)
    if case.market.model != "spot" or case.crossings:
        raise CaseError(f"--case: '{case.name}' should be a spot market with suppliers of its own")
    buses, notes, cautions = list(case.buses), [], []
    if not (case.consumers or any(bus.load for bus in buses) or any(s.load for s in case.scenarios)):
        if len(buses) > 1:
            raise CaseError(f"--case: '{case.name}' has several buses and no load; say where the load is")
        buses = [buses[0].model_copy(update={"load": load})]
        notes.append(f"The fixed load is the data's mean demand, {load:g} MW.")
    consumers = []
    if found.responds:
        consumers = [_consumer(found, case, price)]
        notes += _about_consumer(found, consumers[0], len(buses))
        if case.consumers:
            cautions.append(
                f"The case's own consumers are kept beside {consumers[0].name}, which may count some twice."
            )
    else:
        cautions.append("The data's response to the price cannot be told from zero, so no consumer was fitted.")
    pricing = rule_of(case.pricing, check=False).cleared_every(history.interval)
    changes: dict[str, Any] = {"buses": buses, "consumers": (*case.consumers, *consumers), "pricing": pricing}
    changes |= {"notes": (*case.notes, *notes), "cautions": (*case.cautions, *cautions)}
    return Case(**dict(case) | changes)


def _estimated_supply(found: Estimates, price: float, load: float) -> Case:
    slope, (low, high) = max(_rounded(found.offer_slope), 0.0), found.offer_slope_range
    return Case(
        name=found.history.region or "fitted",
        description="Demand fitted to published prices, and an estimate of the supply.",
        notes=(
            f"The supply is an estimate, not the offers: a straight line through the mean demand at the median price, "
            f"{price:g} $/MWh. Its slope, {slope:.3g} $/MWh per MW, is the mean rise of the price with a surprise in "
            f"demand ({low:.3g} to {high:.3g}). Real offers are steps, and some hours are far steeper.",
        ),
        market=Market(conjecture="price-taker"),
        suppliers=[
            Supplier(name="Supply", intercept=round(price - slope * load, 6), slope=slope, min=min(0.0, 2 * load))
        ],
    )


def _consumer(found: Estimates, case: Case, price: float) -> Consumer:
    size, (cheapest, dearest), taken = -found.response, found.clip, {p.name for p in case.participants}
    slowest = LONGEST * found.interval
    times = np.nan_to_num(
        np.array([found.projections.time[0] * found.interval, *(found.response_time_range or ())], float), nan=slowest
    )
    time, low, high = (_rounded(value) for value in np.clip(times, found.shortest_time, slowest))
    loads = {
        bus.name: bus.load + sum(c.nominal_load or 0 for c in case.consumers if c.bus == bus.name) for bus in case.buses
    }
    return Consumer(
        name=next(name for name in (NAME, *(f"{NAME} {i + 2}" for i in range(len(taken)))) if name not in taken),
        bus=max(loads, key=loads.__getitem__) if len(loads) > 1 else None,
        intercept=price,
        slope=_rounded(-1 / size),
        min=_rounded(size * (price - dearest)),
        max=_rounded(size * (price - cheapest)),
        response_time=time,
        response_time_range=(min(low, time), max(high, time)),
    )


def _about_consumer(found: Estimates, consumer: Consumer, buses: int) -> list[str]:
    (low, high), times = found.response_range, found.history.times
    notes = [
        f"{consumer.name} is the change in demand from its level at {consumer.intercept:g} $/MWh, fitted to data from "
        f"{times[0]:%Y-%m-%d} to {times[-1]:%Y-%m-%d}: {found.response:.3g} MW per $/MWh ({low:.3g} to {high:.3g}). "
        f"It stops at {found.clip[0]:g} and {found.clip[1]:g} $/MWh, beyond which nothing was measured."
    ]
    if found.response_time is None:
        notes.append(f"The data cannot show its response time; {consumer.response_time:g} minutes is their limit.")
    if buses > 1:
        notes.append(f"It is placed at bus {consumer.bus}, which has the largest load.")
    return notes


def _rounded(value: float | np.floating) -> float:
    return float(f"{value:.4g}")
