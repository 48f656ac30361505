"""A search for profitable deviations that shares no code with the solver.

It reads the case and the point's public tables, and clears the market itself, on bus angles, with PIQP.
"""

import numpy as np
import piqp
from scipy import sparse


class OutsideMarket:
    """One scenario with linear curves or blocks. Each unit is a sum of blocks, which are the variables."""

    def __init__(self, case, point):
        self.case, self.point, people = case, point, case.participants
        self.names, self.offers = [p.name for p in people], point.offers
        buses = {bus.name: i for i, bus in enumerate(case.buses)}
        self.bus = np.array([buses[p.bus] if p.bus else 0 for p in people])
        self.side = np.array([1.0] * len(case.suppliers) + [-1.0] * len(case.consumers))
        self.x, self.forward = point.quantities.to_numpy(), point.forward.to_numpy()
        physical = (case.market.delivery == "physical") & (self.forward > 0)
        self.upper = np.array([p.capacity for p in people])
        self.lower = np.array([p.min for p in people])
        self.lower = np.minimum(np.where(physical, np.maximum(self.lower, self.forward), self.lower), self.upper)
        parts = [
            (k, *part)
            for k, p in enumerate(people)
            for part in (
                [(0, mw, price, 0) for mw, price in p.blocks] if p.blocks else [(-np.inf, np.inf, p.intercept, p.slope)]
            )
        ]
        owner, self.low, self.high, self.intercept, self.slope = np.array(parts).T
        self.owner = owner.astype(int)
        self.sums = sparse.csr_array((np.ones(len(owner)), (self.owner, np.arange(len(owner)))))

        lines = case.lines
        incidence = sparse.lil_array((len(lines), len(buses)))
        for i, line in enumerate(lines):
            incidence[i, buses[line.from_bus]], incidence[i, buses[line.to_bus]] = 1, -1
        b = np.array([1 / (line.reactance * line.tap) for line in lines])
        degree = np.pi / 180 * case.market.base_mva
        shift = degree * np.array([line.shift for line in lines])
        limit = np.array([np.inf if line.limit is None else line.limit for line in lines])
        angles = [
            (-np.inf if (a := line.angle_min) is None else a, np.inf if (z := line.angle_max) is None else z)
            for line in lines
        ]
        by_angle = np.sort(b[:, None] * degree * np.reshape(angles, (-1, 2)), axis=1)
        self.least, self.most = (
            np.maximum(b * shift - limit, by_angle[:, 0]),
            np.minimum(b * shift + limit, by_angle[:, 1]),
        )
        self.flow = (sparse.diags_array(b, shape=(len(b),) * 2) @ incidence.tocsr())[:, 1:]
        at = sparse.csr_array((self.side, (self.bus, np.arange(len(people)))), shape=(len(buses), len(people)))
        self.balance = sparse.hstack([at @ self.sums, -incidence.T @ self.flow])
        self.load = np.array([bus.load + bus.shunt for bus in case.buses]) - incidence.T @ (b * shift)

        self.response, self.held = np.zeros((len(people),) * 2), np.zeros(len(people), bool)
        for firm, offer in self.offers.items():
            units = self.units(firm)
            self.response[np.ix_(units, units)], self.held[units] = offer.response.to_numpy(), offer.holds_quantity
        self.held |= (self.side > 0) & point.conjecture.endswith("cournot")
        self.programs = {}

    def units(self, firm):
        return np.array([self.names.index(name) for name in self.offers[firm].response.index])

    def cost(self, k, q):
        p = self.case.participants[k]
        if not p.blocks:
            return p.intercept * q + p.slope * q**2 / 2
        sizes, prices = np.array(p.blocks).T
        return prices @ np.clip(q - (sizes.cumsum() - sizes), 0, sizes)

    def profit(self, units, outputs, prices):
        costs = sum(self.cost(k, q) for k, q in zip(units, outputs, strict=True))
        return prices[self.bus[units]] @ (outputs - self.forward[units]) - costs

    def prices(self, units, outputs):
        """With these units at these outputs, and everyone else on its offer. None if the market cannot clear."""
        fixed, x = self.held.copy(), self.x.copy()
        fixed[units], x[units] = True, outputs
        if (key := fixed.tobytes()) not in self.programs:
            self.programs[key] = self.program(fixed)
        hessian, linear, balance, *limits = self.programs[key]
        solver = piqp.SparseSolver()
        solver.settings.max_iter = 80
        injected = np.bincount(self.bus, self.side * x * fixed, len(self.load))
        solver.setup(hessian, linear, balance, self.load - injected, *limits)
        return -np.array(solver.result.y) if solver.solve() == piqp.PIQP_SOLVED else None

    def program(self, fixed):
        """What does not depend on the outputs of those who are fixed."""
        moving, free = ~fixed[self.owner], np.flatnonzero(~fixed)
        sums, angles = self.sums[free][:, moving], self.flow.shape[1]
        response = sparse.csr_array(self.response[np.ix_(free, free)])
        sign = self.side[self.owner][moving]
        hessian = sparse.diags_array(sign * self.slope[moving]) - sums.T @ response @ sums
        linear = sign * self.intercept[moving] + sums.T @ (response @ self.forward[free])
        slack = 1e-7  # MW, so that a line which fixed outputs fill exactly is not overloaded by rounding
        return (
            sparse.csc_matrix(sparse.block_diag([hessian, sparse.csr_array((angles, angles))])),
            np.pad(linear, (0, angles)),
            sparse.csc_matrix(sparse.csc_array(self.balance)[:, np.pad(moving, (0, angles), constant_values=True)]),
            sparse.csc_matrix(sparse.block_diag([sums, self.flow])),
            np.concatenate([self.lower[free], self.least - slack]),
            np.concatenate([self.upper[free], self.most + slack]),
            np.pad(self.low[moving], (0, angles), constant_values=-np.inf),
            np.pad(self.high[moving], (0, angles), constant_values=np.inf),
        )

    def best_gain(self, firm, steps=8, joint=20, passes=1):
        """The most that the firm gains by moving one unit, scaling all, or moving them together at random."""
        units, random = self.units(firm), np.random.default_rng(1)
        lower, upper = self.lower[units], np.minimum(self.upper[units], np.abs(self.x).sum())
        best = self.x[units]
        present = highest = self.profit(units, best, self.point.prices.to_numpy())

        def attempt(outputs):
            nonlocal best, highest
            outputs = np.clip(outputs, lower, upper)
            prices = self.prices(units, outputs) if np.abs(outputs - best).max() > 1e-4 else None
            if prices is not None and (profit := self.profit(units, outputs, prices)) > highest:
                best, highest = outputs, profit

        for _ in range(passes):
            start = best
            for scale in (*np.linspace(0.05, 1.6, 2 * steps), 0.97, 0.999, 1.03):
                attempt(scale * start)
            for i in np.flatnonzero(lower < upper):
                for output in (*np.linspace(lower[i], upper[i], steps), *(start[i] * np.array([0.9, 0.999, 1.1]))):
                    attempt(np.where(np.arange(len(units)) == i, output, best))
            for _ in range(joint):
                moved = random.random(len(units)) < random.uniform(0.2, 1)
                attempt(best + moved * random.choice([0.03, 0.2, 1]) * (upper - lower) * random.normal(size=len(units)))
        return highest - present
