"""Processor seconds for the bundled year, with and without its meta-game."""

from time import process_time

from dynamics import analyse
from equilibrium import load_case, solve

for label, overrides in (("312 periods", ["market.offer_grid=[]"]), ("with 27 profiles", [])):
    start = process_time()
    market = solve(load_case("long-term-year", overrides))
    solved = process_time()
    analyse(market)
    print(f"{label}: solve {solved - start:.1f} s, analyse {process_time() - solved:.1f} s")
