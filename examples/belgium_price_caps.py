"""Yao, Oren and Adler's five Belgian cases, and their figures 6 to 8: what a cap does to contracting.

Writes belgium_price_caps.png.
"""

from collections.abc import Callable

import matplotlib.pyplot as plt
import pandas as pd

from dynamics import analyse
from equilibrium import Case, Consumer, Market, Scenario, Supplier, load_case, solve

FIRMS = range(2, 7)
CASES = {
    "1 single settlement": {},
    "2 with spot cap": {"market.spot_cap": 600},
    "3 two settlements": {"market.max_position": 1},
    "4 with forward cap": {"market.max_position": 1, "market.forward_cap": 425},
    "5 with spot cap": {"market.max_position": 1, "market.spot_cap": 600},
}
PAPER = [  # zone 1's prices, from the paper's table 3
    [428.29, 849.75, 232.30, 428.20, 429.96, 431.35],
    [428.29, 600.00, 232.30, 428.20, 429.96, 431.35],
    [423.95, 845.18, 224.24, 419.75, 421.55, 423.34],
    [363.30, 823.53, 189.45, 405.46, 407.19, 409.34],
    [425.27, 600.00, 229.46, 424.38, 426.11, 428.77],
]
HIDDEN = "Positions sit at or near their bound,\nwhich hides the effect of caps and rivals."
BELGIUM = load_case("belgium")


def five_cases() -> None:
    prices, totals = {}, {}
    for (name, settings), published in zip(CASES.items(), PAPER, strict=True):
        market = solve(load_case(BELGIUM, settings | {"market.starts": 1}))
        prices[name, "ours"] = market.zonal_prices["Z1"]
        prices[name, "paper"] = pd.Series(published, market.zonal_prices.index)
        totals[name] = {
            "sold": market.positions.to_numpy().sum(),
            "forward price": market.forward_prices["Z1"],
            **market.expected,
            "verdict": analyse(market).verdict,
        }
    print("Zone 1's spot price, $/MWh:", pd.DataFrame(prices).T.round(2).to_string(), sep="\n")
    print("\nExpected, in MW, $/MWh and $/h:")
    print(pd.DataFrame.from_dict(totals, "index").to_string(float_format="{:,.0f}".format))


def belgium(firms: int) -> Case:
    """The paper gives owners for two firms only. For more, plants are dealt round, largest first."""
    plants = sorted(BELGIUM.suppliers, key=lambda plant: -plant.capacity)
    owners = {f"supplier.{plant.name}.firm": f"F{i % firms + 1}" for i, plant in enumerate(plants) if firms > 2}
    return load_case(BELGIUM, owners | {"market.max_position": 1})


def one_bus(firms: int) -> Case:
    """The same 240 MW and the same total cost curve, split between equal firms."""
    states = {"shoulder": (0.6, 100), "peak": (0.2, 200), "off-peak": (0.2, 50)}
    return Case(
        market=Market(model="two-settlement"),
        suppliers=[Supplier(name=f"G{i}", intercept=10, slope=0.5 * firms, max=240 / firms) for i in range(firms)],
        consumers=[Consumer(name="D", intercept=100, slope=-1)],
        scenarios=[Scenario(name=name, probability=p, intercept={"D": top}) for name, (p, top) in states.items()],
    )


def contracting(build: Callable[[int], Case], key: str, caps: list[float | None]) -> pd.DataFrame:
    """Total positions as a percentage of capacity, by cap and number of firms. Blank where best responses cycle."""
    table = pd.DataFrame(index=caps, columns=FIRMS, dtype=float)
    for firms in FIRMS:
        case = build(firms)
        for row, cap in enumerate(caps):
            market = solve(load_case(case, {f"market.{key}": cap, "market.starts": 1}))
            if market.is_equilibrium:
                sold, capacity = market.positions.to_numpy().sum(), market.position_limits.to_numpy().sum()
                table.iloc[row, firms - FIRMS[0]] = 100 * sold / capacity
    return table


def figures(axes: list[plt.Axes], title: str, build: Callable[[int], Case], spot: list, forward: list) -> None:
    """Figure 6 takes the second level of each cap."""
    by_spot, by_forward = contracting(build, "spot_cap", spot), contracting(build, "forward_cap", forward)
    by_firms = pd.DataFrame(
        {
            "no cap": contracting(build, "spot_cap", [None]).iloc[0],
            f"spot cap {spot[1]}": by_spot.iloc[1],
            f"forward cap {forward[1]}": by_forward.iloc[1],
        }
    )
    print(f"\n{title}: positions as % of capacity, by number of firms")
    print(by_firms.T.round(1).to_string())
    by_firms.plot(ax=axes[0], style=["k-o", "C3--s", "C0:^"], xlabel="firms", xticks=FIRMS)
    axes[0].set(ylabel="positions, % of capacity", title=f"{title}: by firms (figure 6)")
    for ax, table, name, number in ((axes[1], by_spot, "spot", 7), (axes[2], by_forward, "forward", 8)):
        table.add_suffix(" firms").plot(ax=ax, marker="o", xlabel=f"{name} cap, $/MWh")
        ax.set_title(f"by {name} cap (figure {number})")
    if min(table.min(axis=None) for table in (by_firms, by_spot, by_forward)) > 80:
        print(HIDDEN)
        for ax in axes:
            ax.set_ylim(0, 110)
            ax.text(0.5, 0.55, HIDDEN, ha="center", transform=ax.transAxes)


if __name__ == "__main__":
    five_cases()
    figure, rows = plt.subplots(2, 3, figsize=(13, 7.5), sharey="row", layout="constrained")
    figures(rows[0], "Belgium", belgium, [500, 600, 700], [440, 425])
    figures(rows[1], "One bus", one_bus, [55, 70, 85, 100], [44, 45, 47, 50, 53])
    figure.savefig("belgium_price_caps.png", dpi=120)
    print("\nWrote belgium_price_caps.png")
