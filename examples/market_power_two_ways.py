"""Market power damps `instant` pricing and destabilises `periodic` pricing, in the same market."""

import matplotlib.pyplot as plt
import numpy as np

from dynamics import sweep
from equilibrium import load_case

rhos = np.linspace(0, -0.1, 21)  # from price taking to a monopolist's full power
figure, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
for rule, colour in (("instant", "#0072B2"), ("periodic", "#D55E00")):
    case = load_case("periodic-competitive", {"pricing.rule": rule})
    result = sweep(case, {"supplier.G.rho": rhos})
    rates = result.table["growth_rate"]
    print(f"{rule}: the growth rate goes from {rates.iloc[0]:.4f} to {rates.iloc[-1]:.4f} per minute")
    for boundary in result.boundaries.itertuples():
        print(f"  it turns {boundary.after} at rho = {boundary.value:.5f}")
    ax.plot(-rhos, rates, color=colour, label=rule if rule == "instant" else "periodic, every 15 minutes")

ax.axhline(0, color="black", lw=0.8)
ax.set(xlabel=r"Market power, −ρ (\$/MWh per MW)", ylabel="Growth rate (1/min); above zero is unstable")
ax.legend(frameon=False)
figure.savefig("market-power-two-ways.png")
