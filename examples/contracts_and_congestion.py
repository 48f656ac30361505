"""Forward contracts, prices and stability when every line's limit is cut by 30%."""

from collections import Counter
from math import inf

import pandas as pd

from dynamics import analyse
from equilibrium import load_case, solve

case = load_case("forward-five-bus")
markets = {"as built": solve(case), "cut by 30%": solve(load_case(case, ["line.*.limit*=0.7"]))}

print("Share of each player's mean quantity that is under contract")
print(pd.DataFrame({name: m.forward.mean() / m.quantities.mean() for name, m in markets.items()}).round(2))
print("\nMean day-ahead prices ($/MWh)")
print(pd.DataFrame({name: m.prices.mean() for name, m in markets.items()}).round(2), end="\n\n")
for name, market in markets.items():
    stability = analyse(market)
    congested = sum(bool(point.binding_lines) for point in market.points.values())
    print(f"{name}: a line is full in {congested} of {len(market.points)} scenarios")
    print(f"  {stability.verdict}, growth rate {stability.growth_rate:.4f} per minute")
    margins = [point.margins for point in stability.points.values()]
    longest = Counter(inf if m.bears_any_interval else round(m.interval or 0, 2) for m in margins)
    print("  points by longest stable clearing interval (minutes):", dict(sorted(longest.items())))
