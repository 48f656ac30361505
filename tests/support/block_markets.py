"""Markets of block bids, and plain mathematics to check the long-term model against."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import linprog

from equilibrium import Bus, Case, Consumer, Market, Supplier


def cournot(firms, steps=200, **market):
    """Equal firms with a cost of 10, on a staircase version of p = 100 − Q/10."""
    blocks = [(1000 / steps, 100 - 100 * (i + 0.5) / steps) for i in range(steps)]
    return Case(
        market=Market(model="long-term", **market),
        suppliers=[Supplier(name=f"G{i}", blocks=[(600, 10)], tau=1) for i in range(1, firms + 1)],
        consumers=[Consumer(name="D", blocks=blocks, tau=1)],
    )


def random_blocks(seed, strategic=0.8, **market):
    """Uneven steps, must-run output and a little fixed load. Even seeds have round numbers, which often tie."""
    rng = np.random.default_rng(seed)

    def blocks(count, low, high, side):
        sizes, prices = rng.uniform(10, 90, count), side * np.sort(side * rng.uniform(low, high, count))
        return np.column_stack([sizes, prices]).round(3 if seed % 2 else -1).tolist()

    suppliers = [
        Supplier(
            name=f"G{i}",
            firm=f"F{rng.integers(3)}",
            blocks=blocks(rng.integers(1, 4), -5, 60, 1),
            min=rng.choice([0, 0, 10]),
            strategic=bool(rng.random() < strategic),
        )
        for i in range(rng.integers(2, 9))
    ]
    consumers = [
        Consumer(name=f"D{i}", blocks=blocks(rng.integers(4, 12), 0, 120, -1)) for i in range(rng.integers(1, 4))
    ]
    buses = [Bus(name="market", load=rng.choice([0, sum(s.min for s in suppliers)]))]
    return Case(market=Market(model="long-term", **market), buses=buses, suppliers=suppliers, consumers=consumers)


def flexible(units):
    """Rows of MW and price above the units' minimums, cheapest first."""
    rows = []
    for unit in units:
        sizes, prices = np.array(unit.blocks).T
        rows += zip(np.diff(np.maximum(np.cumsum(sizes), unit.min), prepend=unit.min), prices, strict=True)
    return np.array(sorted(rows, key=lambda row: row[1])).reshape(-1, 2)


def units_of(case, firm):
    return [unit for unit in case.suppliers if unit.strategic and unit.firm == firm]


def offered(case, offers):
    """The flexible blocks of the price takers, and of each firm up to the MW that it offers."""
    rows = [flexible([unit for unit in case.suppliers if not unit.strategic])]
    for firm, quantity in offers.items():
        own = flexible(units_of(case, firm))
        room = quantity - sum(unit.min for unit in units_of(case, firm))
        rows.append(np.column_stack([np.diff(np.minimum(np.cumsum(own[:, 0]), room), prepend=0), own[:, 1]]))
    return np.vstack(rows).clip([0, -np.inf])


def best_welfare(case, offers, extra_load=0.0):
    """The paper's equations 1–7 as a linear program, without the must-run cost. −∞ if it is infeasible."""
    sales, bids = offered(case, offers), flexible(case.consumers)
    result = linprog(
        np.append(sales[:, 1], -bids[:, 1]),
        A_eq=[[1] * len(sales) + [-1] * len(bids)],
        b_eq=[case.buses[0].load + extra_load - sum(unit.min for unit in case.suppliers)],
        bounds=[(0, size) for size in (*sales[:, 0], *bids[:, 0])],
    )
    return -result.fun if result.success else -np.inf


def objective(case, offers, firm, theta):
    """A firm's objective on a fine grid of the quantities open to it, by way of SciPy's interpolator."""
    rivals = offered(case, {name: quantity for name, quantity in offers.items() if name != firm})
    steps, own = np.vstack([flexible(case.consumers), rivals]), flexible(units_of(case, firm))
    least = sum(unit.min for unit in units_of(case, firm))
    prices = np.unique(steps[steps[:, 0] > 1e-6, 1])[::-1]
    widths = np.array([steps[steps[:, 1] == price, 0].sum() for price in prices])
    origin = case.buses[0].load - rivals[:, 0].sum() - (sum(unit.min for unit in case.suppliers) - least)
    edges, own_edges = origin + np.cumsum(widths), least + np.cumsum(np.append(0, own[:, 0]))
    low = np.clip(origin, least, own_edges[-1])
    q = np.linspace(low, np.clip(edges[-1], low, own_edges[-1]), 20_001)
    q = np.unique([*q, *own_edges.clip(q[0], q[-1]), *edges.clip(q[0], q[-1]), np.clip(offers[firm], q[0], q[-1])])
    knots = edges - widths / 2
    if len(q) > 1:  # market power stops where the steps stop paying more than the cost; price taking starts there
        middle = (q[1:] + q[:-1]) / 2
        paid = prices[np.searchsorted(edges[:-1], middle)]
        gainful = np.sum(paid > own[np.searchsorted(own_edges[1:-1], middle), 1])
        q = q[: gainful + 1] if theta else q[gainful:]
    p = PchipInterpolator(knots, prices)(q.clip(knots[0], knots[-1])) if len(knots) > 1 else np.full(len(q), prices[0])
    area = np.append(0, np.cumsum(np.diff(q) * (p[1:] + p[:-1]) / 2))
    cost = np.interp(q, own_edges, np.append(0, np.cumsum(own[:, 0] * own[:, 1])))
    return q, theta * p * q + (1 - theta) * area - cost
