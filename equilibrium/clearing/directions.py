"""The ways in which prices can move while some variables with no inertia, such as links, are free.

Such a variable keeps its marginal profit at zero. With L their columns in the islands' and the
lines' rows, the rows' prices then move only along Z, which spans the null space of Lᵀ.

Any basis gives the same ρ and the same `instant` modes, but a rule with a gain for each row depends
on it. This one makes a free lossless link the same as a line with room to spare. An area, which is
the islands that free links join, has one balance, and that raises its mean price by 1. The other
directions leave that mean alone, and are orthonormal in the lines' prices.
"""

from functools import cached_property

import numpy as np
from scipy import linalg

from equilibrium.clearing.program import balance_count, price_rows, variable_rows
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, Ints, shares, sums
from equilibrium.solvers.rank import CLEARLY_INVOLVED, RowSpace, independent
from equilibrium.solvers.tolerances import RANK_TOLERANCE

ROUNDING = 1e-13  # what the factorisations leave where a direction has no part
MOST_NAMED = 3  # islands in the name of an area


def _joined(touches: Bools) -> Ints:
    """Each row's group, numbered from zero, where a column joins the rows that it touches.

    SciPy's graph routines take far longer to check so small an input than this takes to finish.
    """
    labels = np.arange(len(touches))
    while True:
        least = np.where(touches, labels[:, None], len(labels)).min(axis=0)
        lowered = np.minimum(labels, np.where(touches, least, len(labels)).min(axis=1, initial=len(labels)))
        if (lowered == labels).all():
            return np.cumsum(labels == np.arange(len(labels)))[labels] - 1
        labels = lowered[lowered]


class PriceDirections:
    """`rows` are the balance rows and the `lines`' over the buses, `columns` are the components' variables in them.

    `free` indexes those variables. Means are weighted by `weights`; without them, each area's first bus stands for it.
    """

    def __init__(self, state: MarketState, lines: Ints, free: Ints, weights: Floats | None) -> None:
        network = self._network = state.network
        self.lines, self.free, self._first_line = lines, free, balance_count(state)
        self.rows = price_rows(state, lines, None if weights is None else shares(network.island, weights))
        self.columns = variable_rows(state, self.rows, state.others)
        self.area = _joined(self.columns[: network.islands, free] != 0)  # of each island
        firsts = np.unique(self.area, return_index=True)[1]
        self._shares = np.zeros(len(self.rows))  # each island's share of its area
        if weights is None:
            self._shares[firsts] = 1.0
        else:
            self._shares[: network.islands] = sums(network.island, shares(self.area[network.island], weights))
        self.combinations, self._named_by = self._basis(firsts)  # Z, and the row that names each of its columns

    def _basis(self, firsts: Ints) -> tuple[Floats, Ints]:
        islands, null = self._network.islands, RowSpace(self.columns[:, self.free]).null
        if null.shape[1] == len(null):
            return np.eye(len(null)), np.arange(len(null))
        # An area has no balance of its own if a loop of lossy links pins its prices.
        firsts = firsts[independent(null[firsts], CLEARLY_INVOLVED)]
        space = RowSpace(null[firsts].T)
        balances, rest = null @ space.inverse @ space.basis.T, null @ space.null
        pivots = np.zeros(0, int)
        if rest.size:
            pivots = islands + np.sort(linalg.qr(rest[islands:].T, mode="r", pivoting=True)[1][: rest.shape[1]])
            rest = rest @ np.linalg.inv(rest[pivots])
            _, lengths, turn = np.linalg.svd(rest[islands:], full_matrices=False)
            rest = rest @ (turn.T / lengths) @ turn  # the nearest orthonormal columns, so that each keeps its name
            balances -= rest @ (rest[islands:].T @ balances[islands:])
        means = (self.area == self.area[firsts, None]) * self._shares[:islands]
        balances /= (means * balances[:islands].T).sum(axis=1)
        basis = np.hstack([balances, rest - balances @ (means @ rest[:islands])])
        return np.where(np.abs(basis) < ROUNDING, 0.0, basis), np.concatenate([firsts, pivots])

    @cached_property
    def by_bus(self) -> Floats:
        """Directions by buses."""
        return self.combinations.T @ self.rows

    @cached_property
    def sharing(self) -> Floats:
        """Rows by directions: where one MW of each direction's imbalance lies. An area's is shared by the weights.

        Its transpose averages the rows' prices into the directions'.
        """
        islands, balances = self._network.islands, self._named_by < self._network.islands
        spread = self.combinations.copy()
        spread[:islands] *= self._shares[:islands, None] * balances
        spread[islands:] *= ~balances
        return spread @ np.linalg.inv(self.combinations.T @ spread)

    def offset(self, costs: Floats) -> Floats:
        """The rows' prices at which the free variables meet these costs, with every direction's price at zero."""
        prices = np.linalg.lstsq(self.columns[:, self.free].T, costs[self.free], RANK_TOLERANCE)[0]
        return prices - self.combinations @ (prices @ self.sharing)

    @property
    def names(self) -> list[str]:
        network, names = self._network, []
        for row in self._named_by:
            if row >= self._first_line:
                names.append(f"line {network.lines[self.lines[row - self._first_line]]}")
            elif row >= network.islands:
                names.append(f"row {row - network.islands + 1}")
            elif not self.area.any():
                names.append("balance")
            else:
                buses = [network.buses[bus] for bus in network.references[self.area == self.area[row]]]
                shown = buses if len(buses) <= MOST_NAMED else [buses[0], f"{len(buses) - 1} more"]
                names.append(f"balance at {'+'.join(shown)}")
        return names
