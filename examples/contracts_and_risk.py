"""Prices, the spread of profit and stability, with and without contracts."""

from collections import Counter
from math import inf

import pandas as pd

from dynamics import analyse
from equilibrium import load_case, solve

for case in (load_case("forward-five-bus"), load_case("futures-three-area", ["market.path=none"])):
    market = solve(case)
    markets = {"with": market, "without": market.without_contracts}
    print(f"\n{case.name}: mean day-ahead prices ($/MWh)")
    print(pd.DataFrame({name: m.prices.mean() for name, m in markets.items()}).round(2))

    players = market.players
    players["cut (%)"] = 100 * (1 - players["deviation"] / players["deviation_without"])
    print("\nProfit and its standard deviation ($)")
    print(players[["profit", "profit_without", "deviation", "deviation_without", "cut (%)"]].round().to_string())

    print(
        f"\nContracts change the active set at {market.limit_changes['point'].nunique()} of {len(market.points)} points"
    )
    for name, stability in ((name, analyse(m)) for name, m in markets.items()):
        print(f"{name:>8}: {stability.verdict}, growth rate {stability.growth_rate:.4f} per minute")
        margins = [point.margins for point in stability.points.values()]
        longest = Counter(inf if m.bears_any_interval else round(m.interval or 0, 2) for m in margins)
        print("  points by longest stable clearing interval (minutes):", dict(sorted(longest.items())))
