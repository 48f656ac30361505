"""Choosing among a sparse program's equally good solutions, and among its equally valid multipliers.

Each choice is a small program of its own, over only what the equations leave undetermined.
"""

import numpy as np
from scipy import sparse

from equilibrium.solvers.active_set import TOLERANCE
from equilibrium.solvers.arrays import Bools, Floats
from equilibrium.solvers.sparse_program import Answer, HeldEquations, SparseProgram, solve_exactly

INDIFFERENT = 10 * TOLERANCE  # a reduced cost this small beside its terms is zero


def preferred_optimum(answer: Answer, equations: HeldEquations, curvature: Floats, linear: Floats) -> Answer:
    """Among the optima, the one with the least Σ ½ curvature·x² + linear·x. `answer` itself if that is not found."""
    program = equations.program
    indifferent = np.abs(program.reduced_costs(answer)) <= INDIFFERENT * program.cost_scales(answer)
    indifferent &= program.lower < program.upper
    if (indifferent != equations.free).any():
        equations = HeldEquations(program, indifferent)
    tied = equations.undetermined()[0]
    if not tied.any():
        return answer
    rows = _used(sparse.vstack([program.rows[:, tied], program.hessian[:, tied]], format="csr"))  # Hx stays as it is
    hessian, limits = sparse.diags_array(curvature[tied], format="csc"), (program.lower[tied], program.upper[tied])
    found = solve_exactly(SparseProgram(hessian, linear[tied], rows, rows @ answer.x[tied], *limits))
    x = answer.x.copy()
    x[tied] = found[0].x if found else x[tied]
    return Answer(x, answer.multipliers)


def nearest_multipliers(program: SparseProgram, answer: Answer, loose: Bools, weights: Floats, goal: Floats) -> Answer:
    """The valid multipliers y with the least Σ weights·(y − goal)², where only the `loose` ones may move.

    Each variable in their rows keeps a reduced cost of the sign that its limit allows.
    """
    y, rows = answer.multipliers, sparse.csc_array(program.rows[loose])
    if not (weights * loose).any():
        return answer
    concerned = (np.diff(rows.indptr) > 0) & (program.lower < program.upper)
    touched, costs = program.touched(answer.x)[concerned], program.reduced_costs(answer)[concerned]
    held, count = np.flatnonzero(touched), int(loose.sum())
    slack = sparse.csc_array(
        (touched[held], (held, np.arange(len(held)))), shape=(len(touched), len(held)), dtype=float
    )
    room = np.maximum(-touched * costs, 0)[held]
    # The variables are the moves of the multipliers, then how much of its reduced cost each held variable loses.
    choice = SparseProgram(
        sparse.diags_array(np.pad(weights[loose], (0, len(held))), format="csc"),
        np.pad((weights * (y - goal))[loose], (0, len(held))),
        sparse.hstack([rows[:, concerned].T, slack], format="csc"),
        np.zeros(len(touched)),
        np.full(count + len(held), -np.inf),
        np.concatenate([np.full(count, np.inf), room]),
    )
    found, y = solve_exactly(choice), y.copy()
    y[loose] += found[0].x[:count] if found else 0
    return Answer(answer.x, y)


def _used(rows: sparse.csr_array) -> sparse.csc_array:
    return sparse.csc_array(rows[abs(rows).sum(axis=1) > 0])
