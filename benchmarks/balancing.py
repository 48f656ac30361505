"""The `balancing` rule: ten areas with 2,000 chasers, and an hour with swings near 1 Hz."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Row, timed

from dynamics import analyse, simulate
from equilibrium import Area, Bus, Case, Consumer, Equilibrium, Line, Market, Pricing, Supplier, load_case, solve

AREAS, CHASERS = 10, 2000


def ten_areas(chasers: int = CHASERS) -> Case:
    random, names = np.random.default_rng(0), [f"A{i}" for i in range(AREAS)]
    return Case(
        market=Market(conjecture="price-taker"),
        areas=[Area(name=name, reserve_slope=random.uniform(0.1, 0.3)) for name in names],
        buses=[Bus(name=name, area=name, load=random.uniform(5000, 30000)) for name in names],
        lines=[Line(name=f"T{i}", from_bus=names[i - 1], to_bus=names[i], reactance=0.01) for i in range(AREAS)],
        suppliers=[Supplier(name=f"G{name}", bus=name, intercept=20, slope=0.003, chases=False) for name in names],
        consumers=[
            Consumer(
                name=f"D{k}",
                bus=names[k % AREAS],
                intercept=200,
                slope=-random.uniform(10, 30) * chasers / CHASERS,
                response_time=random.uniform(1, 30),
            )
            for k in range(chasers)
        ],
    )


def all_margins(market: Equilibrium, pricing: Pricing) -> tuple[object, ...]:
    result = analyse(market, pricing).worst
    coupling = result.coupling
    return result.verdict, result.margins, coupling.reserve_slope, coupling.frequency_price, coupling.chasing_demand


def margins() -> Iterator[Row]:
    market = solve(ten_areas())
    for label, timing in (("each minute, two late", {"interval": 1, "delay": 2}), ("continuously", {})):
        seconds, _ = timed(partial(all_margins, market, Pricing(rule="balancing", **timing)), budget=4, most=2)
        work = f"`balancing` verdict and five margins, {AREAS} areas, {CHASERS:,} chasers, priced {label}"
        yield Row(work, seconds, most_seconds=2)


def hour() -> Iterator[Row]:
    for name, settings in (("publish-faster", []), ("unstable-together", ["area.Home.frequency_price=1000"])):
        market = solve(load_case(name, settings))
        seconds, _ = timed(lambda market=market: simulate(market, 60), most=2)
        work = f"an hour of `{name}`{', made stable' * bool(settings)}"
        yield Row(work, seconds, most_seconds=1)
