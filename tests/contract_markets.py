"""Seeded random contract markets, and helpers that the contract tests share."""

import numpy as np

from equilibrium import Bus, Case, Consumer, Line, Market, Scenario, Supplier


def changed(case, **tables):
    return Case(**(dict(case) | tables))


def random_market(seed, model="forward", awkward=False):
    """Congested markets with small cheap suppliers, dear ones, and twins.

    `awkward` adds flat costs, blocks, minimum outputs, firms, capped consumers, buses with no
    consumer, and derated units. Without it, the market is of the papers' own form.
    """
    rng = np.random.default_rng(seed)

    def sometimes(chance):
        return awkward and rng.random() < chance

    count = int(rng.integers(1, 6))
    ends = [(int(rng.integers(i)), i) for i in range(1, count)]
    ends += [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(count // 2)]
    lines = [
        Line(name=f"L{i}", from_bus=a, to_bus=b, reactance=rng.uniform(0.05, 0.3), limit=rng.choice([40, 120, 600]))
        for i, (a, b) in enumerate(ends)
    ]
    suppliers = []
    for _ in range(rng.integers(1, 6)):
        unit = {"intercept": rng.choice([5, 20, 35, 130]) + rng.uniform(0, 5), "slope": rng.uniform(0.01, 0.2)}
        if sometimes(0.25):
            unit = {"intercept": rng.choice([10, 30]), "slope": 0}
        elif sometimes(0.25):
            unit = {"blocks": [(rng.uniform(20, 90), price) for price in np.sort(rng.uniform(5, 90, 3))]}
        unit |= {"bus": int(rng.integers(count)), "max": rng.choice([25, 150, 600]), "concern": rng.uniform(0, 1)}
        unit |= {"min": 8 * sometimes(0.2), "firm": "F" if sometimes(0.3) else None, "strategic": not sometimes(0.2)}
        suppliers += [unit] * (1 + (rng.random() < 0.25))
    consumers = []
    for bus in range(count):
        if not (bus and sometimes(0.3)):
            unit = {"bus": bus, "intercept": rng.uniform(60, 120), "slope": -rng.uniform(0.1, 0.8)}
            unit |= {"concern": rng.uniform(0, 1), "step": rng.uniform(0, 4) * (model == "futures")}
            consumers += [unit | {"max": 150 if sometimes(0.2) else None}] * (1 + (rng.random() < 0.15))
    scenarios = [
        Scenario(
            name=f"s{k}",
            wind={int(bus): rng.uniform(0, 30) for bus in rng.integers(count, size=2)},
            max={"G0": 15} if sometimes(0.05) else {},
        )
        for k in range(rng.integers(1, 7) * (model == "forward"))
    ]
    futures = {"trading_days": [0, 150, 300], "interest": rng.choice([0, 0.04, 0.3])}
    return Case(
        market=Market(model=model, **(futures if model == "futures" else {})),
        buses=[Bus(name=i) for i in range(count)],
        lines=lines,
        suppliers=[Supplier(name=f"G{i}", **unit) for i, unit in enumerate(suppliers)],
        consumers=[Consumer(name=f"D{i}", **unit) for i, unit in enumerate(consumers)],
        scenarios=scenarios,
    )
