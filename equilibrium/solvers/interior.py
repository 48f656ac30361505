"""Large sparse programs, solved approximately by PIQP or HiGHS."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse

from equilibrium.solvers.active_set import Program, Solution, active_limits
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal

ACCURACY = {"eps_abs": 1e-9, "eps_rel": 1e-10}  # enough to tell which limits hold; an exact method does the rest
CLOSE = 1e-5  # an interior point stops up to this far from a limit that holds, for values of about one
USUAL_STEPS = 60  # an interior point that needs more is seldom on its way to an answer
MOST_STEPS = 250


@dataclass(frozen=True, eq=False)
class Constraints:
    """equalities·x = targets, and lower ≤ (x, inequalities·x) ≤ upper."""

    equalities: sparse.csc_array
    targets: Floats
    inequalities: sparse.csc_array
    lower: Floats
    upper: Floats


class InteriorPoint(NamedTuple):
    """Where PIQP stopped. If it is not `solved`, the largest duals are a clue to the limits that cannot be met."""

    x: Floats
    multipliers: Floats  # of the equalities
    duals: Floats  # of the limits: positive at a lower one
    solved: bool
    out_of_steps: bool


def solve_convex(
    hessian: BlockDiagonal, linear: Floats, limits: Constraints, steps: int = MOST_STEPS, careful: bool = False
) -> InteriorPoint:
    """`hessian` and `linear` cover the leading variables; the others cost nothing.

    Rounding can make a very large program look infeasible, unless the steps are `careful`.
    """
    count, size = limits.equalities.shape
    # A firm's dense block would join all its buses in the factors. A variable for its total joins them in one row.
    padded, totals = BlockDiagonal(np.pad(hessian.diagonal, (0, size - len(linear))), hessian.couplings).with_totals()
    added, free = len(totals), np.full(len(totals), np.inf)
    equalities, inequalities = sparse.csc_matrix(limits.equalities), sparse.csc_matrix(limits.inequalities)
    if totals:
        entries = np.repeat(np.arange(added), [len(group) for group in totals]), np.concatenate(totals)
        summing = sparse.csc_matrix((np.ones(len(entries[0])), entries), shape=(added, size))
        equalities = sparse.bmat([[equalities, None], [summing, -sparse.eye(added)]], format="csc")
        inequalities = sparse.hstack([inequalities, sparse.csc_matrix((inequalities.shape[0], added))], format="csc")
    solver = piqp.SparseSolver()
    for name, value in (ACCURACY | {"max_iter": steps, "iterative_refinement_always_enabled": careful}).items():
        setattr(solver.settings, name, value)
    solver.setup(
        sparse.csc_matrix(padded.sparse()),
        np.pad(linear, (0, size + added - len(linear))),
        equalities,
        np.pad(limits.targets, (0, added)),
        inequalities,
        limits.lower[size:],
        limits.upper[size:],
        np.concatenate([limits.lower[:size], -free]),
        np.concatenate([limits.upper[:size], free]),
    )
    status, result = solver.solve(), solver.result
    duals = np.concatenate([(result.z_bl - result.z_bu)[:size], result.z_l - result.z_u])
    solved, out_of_steps = status == piqp.PIQP_SOLVED, status == piqp.PIQP_MAX_ITER_REACHED
    return InteriorPoint(np.array(result.x[:size]), -result.y[:count], duals, solved, out_of_steps)


def rough_violation(limits: Constraints, row_weight: float) -> tuple[InteriorPoint, Floats, Floats]:
    """As `least_violation`, by an interior point. With an infinite `row_weight`, no inequality is missed.

    PIQP may stall just short of the answer, so the caller must check it.
    """
    (count, size), rows = limits.equalities.shape, limits.inequalities.shape[0]
    weights = np.repeat([1, row_weight], [count, rows * np.isfinite(row_weight)])
    slack, slacks = sparse.eye_array(count + rows, len(weights), format="csr"), slice(size, size + 2 * len(weights))
    elastic = Constraints(
        sparse.hstack([limits.equalities, slack[:count], -slack[:count]]),
        limits.targets,
        sparse.hstack([limits.inequalities, slack[count:], -slack[count:]]),
        np.insert(limits.lower, size, np.zeros(2 * len(weights))),
        np.insert(limits.upper, size, np.full(2 * len(weights), np.inf)),
    )
    unit = np.sqrt(weights.max())  # PIQP gives up on costs far above one
    linear = np.concatenate([np.zeros(size), weights, weights]) / unit
    found = solve_convex(BlockDiagonal(0 * linear), linear, elastic, USUAL_STEPS)
    misses = slack @ np.subtract(*np.split(found.x[slacks], 2))
    duals = unit * np.delete(found.duals, slacks)
    found = found._replace(x=found.x[:size], multipliers=unit * found.multipliers, duals=duals)
    return found, misses[:count], misses[count:]


def held_limits(values: Floats, duals: Floats, lower: Floats, upper: Floats) -> Ints:
    """The limits that an interior-point answer clearly holds, for values and duals of about one."""
    slack = np.minimum(values - lower, upper - values)
    return np.where(np.abs(duals) > 100 * slack, active_limits(values, lower, upper, CLOSE), 0)


def interior_guess(program: Program) -> Solution | None:
    """A start near the answer of a program with dense rows and a diagonal Hessian that is not all zero."""
    size, curved = len(program.linear), program.hessian.diagonal > 0
    unit = 1 / np.sqrt(np.where(curved, program.hessian.diagonal, program.hessian.diagonal.max()))  # makes it 1 or 0
    solver = piqp.DenseSolver()
    lower, upper = (
        limits / np.pad(unit, (0, len(program.rows)), constant_values=1) for limits in (program.lower, program.upper)
    )
    rows, equal = program.rows * unit, (lower == upper)[size:]
    solver.setup(
        np.asfortranarray(np.diag(1.0 * curved)),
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
