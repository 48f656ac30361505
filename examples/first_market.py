"""Build a market in Python, judge its stability, and watch it answer a plant trip."""

from dynamics import analyse, simulate
from equilibrium import Bus, Case, Consumer, Line, Shock, Supplier, solve

case = Case(
    name="coast-and-city",
    buses=[Bus(name="coast"), Bus(name="city", load=300)],
    lines=[Line(name="tie", from_bus="coast", to_bus="city", reactance=0.1, limit=500)],
    suppliers=[
        Supplier(name="hydro", bus="coast", intercept=8, slope=0.03, max=600, ramp=60, strategic=False),
        Supplier(name="coal", bus="city", intercept=22, slope=0.02, max=700, ramp=8, firm="Urban"),
        Supplier(name="gas", bus="city", intercept=35, slope=0.05, max=400, ramp=25, firm="Metro"),
    ],
    consumers=[Consumer(name="industry", bus="city", intercept=120, slope=-0.1, response_time=20)],
)
market = solve(case)
print(analyse(market))

trip = simulate(market, until=180, shocks=[Shock(at=10, max={"coal": 200}), Shock(at=90, max={"coal": 700})])
print(trip.events.to_string(index=False))
trip.plot().savefig("plant-trip.png")
