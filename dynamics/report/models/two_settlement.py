"""What the two-settlement model adds to the reports."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.content import ModelReport, Section
from dynamics.report.text import DECIMALS
from equilibrium.models.two_settlement.result import TwoSettlementEquilibrium
from equilibrium.models.two_settlement.spot_point import TwoSettlementPoint
from equilibrium.runtime.wording import apart, counted, listed, number

CAP_BINDS = 1e-7  # a forward price this near the cap, relatively, is at it: the solver holds it there no closer


def _data(market: TwoSettlementEquilibrium) -> dict[str, Any]:
    return {
        "is_equilibrium": market.is_equilibrium,
        "positions": market.positions.to_dict("index"),
        "position_limits": market.position_limits.to_dict("index"),
        "forward_prices": market.forward_prices.to_dict(),
        "forward_cap_multipliers": market.forward_cap_multipliers.to_dict(),
        "profits": market.profits.to_dict("index"),
        "expected_profits": market.expected_profits.to_dict(),
        "expected": {key: value if np.isfinite(value) else None for key, value in market.expected.items()},
        "deviation_gain": market.deviation_gain,
        "search": {
            "starts": market.starts,
            "tolerance": market.gain_tolerance,
            "firms": market.deviations.to_dict("index"),
        },
        "equilibria": [
            row | {"positions": market.equilibrium_positions.loc[n].to_dict("index") if len(market.positions) else {}}
            for n, row in market.equilibria.to_dict("index").items()
        ],
    }


def _sections(market: TwoSettlementEquilibrium) -> Iterator[Section]:
    yield _forward_section(market)
    if market.position_limits.to_numpy().any():
        yield _position_section(market)
    yield _state_section(market)
    profits = market.expected_profits.rename("expected profit ($/h)")
    order = np.argsort(-profits.to_numpy(), kind="stable")
    yield Section("Profits", table=profits.reset_index(), ranking=order, ranked_by="largest", noun="firm")
    if market.case.market.spot_cap is not None:
        yield Section("The spot cap and stability", list(_about_spot_cap(market)))
    if len(market.deviations):
        yield _search_section(market)


def _defaults(market: TwoSettlementEquilibrium) -> Iterator[str]:
    settings = market.case.market
    yield f"financial positions of up to {settings.max_position:g} × capacity, sought from {settings.starts} starts"
    if all(bus.weight is None for bus in market.case.buses) and len(market.forward_prices) < len(market.case.buses):
        yield "default weights for the buses of a zone"


def _forward_section(market: TwoSettlementEquilibrium) -> Section:
    cap, multipliers, text = market.case.market.forward_cap, market.forward_cap_multipliers, []
    low, high = apart(market.forward_prices.min(), market.forward_prices.max())
    span = low if low == high else f"{low} to {high}"
    sold = round(float(market.positions.to_numpy().sum()), DECIMALS)
    lead = f"Firms sell {f'{number(sold)} MW' if sold else 'nothing'} forward, at {span} $/MWh."
    table = pd.DataFrame({"forward price ($/MWh)": market.forward_prices, "sold (MW)": market.positions.sum()})
    if cap is not None:
        binds = market.forward_prices.index[market.forward_prices >= cap - CAP_BINDS * abs(cap)]
        where = f"binds in {listed(binds)}" if len(binds) else "does not bind"
        lead += f" The forward cap of {cap:g} $/MWh {where}."
        if multipliers.any():
            table["η (MW)"] = multipliers
            text.append(
                "Positions alone do not keep it, so in each state firms produce as if they had sold its "
                "probability times η more. Like a position, that moves the rest point and leaves ρ alone."
            )
    return Section("Forward market", [lead, *text], table.rename_axis("zone").reset_index(), noun="zone")


def _position_section(market: TwoSettlementEquilibrium) -> Section:
    table = pd.DataFrame({"position (MW)": market.positions.stack(), "bound (MW)": market.position_limits.stack()})
    table, held = table[table["bound (MW)"] > 0].reset_index(), int(market.at_bound.to_numpy().sum())
    text = (
        f"At the bound: {held} of {counted(len(table), 'position')}. There max_position, and not the firm's "
        "incentive, sets what is sold, which can hide the effect of a cap or of more rivals."
    )
    order = np.argsort(-table["position (MW)"].to_numpy(), kind="stable")
    return Section("Positions", [text] * bool(held), table, ranking=order, ranked_by="largest", noun="position")


def _state_section(market: TwoSettlementEquilibrium) -> Section:
    units = {"output": "MW", "unserved": "MW", "profit": "$/h", "welfare": "$/h"}
    if market.case.market.spot_cap is None:
        del units["unserved"]
    table = market.zonal_prices.iloc[:, :4].add_suffix(" ($/MWh)")
    outcomes, expected = market.outcomes, market.expected
    for key, unit in units.items():
        table[f"{key} ({unit})"] = outcomes[key]
    totals = listed(f"{key} {number(expected[key])} {unit}" for key, unit in units.items())
    more = ["The first four zones are shown; the JSON report has them all."] * (len(market.forward_prices) > 4)
    return Section("Spot markets", [f"Expected: {totals}.", *more], table.reset_index(), noun="point")


def _about_spot_cap(market: TwoSettlementEquilibrium) -> Iterator[str]:
    capped = [name for name, point in market.points.items() if point.capped_buses]
    lead = f"The spot cap of {market.case.market.spot_cap:g} $/MWh"
    if not capped:
        yield f"{lead} binds nowhere, so ρ and the modes are those of a market with no cap."
        return
    yield f"{lead} binds at {listed(capped)}. At a capped bus the price stops responding to output, so ρ is 0."
    if met := [name for name in capped if market.points[name].scarce_buses != market.points[name].capped_buses]:
        yield (
            f"At {listed(met)}, offers that are flat at the cap meet the demand there. Market power "
            "no longer damps those units. Under instant pricing, k of them can trade output with nothing to "
            "pull them back, which gives k − 1 modes at zero. Under imbalance pricing they swing, whatever the "
            "gain, unless other suppliers damp them. Under periodic pricing the published price stays at the "
            "cap, so consumers settle at their own pace, whatever the interval."
        )
    if short := [name for name in capped if market.points[name].scarce_buses]:
        yield (
            f"At {listed(short)}, demand is rationed. Suppliers at those buses are at their limits and have no "
            "modes. The consumers' modes remain, steered by the scarcity value behind the cap, not by the "
            "price paid. Periodic pricing is unstable if no free supplier can follow them."
        )


def _search_section(market: TwoSettlementEquilibrium) -> Section:
    lines, pieces, found = market.deviations["lines"].sum(), market.deviations["pieces"].sum(), len(market.equilibria)
    text = [
        f"The largest gain found from deviating is {number(round(market.deviation_gain, DECIMALS))} $/h; up to "
        f"{number(market.gain_tolerance, 2)} counts as none. The firms' ranges were searched from end to end along "
        f"{counted(lines, 'line')}, across {counted(pieces, 'piece')} of profit, then uphill from the best points.",
        f"Of {counted(market.starts, 'start')}, {market.equilibria['starts'].sum()} reached an equilibrium"
        + (f", at {found} distinct ones. The first is reported." if found > 1 else "."),
    ]
    if skipped := market.deviations["skipped"].sum():
        text.append(f"Left out: {counted(skipped, 'deviation')} after which the spot markets had no equilibrium.")
    table = market.equilibria.rename(columns={"total_position": "total position (MW)"}).reset_index()
    return Section("Search", text, table if found > 1 else None)


def _point_data(point: TwoSettlementPoint) -> dict[str, Any]:
    return {
        "zonal_prices": point.zonal_prices.to_dict(),
        "capped_buses": point.capped_buses,
        "unserved": {bus: mw if np.isfinite(mw) else None for bus, mw in point.unserved.items() if mw},
    }


REPORT = ModelReport(_sections, _defaults, _data, point_data=_point_data)
