"""Large sparse programs, solved approximately by PIQP or HiGHS."""

from dataclasses import dataclass

import numpy as np
import piqp
from scipy import sparse

from equilibrium.arrays import Floats, Ints
from equilibrium.solvers.active_set import Program, Solution, touched
from equilibrium.solvers.blocks import BlockDiagonal


@dataclass(frozen=True, eq=False)
class Constraints:
    """equalities·x = targets, and lower ≤ (x, inequalities·x) ≤ upper."""

    equalities: sparse.csc_array
    targets: Floats
    inequalities: sparse.csc_array
    lower: Floats
    upper: Floats


def solve_convex(hessian: BlockDiagonal, linear: Floats, limits: Constraints) -> tuple[Floats, Floats, Floats] | None:
    """The point, the equalities' multipliers and the limits' multipliers (positive at a lower limit).

    `hessian` and `linear` cover the leading variables; the others cost nothing.
    """
    size = limits.equalities.shape[1]
    padded = sparse.csc_matrix(hessian.sparse())
    padded.resize(size, size)
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = 1e-9
    solver.settings.eps_rel = 1e-10
    solver.setup(
        padded,
        np.pad(linear, (0, size - len(linear))),
        sparse.csc_matrix(limits.equalities),
        limits.targets,
        sparse.csc_matrix(limits.inequalities),
        limits.lower[size:],
        limits.upper[size:],
        limits.lower[:size],
        limits.upper[:size],
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result = solver.result
    return np.array(result.x), -result.y, np.concatenate([result.z_bl - result.z_bu, result.z_l - result.z_u])


def held_limits(values: Floats, duals: Floats, lower: Floats, upper: Floats) -> Ints:
    """The limits that an interior-point answer clearly holds, for values and duals of about one."""
    slack = np.minimum(values - lower, upper - values)
    return np.where(np.abs(duals) > 100 * slack, touched(values, lower, upper, 1e-5), 0)


def interior_guess(program: Program) -> Solution | None:
    """A start near the answer of a program with dense rows and a positive diagonal Hessian."""
    size, unit = len(program.linear), 1 / np.sqrt(program.hessian.diagonal)  # in these units the Hessian is I
    solver = piqp.DenseSolver()
    lower, upper = (
        limits / np.pad(unit, (0, len(program.rows)), constant_values=1) for limits in (program.lower, program.upper)
    )
    rows, equal = program.rows * unit, (lower == upper)[size:]
    solver.setup(
        np.eye(size, order="F"),
        program.linear * unit,
        np.asfortranarray(rows[equal]),
        lower[size:][equal],
        np.asfortranarray(rows[~equal]),
        lower[size:][~equal],
        upper[size:][~equal],
        lower[:size],
        upper[:size],
    )
    if solver.solve() != piqp.PIQP_SOLVED:
        return None
    result, multipliers = solver.result, np.zeros(len(rows))
    multipliers[equal], multipliers[~equal] = -result.y, result.z_l - result.z_u
    values, duals = (
        np.concatenate([result.x, rows @ result.x]),
        np.concatenate([result.z_bl - result.z_bu, multipliers]),
    )
    return Solution(unit * result.x, multipliers, held_limits(values, duals, lower, upper))


def least_violation(limits: Constraints, row_weight: float) -> tuple[Floats, Floats, Floats] | None:
    """The point within its bounds that misses the rows least, and by how much it misses each.

    An inequality's miss counts `row_weight` times as much as an equality's.
    """
    from scipy.optimize import LinearConstraint, milp

    count, size = limits.equalities.shape
    rows = sparse.vstack([limits.equalities, limits.inequalities])
    total = rows.shape[0]
    slack = sparse.eye_array(total)
    weights = np.where(np.arange(total) < count, 1.0, row_weight)
    result = milp(
        np.concatenate([np.zeros(size), weights, weights]),
        constraints=LinearConstraint(
            sparse.hstack([rows, slack, -slack]),
            np.concatenate([limits.targets, limits.lower[size:]]),
            np.concatenate([limits.targets, limits.upper[size:]]),
        ),
        bounds=(
            np.pad(limits.lower[:size], (0, 2 * total)),
            np.pad(limits.upper[:size], (0, 2 * total), constant_values=np.inf),
        ),
    )
    if not result.success:
        return None
    miss = result.x[size : size + total] - result.x[size + total :]
    return result.x[:size], miss[:count], miss[count:]
