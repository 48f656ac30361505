"""Settlement prices, mark-to-market cash and stability on a rising and a falling path of demand."""

from math import inf

from dynamics import analyse
from equilibrium import load_case, solve

for name, path in (("rising", "uuduu"), ("falling", "dddud")):
    market = solve(load_case("futures-three-area", {"market.path": path}))
    print(f"\nThe {name} path, {path}")
    print(market.trading_days.round(2).to_string(index=False))

    flows = market.mark_to_market
    cash = flows.pivot_table("cash", "player", "day", sort=False)
    print("\nCash received on each day, and its interest by delivery ($)")
    print(cash.assign(interest=flows.groupby("player")["interest"].sum()).round().to_string())

    prices = ", ".join(f"{bus} {price:.2f}" for bus, price in market.prices.loc[path].items())
    uncontracted = (market.quantities - market.forward).loc[path, ["P1", "P2", "P3"]].sum()
    print(f"\nAt delivery: {prices} $/MWh; {uncontracted:,.0f} MW are sold day ahead")
    stability = analyse(market)
    print(f"{stability.verdict}, growth rate {stability.growth_rate:.4f} per minute")
    longest = inf if stability.margins.bears_any_interval else stability.margins.interval or 0
    print(f"The longest stable clearing interval is {longest:.3g} minutes")
