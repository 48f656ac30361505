"""A futures market's result: settlement prices, and the cash that marking to market moves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from equilibrium.case.schema import Market
from equilibrium.models.contracts.result import ContractEquilibrium
from equilibrium.solvers.arrays import Floats


def growth_factors(market: Market) -> Floats:
    """What a dollar on each trading day is worth at delivery."""
    return (1 + market.interest) ** ((market.delivery_day - np.array(market.trading_days)) / 365)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FuturesEquilibrium(ContractEquilibrium):
    """Its tables name each node of the tree by `day` and `history`, the moves of demand before that day."""

    @property
    def contracts(self) -> pd.DataFrame:
        """Each node's new trades, by pair. A negative quantity is bought back."""
        return self._dated(super().contracts)

    @property
    def trading_days(self) -> pd.DataFrame:
        """Each node's settlement price, its net new `volume`, and the total `position` after it."""
        suppliers = self._setup.base.participants.suppliers
        rows = [(d.prices.mean(), d.quantities.sum(), d.positions[:suppliers].sum()) for d in self._rounds.values()]
        return self._dated(pd.DataFrame(rows, columns=["settlement_price", "volume", "position"]))

    @property
    def mark_to_market(self) -> pd.DataFrame:
        """The `cash` that each player receives at each node, and the `interest` that it earns by delivery."""
        cash = np.array(list(self._cash.values()))
        growth = growth_factors(self.case.market)[[len(history) for history in self._rounds], None]
        table = {
            "player": np.tile(self._players, len(cash)),
            "cash": cash.ravel() + 0.0,
            "interest": ((growth - 1) * cash).ravel() + 0.0,
        }
        return self._dated(pd.DataFrame(table))

    @cached_property
    def _cash(self) -> dict[str, Floats]:
        """Equations 13 and 18: new trades, and the positions already held, are marked to the settlement price."""
        side = self._setup.base.participants.side
        flows: dict[str, Floats] = {}
        for history, contracts in self._rounds.items():
            settlement = contracts.prices.mean()
            cash = self._setup.pairs.totals(contracts.quantities * (contracts.prices - settlement), len(side))
            if history:
                earlier = self._rounds[history[:-1]]
                cash += (earlier.prices.mean() - settlement) * earlier.positions
            flows[history] = side * cash
        return flows

    def _receipts(self, point: str) -> Floats:
        growth = growth_factors(self.case.market)
        histories = [point[:day] for day in range(len(growth))]  # a point's name begins with its path
        last = self._rounds[histories[-1]]
        marked = growth @ np.array([self._cash[history] for history in histories])
        return marked + self._setup.base.participants.side * last.prices.mean() * last.positions

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        """Lead a table that has equally many rows for each node with the node's day and history."""
        days, rows = self.case.market.trading_days, len(table) // len(self._rounds)
        table.insert(0, "history", np.repeat(np.array(list(self._rounds), object), rows))
        table.insert(0, "day", np.repeat([days[len(history)] for history in self._rounds], rows))
        return table
