"""Choosing among equally good solutions, and among equally valid multipliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from equilibrium.solvers.active_set import TOLERANCE, Program, Solution, Unbounded, descend, pivot
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.interior import interior_guess
from equilibrium.solvers.rank import complement, null_rows, thin_svd
from equilibrium.solvers.tolerances import RANK_TOLERANCE

VARIES = 1e-7  # multipliers that can move by less, relatively, do so only within the solver's own tolerance
UNLIMITED_REACH = 1e3  # times the widest that is limited: enough to take nearly all, and still well conditioned
MANY = 100  # with more tied variables or rows, an interior-point start is quicker than changing limits in turn


@dataclass(frozen=True, eq=False)
class Sharing:
    """The `program` that shares a tie among the `moving` variables, while the others stay as they are in `x`.

    It has the whole program's rows, then those of `curvature`, which keep Hx as it is.
    """

    program: Program
    moving: Ints
    x: Floats
    curvature: Floats


Guide = Callable[[Sharing], Solution | None]  # gives a start near the answer, if it has a quick way to one


def share_ties(
    program: Program,
    solution: Solution,
    auxiliary: int = 0,
    guide: Guide | None = None,
    touched: Callable[[], Ints] | None = None,
) -> Solution | None:
    """Among the optima, the one that fills tied variables pro rata to their room.

    It minimises Σ (x − lower)²/room. Unlimited room counts as the size of the whole solution.
    The last `auxiliary` variables make way for that, and are then kept small, by the least Σ x²/reach.
    `touched` gives the status of each limit at an earlier answer. Like the `guide`, it changes only the speed.
    """
    size, x = len(solution.x), solution.x
    if program.hessian.diagonal.all() and not program.hessian.couplings:
        return solution
    indifferent = np.abs(program.duals(x, solution.multipliers)) <= 10 * TOLERANCE * program.price_scale(x)
    indifferent &= program.lower < program.upper
    movable = np.flatnonzero(indifferent[:size])
    values, rotation = program.hessian.take(movable).diagonalised()
    flat = values == 0
    if np.count_nonzero(flat) < 2 and not rotation.blocks and not auxiliary:  # a lone one is held by its balance row
        return solution
    curvature = [np.zeros((0, size))]  # rows that keep Hx as it is
    for index, vectors in rotation.blocks:
        if flat[index].any():
            curvature.append(np.zeros((np.count_nonzero(~flat[index]), size)))
            curvature[-1][:, movable[index]] = vectors[:, ~flat[index]].T
            flat[index] = np.linalg.norm(vectors[:, flat[index]], axis=1) > RANK_TOLERANCE
    tied = movable[flat]
    rows = np.vstack([program.rows, *curvature])[:, tied]
    kept = np.pad(~indifferent[size:], (0, len(rows) - len(program.rows)), constant_values=True)
    if kept.sum() >= len(tied) and kept.sum() - null_rows(rows[kept]).shape[1] == len(tied):
        return solution
    here, now = rows @ x[tied], program.rows @ x
    below = np.pad(np.minimum(program.lower[size:] - now, 0), (0, len(rows) - len(now)))
    above = np.pad(np.maximum(program.upper[size:] - now, 0), (0, len(rows) - len(now)))
    lower, upper, last = program.lower[tied], program.upper[tied], tied >= size - auxiliary
    weights = 1 / np.where(np.isfinite(upper - lower), upper - lower, np.abs(x[: size - auxiliary]).sum() or 1.0)
    spared = slice(size - auxiliary, size)
    weights[last] = sparing_weights(program.lower[spared], program.upper[spared])[tied[last] - spared.start]
    ranges = here + np.where(kept, 0, below), here + np.where(kept, 0, above)
    x, status = x.copy(), solution.status.copy()
    earlier = touched() if touched else np.zeros_like(status)
    for turn, moving, origin in ((~last, np.ones(len(tied), bool), lower), (last, last, np.zeros(len(tied)))):
        if not turn.any():
            continue
        resting = rows[:, ~moving] @ x[tied[~moving]]
        sharing = Program(
            BlockDiagonal((weights * turn)[moving]),
            (-weights * np.where(turn, origin, 0))[moving],
            rows[:, moving],
            np.concatenate([lower[moving], ranges[0] - resting]),
            np.concatenate([upper[moving], ranges[1] - resting]),
            max_abs(x),
        )
        held = np.concatenate([earlier[tied[moving]], earlier[size:], np.zeros(len(rows) - len(now), int)])
        if (shared := _solved(Sharing(sharing, tied[moving], x, rows[len(now) :, moving]), held, guide)) is None:
            return None
        x[tied[moving]], status[tied[moving]] = shared.x, shared.status[: len(shared.x)]
    status[size:] = np.where(kept[: len(now)], status[size:], 0)
    return Solution(x, solution.multipliers, status)


def sparing_weights(lower: Floats, upper: Floats) -> Floats:
    """One over each variable's reach from zero, so that the least Σ w x² shares a burden pro rata."""
    reach = np.maximum(-lower, upper)
    usual = np.isfinite(reach) & (reach > 0)
    return 1 / np.where(usual, reach, UNLIMITED_REACH * (max_abs(reach[usual]) or 1.0))


def _solved(sharing: Sharing, held: Ints, guide: Guide | None) -> Solution | None:
    program, start = sharing.program, Solution.at(sharing.program, sharing.x[sharing.moving])
    found = pivot(program, replace(start, status=held), 8) if len(program.rows) <= MANY or held.any() else None
    if found is None and len(start.x) > MANY and (guess := (guide and guide(sharing)) or interior_guess(program)):
        found = descend(program, guess)
    return found or descend(program, start)


@dataclass(frozen=True, eq=False)
class DualFreedom:
    """How far the outputs of non-unique multipliers can move."""

    varies: Bools
    unbounded_above: Bools
    example: int  # one output that varies, and its range
    low: float
    high: float


def least_multipliers(
    program: Program, solution: Solution, touched: Ints, null: Floats, outputs: Floats, target: Floats | float
) -> tuple[Floats, DualFreedom | None]:
    """The valid multipliers y for which y·outputs is nearest `target`, and its freedom if it has any.

    `touched` is the status of every limit that the solution lies on, held or not. `null` holds
    the combinations of the touched rows that vanish on the other variables.
    """
    size, multipliers = len(solution.x), solution.multipliers
    active = np.flatnonzero(touched[size:])
    left, strengths, loadings = thin_svd(null.T @ outputs[active])
    if not len(strengths):
        return multipliers, None
    moves = np.zeros((len(multipliers), null.shape[1]))
    moves[active] = null @ np.hstack([left / strengths, complement(left)])  # y + moves·t shifts by loadings·t
    signed = np.flatnonzero((touched != 0) & (program.lower < program.upper))
    rows = touched[signed, None] * np.vstack([-program.rows.T @ moves, moves])[signed]
    slack = np.maximum(-(touched * program.duals(solution.x, multipliers))[signed], 0)
    matters = np.abs(rows).max(axis=1, initial=0) > RANK_TOLERANCE
    count, unseen = moves.shape[1], (0, moves.shape[1] - len(strengths))
    choice = Program(
        BlockDiagonal(np.pad(np.ones(len(strengths)), unseen)),
        np.pad((multipliers @ outputs - target) @ loadings, unseen),
        rows[matters],
        np.full(count + matters.sum(), -np.inf),
        np.concatenate([np.full(count, np.inf), slack[matters]]),
        program.price_scale(solution.x),
    )
    least = descend(choice, Solution.at(choice, np.zeros(count)))
    chosen = multipliers if least is None else multipliers + moves @ least.x
    tolerance = VARIES * program.price_scale(solution.x)
    return chosen, _freedom(choice, np.pad(loadings, ((0, 0), unseen)), multipliers @ outputs, tolerance)


def _freedom(choice: Program, loadings: Floats, base: Floats, tolerance: float) -> DualFreedom | None:
    """Push each output that can move to both ends of its range, until all are accounted for."""
    count = loadings.shape[1]
    flat = replace(choice, hessian=BlockDiagonal(np.zeros(count)))
    untried = np.abs(loadings).max(axis=1) > VARIES
    varies, unbounded = np.zeros(len(base), bool), np.zeros(len(base), bool)
    example = None
    for _ in range(50):
        if not untried.any():
            break
        output = int(np.where(untried, np.linalg.norm(loadings, axis=1), 0).argmax())
        ends = []
        for sign in (1, -1):
            try:
                end = descend(replace(flat, linear=sign * loadings[output]), Solution.at(flat, np.zeros(count)))
                shift = loadings @ end.x if end else np.zeros(len(base))
            except Unbounded as ray:
                shift = loadings @ ray.direction
                shift = np.where(np.abs(shift) > VARIES * max_abs(shift), np.copysign(np.inf, shift), 0)
            varies |= np.abs(shift) > tolerance
            unbounded |= shift == np.inf
            ends.append(float(base[output] + shift[output]))
        if example is None and varies[output]:
            example = output, ends[0], ends[1]
        untried &= ~varies & (np.abs(loadings - loadings[output]).max(axis=1) > RANK_TOLERANCE)
    return DualFreedom(varies, unbounded, *example) if example else None
