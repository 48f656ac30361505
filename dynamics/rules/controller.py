"""The linear part of a price law, and how it is connected to a market."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from dynamics.numerics.open_loop import OpenLoop
from equilibrium.solvers.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class Controller:
    """(ż, price, supplier signal) = matrix · (z, imbalance), of which there is one copy per place.

    A copy may take several imbalances, and then gives as many prices and supplier signals. In the
    whole, each entry of those vectors is followed by its counterparts at the other places.
    """

    matrix: Floats
    states: list[str]  # of one copy
    places: list[str]
    by_parameter: Mapping[str, Floats] = field(default_factory=dict)  # the matrix's derivatives

    @property
    def state_labels(self) -> list[tuple[str, str]]:
        """Each state of the whole, with its place."""
        return [(state, place) for state in self.states for place in self.places]

    def _split(self, matrix: np.ndarray) -> list[np.ndarray]:
        """The rows for the rates, for the prices and for the supplier signals."""
        prices, signals = len(self.states), self.matrix.shape[1]
        return [matrix[:prices], matrix[prices:signals], matrix[signals:]]

    @property
    def signals_suppliers(self) -> bool:
        return any(self._split(matrix)[2].any() for matrix in (self.matrix, *self.by_parameter.values()))

    @property
    def price_state(self) -> int | None:
        """The state that is itself the price, if there is one."""
        prices = self._split(self.matrix)[1]
        used = np.flatnonzero(prices)
        return int(used[0]) if len(used) == 1 and used[0] < len(self.states) and prices.sum() == 1 else None

    def responses(self, s: Complexes) -> list[Complexes]:
        """The transfer matrices from the imbalances to the prices and to the supplier signals, at each s."""
        count, (rates, *outputs) = len(self.states), self._split(self.matrix)
        states = np.linalg.solve(s[:, None, None] * np.eye(count) - rates[:, :count], rates[None, :, count:])
        return [self._copied(rows[:, :count] @ states + rows[:, count:]) for rows in outputs]

    def _copied(self, matrices: np.ndarray) -> np.ndarray:
        """The Kronecker product with the places' identity, which `np.kron` is slow at for small matrices."""
        (*stack, rows, columns), count = matrices.shape, len(self.places)
        copies = matrices[..., :, None, :, None] * np.eye(count)[:, None, :]
        return copies.reshape(*stack, rows * count, columns * count)

    def around(self, market: OpenLoop, suppliers_hear: Floats) -> OpenLoop:
        """Connect a market that sends imbalances and hears prices. The state is the market's, then z."""
        count = len(self.state_labels)
        rates, prices, signals = (
            np.hstack([rows[:, count:] @ market.sends, rows[:, :count]])
            for rows in map(self._copied, self._split(self.matrix))
        )
        own = np.vstack([suppliers_hear @ signals, rates])
        own[: market.size, : market.size] += market.own
        return OpenLoop(own, np.vstack([market.hears, np.zeros((count, market.signals))]), prices)

    def changes(self, market: OpenLoop, suppliers_hear: Floats) -> dict[str, OpenLoop]:
        """By each parameter, the derivatives of `own` and `sends` in `around`. `hears` does not change."""
        still = replace(market, own=np.zeros(market.own.shape))
        return {key: replace(self, matrix=m).around(still, suppliers_hear) for key, m in self.by_parameter.items()}
