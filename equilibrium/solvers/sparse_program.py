"""Large sparse convex programs, solved exactly.

An interior point tells which limits hold. The equations of those limits are then solved by proximal
steps from that point. Where they have many solutions, the steps end at the nearest, which is
inside the other limits as the interior point was. Where they have none, the steps drift towards
the limit that was misjudged.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import piqp
from scipy import sparse
from scipy.sparse.linalg import splu

from equilibrium.solvers.active_set import TOLERANCE
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs

PROXIMAL = 1e-9  # makes dependent rows and flat directions solvable, and is far below any real curvature
SOLVED = 1e-13  # relative to an equation's own terms: a few roundings
STALLED = 0.5  # a step that leaves more than this share of the error is drifting, or at rounding level
UNDAMPED = 1e-7  # of a random vector: what a few proximal steps leave of it has a direction that no equation fixes
TOGETHER = 1e4  # a drift's first limit is taken with all those that it meets within this many times as far
MOST_STEPS = 12
MOST_ROUNDS = 40
WARM_ROUNDS = 4  # from an earlier answer, more rounds would cost more than a new interior point
_ACCURACY = {"eps_abs": 1e-7, "eps_rel": 1e-9, "eps_duality_gap_rel": 1e-11}  # enough to tell which limits hold
# PIQP's settings, from the quickest to the most careful. Its own damping slows its last steps, on nearly dependent
# rows it stalls long after the limits are clear, and rounding can make a large program look infeasible.
_ATTEMPTS = (
    _ACCURACY | {"rho_init": 1e-9, "delta_init": 1e-9, "reg_lower_limit": 1e-15, "max_iter": 45},
    _ACCURACY | {"rho_init": 1e-8, "delta_init": 1e-7, "reg_lower_limit": 1e-12, "max_iter": 120},
    {"eps_abs": 1e-10, "eps_rel": 1e-12, "eps_duality_gap_rel": 1e-14, "iterative_refinement_always_enabled": True},
)
_CLEAR = 1e-9  # slack times multiplier, on average: above this, a point that was cut short tells too little
_ROUGH = 1e-4  # an interior point that misses the rows by more has not found a way to meet them


class Answer(NamedTuple):
    x: Floats
    multipliers: Floats


@dataclass(frozen=True, eq=False)
class SparseProgram:
    """Minimise ½ xᵀHx + linear·x with rows·x = targets and lower ≤ x ≤ upper. Typical values should be about one."""

    hessian: sparse.csc_array
    linear: Floats
    rows: sparse.csc_array
    targets: Floats
    lower: Floats
    upper: Floats

    def reduced_costs(self, answer: Answer) -> Floats:
        return self.hessian @ answer.x + self.linear - self.rows.T @ answer.multipliers

    @cached_property
    def _sizes(self) -> tuple[sparse.csc_array, sparse.csc_array]:
        return abs(self.hessian), abs(self.rows)

    @cached_property
    def damped_equations(self) -> sparse.csc_array:
        """The KKT matrix of all the variables and rows, with the proximal term."""
        matrix = sparse.block_array([[self.hessian, -self.rows.T], [self.rows, None]], format="csc")
        return matrix + PROXIMAL * sparse.eye_array(matrix.shape[0], format="csc")

    def cost_scales(self, answer: Answer) -> Floats:
        """The size of the terms in each reduced cost."""
        hessian, rows = self._sizes
        return 1 + hessian @ np.abs(answer.x) + np.abs(self.linear) + rows.T @ np.abs(answer.multipliers)

    def row_scales(self, x: Floats) -> Floats:
        return 1 + self._sizes[1] @ np.abs(x)

    def residual(self, answer: Answer) -> float:
        """The largest breach of the KKT conditions, each relative to its own terms."""
        x, sizes = answer.x, 1 + np.abs(answer.x)
        pulled = x - sizes * self.reduced_costs(answer) / self.cost_scales(answer)
        missed = (self.rows @ x - self.targets) / self.row_scales(x)
        return max_abs((x - np.clip(pulled, self.lower, self.upper)) / sizes, missed)

    def touched(self, x: Floats) -> Ints:
        """−1 at the lower limit, +1 at the upper, 0 between them."""
        tolerance = TOLERANCE * (1 + np.abs(x))
        return np.where(x <= self.lower + tolerance, -1, x >= self.upper - tolerance)

    def over(self, chosen: Bools, x: Floats) -> "SparseProgram":
        """The program of the chosen variables, with the others as in `x`."""
        rest = np.where(chosen, 0, x)
        linear, targets = (self.linear + self.hessian @ rest)[chosen], self.targets - self.rows @ rest
        hessian = self.hessian[:, chosen][chosen]
        return SparseProgram(hessian, linear, self.rows[:, chosen], targets, self.lower[chosen], self.upper[chosen])


class HeldEquations:
    """Hx + linear = rowsᵀy on the free variables, and every row, factorised with a proximal term."""

    def __init__(self, program: SparseProgram, free: Bools) -> None:
        self.program, self.free, self._count = program, free, int(free.sum())
        kept = np.flatnonzero(np.pad(free, (0, len(program.targets)), constant_values=True))
        matrix = program.damped_equations[:, kept][kept]
        # Supernodes only slow down factors as sparse as these.
        self._solve = splu(matrix, diag_pivot_thresh=0.1, relax=1, panel_size=1).solve if matrix.nnz else np.copy

    def solve(self, start: Answer) -> tuple[Answer, bool]:
        """The solution nearest `start`, and True; or where the steps have drifted to, and False."""
        program, free, last = self.program, self.free, np.inf
        answer = Answer(start.x.copy(), start.multipliers.copy())
        for _ in range(MOST_STEPS):
            errors = np.concatenate([program.reduced_costs(answer)[free], program.rows @ answer.x - program.targets])
            scales = np.concatenate([program.cost_scales(answer)[free], program.row_scales(answer.x)])
            error = max_abs(errors / scales)
            if (error <= SOLVED and last < np.inf) or error > STALLED * last:
                break
            step, last = self._solve(errors), error
            answer.x[free] -= step[: self._count]
            answer.multipliers[:] -= step[self._count :]
        return answer, error <= TOLERANCE

    def undetermined(self) -> tuple[Bools, Bools]:
        """The variables, and the multipliers, that differ between the solutions."""
        vector = 1 + np.random.default_rng(0).random(self._count + len(self.program.targets))
        for _ in range(4):
            vector = PROXIMAL * self._solve(vector)
        varies, variables = np.abs(vector) > UNDAMPED, np.zeros(len(self.free), bool)
        variables[self.free] = varies[: self._count]
        return variables, varies[self._count :]


def solve_exactly(program: SparseProgram, near: Answer | None = None) -> tuple[Answer, HeldEquations] | None:
    """An optimum, with the equations that it solves. None if there is none, or none was found.

    `near` is the answer to a program much like it, which changes only the speed.
    """
    if near and (found := _polished(program, near, program.touched(near.x), WARM_ROUNDS)):
        return found
    for start, held in _interior_points(program):
        if found := _polished(program, start, held, MOST_ROUNDS):
            return found
    return None


def _interior_points(program: SparseProgram) -> Iterator[tuple[Answer, Ints]]:
    """Each with the limits that it seems to hold."""
    movable = program.lower < program.upper
    x, held, multipliers = program.lower.copy(), np.full(len(movable), -1), np.zeros(len(program.targets))
    if not movable.any():
        yield Answer(x, multipliers), held
        return
    part = program.over(movable, x)
    used = abs(part.rows).sum(axis=1) > 0
    for settings in _ATTEMPTS:
        solver = piqp.SparseSolver()
        for name, value in settings.items():
            setattr(solver.settings, name, value)
        hessian, rows = sparse.csc_matrix(part.hessian), sparse.csc_matrix(part.rows[used])
        solver.setup(hessian, part.linear, rows, part.targets[used], x_l=part.lower, x_u=part.upper)
        status, found = solver.solve(), solver.result
        if status != piqp.PIQP_SOLVED and not found.info.mu <= _CLEAR and settings is not _ATTEMPTS[-1]:
            continue
        x[movable], multipliers[used] = found.x, -found.y
        held[movable] = 1 * (found.z_bu > part.upper - found.x) - 1 * (found.z_bl > found.x - part.lower)
        if max_abs((program.rows @ x - program.targets) / program.row_scales(x)) <= _ROUGH:
            yield Answer(np.clip(x, program.lower, program.upper), multipliers), held


def _polished(program: SparseProgram, start: Answer, held: Ints, rounds: int) -> tuple[Answer, HeldEquations] | None:
    """Solve with these limits held; hold those that this breaks, release those that pull the wrong way, and repeat."""
    lower, upper, seen = program.lower, program.upper, set()
    fixed, costs = lower == upper, program.reduced_costs(start)
    held = np.where(fixed, -1, held * np.isfinite(np.where(held > 0, upper, lower))).astype(np.int8)
    for _ in range(rounds):
        equations = HeldEquations(program, held == 0)
        on_limits = np.where(held == 0, start.x, np.where(held > 0, upper, lower))
        answer, solved = equations.solve(Answer(on_limits, start.multipliers))
        inside = np.clip(answer.x, lower, upper)
        beyond, wrong = answer.x - inside, np.where(fixed, 0, held * program.reduced_costs(answer))
        broken = np.abs(beyond) > TOLERANCE * (1 + np.abs(inside))
        offends = broken | (wrong > TOLERANCE * program.cost_scales(answer))
        if not offends.any():
            return (Answer(inside, answer.multipliers), equations) if solved else None
        cycling = held.tobytes() in seen
        seen.add(held.tobytes())
        if cycling or not solved:
            room = np.where(broken, np.abs(inside - start.x), np.maximum(-held * costs, 0))[offends] + SOLVED
            reach = room / (room + np.where(broken, np.abs(beyond), wrong)[offends])
            offends[offends] = reach <= reach.min() * (1 if cycling else TOGETHER)
        held[offends] = np.where(broken, np.sign(beyond), 0)[offends]
    return None
