"""What one consumer's concern does to everyone's futures positions and profits, and to stability."""

from collections import Counter
from math import inf

import pandas as pd

from dynamics import analyse
from equilibrium import load_case, solve

case = load_case("futures-three-area", ["market.path=none"])
markets = {"C1 concerned": solve(case), "C1 neutral": solve(load_case(case, ["consumer.C1.concern=0"]))}

print("Means over the 32 paths: position (MW), profit ($) and its standard deviation ($)")
tables = {name: market.players[["position", "profit", "deviation"]] for name, market in markets.items()}
print(pd.concat(tables, axis=1).round().to_string(), end="\n\n")
for name, market in markets.items():
    stability = analyse(market)
    print(f"{name}: {stability.verdict}, growth rate {stability.growth_rate:.4f} per minute")
    margins = [point.margins for point in stability.points.values()]
    longest = Counter(inf if m.bears_any_interval else round(m.interval or 0, 2) for m in margins)
    print("  points by longest stable clearing interval (minutes):", dict(sorted(longest.items())))
