"""Lemke's method for a complementarity problem with bounds: follow its solutions as a fee is taken away.

A fee, t times a positive vector, is added to the rows of some variables. At t = 1 it keeps them at their lower bounds.
As t falls the solutions form a path of straight pieces, one for each active set. Where the problem is not monotone the
path can turn back in t, and other methods stop at the turn or circle it. This one goes round. The path cannot return
to its start, so unless it runs off to infinity it must reach t = 0.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.complementarity import HELD, METHODS, ComplementarityProblem, best_of, pivots

MOST_PIVOTS = 5000
# Each try adds one of these to the diagonal, so that no piece is singular, and disturbs the constant by as much, so
# that no two bounds are reached at once. The first keeps the most digits, and the last stays nearest to the problem.
_DISTURBANCES = (1e-6, 1e-7, 1e-8)
_FLOOR = -10.0  # where a charged variable with no lower bound starts; the problem is scaled to values near one
_STILL = 1e-13  # a slack's rate this small beside the fastest is rounding


def lemke(problem: ComplementarityProblem, charged: slice) -> Floats:
    """The best point found. Holding the `charged` variables, which have no upper bound, must leave an easy problem."""

    def steps(problem: ComplementarityProblem) -> Iterator[Floats]:
        lower, upper, rng = problem.lower.copy(), problem.upper.copy(), np.random.default_rng(0)
        lower[charged] = upper[charged] = np.maximum(lower[charged], _FLOOR)
        held = replace(problem, lower=lower, upper=upper)
        start = min((method(held) for method in METHODS.values()), key=held.residual)
        for disturbance in _DISTURBANCES:
            fee, noise = np.zeros(len(start)), disturbance * rng.uniform(0.5, 1, len(start))
            # The fee is uneven, or twins would leave their bounds together.
            fee[charged] = (1 + max_abs(problem.values(start))) * rng.uniform(1, 2, len(start))[charged]
            if (end := _follow(replace(problem, lower=lower), fee, start, noise, disturbance)) is not None:
                yield from pivots(problem, *end, 10)

    return best_of(steps)(problem)


def _follow(
    problem: ComplementarityProblem, fee: Floats, z: Floats, noise: Floats, damping: float
) -> tuple[Floats, Floats] | None:
    """From z at t = 1, the point at t = 0 and its guess for `pivots`. None if the path ends in a ray, or is lost."""
    lower, upper = problem.lower, problem.upper
    values, movable = problem.values(z) + fee, upper - lower > 4 * damping
    side: Ints = np.select([~movable | (z - values <= lower), z - values >= upper], [-1, 1], 0)
    # The start is moved clear of every other piece. That it is then exact defines the disturbed problem.
    z = np.select([side < 0, side > 0], [lower, upper], np.clip(z, lower + noise, upper - noise))
    values = -side * (np.abs(values) + noise)
    t, heading, changed, left = 1.0, -1.0, None, 0
    for _ in range(MOST_PIVOTS):
        free = side == 0
        solve, move = problem.system.solver(np.where(free, damping, HELD)), np.zeros(len(z))
        for _ in range(2):  # the second round takes out what rounding left
            move -= free * solve(free * (problem.system.matrix @ move + damping * move + fee))
        rates = ~free * (problem.system.matrix @ move + fee)
        if changed is not None:  # go the way that leads away from the piece just left
            heading = np.sign(-left * move[changed] if free[changed] else -side[changed] * rates[changed])
        move, rates = heading * move, heading * rates
        slacks = np.where(free, np.where(move > 0, upper - z, z - lower), -side * values)
        falls = np.where(free, np.abs(move), side * rates) * movable
        blocking = falls > _STILL * max_abs(move, rates)
        lengths = np.divide(np.maximum(slacks, 0), falls, out=np.full(len(z), np.inf), where=blocking)
        changed = int(lengths.argmin())
        length = lengths[changed]
        if heading < 0 and t <= length:
            z = z + t * move
            return z, np.where(free, np.nan, z)
        if np.isinf(length):
            return None
        z, values, t = z + length * move, values + length * rates, t + length * heading
        left, side[changed], values[changed] = side[changed], np.sign(move[changed]), 0
        if side[changed]:
            z[changed] = (upper if side[changed] > 0 else lower)[changed]
    return None
