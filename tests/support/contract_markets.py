"""Seeded random contract markets, and helpers that the contract tests share."""

import numpy as np
from scipy.optimize import minimize

from equilibrium import Bus, Case, Consumer, Line, Market, Scenario, Supplier, solve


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


def as_spot(case, positions, scenarios):
    """The day-ahead market by the spot model, with the suppliers' positions given."""
    suppliers = [
        Supplier(**dict(supplier) | {"forward": min(positions[supplier.name], supplier.capacity)})
        for supplier in case.suppliers
    ]
    market = Market(conjecture="cournot", delivery=case.market.delivery)
    return solve(changed(case, market=market, suppliers=suppliers, scenarios=scenarios))


class PaperRound:
    """One round as the papers write it: each player's objective (equations 7 and 14) in its own variables.

    `held` is the positions before the round, and `last` the settlement price before it.
    """

    def __init__(self, case, contracts, scenarios, weights, held=0.0, last=0.0, growth=1.0):
        self.case, self.weights, self.last, self.growth = case, weights, last, growth
        self.shape = n, m = len(case.suppliers), len(case.consumers)
        self.alpha, self.epsilon = (
            contracts[f"{side}_intercept"].to_numpy().reshape(n, m) for side in ("supplier", "consumer")
        )
        self.slope = np.array([abs(p.slope) for p in case.participants])
        self.held = held + np.zeros(n + m)
        positions = self._contracts(self.alpha, self.epsilon)[2]
        spot = as_spot(case, dict(zip((p.name for p in case.participants), positions, strict=True)), scenarios)
        self.interior = not any(c.name in p.at_limit for p in spot.points.values() for c in case.consumers)
        self.intercept = np.array(
            [[s.intercept.get(p.name, p.intercept) for p in case.participants] for s in scenarios]
        )
        self.wind = np.array([sum(s.wind.values()) for s in scenarios])
        self.offers = spot.quantities.to_numpy()[:, :n] - positions[:n]
        prices = spot.prices[[p.bus for p in case.participants]].to_numpy()
        self.wheeling = prices - prices[:, :1]

    def _contracts(self, alpha, epsilon):
        """Equations 1 and 2, then the positions and each player's receipts (13 and 18)."""
        b, d = self.slope[: self.shape[0], None], self.slope[self.shape[0] :]
        quantity, price = (epsilon - alpha) / (b + d), (b * epsilon + d * alpha) / (b + d)
        if self.case.market.model == "forward":
            quantity = np.maximum(quantity, 0)
        settlement = price.mean()
        positions = self.held + np.concatenate([quantity.sum(1), quantity.sum(0)])
        marked = quantity * (price - settlement)
        marked = np.concatenate([marked.sum(1), marked.sum(0)]) + (self.last - settlement) * self.held
        return quantity, price, positions, settlement * positions + self.growth * marked

    def objective(self, k, alpha, epsilon, offers):
        n = self.shape[0]
        *_, positions, receipts = self._contracts(alpha, epsilon)
        # Equations 9 to 11: the hub price at which the consumers take all that is produced.
        d, total = self.slope[n:], offers.sum(1) + positions[n:].sum() + self.wind
        hub = (((self.intercept - self.wheeling)[:, n:] / d).sum(1) - total) / (1 / d).sum()
        price, intercept, slope = hub + self.wheeling[:, k], self.intercept[:, k], self.slope[k]
        if k < n:
            x = offers[:, k] + positions[k]
            profit = price * offers[:, k] + receipts[k] - intercept * x - slope * x**2 / 2
        else:
            x = (intercept - price) / slope
            profit = intercept * x - slope * x**2 / 2 - price * (x - positions[k]) - receipts[k]
        return self.weights[:, k] @ profit

    def gain(self, k):
        """What player k gains by its best reply, sought from elsewhere, as a share of the market's turnover."""
        (n, m), count = self.shape, len(self.offers)
        size = np.abs(self.offers).mean() + np.abs(self._contracts(self.alpha, self.epsilon)[2]).mean() + 1
        turnover = size * self.intercept[:, n:].mean()

        def choices(v):
            alpha, epsilon, offers = self.alpha.copy(), self.epsilon.copy(), self.offers.copy()
            if k < n:
                alpha[k] = epsilon[k] - size * v[:m] * (self.slope[k] + self.slope[n:])
                offers[:, k] = size * v[m:]
            else:
                epsilon[:, k - n] = alpha[:, k - n] + size * v * (self.slope[:n] + self.slope[k])
            return alpha, epsilon, offers

        def room(v):
            return (self.case.suppliers[k].max - self.held[k]) / size - v[:m].sum() - v[m:]

        least = 0 if self.case.market.model == "forward" else None
        bounds = [(least, None)] * m + [(0, None)] * count if k < n else [(least, None)] * n
        best = minimize(
            lambda v: -self.objective(k, *choices(v)) / turnover,
            np.full(len(bounds), 0.01),
            method="SLSQP",
            jac="3-point",
            bounds=bounds,
            constraints=[{"type": "ineq", "fun": room}] if k < n else [],
            options={"ftol": 1e-15, "maxiter": 400},
        )
        return -best.fun - self.objective(k, self.alpha, self.epsilon, self.offers) / turnover


def scenario_weights(market):
    """Scenarios by players."""
    case = market.case
    rank = market.without_contracts.prices.mean(axis=1).round(9).rank(method="first").to_numpy() - 1
    chance = np.array([point.probability for point in market.points.values()])
    share = 1 if case.market.concern_weight is None else case.market.concern_weight
    columns = []
    for player in case.participants:
        worry = chance * np.exp(-player.concern * (rank if player in case.suppliers else len(rank) - 1 - rank))
        columns.append((1 - share) * chance + share * worry / worry.sum())
    return np.transpose(columns)


def forward_round(market):
    return PaperRound(market.case, market.contracts, market.case.scenarios, scenario_weights(market))
