"""Large sparse programs, solved approximately by PIQP or HiGHS."""

from dataclasses import dataclass

import numpy as np
import piqp
from scipy import sparse

from equilibrium.solvers.active_set import Program, Solution, active_limits
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal

ACCURACY = {"eps_abs": 1e-9, "eps_rel": 1e-10}  # enough to tell which limits hold; an exact method does the rest
CLOSE = 1e-5  # an interior point stops up to this far from a limit that holds, for values of about one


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
    for careful in (False, True):  # rounding can make a very large program look infeasible
        solver = _sparse_solver(hessian, linear, limits, iterative_refinement_always_enabled=careful)
        if solver.solve() == piqp.PIQP_SOLVED:
            return _answer(solver)
    return None


def rough_violation(limits: Constraints) -> tuple[Floats, Floats, Floats, Floats]:
    """Near the point within its limits that misses the equalities least: as `solve_convex`, and each one's miss.

    PIQP stalls just short of such an answer, so this is its last step, and the caller must check it.
    """
    count, size = limits.equalities.shape
    slack, idle = sparse.eye_array(count), sparse.csc_array((limits.inequalities.shape[0], 2 * count))
    elastic = Constraints(
        sparse.hstack([limits.equalities, slack, -slack]),
        limits.targets,
        sparse.hstack([limits.inequalities, idle]),
        np.insert(limits.lower, size, np.zeros(2 * count)),
        np.insert(limits.upper, size, np.full(2 * count, np.inf)),
    )
    linear = np.pad(np.ones(2 * count), (size, 0))
    solver = _sparse_solver(BlockDiagonal(np.zeros(size)), linear, elastic, max_iter=60)
    solver.solve()
    x, multipliers, duals = _answer(solver)
    slacks = slice(size, size + 2 * count)
    return x[:size], multipliers, np.delete(duals, slacks), np.subtract(*np.split(x[slacks], 2))


def _sparse_solver(hessian: BlockDiagonal, linear: Floats, limits: Constraints, **settings: int) -> piqp.SparseSolver:
    size = limits.equalities.shape[1]
    padded = sparse.csc_matrix(hessian.sparse())
    padded.resize(size, size)
    solver = piqp.SparseSolver()
    for name, value in (ACCURACY | settings).items():
        setattr(solver.settings, name, value)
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
    return solver


def _answer(solver: piqp.SparseSolver) -> tuple[Floats, Floats, Floats]:
    result = solver.result
    return np.array(result.x), -result.y, np.concatenate([result.z_bl - result.z_bu, result.z_l - result.z_u])


def held_limits(values: Floats, duals: Floats, lower: Floats, upper: Floats) -> Ints:
    """The limits that an interior-point answer clearly holds, for values and duals of about one."""
    slack = np.minimum(values - lower, upper - values)
    return np.where(np.abs(duals) > 100 * slack, active_limits(values, lower, upper, CLOSE), 0)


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
