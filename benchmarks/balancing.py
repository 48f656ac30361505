"""The `balancing` rule: ten areas with 2,000 chasers, and an hour with swings near 1 Hz."""

from collections.abc import Iterator

import numpy as np
from harness import Row, timed

from dynamics import analyse, simulate
from equilibrium import Area, Bus, Case, Consumer, Line, Market, Pricing, Supplier, load_case, solve

AREAS, CHASERS = 10, 2000


def ten_areas() -> Case:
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
                slope=-random.uniform(10, 30),
                response_time=random.uniform(1, 30),
            )
            for k in range(CHASERS)
        ],
    )


def margins() -> Iterator[Row]:
    market = solve(ten_areas())
    for label, timing in (("each minute", {"interval": 1, "delay": 2}), ("continuously", {})):

        def timings(timing=timing):
            result = analyse(market, Pricing(rule="balancing", **timing)).worst
            return result, result.margins

        def all_five():
            coupling = timings()[0].coupling
            return coupling.reserve_slope, coupling.frequency_price, coupling.chasing_demand

        about = f"balancing, {AREAS} areas and {CHASERS:,} chasers, priced {label}"
        yield Row(f"{about}: verdict, delay and interval margins", timed(timings, most=2)[0])
        yield Row(f"{about}: also the margins on both slopes and on demand", timed(all_five, most=1)[0])


def hour() -> Iterator[Row]:
    for name, settings in (("publish-faster", []), ("unstable-together", ["area.Home.frequency_price=1000"])):
        market = solve(load_case(name, settings))
        seconds, _ = timed(lambda market=market: simulate(market, 60), most=2)
        yield Row(f"balancing, an hour of {name}{', made stable' * bool(settings)}", seconds)
