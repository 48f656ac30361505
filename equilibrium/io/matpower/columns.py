"""The names that MATPOWER gives its tables' columns, and the columns that version 1 of its format lacks."""

from typing import Any

import numpy as np

from equilibrium.io.matpower.matrices import is_text


def _numbered(names: str, numbers: list[int]) -> dict[str, int]:
    return dict(zip(names.split(), numbers, strict=True))


# What `[A, B, ...] = idx_bus` and its kin return, in order. Columns count from 1.
CONSTANTS = {
    "idx_bus": _numbered(
        "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        [1, 2, 3, 4, *range(1, 18)],
    ),
    "idx_brch": _numbered(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN ANGMAX "
        "MU_ANGMIN MU_ANGMAX",
        [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    ),
    "idx_gen": _numbered(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN MU_PMAX MU_PMIN MU_QMAX MU_QMIN PC1 PC2 QC1MIN QC1MAX "
        "QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF",
        [*range(1, 11), *range(22, 26), *range(11, 22)],
    ),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST", [1, 2, 1, 2, 3, 4, 5]),
}
DC_LINE = _numbered(
    "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1", [*range(1, 18)]
)
_GEN_WIDTH, _OLD_GEN_WIDTH, _OLD_BRANCH_WIDTH = 21, 10, 11
_SOLVED_BRANCH_WIDTH = 15  # in version 1, with the four flows of a solved case


def upgrade(fields: dict[str, Any]) -> list[str]:
    """Turn version 1 into version 2, as `loadcase` does. A case that names no version is told by its units' columns.

    Returns a caution if that sets aside what looks like angle limits. A solved case has its flows there.
    """
    gen, branch, version = fields.get("gen"), fields.get("branch"), fields.get("version")
    if not (isinstance(gen, np.ndarray) and isinstance(branch, np.ndarray)) or is_text(gen) or is_text(branch):
        return []
    if not (gen.shape[1] < _GEN_WIDTH if version is None else version_of(version) == "1"):
        return []
    fields["version"] = "2"
    if gen.shape[1] >= _OLD_GEN_WIDTH:
        fields["gen"] = np.pad(gen[:, :_OLD_GEN_WIDTH], ((0, 0), (0, _GEN_WIDTH - _OLD_GEN_WIDTH)))
    if branch.shape[1] < _OLD_BRANCH_WIDTH:
        return []
    fields["branch"] = np.hstack([branch[:, :_OLD_BRANCH_WIDTH], np.tile([-360.0, 360.0], (len(branch), 1))])
    more = branch[:, _OLD_BRANCH_WIDTH:]
    angles = np.abs(more[:, :2])
    solved = branch.shape[1] >= _SOLVED_BRANCH_WIDTH and (more[:, 2].any() or not more[:, 0].any())
    if solved or not ((angles > 0) & (angles < 360)).any():
        return []
    return [
        "The grid is read as version 1 of MATPOWER's format, as MATPOWER reads it, so columns 12 and 13 of its "
        "branches are not used. If they are angle limits, give it mpc.version = '2'."
    ]


def version_of(value: Any) -> str:
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    return str(value)[:20].strip().removesuffix(".0")
