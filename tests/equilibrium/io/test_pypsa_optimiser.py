"""Costs and prices against PyPSA's own optimiser. PRICECHASE_PYPSA_EXAMPLES is a folder of its example networks."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from equilibrium import CaseError, load_case, solve

pypsa = pytest.importorskip("pypsa")
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def offline():
    with pypsa.option_context("general.allow_network_requests", False):
        yield


def least_cost(n):
    assert n.optimize(log_to_console=False, include_objective_constant=False, progress=False)[0] == "ok"
    return n.objective


def assert_agrees(case, n):
    """Prices need not be unique. They are PyPSA's too if a trader at those prices at every bus saves it nothing."""
    market = solve(case)
    hours = n.snapshot_weightings["objective"]
    cost = market.total_cost if case.market.sequence else hours @ [point.cost for point in market.points.values()]
    assert cost == pytest.approx(least_cost(n), rel=1e-7)
    prices = market.prices[n.buses.index].set_axis(n.snapshots)
    same = np.isclose(prices, n.buses_t.marginal_price[n.buses.index], rtol=1e-6, atol=1e-4)
    print(f"cost {cost:.4f} against {n.objective:.4f}; {same.sum()} of {same.size} prices equal")
    if not same.all():
        n.add(
            "Generator", n.buses.index, suffix=" trader", bus=n.buses.index, p_nom=10, p_min_pu=-1, marginal_cost=prices
        )
        assert cost == pytest.approx(least_cost(n), rel=1e-7)


def seeded(seed):
    """Two meshes and a lone bus, with every kind of link, store and ramp."""
    rng, periods = np.random.default_rng(seed), 6
    draw, n = rng.uniform, pypsa.Network()

    def by_period(low, high):
        return pd.Series(draw(low, high, periods))

    n.set_snapshots(range(periods))
    n.snapshot_weightings.loc[:, :] = float(rng.choice([0.5, 1, 3]))
    buses = list("abcdefg")
    n.add("Bus", buses, v_nom=220)
    n.add("Line", list("123456"), bus0=list("abcdef"), bus1=list("bcaefd"), x=draw(5, 30, 6), s_nom=draw(30, 90, 6))
    n.add("Link", "both ways", bus0="a", bus1="d", p_nom=draw(20, 80), p_min_pu=-0.8, p_max_pu=by_period(0.3, 1))
    n.add("Link", "lossy", bus0="b", bus1="g", p_nom=draw(20, 80), efficiency=draw(0.8, 1), marginal_cost=draw(0, 3))
    n.add("Link", "tolled", bus0="g", bus1="e", p_nom=draw(20, 80), p_min_pu=by_period(-1, 0), marginal_cost=draw(0, 3))
    n.add(
        "Link",
        "planned",
        bus0="c",
        bus1="f",
        p_nom=20,
        p_min_pu=-1,
        p_set=by_period(-5, 5).where(by_period(0, 1) < 0.5),
    )
    n.add("Process", "converter", bus0="f", bus1="a", rate0=0.9, rate1=-2, p_nom=draw(5, 20), marginal_cost=1)
    n.add("Generator", buses, suffix=" peak", bus=buses, p_nom=300, marginal_cost=draw(80, 200, 7))
    n.add(
        "Generator", buses, suffix=" dump", bus=buses, p_nom=300, p_min_pu=-1, p_max_pu=0, marginal_cost=draw(-2, 0, 7)
    )
    for bus in buses:
        n.add("Load", bus, bus=bus, p_set=by_period(20, 120))
    for bus in rng.choice(buses, 3, replace=False).tolist():
        ramps = {
            "ramp_limit_up": draw(0.05, 0.3),
            "ramp_limit_down": draw(0.05, 0.3),
            "p_init": rng.choice([np.nan, 40]),
        }
        n.add(
            "Generator",
            f"{bus} coal",
            bus=bus,
            p_nom=150,
            p_min_pu=by_period(0, 0.1),
            marginal_cost=draw(15, 50),
            **ramps,
        )
        n.add("Generator", f"{bus} wind", bus=bus, p_nom=150, p_max_pu=by_period(0, 1), marginal_cost=draw(0, 1))
    shared = {"standing_loss": draw(0, 0.02), "marginal_cost": draw(0, 2), "marginal_cost_storage": draw(0, 0.1)}
    losses = {"efficiency_store": draw(0.8, 1), "efficiency_dispatch": draw(0.8, 1)}
    n.add(
        "StorageUnit",
        "battery",
        bus=buses[rng.integers(7)],
        p_nom=30,
        max_hours=2,
        p_min_pu=by_period(-1, -0.5),
        **losses,
        **shared,
    )
    n.storage_units.loc["battery", ["cyclic_state_of_charge", "state_of_charge_initial"]] = seed % 2 == 0, 20
    dam = {"inflow": by_period(10, 40), "state_of_charge_set": pd.Series([np.nan] * 5 + [5]), "spill_cost": 0.1}
    n.add("StorageUnit", "dam", bus=buses[rng.integers(7)], p_nom=25, p_min_pu=0, efficiency_store=0, **dam)
    tank = {"e_cyclic": seed % 3 == 0, "e_initial": 30, "e_min_pu": by_period(0, 0.2), "e_max_pu": by_period(0.5, 1)}
    n.add("Store", "tank", bus=buses[rng.integers(7)], e_nom=80, **tank, **shared)
    return n


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
@pytest.mark.thorough
def test_seeded_networks(seed):
    n = seeded(seed)
    case = load_case(n)
    assert not case.cautions
    assert_agrees(case, n)


@pytest.mark.thorough
def test_a_solved_network_keeps_its_optimised_capacities(tmp_path):
    n = seeded(3)
    for table, key in ((n.generators, "p_nom"), (n.links, "p_nom"), (n.storage_units, "p_nom"), (n.lines, "s_nom")):
        table.loc[table.index[0], [f"{key}_extendable", "capital_cost"]] = True, 20
    n.stores.loc["tank", ["e_nom_extendable", "capital_cost"]] = True, 20
    least_cost(n)
    n.export_to_netcdf(tmp_path / "solved.nc")
    case = load_case(tmp_path / "solved.nc")
    assert not case.cautions and case.storage[-1].power > 0
    n.optimize.fix_optimal_capacities()
    assert_agrees(case, n)


def example(name):
    folder = os.environ.get("PRICECHASE_PYPSA_EXAMPLES") or pytest.skip("PRICECHASE_PYPSA_EXAMPLES is not set")
    return Path(folder, f"{name}.nc")


@pytest.mark.slow
def test_scigrid_de_whole():
    case = load_case(example("scigrid-de"))
    assert not case.cautions and len(case.storage) == 38
    assert_agrees(case, pypsa.Network(example("scigrid-de")))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ac-dc-meshed", "storage-hvdc", "model-energy"])
def test_examples_of_investment_once_solved(name):
    with pytest.raises(CaseError, match="an investment that has not been solved"):
        load_case(example(name))
    n = pypsa.Network(example(name))
    least_cost(n)
    case = load_case(n)
    assert [text.partition(":")[0] for text in case.cautions] == ["Global constraints are left out"] * len(
        n.global_constraints
    )
    n.optimize.fix_optimal_capacities()
    n.remove("GlobalConstraint", n.global_constraints.index)
    assert_agrees(case, n)


@pytest.mark.slow
def test_the_stochastic_example_one_scenario_at_a_time():
    with pytest.raises(CaseError, match=r"stochastic scenarios .* n\.get_scenario"):
        load_case(example("stochastic-network"))
    n = pypsa.Network(example("stochastic-network"))
    least_cost(n)
    n.model.solver_model = None  # PyPSA cannot copy it
    one = n.get_scenario(n.scenarios[0])
    case = load_case(one)
    one.optimize.fix_optimal_capacities()
    assert_agrees(case, one)
