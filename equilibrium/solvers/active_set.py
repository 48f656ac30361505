"""Exact active-set methods for quadratic programs with bounds and a few dense rows."""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.saddle import Factorise, factorised
from equilibrium.solvers.tolerances import RANK_TOLERANCE

TOLERANCE = 1e-11  # relative to the size of the solution, or of the gradient's terms
TETHER = 1e-9  # of the largest curvature: far above the rounding of a block's eigenvalues, and too weak to move a price


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀHx + linear·x with lower ≤ (x, rows·x) ≤ upper.

    Limits, multipliers and statuses are all stacked alike: the variables, then the rows.
    """

    hessian: BlockDiagonal
    linear: Floats
    rows: Floats
    lower: Floats
    upper: Floats
    size: float = 0.0  # a scale for x, for when the solution itself may be zero

    def stacked(self, x: Floats) -> Floats:
        return np.concatenate([x, self.rows.dot(x)])

    def duals(self, x: Floats, multipliers: Floats) -> Floats:
        """Each limit's multiplier: the variables' reduced costs, then the rows' own."""
        return np.concatenate([self.hessian @ x + self.linear - multipliers.dot(self.rows), multipliers])

    def price_scale(self, x: Floats) -> float:
        return max_abs(self.linear, self.hessian.diagonal * x) or 1.0


@dataclass(frozen=True, eq=False)
class Solution:
    """A point, with Hx + linear = rowsᵀ·multipliers on the variables that are not held."""

    x: Floats
    multipliers: Floats  # of the rows: ≥ 0 at a lower limit, ≤ 0 at an upper one
    status: Ints  # −1 held at the lower limit, +1 at the upper, 0 not held

    @classmethod
    def at(cls, program: Program, x: Floats) -> "Solution":
        """A start that holds nothing but the equalities."""
        return cls(x, np.zeros(len(program.rows)), np.zeros(len(program.lower), int))


def active_limits(values: Floats, lower: Floats, upper: Floats, tolerance: float) -> Ints:
    """−1 at the lower limit, +1 at the upper, 0 between them."""
    return np.where(values <= lower + tolerance, -1, (values >= upper - tolerance).astype(np.int8))


class Unbounded(Exception):
    """The objective falls without end along `direction`."""

    def __init__(self, direction: Floats) -> None:
        super().__init__("unbounded")
        self.direction = direction


class _Search:
    """A point and a working set, with the steps that the methods share."""

    def __init__(self, program: Program, start: Solution, factorise: Factorise = factorised) -> None:
        self.program, self.size, self._factorise = program, len(start.x), factorise
        self.x, self.multipliers = start.x.copy(), start.multipliers.copy()
        self.equal = program.lower == program.upper
        finite = np.isfinite(np.where(start.status > 0, program.upper, program.lower))
        self.status = np.where(self.equal, -1, start.status * finite).astype(np.int8)

    @property
    def slack_tolerance(self) -> float:
        return TOLERANCE * (max_abs(self.x, self.program.size) or 1.0)

    @property
    def price_tolerance(self) -> float:
        return TOLERANCE * self.program.price_scale(self.x)

    def solution(self) -> Solution:
        x = np.clip(self.x, self.program.lower[: self.size], self.program.upper[: self.size])
        return Solution(x, self.multipliers, self.status)

    def duals(self) -> Floats:
        return self.program.duals(self.x, self.multipliers)

    def wrong_signs(self) -> Floats:
        return np.where(self.equal, 0, self.status * self.duals())

    def violations(self, x: Floats) -> Floats:
        """How far each limit that is not held is broken: negative below, positive above."""
        values = self.program.stacked(x)
        return (values - np.minimum(np.maximum(values, self.program.lower), self.program.upper)) * (self.status == 0)

    def newton(self) -> tuple[Floats, Floats, Floats]:
        """Solve on the working set: the step, a ray of endless descent, and the rows' unmet part."""
        program, size = self.program, self.size
        target = np.where(self.status > 0, program.upper, program.lower)
        free, held = (self.status[:size] == 0).nonzero()[0], self.status[size:].nonzero()[0]
        self.x = np.where(self.status[:size], target[:size], self.x)
        self.multipliers[self.status[size:] == 0] = 0
        rows = program.rows[held]
        saddle = self._factorise(program.hessian.take(free), rows.take(free, axis=1))
        gradient, gap = self.duals()[free], target[size:][held] - rows @ self.x
        step, ray, unmet = np.zeros(size), np.zeros(size), np.zeros(len(program.rows))
        step[free], change = saddle.solve(gradient, gap)
        self.multipliers[held] += change
        ray[free] = saddle.ray(gradient)
        unmet[held] = saddle.dependencies @ (gap @ saddle.dependencies)
        return step, ray, unmet

    def release_for(self, unmet: Floats) -> bool:
        """The held limits contradict each other: move the multipliers until one of them lets go."""
        unmet = unmet / max_abs(unmet)
        rate = np.where(self.equal, 0, self.status * np.concatenate([-unmet @ self.program.rows, unmet]))
        able = np.flatnonzero(rate > RANK_TOLERANCE)
        if not len(able):
            return False
        distances = -self.wrong_signs()[able] / rate[able]
        self.multipliers += max(distances.min(), 0) * unmet
        self.status[able[distances.argmin()]] = 0
        return True

    def advance(self, direction: Floats, endless: bool) -> bool:
        """Move along `direction`, and hold the first limit in the way. False if there is none."""
        program = self.program
        values, rate = program.stacked(self.x), program.stacked(direction)
        if endless:
            meets = (self.status == 0) & (np.abs(rate) > RANK_TOLERANCE * max_abs(direction))
        else:
            meets = self.violations(self.x + direction) * np.sign(rate) > self.slack_tolerance
        able = np.flatnonzero(meets & np.isfinite(np.where(rate > 0, program.upper, program.lower)))
        if not len(able):
            return False
        room = np.where(rate[able] > 0, program.upper[able], program.lower[able]) - values[able]
        distances = np.maximum(room / rate[able], 0)
        first = able[distances.argmin()]
        self.x = self.x + distances.min() * direction
        self.status[first] = np.sign(rate[first])
        return True


def solve_held(program: Program, start: Solution) -> Solution | None:
    """The stationary point with exactly the limits of `start` held, whatever others it breaks."""
    search = _Search(program, start)
    step, ray, unmet = search.newton()
    if max_abs(unmet) > search.slack_tolerance or max_abs(ray) > search.price_tolerance:
        return None
    return Solution(search.x + step, search.multipliers, search.status)


def dual_changes(program: Program, status: Ints, pushes: Floats) -> Floats:
    """How every limit's multiplier moves when each row of `pushes` is added to the linear term."""
    size = len(program.linear)
    free, held = np.flatnonzero(status[:size] == 0), np.flatnonzero(status[size:])
    saddle = factorised(program.hessian.take(free), program.rows[held][:, free])
    changes = []
    for push in pushes:
        step, multipliers = np.zeros(size), np.zeros(len(program.rows))
        step[free], multipliers[held] = saddle.solve(push[free], np.zeros(len(held)))
        changes.append(replace(program, linear=push).duals(step, multipliers))
    return np.array(changes)


def descend(program: Program, start: Solution, steps: int | None = None) -> Solution | None:
    """The primal active-set method, for a convex program and a start that is feasible or nearly so.

    Changes one limit a step. Returns None if the steps run out or the limits cannot be met.
    """
    search, seen = _Search(program, start), set()
    shuffle = np.random.default_rng(0)
    for _ in range(steps or 100 + 10 * len(program.lower)):
        step, ray, unmet = search.newton()
        if unmet.any() and max_abs(unmet) > search.slack_tolerance:
            if not search.release_for(unmet):
                return None
        elif ray.any() and max_abs(ray) > search.price_tolerance:
            if not search.advance(ray, endless=True):
                raise Unbounded(ray)
        elif not search.advance(step, endless=False):
            search.x += step
            broken, wrong = search.violations(search.x), search.wrong_signs()
            if max_abs(broken) > 10 * search.slack_tolerance:  # left over from a rough start
                worst = np.abs(broken).argmax()
                search.status[worst] = np.sign(broken[worst])
                continue
            candidates = np.flatnonzero(wrong > search.price_tolerance)
            if not len(candidates):
                return search.solution()
            cycling = search.status.tobytes() in seen  # possible at a degenerate corner
            seen.add(search.status.tobytes())
            search.status[shuffle.choice(candidates) if cycling else wrong.argmax()] = 0
    return None


def polish(program: Program, start: Solution, steps: int) -> Solution | None:
    """`descend` from all but the answer; and if that goes round, again with each variable tethered to its start.

    A block whose eigenvalues fade into rounding error has no clear flat directions. The tether leaves it none.
    """
    tether = np.full(len(start.x), TETHER * max_abs(program.hessian.diagonal))
    tethered = replace(program, hessian=program.hessian.plus_diagonal(tether), linear=program.linear - tether * start.x)
    return descend(program, start, steps) or descend(tethered, start, steps)


def pivot(
    program: Program, start: Solution, steps: int, singly: bool = False, factorise: Factorise = factorised
) -> Solution | None:
    """Hold the limits that are broken, release those that pull the wrong way, and repeat.

    Needs neither a feasible start nor convexity, and is quick near the answer, but it may cycle;
    then it returns None. `singly` changes only the worst limit at each step.
    """
    search, seen = _Search(program, start, factorise), set()
    for _ in range(steps):
        if search.status.tobytes() in seen:
            break
        seen.add(search.status.tobytes())
        step, ray, unmet = search.newton()
        search.x += step
        if unmet.any() and max_abs(unmet) > search.slack_tolerance:
            if not search.release_for(unmet):
                break
            continue
        if ray.any() and max_abs(ray) > search.price_tolerance:
            if not search.advance(ray, endless=True):
                break
            continue
        broken, duals, tolerance = search.violations(search.x), search.duals(), search.price_tolerance
        wrong = np.where(search.equal, 0, search.status * duals)
        hold, release = (np.abs(broken) > search.slack_tolerance).nonzero()[0], (wrong > tolerance).nonzero()[0]
        if not len(hold) and not len(release):
            settled = max_abs(duals[search.status == 0]) <= 100 * tolerance
            return search.solution() if settled else None
        if singly and len(hold):
            hold, release = hold[[np.abs(broken[hold]).argmax()]], release[:0]
        elif singly:
            release = release[[wrong[release].argmax()]]
        search.status[hold] = np.sign(broken[hold])
        search.status[release] = 0
    return None


def stationary(program: Program, feasible: Floats) -> Solution | None:
    """A stationary point of an indefinite program, saddle or not.

    It is the one reached from "nothing held" by holding the limits that are broken. Where that
    cycles, it is a local minimum reached from the feasible point.
    """
    start = Solution.at(program, np.clip(0, program.lower, program.upper)[: len(feasible)])
    for singly in (False, True):
        if found := pivot(program, start, 50 + 3 * len(program.lower), singly):
            return found
    shift = convexifying_shift(program.hessian)
    current: Solution | None = Solution.at(program, feasible)
    for _ in range(500):
        if current is None:
            break
        linear = program.linear - shift * current.x
        current = descend(replace(program, hessian=program.hessian.plus_diagonal(shift), linear=linear), current)
        if current and (found := pivot(program, current, 1)):
            return found
    return None


def convexifying_shift(hessian: BlockDiagonal) -> Floats:
    """A diagonal that makes the Hessian positive semidefinite; zero where it already is."""
    values, rotation = hessian.diagonalised()
    shift = np.maximum(-values, 0)
    for index, _ in rotation.blocks:
        shift[index] = shift[index].max()
    return 2 * shift
