"""Linear complementarity problems with bounds, which need be neither symmetric nor regular.

Every method takes Newton steps with the matrix plus a diagonal, and so keeps its structure. Each
returns the best point that it met, and the caller judges it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps

import numpy as np

from equilibrium.solvers.arrays import Floats, max_abs, sums
from equilibrium.solvers.bordered import BorderedMatrix

SOLVED = 1e-11  # the residual at which a method stops; the problem should be scaled to values near one
DAMPING = 1e-9  # added to the diagonal, so that where the solution is not unique a step leaves it alone
HELD = 1e30  # on the diagonal, holds a variable where it is
_SLOWEST_SHRINKING = 1e-9  # stands in for zero where no slack or dual shrinks, so that any step is allowed
_PIVOT_GAP = 1e-7  # the mean slack · dual at which the active set is usually plain, so pivoting may finish
_PIVOT_UNMET = 1e-5  # and the share of the first infeasibility that may be left by then
_EXHAUSTED_GAP = 1e-18  # below rounding: further steps change nothing
_CENTRING = (1e-3, 0.9)  # bounds that keep a step from hugging the boundary, and from standing still
_TO_BOUNDARY = 0.99  # the share of the way to the nearest bound that a step goes
_STALLED = 0.01  # a step this short makes no headway
_PIVOT_SMOOTHING = 1e-3  # the smoothing at which the active set is usually plain
_RUNAWAY = 1e7  # in a problem scaled to one, a path that gets this far leads to no solution


@dataclass(frozen=True, eq=False)
class ComplementarityProblem:
    """Find lower ≤ z ≤ upper where Mz + constant is ≥ 0 at a lower bound, ≤ 0 at an upper, and 0 between."""

    system: BorderedMatrix
    constant: Floats
    lower: Floats
    upper: Floats

    def values(self, z: Floats) -> Floats:
        return self.system.matrix @ z + self.constant

    def projected(self, z: Floats) -> Floats:
        return np.clip(z - self.values(z), self.lower, self.upper)

    def residual(self, z: Floats) -> float:
        return max_abs(np.clip(self.values(z), z - self.upper, z - self.lower))


Method = Callable[[ComplementarityProblem], Floats]


def best_of(steps: Callable[[ComplementarityProblem], Iterator[Floats]]) -> Method:
    """Run a method until it has solved the problem, has ended or has broken down."""

    @wraps(steps)
    def method(problem: ComplementarityProblem) -> Floats:
        best, least = np.clip(0.0, problem.lower, problem.upper), np.inf
        with suppress(np.linalg.LinAlgError, FloatingPointError), np.errstate(all="raise", under="ignore"):
            for z in steps(problem):
                if (residual := problem.residual(z)) < least:
                    best, least = z, residual
                if least <= SOLVED:
                    break
        return np.clip(best, problem.lower, problem.upper)

    return method


def pivots(problem: ComplementarityProblem, z: Floats, guess: Floats, steps: int) -> Iterator[Floats]:
    """Hold the variables that `guess` has at a bound, solve exactly for the others, and guess again."""
    seen = set()
    for _ in range(steps):
        held = (guess == problem.lower) | (guess == problem.upper)
        if (key := (held * 1 + (guess == problem.upper)).astype(np.int8).tobytes()) in seen:
            return
        seen.add(key)
        solve = problem.system.solver(np.where(held, HELD, DAMPING))
        z = np.where(held, guess, z)
        for _ in range(4):  # each round takes out what the damping and rounding left
            z = np.where(held, z, z - solve(problem.values(z) * ~held))
        yield z
        guess = problem.projected(z)


@best_of
def block_pivoting(problem: ComplementarityProblem) -> Iterator[Floats]:
    """From "everything free", change every wrong bound at once. Exact and quick, but it may cycle.

    Multipliers, which are the variables with one bound and no diagonal entry, start at their bound.
    """
    multiplier = (problem.system.matrix.diagonal() == 0) & np.isfinite(problem.lower) & np.isinf(problem.upper)
    guess = np.where(multiplier | (problem.lower == problem.upper), problem.lower, np.nan)
    return pivots(problem, np.zeros(len(guess)), guess, 10)


@best_of
def interior_point(problem: ComplementarityProblem) -> Iterator[Floats]:
    """Mehrotra's predictor and corrector, finished by pivoting. Degeneracy does it no harm."""
    lower, upper = problem.lower, problem.upper
    fixed = upper - lower < SOLVED
    below, above = np.flatnonzero(np.isfinite(lower) & ~fixed), np.flatnonzero(np.isfinite(upper) & ~fixed)
    index, sign = np.concatenate([below, above]), np.repeat([1.0, -1.0], [len(below), len(above)])
    margin = np.minimum((upper - lower) / 2, 1)
    z = np.clip(0.0, lower + margin, upper - margin)
    slack = sign * (z[index] - np.concatenate([lower[below], upper[above]]))
    dual = 0.1 / np.maximum(slack, 1)
    unmet = 1.0  # the share of the first infeasibility that is left

    def gathered(values: Floats) -> Floats:
        return sums(index, values, len(z))

    def direction(solve: Callable[[Floats], Floats], target: Floats) -> tuple[Floats, Floats, Floats, float]:
        """The steps towards slack · dual = target, and the length at which the first of them reaches zero."""
        step = solve(gathered(sign * target / slack) - problem.values(z) * ~fixed) * ~fixed
        more_slack = sign * step[index]
        more_dual = (target - dual * more_slack) / slack - dual
        shrinking = -min((more_slack / slack).min(initial=0), (more_dual / dual).min(initial=0))
        return step, more_slack, more_dual, 1 / max(shrinking, _SLOWEST_SHRINKING)

    stalls = 0
    for _ in range(100):
        gap = slack @ dual / max(len(index), 1)
        if gap < _PIVOT_GAP and unmet < _PIVOT_UNMET:
            yield from pivots(problem, z, problem.projected(z), 2)
        if gap < _EXHAUSTED_GAP or stalls > 5:
            return
        solve = problem.system.solver(np.where(fixed, HELD, DAMPING + gathered(dual / slack)))
        _, more_slack, more_dual, length = direction(solve, np.zeros(len(index)))
        length = min(length, 1)
        centring = ((slack + length * more_slack) @ (dual + length * more_dual) / (slack @ dual)) ** 3
        target = np.clip(centring, *_CENTRING) * gap - length**2 * more_slack * more_dual
        step, more_slack, more_dual, length = direction(solve, target)
        length = min(_TO_BOUNDARY * length, 1)
        z, slack, dual = z + length * step, slack + length * more_slack, dual + length * more_dual
        unmet, stalls = unmet * (1 - length), stalls + 1 if length < _STALLED else 0
        yield z


@best_of
def damped_smoothing(problem: ComplementarityProblem) -> Iterator[Floats]:
    """Follow smoothed problems as the smoothing vanishes, each tied to the last point by a spring.

    A stiff enough spring makes any problem monotone, so it is stiffened whenever Newton's method
    fails. This is slow, but gets past the folds at which the other methods stop.
    """
    z, smoothing, spring = np.clip(0.0, problem.lower, problem.upper), 1.0, 1.0
    for _ in range(150):
        found = _smoothed_root(problem, z, smoothing, spring)
        if found is None:
            spring *= 4
            continue
        if spring * max_abs(found - z) < smoothing:
            smoothing /= 3
        z, spring = found, max(spring / 3, DAMPING)
        yield z
        if smoothing < _PIVOT_SMOOTHING:
            yield from pivots(problem, z, problem.projected(z), 2)
        if smoothing < SOLVED or max_abs(z) > _RUNAWAY:
            return


def _smoothed_root(problem: ComplementarityProblem, centre: Floats, smoothing: float, spring: float) -> Floats | None:
    """Newton's method on z = clip(z − values − spring · (z − centre)), with the clip's corners rounded."""

    def mismatch(z: Floats) -> tuple[Floats, Floats]:
        aim = z - problem.values(z) - spring * (z - centre)
        value = np.clip(aim, problem.lower, problem.upper)
        slope = ((aim >= problem.lower) * 1.0) - (aim >= problem.upper)
        for sign, bound in ((1, problem.lower), (-1, problem.upper)):
            distance = aim - bound
            root = np.hypot(distance, 2 * smoothing)
            rounding = 2 * smoothing**2 / (root + np.abs(distance))
            value += sign * rounding
            slope -= sign * np.where(distance >= 0, 1, -1) * rounding / root
        return z - value, np.clip(slope, 1 / HELD, 1)

    z = centre
    error, slope = mismatch(z)
    for _ in range(12):
        step = problem.system.solver((1 - slope) / slope + spring)(error / slope)
        for length in 0.5 ** np.arange(12):
            trial = mismatch(z - length * step)
            if np.linalg.norm(trial[0]) <= (1 - length / 10) * np.linalg.norm(error) + SOLVED:
                break
        else:
            return None
        z, (error, slope) = z - length * step, trial
        if max_abs(error) < smoothing / 10:
            return z
    return None


METHODS: dict[str, Method] = {
    "block pivoting": block_pivoting,
    "an interior-point method": interior_point,
    "damped smoothing": damped_smoothing,
}
