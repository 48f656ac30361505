"""Markets for the two-settlement tests, and profits worked out without that model's code."""

import numpy as np
from scipy.optimize import brentq

from equilibrium import Bus, Case, Consumer, Line, Market, Scenario, Supplier, load_case, solve


def one_bus(firms=2, slope=0.0, capacity=100.0, scenarios=(), **settings):
    """Equal firms with a marginal cost of 10 + slope · x, and a price of 100 − demand."""
    return Case(
        market=Market(model="two-settlement", **settings),
        suppliers=[Supplier(name=f"G{i}", intercept=10, slope=slope, max=capacity, tau=2) for i in range(1, firms + 1)],
        consumers=[Consumer(name="D", intercept=100, slope=-1, tau=10)],
        scenarios=scenarios,
    )


def random_market(seed, **settings):
    """A meshed grid with a spur, two zones, plants of several units, blocks, and four kinds of state."""
    rng = np.random.default_rng(seed)
    ends = [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2), (3, 4)]
    suppliers = []
    for i in range(7):
        cost, size = rng.uniform(10, 40), rng.uniform(30, 120)
        curves = [
            {"intercept": cost, "slope": 0, "max": size},
            {"intercept": cost, "slope": rng.uniform(0.05, 0.4), "max": size},
            {"blocks": [(size / 2, cost), (size / 2, cost + 15)]},
        ]
        owner = {"firm": f"F{i % 3}"} if i < 6 else {"strategic": False}
        suppliers.append(Supplier(name=f"G{i}", bus=str(rng.integers(5)), **owner, **curves[rng.integers(3)]))
    return Case(
        market=Market(model="two-settlement", **settings),
        buses=[Bus(name=str(i), zone="AB"[i > 1], weight=[0.6, 0.4, 0.5, 0.3, 0.2][i]) for i in range(5)],
        lines=[
            Line(
                name=f"L{i}",
                from_bus=str(a),
                to_bus=str(b),
                reactance=rng.uniform(0.05, 0.2),
                limit=rng.uniform(15, 70),
            )
            for i, (a, b) in enumerate(ends)
        ],
        suppliers=suppliers,
        consumers=[
            Consumer(name=f"D{i}", bus=str(i), intercept=rng.uniform(80, 120), slope=-rng.uniform(0.6, 2))
            for i in range(5)
        ],
        scenarios=[
            Scenario(name="normal", probability=0.5),
            Scenario(name="peak", probability=0.3, load_scale=1.4),
            Scenario(name="plant", probability=0.1, max={"G0": 0}),
            Scenario(name="split", probability=0.1, outage=["L5"]),
        ],
    )


def spot_profits(case, positions):
    """Expected profits by firm, from the spot model with the positions given as forward quantities. No caps."""
    buses, changes, seen = {bus.name: bus for bus in case.buses}, {}, set()
    for unit in case.suppliers:
        if unit.strategic and (unit.firm, unit.bus) not in seen:
            seen.add((unit.firm, unit.bus))
            bus = buses[unit.bus]
            changes[f"supplier.{unit.name}.forward"] = bus.weight * float(positions.loc[unit.firm, bus.zone])
    spot = {"market.model": "spot", "market.conjecture": "nodal-cournot", "market.delivery": "financial"}
    profits = {}
    for point in solve(load_case(case, spot | changes)).points.values():
        prices, quantities = point.prices, point.quantities
        for unit in case.suppliers:
            earned = prices[unit.bus] * quantities[unit.name] - cost_of(unit, quantities[unit.name])
            profits[unit.firm or unit.name] = profits.get(unit.firm or unit.name, 0) + point.probability * earned
    return profits


def cost_of(unit, output):
    if not unit.blocks:
        return output * (unit.intercept + unit.slope * output / 2)
    sizes, prices = np.array(unit.blocks).T
    return prices @ np.clip(output - (np.cumsum(sizes) - sizes), 0, sizes)


def capped_profits(case, positions):
    """Expected profits of single-unit firms at one bus under either cap, by root finding on the price and on η."""
    cost, slope, size = np.array([(unit.intercept, unit.slope, unit.max) for unit in case.suppliers]).T
    cap, demand = case.market.spot_cap or np.inf, -case.consumers[0].slope
    states = [(s.probability, s.intercept["D"]) for s in case.scenarios]

    def spot(intercept, forward):
        def supply(price):
            return np.clip((price - cost + demand * forward) / (slope + demand), 0, most)

        most = np.clip((cap - cost) / slope, 0, size)
        price = brentq(lambda price: supply(price).sum() - (intercept - price) / demand, -1e6, 1e6, xtol=1e-13)
        if price <= cap:
            return price, supply(price)
        room, missing = most - supply(cap), (intercept - cap) / demand - supply(cap).sum()
        return cap, supply(cap) + room * min(1, missing / max(room.sum(), 1e-12))

    def over_cap(eta):
        return sum(p * spot(intercept, positions + p * eta)[0] for p, intercept in states) - case.market.forward_cap

    eta = brentq(over_cap, 0, 1e4, xtol=1e-12) if case.market.forward_cap and over_cap(0) > 0 else 0
    outcomes = [(p, *spot(intercept, positions + p * eta)) for p, intercept in states]
    return sum(p * output * (price - cost - slope * output / 2) for p, price, output in outcomes)
