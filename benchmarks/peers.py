"""The same DC optimal power flow in other tools. Each function builds the model and returns what solves it."""

import logging
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from equilibrium import Case
from equilibrium.io.matpower.script import interpret

Solve = Callable[[], float]  # gives the cost, $/h
PYPSA_REACTANCE = 1e-4  # flows do not depend on this common factor, but with a hundred times more HiGHS fails


def matpower_tables(path: Path) -> dict[str, Any]:
    values = interpret(path).values
    return {"version": "2", "baseMVA": values["baseMVA"].item()} | {
        k: values[k] for k in ("bus", "gen", "branch", "gencost")
    }


def pypower_result(tables: dict[str, Any]) -> dict[str, Any]:
    from pypower.api import ppoption, rundcopf

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = rundcopf(tables, ppoption(VERBOSE=0, OUT_ALL=0))
    if not result["success"]:
        raise RuntimeError("did not converge")
    return result


def pypower(path: Path, case: Case) -> Solve:
    tables = matpower_tables(path)
    return lambda: pypower_result(tables)["f"]


def pandapower(path: Path, case: Case) -> Solve:
    import pandapower as pp
    from pandapower.converter.pypower import from_ppc

    logging.disable(logging.WARNING)
    net = from_ppc(matpower_tables(path), f_hz=60)

    def solve() -> float:
        pp.rundcopp(net)
        return net.res_cost

    return solve


def pypsa(path: Path, case: Case) -> Solve:
    import pypsa

    logging.disable(logging.WARNING)
    net, units = pypsa.Network(), case.suppliers
    buses = [bus.name for bus in case.buses]
    net.add("Bus", buses)
    net.add("Load", buses, bus=buses, p_set=[bus.load + bus.shunt for bus in case.buses])
    net.add(
        "Line",
        [line.name for line in case.lines],
        bus0=[line.from_bus for line in case.lines],
        bus1=[line.to_bus for line in case.lines],
        x=[line.reactance * line.tap * PYPSA_REACTANCE for line in case.lines],
        s_nom=[line.limit or 1e5 for line in case.lines],
    )
    net.add(
        "Generator",
        [unit.name for unit in units],
        bus=[unit.bus for unit in units],
        p_nom=[unit.max for unit in units],
        p_min_pu=[unit.min / (unit.max or 1) for unit in units],
        marginal_cost=[unit.intercept for unit in units],
        marginal_cost_quadratic=[(unit.slope or 0) / 2 for unit in units],
    )

    def solve() -> float:
        status, condition = net.optimize(
            solver_options={"output_flag": False, "time_limit": 60.0}, progress=False, include_objective_constant=False
        )
        if condition != "optimal":
            raise RuntimeError(f"{status}, {condition}")
        return net.objective + sum(unit.fixed_cost for unit in units)

    return solve


def bare_piqp(case: Case) -> Solve:
    """One PIQP call with its default settings, on the ready-made bus-angle form in per unit."""
    import piqp

    from equilibrium.clearing.program import angle_constraints
    from equilibrium.components.market_state import MarketState

    state, base = MarketState.of(case), case.market.base_mva
    limits, count = angle_constraints(state, base), len(case.suppliers)
    size = limits.equalities.shape[1]
    slopes, intercepts = (
        np.pad(values, (0, size - count)) for values in (state.curves.slope * base, state.curves.intercept)
    )
    matrices = [sparse.csc_matrix(m) for m in (sparse.diags(slopes), limits.equalities, limits.inequalities)]
    bounds = limits.lower[size:], limits.upper[size:], limits.lower[:size], limits.upper[:size]

    def solve() -> float:
        solver = piqp.SparseSolver()
        solver.setup(matrices[0], intercepts, matrices[1], limits.targets, matrices[2], *bounds)
        if solver.solve() != piqp.PIQP_SOLVED:
            raise RuntimeError("did not converge")
        return base * solver.result.info.primal_obj + state.participants.fixed_cost.sum()

    return solve
