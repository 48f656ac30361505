"""Seeded markets with steps, and pulses followed by plain simulation."""

import numpy as np
from support.markets import grid_file

from dynamics import simulate
from equilibrium import Bus, Case, Consumer, Market, Pricing, Scenario, Shock, Supplier, load_case

TALLY_GRIDS = ("case24_ieee_rts", "case30pwl", "case39", "case_RTS_GMLC")
TALLY_LEVELS = (0.6, 0.7, 0.8, 0.9, 1.0)


def stepped_market(seed, **pricing):
    """One price, with blocks, slopes, market power, and straight, flat, stepped and bent demand."""
    rng = np.random.default_rng(seed)
    suppliers = [Supplier(name="peak", intercept=90, slope=0.3, max=rng.choice([60, 2000]), strategic=False)]
    for i in range(rng.integers(2, 5)):
        blocks = [(rng.uniform(40, 160), price) for price in np.sort(rng.uniform(5, 90, 3))]
        sloped = {"intercept": rng.uniform(5, 50), "slope": rng.uniform(0.01, 0.2), "max": rng.uniform(150, 400)}
        curve = {"blocks": blocks} if rng.random() < 0.6 else sloped
        suppliers.append(Supplier(name=f"G{i}", rho=rng.choice([0, 0, -0.03]), **curve))
    consumers = []
    for i in range(rng.integers(1, 4)):
        top, size = rng.uniform(60, 140), rng.uniform(80, 300)
        curves = [
            {"intercept": top, "slope": -top / size},
            {"intercept": top, "slope": -top / size, "max": size / 2},
            {"intercept": top / 2, "slope": 0, "max": size},
            {"blocks": [(size / 2, top), (size / 2, top / 3)]},
            {"points": [(0, top), (size / 3, top / 2), (size, top / 4)]},
        ]
        consumers.append(Consumer(name=f"D{i}", tau=rng.uniform(1, 4), **curves[rng.choice([0, 0, 0, 1, 2, 3, 4])]))
    return Case(
        market=Market(conjecture="price-taker"),
        pricing=Pricing(**{"rule": "periodic", "interval": 10} | pricing),
        buses=[Bus(name="market", load=rng.uniform(150, 300))],
        suppliers=suppliers,
        consumers=consumers,
    )


def tally_grid(name, levels=TALLY_LEVELS):
    settings = ["grid.elasticity=0.3", "consumer.*.response_time=5", "pricing.rule=periodic", "pricing.interval=15"]
    scenarios = [Scenario(name=f"{level:g}", load_scale=level) for level in levels]
    return Case(**dict(load_case(grid_file(name), settings)) | {"scenarios": scenarios})


def after_pulse(point, share, minutes, until, pricing=None):
    """For a case whose consumers stand for no bus's load."""
    state, buses = point.description.state, point.prices.index
    extra = share * state.consumption(point.quantities.to_numpy())
    loads = (dict(zip(buses, load.tolist(), strict=True)) for load in (state.load + extra, state.load))
    shocks = [Shock(at=at, load=load) for at, load in zip((0, minutes), loads, strict=True)]
    return simulate(point, until, shocks=shocks, pricing=pricing, samples=201)


def after_scaling(point, factor, minutes=45, until=900):
    return simulate(point, until, shocks=[Shock(at=0, load_scale=factor), Shock(at=minutes, load_scale=1)], samples=2)


def last_gap(run):
    """The farthest that any price is from its rest, in the last tenth of a run."""
    return (run.prices.loc[0.9 * run.prices.index[-1] :] - run.point.prices).abs().max().max()
