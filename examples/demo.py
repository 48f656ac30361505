"""A market that looks stable, the shock that sets it swinging, and the remedy. `make demo` runs this.

python examples/demo.py [FOLDER]
"""

import sys
import textwrap
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from dynamics import analyse, simulate
from equilibrium import Equilibrium, Shock, load_case, solve

BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"

case = load_case("stable-but-cycles")
market = solve(case)
stability = analyse(market)
point, recovery, interval = market.points["base"], stability.recovery, case.pricing.interval
remedy = next(remedy for remedy in stability.remedies if remedy.path == "pricing.interval")

# One dip in load on either side of the shock margin that the analysis found, each for one clearing interval.
margin = abs(recovery.shock_margin)
small, large = round(0.6 * margin, 3), round(1.2 * margin, 3)
start, until = 2 * interval, 16 * interval


def price_after_dip(market: Equilibrium, share: float) -> pd.Series:
    load = case.buses[0].load
    dip = share * (load + point.quantities["D"])
    shocks = [Shock(at=start, load={"market": load - dip}), Shock(at=start + interval, load={"market": load})]
    return simulate(market, until, shocks=shocks).prices["market"]


calm, swinging = price_after_dip(market, small), price_after_dip(market, large)
cured = price_after_dip(solve(load_case(case, {remedy.path: remedy.value})), large)
moved = cured.index[abs(cured / point.mean_price - 1) > 0.02]
cycle, away = recovery.cycle, moved[-1] - moved[0]

story = {
    "It looks stable.": (
        f"A market clears every {interval:g} minutes at {point.mean_price:.3g} $/MWh, and some of its demand follows "
        f"the price. Against small disturbances it is {stability.verdict}: when load dips by {small:.1%}, the price "
        f"stays at {calm.iloc[-1]:.3g}."
    ),
    "One shock sets it swinging.": (
        f"pricechase finds that a dip of {margin:.3%} for {recovery.minutes:g} minutes is enough. The price then "
        f"swings between {cycle.low:.3g} and {cycle.high:.3g} $/MWh for good, which costs "
        f"{round(cycle.cost, -2):,.0f} $/h of welfare."
    ),
    "The remedy.": (
        f"Clear every {remedy.value:g} minutes. A dip of {large:.1%} then moves the price for {away:.2g} minutes, "
        f"and it is back at {cured.iloc[-1]:.3g} $/MWh."
    ),
}
for step, (title, text) in enumerate(story.items(), 1):
    print(textwrap.fill(f"{step}. {title} {text}", 80, subsequent_indent="   "), end="\n\n")

figure = Figure(figsize=(10, 3.5), layout="constrained")
panels = [
    (calm, BLUE, "1. It looks stable", f"Load dips by {small:.1%}: the price holds"),
    (swinging, ORANGE, "2. One shock, and it swings", f"Load dips by {large:.1%}: it swings for good"),
    (cured, GREEN, "3. The remedy", f"The same dip, cleared every {remedy.value:g} min, not {interval:g}"),
]
for ax, (price, colour, title, caption) in zip(figure.subplots(1, 3, sharey=True), panels, strict=True):
    ax.axvspan(start, start + interval, color="0.85", lw=0)
    ax.annotate("dip", (start + interval / 2, 0.96), xycoords=("data", "axes fraction"), ha="center", va="top")
    ax.plot(price, color=colour, lw=2, drawstyle="steps-post")
    ax.set_title(title, loc="left", color=colour, fontsize=13, fontweight="bold", pad=22)
    ax.annotate(caption, (0, 1.03), xycoords="axes fraction")
    ax.set(xlabel="Minutes", xlim=(0, until), ylim=(0, 1.15 * cycle.high), xticks=range(0, int(until) + 1, 60))
    ax.spines[["top", "right"]].set_visible(False)
figure.axes[0].set_ylabel(r"Price (\$/MWh)")

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "demo.png", dpi=130)
stability.to_html(folder / "report.html")
print(f"Wrote the picture, {folder / 'demo.png'}, and the whole report, {folder / 'report.html'}.")
print(f"To read its first screen here: pricechase analyse {case.name}")
