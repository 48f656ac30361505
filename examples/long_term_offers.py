"""When do firms' offers settle, and which offer strategies would they choose over a season?"""

import matplotlib.pyplot as plt

from dynamics import analyse
from equilibrium import load_case, solve

figure, ax = plt.subplots()
for smoothing in (0.3, 0.6, 0.7):
    market = solve(load_case("long-term-cournot", {"market.smoothing": smoothing}))
    print(f"smoothing {smoothing}: converged {market.converged}, limit {market.smoothing_limit:.4f}")
    market.path.loc["base", "G1"].head(30).plot(ax=ax, label=f"α = {smoothing}", legend=True)
ax.set_ylabel("G1's offer (MW)")
figure.savefig("long-term-path.png")

year = load_case("long-term-year")
season = solve(year.model_copy(update={"scenarios": year.scenarios[: 8 * 6]}))
print(f"\nThe first eight weeks are {analyse(season).verdict}. Profits in $ million, by each firm's θ:")
print((season.meta_game.payoffs / 1e6).round(1))
print(season.meta_game.equilibria.round(3).to_string(index=False))
