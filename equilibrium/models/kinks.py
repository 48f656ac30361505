"""Equilibria at a kink, where R lies between the values of the active sets on either side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equilibrium.arrays import Floats, Ints, largest
from equilibrium.models.clearing import ActiveSet, Clearing, clear
from equilibrium.models.dispatch import row_program
from equilibrium.solvers.active_set import Solution, solve_held
from equilibrium.solvers.blocks import BlockDiagonal


@dataclass(frozen=True, eq=False)
class Rest:
    """A rest point, with the active sets that meet there: one, or several at a kink."""

    clearing: Clearing
    sides: tuple[ActiveSet, ...]
    price_spread: float = 0.0


def switching(sides: Sequence[ActiveSet]) -> tuple[Ints, Ints]:
    """The segments and the lines whose status differs between the sides."""
    segments, lines = np.array([s.segments for s in sides]), np.array([s.lines for s in sides])
    return np.flatnonzero(np.ptp(segments, axis=0)), np.flatnonzero(np.ptp(lines, axis=0))


def _meeting(sides: Sequence[ActiveSet]) -> ActiveSet | None:
    """The set that holds every limit that any side holds; None if two hold opposite limits."""
    parts = []
    for statuses in (np.array([s.segments for s in sides]), np.array([s.lines for s in sides])):
        if (np.ptp(statuses, axis=0) > 1).any():
            return None
        parts.append(statuses.min(axis=0) + statuses.max(axis=0))
    return ActiveSet(*map(np.sign, parts))


def locate_kink(near: Clearing, responses: dict[ActiveSet, BlockDiagonal], weights: Floats) -> Rest | None:
    """Find the mix of the sides' R that puts every switching limit exactly on its boundary.

    With those limits held, their multipliers must all be zero. They are nearly linear in the
    weights, so Newton's method finds the root; with two sides it is the one that bisection finds.
    """
    sides, matrices = list(responses), list(responses.values())
    state, held = near.state, _meeting(sides)
    if held is None or len(sides) < 2:
        return None
    near = near.watching(held.binding)
    segments, lines = switching(sides)
    rows = len(near.solution.x) + state.network.islands + np.flatnonzero(np.isin(near.watched, lines))
    gaps = np.concatenate([segments, rows])
    start = replace(near.solution, status=held.status(state, near.watched))
    for _ in range(30):
        response = BlockDiagonal.mix(weights, matrices)
        program = row_program(state, response, near.watched)
        solution = solve_held(program, start)
        if solution is None:
            return None
        tolerance = 1e-12 * program.price_scale(solution.x)
        if largest(program.duals(solution.x, solution.multipliers)[gaps]) <= tolerance:
            result = clear(state, response, Clearing(state, response, near.watched, solution))
            return Rest(result, tuple(sides)) if result.active == held else None
        exposure = state.curves.totals(solution.x) - state.forward
        effects = []
        for matrix in matrices:
            push = (response @ exposure - matrix @ exposure)[state.curves.owner]
            pushed = replace(program, linear=program.linear + push)
            moved: Solution = solve_held(pushed, solution) or solution
            effects.append(pushed.duals(moved.x, moved.multipliers)[gaps])
        new, closes = _closest_mix(np.array(effects).T, weights, tolerance)
        if not closes and largest(new - weights) < 1e-3:
            used = new > 1e-9
            if used.all():
                return None
            kept = {side: responses[side] for side, use in zip(sides, used, strict=True) if use}
            return locate_kink(near, kept, new[used] / new[used].sum())
        weights = new
    return None


def _closest_mix(effects: Floats, weights: Floats, tolerance: float) -> tuple[Floats, bool]:
    """The weights, near the present ones, that bring effects·weights closest to zero, and whether they reach it."""
    from scipy.optimize import nnls

    scaled = effects / np.maximum(np.abs(effects).max(axis=1, keepdims=True), 1e3 * tolerance)
    count = len(weights)
    matrix = np.vstack([scaled, np.ones(count), 1e-6 * np.eye(count)])
    new = nnls(matrix, np.concatenate([np.zeros(len(scaled)), [1], 1e-6 * weights]), maxiter=100 * count)[0]
    new /= new.sum()
    return new, largest(scaled @ new) < 1e-7
