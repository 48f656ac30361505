"""Markets with links."""

import numpy as np
from markets import random_case

from equilibrium import Bus, Case, Consumer, Link, Market, Supplier


def edited(case, **tables):
    return Case(**dict(case) | tables)


def linked_case(seed, conjecture="price-taker", share=0.7, lossy=0.5, one_way=0.15, **options):
    """A random meshed network in which a `share` of the lines are links, some of them lossy, costly or one way."""
    case, rng = random_case(seed, conjecture, **options), np.random.default_rng([seed, 1])
    lines, links = [], []
    for line in case.lines:
        if rng.random() >= share:
            lines.append(line)
            continue
        keys = {"min": 0} if rng.random() < one_way else {}
        if rng.random() < lossy:
            keys |= {"efficiency": rng.choice([1, rng.uniform(0.85, 0.99)]), "cost": rng.choice([0, rng.uniform(0, 3)])}
        links.append(Link(name=line.name, from_bus=line.from_bus, to_bus=line.to_bus, max=line.limit / 2, **keys))
    return edited(case, lines=lines, links=links)


def two_zones(*links, conjecture="price-taker", **tables):
    """Cheap A and dear B. With no limit, 200 MW flow from A to B at 40 $/MWh; apart, they pay 28 and 52."""
    return Case(
        **{
            "market": Market(conjecture=conjecture),
            "buses": [Bus(name="A"), Bus(name="B")],
            "links": [Link(**{"name": f"K{i}", "from": "A", "to": "B"} | keys) for i, keys in enumerate(links, 1)],
            "suppliers": [
                Supplier(name="GA", bus="A", intercept=10, slope=0.1, tau=0.2),
                Supplier(name="GB", bus="B", intercept=30, slope=0.1, tau=0.3),
            ],
            "consumers": [
                Consumer(name="DA", bus="A", intercept=55, slope=-0.15, tau=1),
                Consumer(name="DB", bus="B", intercept=85, slope=-0.15, tau=1.5),
            ],
        }
        | tables
    )
