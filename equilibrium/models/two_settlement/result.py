"""A solved two-settlement market: its tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from equilibrium.models.two_settlement.spot_point import TwoSettlementPoint
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.runtime.wording import counted, number
from equilibrium.solvers.arrays import sums
from equilibrium.solvers.tolerances import TOUCHING


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwoSettlementEquilibrium(Equilibrium):
    """Forward positions, and the spot market of each state. Money is in $/h, and expected unless by point."""

    points: Mapping[str, TwoSettlementPoint] = field(kw_only=False)
    positions: pd.DataFrame  # MW, firms by zones
    position_limits: pd.DataFrame
    forward_cap_multipliers: pd.Series  # η by zone, MW
    is_equilibrium: bool
    deviations: pd.DataFrame  # by firm: the best gain found, the lines and pieces searched, and trials skipped
    equilibria: pd.DataFrame  # one row for each distinct one: the starts that reached it, and its total position
    equilibrium_positions: pd.DataFrame  # (equilibrium, firm) by zones
    starts: int  # from which best responses were played
    gain_tolerance: float  # the largest gain that counts as none

    def __repr__(self) -> str:
        kind = "Equilibrium" if self.is_equilibrium else "Point of least gain, not an equilibrium,"
        return f"<{kind} of {self.case.name!r}: two-settlement, {counted(len(self.points), 'point')}>"

    @property
    def deviation_gain(self) -> float:
        """The most that any firm was found able to gain by changing its own positions."""
        return float(self.deviations["gain"].to_numpy().max(initial=0))

    @property
    def zonal_prices(self) -> pd.DataFrame:
        return self._table("zonal_prices")

    @property
    def forward_prices(self) -> pd.Series:
        return self._expected(self.zonal_prices).rename("forward_price")

    @property
    def unserved(self) -> pd.DataFrame:
        return self._table("unserved")

    @property
    def profits(self) -> pd.DataFrame:
        """Points by firms: spot revenue less cost, plus what the firm's contracts settle for."""
        rows = []
        for point in self.points.values():
            participants = point.description.state.participants
            own = (
                point.prices.to_numpy()[participants.bus] * point.description.clearing.quantities
                - point.curve_areas
                - participants.fixed_cost
            )
            rows.append(sums(participants.firm[: participants.suppliers], own[: participants.suppliers]))
        physical = pd.DataFrame(rows, pd.Index(self.points, name="point"), pd.Index(participants.firms, name="firm"))
        settled = (self.forward_prices - self.zonal_prices) @ self.positions.T
        return physical + settled.reindex(columns=physical.columns, fill_value=0.0)

    @property
    def expected_profits(self) -> pd.Series:
        return self._expected(self.profits).rename("profit")

    @property
    def outcomes(self) -> pd.DataFrame:
        """By point: probability, output and unserved demand in MW, the firms' profit, and welfare."""
        points = self.points.values()
        columns = {
            "probability": [point.probability for point in points],
            "output": self.quantities.iloc[:, : len(self.case.suppliers)].sum(axis=1),
            "unserved": self.unserved.sum(axis=1),
            "profit": self.profits.sum(axis=1),
            "welfare": [point.welfare for point in points],
        }
        return pd.DataFrame(columns, pd.Index(self.points, name="point"))

    @property
    def expected(self) -> pd.Series:
        """The expected output, unserved demand, profit and welfare."""
        return self._expected(self.outcomes.drop(columns="probability")).rename("expected")

    def _expected(self, table: pd.DataFrame) -> pd.Series:
        return table.mul([point.probability for point in self.points.values()], axis=0).sum()

    @property
    def at_bound(self) -> pd.DataFrame:
        """Firms by zones: whether `max_position` is what limits the position."""
        return (self.position_limits > 0) & (self.positions >= (1 - TOUCHING) * self.position_limits)

    @property
    def doubt(self) -> str | None:
        if self.is_equilibrium:
            return None
        return (
            "This is not an equilibrium: best responses cycle. It is the point of least gain found, where "
            f"{self.deviations['gain'].idxmax()} could still gain {number(self.deviation_gain)} $/h."
        )
