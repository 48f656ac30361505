"""Seeded sequences, and the same markets as PyPSA networks."""

import numpy as np

from equilibrium import Case


def battery_day(**tables):
    """A supplier with a fixed load, and a battery that loses a tenth each way."""
    loads = {"night": (8, 600), "morning": (4, 1300), "noon": (6, 400), "evening": (6, 1800)}
    battery = {"name": "Battery", "power": 300, "energy": 900, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    document = {
        "market": {"conjecture": "price-taker", "sequence": True},
        "supplier": [{"name": "G", "intercept": 10, "slope": 0.05}],
        "storage": [battery],
        "scenario": [{"name": name, "hours": h, "load": {"market": mw}} for name, (h, mw) in loads.items()],
    }
    return Case.parse(document | tables)


def hourly(loads, suppliers, storage=(), **market):
    """One bus and price takers, with a period `t0`, `t1`, … for each load."""
    return Case.parse(
        {
            "market": {"conjecture": "price-taker", "sequence": True} | market,
            "supplier": list(suppliers),
            "storage": list(storage),
            "scenario": [{"name": f"t{t}", "load": {"market": mw}} for t, mw in enumerate(loads)],
        }
    )


def seeded_document(seed, periods=12, elastic=False):
    """A small mesh and a zone behind a link. Round numbers make ties and degenerate corners common."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    buses, sloped, hours = ["A", "B", "C", "D", "Z"], pick(0, 0.5, 1), pick(1, 1, 0.25, 2)
    ends = ["AB", "BC", "CD", "DA", "AC"]
    lines = [
        {"name": e, "from": e[0], "to": e[1], "reactance": pick(0.1, 0.2), "limit": pick(40, 80, 200)} for e in ends
    ]
    suppliers = [
        {"name": f"P{b}", "bus": b, "intercept": 300, "slope": 0, "max": 1000, "strategic": False} for b in buses
    ]
    for k in range(7):
        unit = {"name": f"G{k}", "bus": pick(*buses), "intercept": pick(10, 20, 20, 35, 60), "max": pick(50, 100, 150)}
        unit |= {"slope": pick(0.05, 0.2) * float(rng.random() < sloped), "firm": f"F{k % 3}"}
        suppliers.append(unit | pick({}, {}, {"ramp_limit": 0.25 / hours}, {"ramp_limit_up": 0.5 / hours}))
    suppliers.append({"name": "Wind", "bus": pick(*buses), "intercept": pick(0, 0, -15), "slope": 0, "max": 400})
    suppliers[-1]["strategic"] = False
    storage = []
    for k in range(pick(1, 2, 3)):
        store = {"name": f"S{k}", "bus": pick(*buses), "power": pick(20, 50), "energy": pick(50, 100, 200)}
        store |= pick({}, {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}, {"charge_efficiency": 0.8})
        extras = [{"cost": 2}, {"standing_loss": 0.01}, {"inflow": 30, "spill_cost": pick(0, 1)}, {"charge_power": 10}]
        storage.append(store | pick({}, {"initial": 25}) | pick({}, {}, {"holding_cost": 0.1}, *extras))
    scenarios = [
        {
            "name": f"t{t}",
            "hours": hours,
            "load": {bus: 10.0 * round(6 + 4 * np.sin(t / 2) + rng.normal()) for bus in buses},
            "max": {"Wind": pick(0, 50, 100, 400)},
        }
        for t in range(periods)
    ]
    demand = [{"name": f"D{bus}", "bus": bus, "intercept": 150, "slope": pick(-2, -4)} for bus in buses]
    return {
        "market": {"conjecture": "price-taker", "sequence": True},
        "bus": [{"name": bus} for bus in buses],
        "line": lines,
        "link": [{"name": "AZ", "from": "A", "to": "Z", "max": 60} | pick({}, {"min": 0, "efficiency": 0.95})],
        "supplier": suppliers,
        "storage": storage,
        "consumer": demand * elastic,
        "scenario": scenarios,
    }


def as_pypsa(case):
    """Built from the case's own numbers, so that no reader stands between the two optimisers."""
    import pypsa

    network, hours = pypsa.Network(), case.scenarios[0].hours
    network.set_snapshots(range(len(case.scenarios)))
    network.snapshot_weightings.loc[:, :] = hours
    for bus in case.buses:
        network.add("Bus", bus.name)
        network.add("Load", bus.name, bus=bus.name, p_set=[s.load[bus.name] for s in case.scenarios])
    for line in case.lines:
        network.add("Line", line.name, bus0=line.from_bus, bus1=line.to_bus, x=line.reactance, s_nom=line.limit)
    for link in case.links:
        ends = {"bus0": link.from_bus, "bus1": link.to_bus, "p_min_pu": link.flow_range[0] / link.max}
        network.add("Link", link.name, p_nom=link.max, efficiency=link.efficiency, **ends)
    for unit in case.suppliers:
        down, up = (rate * 60 * hours / unit.max if rate < np.inf else np.nan for rate in unit.ramp_limits)
        network.add(
            "Generator",
            unit.name,
            bus=unit.bus,
            p_nom=unit.max,
            p_max_pu=[s.max.get(unit.name, unit.max) / unit.max for s in case.scenarios],
            marginal_cost=unit.intercept,
            marginal_cost_quadratic=unit.slope / 2,
            ramp_limit_up=up,
            ramp_limit_down=down,
        )
    for store in case.storage:
        network.add(
            "StorageUnit",
            store.name,
            bus=store.bus,
            p_nom=store.power,
            p_min_pu=-store.most_drawn / store.power,
            max_hours=store.energy / store.power,
            efficiency_store=store.charge_efficiency,
            efficiency_dispatch=store.discharge_efficiency,
            standing_loss=store.standing_loss,
            inflow=store.inflow,
            marginal_cost=store.cost,
            spill_cost=store.spill_cost,
            marginal_cost_storage=store.holding_cost,
            cyclic_state_of_charge=store.initial is None,
            state_of_charge_initial=store.initial or 0,
        )
    return network
