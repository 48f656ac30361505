"""The modes under `imbalance` pricing.

A delay gives endlessly many. The verdict then comes from counting exact crossings of the imaginary
axis. The leading roots come from carrying the prices' recent past on Chebyshev nodes, and a root is
kept only if that carries exp(−s · delay) to nine digits.
"""

import numpy as np

from dynamics.numerics.eigenvectors import Eigenvectors
from dynamics.rules.imbalance.loop import Loop
from dynamics.rules.spectrum import ALL_MODES_UP_TO, LEAST_STABLE, Derivatives, Spectrum
from dynamics.symbolic.linearisation import Linearisation
from equilibrium import NoEquilibrium, Pricing
from equilibrium.solvers.arrays import Complexes, Floats, Ints

MOST_PAST_STATES = 1500


def loop_of(linear: Linearisation, pricing: Pricing, merge: bool = True) -> Loop:
    return Loop(linear.reduced(merge), pricing.tau or np.nan, pricing.gain or 0.0)


class ImbalanceSpectrum(Spectrum):
    def __init__(self, linear: Linearisation, pricing: Pricing, brief: bool = False) -> None:
        count = len(linear.free) + 2 * len(linear.rows)
        everything = count <= ALL_MODES_UP_TO and not brief and not pricing.delay
        self._loop = loop = loop_of(linear, pricing, merge=not everything)
        rows = linear.row_names
        super().__init__(
            linear, loop.market, [*linear.names, *(f"{k} ({r})" for k in ("error", "price") for r in rows)]
        )
        felt = pricing.delay and rows and pricing.delay * np.abs(loop.roots).max() > 1e-9
        self._delay = pricing.delay if felt else 0.0
        self.count = None if self._delay else count
        if self._delay:
            self._solve_with_delay()
        else:
            self._vectors = Eigenvectors(loop.matrix())
            self._kept = np.arange(len(self._vectors.values))
            self._rank(self._vectors.values, loop.tolerance, everything)

    def _solve_with_delay(self) -> None:
        loop, delay, rows = self._loop, self._delay, len(self.linear.rows)
        fastest = max((crossing.frequency for crossing in loop.crossings), default=0.0)
        nodes = int(min(16 + 1.5 * fastest * delay, max(min(MOST_PAST_STATES / rows, 300), 16)))
        if (reach := max(fastest, float(np.abs(loop.roots).max())) * delay) < 0.1:
            nodes = int(np.ceil(-12 / np.log10(reach / 4)))  # more would only add rounding error
        line = _derivative_matrix(nodes)[1:]
        self._vectors = Eigenvectors(_delayed(loop, line / delay))
        self._kept = np.flatnonzero(_carried(line, self._vectors.values * delay))
        self._rank(self._polished(), loop.tolerance, everything=False)
        by_count, rate = loop.unstable_roots_at(delay) > 0, self.growth_rate
        if rate is None or (by_count != (rate > 0) and abs(rate) > 1e-8 * abs(self.eigenvalues[0])):
            raise NoEquilibrium("the roots under this delay failed their check against the exact crossings")

    def _polished(self) -> Complexes:
        """One Newton step on the exact equation, which wins back the digits that a very short delay costs."""
        roots, now = self._vectors.values[self._kept], self._loop.matrix(closed=False)
        left, right = (vectors[: len(now), self._kept] for vectors in (self._vectors.left, self._vectors.right))
        own, heard = (left * right).sum(axis=0), (left * ((self._loop.matrix() - now) @ right)).sum(axis=0)
        heard = heard * np.exp(-roots * self._delay)
        misses, slopes = roots * own - (left * (now @ right)).sum(axis=0) - heard, own + self._delay * heard
        simple = np.abs(misses) < 1e-6 * np.abs(roots * slopes)
        return roots - np.divide(misses, slopes, out=np.zeros(len(roots), complex), where=simple)

    def _coupled_projector(self, coupled: Ints) -> Complexes:
        left, right = self._vectors.pair(self._kept[coupled])
        x, error, price = self._loop.blocks
        market = (self.reduced.lifted(left[x]) * self.reduced.lifted(right[x])).sum(axis=1)
        products = (left * right).sum(axis=1)
        prices = products[price.start :].reshape(-1, price.stop - price.start).sum(axis=0)  # with their past
        return np.concatenate([market, products[error], prices])

    def derivatives(self, modes: Ints) -> Derivatives:
        loop, coupled, root = self._loop, self._kept[self._coupled(modes)], self.eigenvalues[modes[0]]
        x, error, price = loop.blocks
        size = len(self._vectors.values)
        by_gain, on_price, on_past = np.zeros((3, size, size))
        by_gain[x, error] = -loop.supply_columns
        on_price[price, price] = np.eye(price.stop - price.start) / loop.tau
        if self._delay:
            on_past[price.stop :, price.stop :] = np.eye(size - price.stop) / self._delay
        else:
            on_past[x, price] = self.reduced.columns  # μ(t − d) ≈ μ − d·s·μ
        # tau and the delay each divide whole rows, and a row of the matrix times the eigenvector is s times its entry.
        changes = {"gain": (1, by_gain), "tau": (-root, on_price), "delay": (-root, on_past)}
        by_pricing = {
            key: f * self._vectors.branches(coupled, change, len(modes)) for key, (f, change) in changes.items()
        }
        return Derivatives(*self._inertial_derivatives(modes), by_pricing)


def _derivative_matrix(nodes: int) -> Floats:
    """Differentiates a polynomial from its values at Chebyshev nodes that run from 0 back to −1."""
    k = np.arange(nodes + 1)
    times = (np.cos(np.pi * k / nodes) - 1) / 2
    weights = np.where((k == 0) | (k == nodes), 0.5, 1.0) * (-1.0) ** k
    matrix = weights / weights[:, None] / (times[:, None] - times + np.eye(nodes + 1))
    return matrix - np.diag(matrix.sum(axis=1))


def _delayed(loop: Loop, line: Floats) -> Floats:
    """The state matrix with the prices' past appended. Participants see its oldest node."""
    x, _, price = loop.blocks
    rows = price.stop - price.start
    matrix = np.pad(loop.matrix(closed=False), (0, rows * len(line)))
    matrix[price.stop :, price.start :] = np.kron(line, np.eye(rows))
    matrix[x, -rows:] = loop.market.columns
    return matrix


def _carried(line: Floats, exponents: Complexes) -> np.ndarray:
    """For which s · delay the nodes turn a present value of 1 into exp(−s · delay)."""
    good = np.zeros(len(exponents), bool)
    plausible = np.flatnonzero((np.abs(exponents) < len(line)) & (exponents.real > -30))
    for i in plausible[np.argsort(-exponents.real[plausible])][: 3 * LEAST_STABLE]:
        past = np.linalg.solve(exponents[i] * np.eye(len(line)) - line[:, 1:], line[:, 0])
        good[i] = abs(past[-1] - np.exp(-exponents[i])) <= 1e-9 * max(abs(past[-1]), 1e-3)
    return good
