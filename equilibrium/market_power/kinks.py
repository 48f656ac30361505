"""Rest points at a kink, where R lies between the values of the active sets on either side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing, clear
from equilibrium.clearing.program import balance_count, row_program
from equilibrium.solvers.active_set import dual_changes, solve_held
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL

BALANCED = 1e-12  # a multiplier this small beside the prices is zero
STUCK = 1e-2  # weights that move less than this without closing the gaps never will
UNUSED = 1e-9  # a weight this small is zero
STAY_NEAR = 1e-6  # the pull towards the present weights, which only picks among equally good mixes
CLOSED = 1e-7  # the share of its range to which that pull lets a gap close


@dataclass(frozen=True, eq=False)
class RestPoint:
    """A rest point, with the active sets that meet there: one, or several at a kink."""

    clearing: Clearing
    sides: tuple[ActiveSet, ...]
    price_spread: float = 0.0
    cycled: bool = False  # the active sets cycled, so R is not that of any one set, even if only one is listed

    @property
    def is_kink(self) -> bool:
        return self.cycled or len(self.sides) > 1

    @property
    def switching(self) -> list[str]:
        """The participants, the lines and the links whose limits differ between the sides."""
        state, (segments, lines, others) = self.clearing.state, switching(self.sides)
        links = np.unique(state.links.owner[others[others < len(state.links.owner)]])
        branches = [state.branches[i] for i in (*lines, *(len(state.network.lines) + links))]
        return state.participants.named(np.unique(state.curves.owner[segments])) + branches


def sides_at(clearing: Clearing) -> tuple[ActiveSet, ...]:
    """The limits that a point touches; and, if some of them cost nothing, the set without those."""
    active, state, free = clearing.active, clearing.state, LARGEST_RESIDUAL * max_abs(clearing.prices)
    loose = (np.abs(clearing.marginal_profit.value) <= free) & np.less(*state.fill_range)
    lines = np.where((np.abs(clearing.line_prices) <= free) & np.less(*state.flow_range), 0, active.lines)
    # A participant moves on one segment at a time, so at a corner of its curve only the first is let go.
    owner, inside = state.curves.owner, np.isin(state.curves.owner, active.free(state))
    segments, candidates = active.segments.copy(), np.flatnonzero(loose & ~inside)
    segments[candidates[np.unique(owner[candidates], return_index=True)[1]]] = 0
    idle = (np.abs(clearing.reduced_costs[len(segments) :]) <= free) & (state.others.lower < state.others.upper)
    return tuple(dict.fromkeys([active, ActiveSet(segments, lines, np.where(idle, 0, active.others))]))


def switching(sides: Sequence[ActiveSet]) -> list[Ints]:
    """The segments, the lines and the other variables whose status differs between the sides."""
    return [np.flatnonzero(np.ptp(statuses, axis=0)) for statuses in _stacked(sides)]


def _stacked(sides: Sequence[ActiveSet]) -> list[Ints]:
    return [np.array([getattr(side, part) for side in sides]) for part in ("segments", "lines", "others")]


def _meeting(sides: Sequence[ActiveSet]) -> ActiveSet | None:
    """The set that holds every limit that any side holds; None if two hold opposite limits."""
    parts = []
    for statuses in _stacked(sides):
        if (np.ptp(statuses, axis=0) > 1).any():
            return None
        parts.append(statuses.min(axis=0) + statuses.max(axis=0))
    return ActiveSet(*map(np.sign, parts))


def balanced_mix(near: Clearing, responses: dict[ActiveSet, BlockDiagonal], weights: Floats) -> RestPoint | None:
    """The mix of the sides' R that would put every switching limit exactly on its boundary.

    With those limits held, their multipliers must all be zero. They are nearly linear in the
    weights, so Newton's method finds the root; with two sides it is the one that bisection finds.
    Sides that cannot help are dropped. The result lies on the kink if `is_consistent` says so.
    """
    sides, matrices = list(responses), list(responses.values())
    state, held = near.state, _meeting(sides)
    if held is None:
        return None
    if len(sides) == 1:
        return RestPoint(clear(state, matrices[0], near), tuple(sides))
    near = near.watching(held.binding)
    segments, lines, others = switching(sides)
    rows = len(near.solution.x) + balance_count(state) + np.flatnonzero(np.isin(near.watched, lines))
    gaps = np.concatenate([segments, len(held.segments) + others, rows])
    start = replace(near.solution, status=held.status(state, near.watched))
    for _ in range(20):
        response = BlockDiagonal.mix(weights, matrices)
        program = row_program(state, response, near.watched)
        solution = solve_held(program, start)
        if solution is None:
            return None
        tolerance = BALANCED * program.price_scale(solution.x)
        now = program.duals(solution.x, solution.multipliers)[gaps]
        held_here = Clearing(state, response, near.watched, solution)
        if not state.curves.is_linear:  # the tangents follow the point
            curves = state.curves.with_tangents(np.clip(held_here.quantities, state.lower, state.upper))
            error = (curves.intercept - state.curves.intercept) + (curves.slope - state.curves.slope) * held_here.fills
            state, now_exact = replace(state, curves=curves), max_abs(error[held.free_segments]) <= tolerance
        if max_abs(now) <= tolerance and (state.curves.is_linear or now_exact):
            return RestPoint(clear(state, response, held_here), tuple(sides))
        exposure = held_here.quantities - state.forward
        pushes = (response @ exposure - np.array([matrix @ exposure for matrix in matrices]))[:, state.curves.owner]
        pushes = np.pad(pushes, ((0, 0), (0, len(held.others))))
        effects = now + dual_changes(program, solution.status, pushes)[:, gaps]
        new, closes = _closest_mix(effects.T, weights, tolerance)
        if not closes and max_abs(new - weights) < STUCK:
            used = new > UNUSED
            if used.all():
                return None
            kept = {side: responses[side] for side, use in zip(sides, used, strict=True) if use}
            return balanced_mix(near, kept, new[used] / new[used].sum())
        weights = new
    return None


def is_consistent(rest: RestPoint) -> bool:
    """Whether the point really lies where its sides meet."""
    return rest.clearing.active == _meeting(rest.sides)


def _closest_mix(effects: Floats, weights: Floats, tolerance: float) -> tuple[Floats, bool]:
    """The weights, near the present ones, that bring effects·weights closest to zero, and whether they reach it."""
    from scipy.optimize import nnls

    scaled = effects / np.maximum(np.abs(effects).max(axis=1, keepdims=True), 1000 * tolerance)
    count = len(weights)
    matrix = np.vstack([scaled, np.ones(count), STAY_NEAR * np.eye(count)])
    new = nnls(matrix, np.concatenate([np.zeros(len(scaled)), [1], STAY_NEAR * weights]), maxiter=100 * count)[0]
    new /= new.sum()
    return new, max_abs(scaled @ new) < CLOSED
