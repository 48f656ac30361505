"""A market with contracts: its tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.models.attempts import keeps_going
from equilibrium.models.contracts.bargaining import RoundContracts
from equilibrium.models.contracts.conditions import DELIVERY_MARGIN
from equilibrium.models.contracts.contract_market import ContractMarket
from equilibrium.models.contracts.real_time import in_real_time
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats
from equilibrium.solvers.tolerances import TOUCHING

_NO_SPREAD = 1e-10  # a standard deviation this small beside the mean is the rounding of equal profits


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContractEquilibrium(Equilibrium):
    """The contracts, and the market that follows them. Money is in $ for the hour of delivery."""

    _setup: ContractMarket
    _rounds: Mapping[str, RoundContracts]  # by history; forward contracts have only ""
    _day_ahead: Mapping[str, OperatingPoint]
    _plain: Mapping[str, OperatingPoint]  # the day-ahead market without contracts
    _keep_going: bool

    @classmethod
    def of(
        cls,
        setup: ContractMarket,
        rounds: Mapping[str, RoundContracts],
        points: Mapping[str, OperatingPoint],
        plain: Mapping[str, OperatingPoint],
        assumptions: list[str],
        warnings: list[str],
    ) -> Self:
        restricted = np.any([contracts.restricted for contracts in rounds.values()], axis=0)
        if restricted.any():
            warnings = [
                *warnings,
                f"{listed(setup.base.participants.named(restricted))} would sell more than the grid and the "
                f"consumers can take in every scenario, so contracts are restricted to what can be delivered with "
                f"a margin of {DELIVERY_MARGIN:.2%}. Without that restriction no equilibrium was found; "
                'market.delivery = "financial" needs none.',
            ]
        final, unsolved = in_real_time(points, keeps_going()) if setup.case.market.real_time else (points, {})
        return cls(
            setup.case,
            final,
            (*assumptions, *setup.assumptions()),
            (*warnings, *setup.warnings()),
            unsolved=unsolved,
            _keep_going=keeps_going(),
            _setup=setup,
            _rounds=rounds,
            _day_ahead=points,
            _plain=plain,
        )

    @property
    def contracts(self) -> pd.DataFrame:
        """One row per pair: the quantity, the price, and the intercepts of the two bids."""
        pairs, names = self._setup.pairs, np.array(self._setup.base.participants.names, object)
        columns = {
            "quantity": "quantities",
            "price": "prices",
            "supplier_intercept": "supplier_intercepts",
            "consumer_intercept": "consumer_intercepts",
        }
        rounds = self._rounds.values()
        return pd.DataFrame(
            {
                "supplier": np.tile(names[pairs.supplier], len(rounds)),
                "consumer": np.tile(names[pairs.consumer], len(rounds)),
                **{
                    key: np.concatenate([getattr(contracts, name) for contracts in rounds])
                    for key, name in columns.items()
                },
            }
        )

    @property
    def contract_residual(self) -> float:
        """The largest relative breach of any player's conditions, or of a market that it anticipates."""
        return max(contracts.residual for contracts in self._rounds.values())

    @property
    def methods(self) -> list[str]:
        """The methods that found the contracts."""
        return list(dict.fromkeys(contracts.method for contracts in self._rounds.values()))

    @property
    def sold_out(self) -> list[str]:
        """The suppliers whose position reaches their capacity, in any round of trading."""
        return self._setup.base.participants.named(
            np.any([contracts.sold_out for contracts in self._rounds.values()], axis=0)
        )

    @property
    def mean_day_ahead_prices(self) -> tuple[float, float]:
        """The expected mean price of the day-ahead market, with contracts and without."""
        markets = self._day_ahead, self._plain
        hedged, plain = (self._expected(np.array([p.mean_price for p in points.values()])) for points in markets)
        return float(hedged), float(plain)

    @property
    def day_ahead(self) -> Equilibrium:
        """The day-ahead market. Its points are this equilibrium's own, unless `real_time` is set."""
        return Equilibrium(self.case, self._day_ahead)

    @cached_property
    def without_contracts(self) -> Equilibrium:
        """The same points if nobody could contract, in real time if `real_time` is set."""
        real_time = self.case.market.real_time
        points, unsolved = in_real_time(self._plain, self._keep_going) if real_time else (self._plain, {})
        return Equilibrium(self.case, points, ("Nobody holds a contract.",), unsolved=unsolved)

    @property
    def profits(self) -> pd.DataFrame:
        """Points by players: the profit from contracts and the day-ahead market. For a consumer, its surplus."""
        return self._profits(self._day_ahead) + np.array([self._receipts(name) for name in self._day_ahead])

    @property
    def profits_without_contracts(self) -> pd.DataFrame:
        return self._profits(self._plain)

    @property
    def players(self) -> pd.DataFrame:
        """Each player's expected position, its average contract price, and its profit's mean and deviation."""
        position = self._expected(self.day_ahead.forward.to_numpy())
        paid = self._setup.base.participants.side * self._expected(np.array([*map(self._receipts, self._day_ahead)]))
        table = {"position": position, "price": paid / np.where(position == 0, np.nan, position)}
        for suffix, profits in (("", self.profits), ("_without", self.profits_without_contracts)):
            mean = table[f"profit{suffix}"] = self._expected(profits.to_numpy())
            deviation = np.sqrt(self._expected((profits.to_numpy() - mean) ** 2))
            table[f"deviation{suffix}"] = np.where(deviation > _NO_SPREAD * np.abs(mean), deviation, 0)
        return pd.DataFrame(table, self._players)

    @property
    def limit_changes(self) -> pd.DataFrame:
        """Where contracts changed the day-ahead active set: one row per point and participant or line."""
        rows = []
        for name, point in self._day_ahead.items():
            state = point.description.state
            kinds = ["participant"] * len(state.tau) + ["line"] * len(state.network.lines)
            labels = state.participants.names + state.network.lines
            before, after = _limits(self._plain[name].description.clearing), _limits(point.description.clearing)
            changed = (before != after) & ~((before == "min") & (after == "contract"))
            rows += [(name, kinds[k], labels[k], str(before[k]), str(after[k])) for k in np.flatnonzero(changed)]
        return pd.DataFrame(rows, columns=["point", "kind", "name", "without_contracts", "with_contracts"])

    @property
    def _players(self) -> pd.Index:
        return pd.Index(self._setup.base.participants.names, name="participant")

    def _expected(self, values: Floats) -> Floats:
        return np.array([point.probability for point in self._day_ahead.values()]) @ values

    def _receipts(self, point: str) -> Floats:
        """What each player has received for its contracts by delivery."""
        return self._sales

    @cached_property
    def _sales(self) -> Floats:
        contracts, side = self._rounds[""], self._setup.base.participants.side
        return side * self._setup.pairs.totals(contracts.quantities * contracts.prices, len(side))

    def _profits(self, points: Mapping[str, OperatingPoint]) -> pd.DataFrame:
        participants, rows = self._setup.base.participants, []
        for point in points.values():
            traded = (
                point.description.clearing.quantities - point.description.state.forward
            ) * point.description.clearing.prices[participants.bus]
            rows.append(participants.side * (traded - point.curve_areas) - participants.fixed_cost)
        return pd.DataFrame(np.array(rows), pd.Index(points, name="point"), self._players)


def _limits(clearing: Clearing) -> np.ndarray:
    """What holds each participant, then each line."""
    state, x, tolerance = clearing.state, clearing.quantities, TOUCHING * clearing.size
    free = np.isin(np.arange(len(x)), clearing.active.free(state))
    held = np.select(
        [free, x >= state.upper - tolerance, x <= state.minimum + tolerance, x <= state.lower + tolerance],
        ["free", "max", "min", "contract"],
        "block edge",
    )
    return np.concatenate([held, np.array(["free", "full", "full in reverse"])[clearing.active.lines]])
