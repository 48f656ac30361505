"""What a MATPOWER case holds and its `Case` does not: each is refused, or named."""

import difflib

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from equilibrium.io.imported_grid import Imported
from equilibrium.io.matpower.columns import CONSTANTS, version_of
from equilibrium.io.matpower.matrices import is_text
from equilibrium.io.matpower.script import Script
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats

_READ = ("version", "baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
_LABELS = {"areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "f", "et", "success"}
_USER_TERMS = {"A", "l", "u", "N", "Cw", "H", "fparm", "z0", "zl", "zu", "userfcn"}
_DC_GRID = {"busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch"}
_COLUMN = {name: number - 1 for names in CONSTANTS.values() for name, number in names.items()}
_REFERENCE = CONSTANTS["idx_bus"]["REF"]


def check_fields(script: Script, grid: Imported) -> None:
    values = script.values
    if errors := [value for name, value in values.items() if name in _READ and isinstance(value, CaseError)]:
        raise CaseError(*dict.fromkeys(problem for error in errors for problem in error.problems))
    if (version := version_of(values.get("version", "2"))) not in ("1", "2"):
        raise CaseError(f"line {script.lines['version']}: MATPOWER's format has versions 1 and 2, and not {version}")
    grid.cautions += script.cautions
    for name, value in values.items():
        line, root = script.lines[name], name.partition(".")[0]
        if name in _READ[1:] and (isinstance(value, str) or is_text(value)):
            raise CaseError(f"line {line}: mpc.{name} should hold numbers, and holds text")
        if name in _READ or name in _LABELS or (isinstance(value, np.ndarray) and not value.size):
            continue
        if root in _READ:
            raise CaseError(f"line {line}: mpc.{root} is no struct, so mpc.{name} cannot be set")
        if root in _USER_TERMS:
            raise CaseError(f"line {line}: mpc.{name} adds constraints or costs that cannot be represented")
        if root in _DC_GRID:
            raise CaseError(
                f"line {line}: mpc.{name} belongs to an HVDC grid with converters, which cannot be "
                "represented; remove its tables, and give its transfers as loads"
            )
        near = difflib.get_close_matches(name[:100].lower(), _READ, 1, 0.8)
        hint = f"; did you mean mpc.{near[0]}?" if near else "."
        grid.cautions.append(
            f"mpc.{name} is not used, as in MATPOWER's default power flow (line {line} of the grid file){hint}"
        )


def name_unused_columns(script: Script, grid: Imported) -> None:
    """Of the buses, lines and units that are in service."""
    _name_further_references(script.values["bus"], grid)
    branch, gen, costs = (script.values.get(name, np.zeros((0, 0))) for name in ("branch", "gen", "gencost"))
    status = branch[:, _COLUMN["BR_STATUS"] : _COLUMN["BR_STATUS"] + 1]
    grid.caution(
        "line",
        [f"L{i + 1}" for i in np.flatnonzero((status != 0) & (status != 1))],
        "A status is read as in service if above 0, where MATPOWER multiplies the susceptance by it",
    )
    units = {row["name"]: int(row["name"][1:]) - 1 for row in grid.suppliers}
    ramps = gen[:, _COLUMN["RAMP_AGC"] : _COLUMN["RAMP_Q"]]
    ramping = ((ramps > 0) & (ramps < np.inf)).any(axis=1)
    if names := [name for name, i in units.items() if ramping[i]]:
        grid.notes.append(
            f"The ramp rates of {listed(names, 4)} are not used, as in MATPOWER's optimal power flow; "
            "ramp_limit would hold a unit to one."
        )
    if not isinstance(costs, np.ndarray) or costs.shape[1] <= _COLUMN["COST"] or not len(costs):
        return
    starting = (costs[:, _COLUMN["STARTUP"]] != 0) | (costs[:, _COLUMN["SHUTDOWN"]] != 0)
    if names := [name for name, i in units.items() if starting[i]]:
        grid.notes.append(f"Every unit in service is on, so the start-up costs of {listed(names, 4)} are not used.")
    used = costs[:, _COLUMN["NCOST"]] * np.where(costs[:, _COLUMN["MODEL"]] == 1, 2, 1)
    terms = np.nan_to_num(costs[:, _COLUMN["COST"] :])
    beyond = ((terms != 0) & (np.arange(terms.shape[1]) >= used[:, None])).any(axis=1)
    grid.caution(
        "unit",
        [name for name, i in units.items() if beyond[i]],
        "Cost terms beyond the count that NCOST gives are not used, as in MATPOWER",
    )


def _name_further_references(bus: Floats, grid: Imported) -> None:
    references = [f"{row[0]:.0f}" for row in bus.tolist() if row[_COLUMN["BUS_TYPE"]] == _REFERENCE]
    if len(references) < 2:
        return
    index = {row["name"]: i for i, row in enumerate(grid.buses)}
    ends = tuple(np.array([index[line[end]] for line in grid.lines], int) for end in ("from", "to"))
    _, island = connected_components(coo_array((np.ones(len(grid.lines)), ends), (len(index),) * 2), directed=False)
    counts = np.bincount(island[[index[name] for name in references]])
    grid.caution(
        "reference bus",
        [name for name in references if counts[island[index[name]]] > 1],
        "MATPOWER fixes the angle of every reference bus, and so the flow between those that lines join. "
        "Here that flow is free, so the cost may be lower than MATPOWER's",
    )
