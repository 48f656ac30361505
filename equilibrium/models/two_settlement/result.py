"""A solved two-settlement market: its tables, and what it adds to the reports."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.models.two_settlement.point import SpotPoint
from equilibrium.results.equilibrium import Equilibrium
from equilibrium.results.section import Section
from equilibrium.runtime.wording import counted, listed, number
from equilibrium.solvers.arrays import sums


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwoSettlement(Equilibrium):
    """Forward positions, and the spot market of each state. Money is in $/h, and expected unless by point."""

    points: Mapping[str, SpotPoint] = field(kw_only=False)
    positions: pd.DataFrame  # MW, firms by zones
    position_limits: pd.DataFrame
    forward_cap_multipliers: pd.Series  # η by zone, MW
    is_equilibrium: bool
    deviations: pd.DataFrame  # by firm: the best gain found, the lines and pieces searched, and trials skipped
    equilibria: pd.DataFrame  # one row for each distinct one: the starts that reached it, and its total position
    equilibrium_positions: pd.DataFrame  # (equilibrium, firm) by zones
    _starts: int
    _tolerance: float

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
    def _at_bound(self) -> pd.DataFrame:
        return (self.position_limits > 0) & (self.positions >= (1 - 1e-9) * self.position_limits)

    @property
    def doubt(self) -> str | None:
        if self.is_equilibrium:
            return None
        return (
            "This is not an equilibrium: best responses cycle. It is the point of least gain found, where "
            f"{self.deviations['gain'].idxmax()} could still gain {number(self.deviation_gain)} $/h."
        )

    def _data(self) -> dict[str, Any]:
        profits = self.profits
        return {
            "is_equilibrium": self.is_equilibrium,
            "positions": self.positions.to_dict("index"),
            "position_limits": self.position_limits.to_dict("index"),
            "forward_prices": self.forward_prices.to_dict(),
            "forward_cap_multipliers": self.forward_cap_multipliers.to_dict(),
            "profits": profits.to_dict("index"),
            "expected_profits": self._expected(profits).to_dict(),
            "expected": {key: value if np.isfinite(value) else None for key, value in self.expected.items()},
            "deviation_gain": self.deviation_gain,
            "search": {"starts": self._starts, "tolerance": self._tolerance, "firms": self.deviations.to_dict("index")},
            "equilibria": [
                row | {"positions": self.equilibrium_positions.loc[n].to_dict("index") if len(self.positions) else {}}
                for n, row in self.equilibria.to_dict("index").items()
            ],
        }

    def _sections(self) -> Iterator[Section]:
        yield self._forward_section()
        if self.position_limits.to_numpy().any():
            yield self._position_section()
        yield self._state_section()
        profits = self.expected_profits.rename("expected profit ($/h)")
        order = np.argsort(-profits.to_numpy(), kind="stable")
        yield Section("Profits", table=profits.reset_index(), ranking=order, ranked_by="largest", noun="firm")
        if self.case.market.spot_cap is not None:
            yield Section("The spot cap and stability", list(self._about_spot_cap()))
        if len(self.deviations):
            yield self._search_section()

    def _forward_section(self) -> Section:
        cap, multipliers, text = self.case.market.forward_cap, self.forward_cap_multipliers, []
        table = pd.DataFrame({"forward price ($/MWh)": self.forward_prices, "sold (MW)": self.positions.sum()})
        if cap is not None:
            binds = self.forward_prices.index[self.forward_prices >= cap - 1e-7 * abs(cap)]
            where = f"binds in {listed(binds)}" if len(binds) else "does not bind"
            text.append(f"The forward cap of {cap:g} $/MWh {where}.")
            if multipliers.any():
                table["η (MW)"] = multipliers
                text.append(
                    "Positions alone do not keep it, so in each state firms produce as if they had sold its "
                    "probability times η more. Like a position, that moves the rest point and leaves ρ alone."
                )
        return Section("Forward market", text, table.rename_axis("zone").reset_index(), noun="zone")

    def _position_section(self) -> Section:
        table = pd.DataFrame({"position (MW)": self.positions.stack(), "bound (MW)": self.position_limits.stack()})
        table, held = table[table["bound (MW)"] > 0].reset_index(), int(self._at_bound.to_numpy().sum())
        text = (
            f"At the bound: {held} of {counted(len(table), 'position')}. There max_position, and not the firm's "
            "incentive, sets what is sold, which can hide the effect of a cap or of more rivals."
        )
        order = np.argsort(-table["position (MW)"].to_numpy(), kind="stable")
        return Section("Positions", [text] * bool(held), table, ranking=order, ranked_by="largest", noun="position")

    def _state_section(self) -> Section:
        units = {"output": "MW", "unserved": "MW", "profit": "$/h", "welfare": "$/h"}
        if self.case.market.spot_cap is None:
            del units["unserved"]
        table = self.zonal_prices.iloc[:, :4].add_suffix(" ($/MWh)")
        outcomes, expected = self.outcomes, self.expected
        for key, unit in units.items():
            table[f"{key} ({unit})"] = outcomes[key]
        totals = listed(f"{key} {number(expected[key], 5)} {unit}" for key, unit in units.items())
        more = ["The first four zones are shown; the JSON report has them all."] * (len(self.forward_prices) > 4)
        return Section("Spot markets", [f"Expected: {totals}.", *more], table.reset_index(), noun="point")

    def _about_spot_cap(self) -> Iterator[str]:
        capped = [name for name, point in self.points.items() if point.capped_buses]
        scarce = {name: self.points[name]._scarce[self.points[name]._capped] for name in capped}
        lead = f"The spot cap of {self.case.market.spot_cap:g} $/MWh"
        if not capped:
            yield f"{lead} binds nowhere, so ρ and the modes are those of a market with no cap."
            return
        yield f"{lead} binds at {listed(capped)}. At a capped bus the price stops responding to output, so ρ is 0."
        if met := [name for name in capped if not scarce[name].all()]:
            yield (
                f"At {listed(met)}, offers that are flat at the cap meet the demand there. Market power "
                "no longer damps those units. Under instant pricing, k of them can trade output with nothing to "
                "pull them back, which gives k − 1 modes at zero. Under imbalance pricing they swing, whatever the "
                "gain, unless other suppliers damp them. Under periodic pricing the published price stays at the "
                "cap, so consumers settle at their own pace, whatever the interval."
            )
        if short := [name for name in capped if scarce[name].any()]:
            yield (
                f"At {listed(short)}, demand is rationed. Suppliers at those buses are at their limits and have no "
                "modes. The consumers' modes remain, steered by the scarcity value behind the cap, not by the "
                "price paid. Periodic pricing is unstable if no free supplier can follow them."
            )

    def _search_section(self) -> Section:
        lines, pieces, found = self.deviations["lines"].sum(), self.deviations["pieces"].sum(), len(self.equilibria)
        text = [
            f"The largest gain found from deviating is {number(self.deviation_gain)} $/h; up to "
            f"{number(self._tolerance, 2)} counts as none. The firms' ranges were searched from end to end along "
            f"{counted(lines, 'line')}, across {counted(pieces, 'piece')} of profit, then uphill from the best points.",
            f"Of {counted(self._starts, 'start')}, {self.equilibria['starts'].sum()} reached an equilibrium"
            + (f", at {found} distinct ones. The first is reported." if found > 1 else "."),
        ]
        if skipped := self.deviations["skipped"].sum():
            text.append(f"Left out: {counted(skipped, 'deviation')} after which the spot markets had no equilibrium.")
        table = self.equilibria.rename(columns={"total_position": "total position (MW)"}).reset_index()
        return Section("Search", text, table if found > 1 else None)
