"""Which way a market moves under `instant` pricing, and which limits hold it.

The velocity minimises ½ ẋᵀ diag(τ) ẋ − (marginal profit)ᵀ ẋ over the directions that the balance,
the ramp limits and the touched limits allow, and the multipliers are the prices. Links are
variables with τ = 0.
"""

from dataclasses import replace

import numpy as np

from dynamics.rules.movers import Position
from dynamics.rules.routing import Routing, flow_range, has_loops
from equilibrium import NoEquilibrium
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.solvers.active_set import Program, Solution, active_limits, descend, pivot
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.degeneracy import sparing_weights
from equilibrium.solvers.rank import thin_svd
from equilibrium.solvers.tolerances import TOUCHING

SPEED_SCALE = 1e-2  # of the fastest that anyone would move at a price of zero; the velocity itself may be zero
LOOK_AHEAD = 1e6  # ties among links are broken a step ahead, of one part in this many of the market's size
QUICK_PIVOTS = 10  # before the surer method takes over


class Direction:
    """That program and its solution at one position. Its rows are the islands', then the touched `lines`'.

    In the coordinates y = √τ x, the free units move at right angles to the orthonormal `normals`.
    """

    def __init__(self, position: Position, others: Floats, prices: Floats, line_prices: Floats) -> None:
        """`others` are the links' variables. Prices that are not unique stay near the given ones."""
        state, segments = position.state, len(position.state.curves.owner)
        islands, lines = state.network.islands, len(state.network.lines)
        self.flows = np.concatenate([state.flows(position.quantities, others), others])
        self.flow_range = flow_range(state)
        touched = active_limits(self.flows, self.flow_range[0], self.flow_range[1], TOUCHING * position.size)
        on_lines = touched[:lines]
        self.lines = np.flatnonzero(on_lines)
        self.program = _program(position, touched[lines:], self.lines, on_lines[self.lines])
        near = np.concatenate([prices[state.network.references], line_prices[self.lines]])
        self.solution = _solved(self.program, near)
        if len(others) and has_loops(state):
            self.solution = _sparing(self.program, self.solution, position, others)
        on_segments, on_others, rows = np.split(self.solution.status, [segments, segments + len(others)])
        on_lines[self.lines] = rows[islands:]
        self.ramping = on_segments * (self.solution.x[:segments] != 0)  # −1 or +1 where a ramp limit holds a segment
        self.held = ActiveSet(on_segments, on_lines, on_others)
        self.slack = np.flatnonzero((np.append(on_lines, on_others) == 0) & np.isfinite(self.flow_range).any(axis=0))

        free, self._held_rows = self.held.free_segments, np.flatnonzero(rows)
        self.root = state.tau[state.curves.owner[free]] ** -0.5
        felt = self.program.rows[self._held_rows][:, free]
        self.routing = Routing(state, self.held, state.network.rows(self.held.binding)) if len(others) else None
        self._left, self._values, right = thin_svd(self.routing.null.T @ felt if self.routing else felt)
        self._left = self.routing.null @ self._left if self.routing else self._left
        self.normals, self._triangle = np.linalg.qr(self.root[:, None] * right)

    def reactions(self, forces: Floats) -> Floats:
        """The least multipliers that balance each column of forces on y, as far as the held rows can."""
        reactions = np.zeros((len(self.program.rows), forces.shape[1]))
        pressure = np.linalg.solve(self._triangle, self.normals.T @ forces)
        reactions[self._held_rows] = -self._left / self._values @ pressure
        return reactions

    def unsettled_multipliers(self) -> Floats:
        """The part of the multipliers that no free unit can move, and which therefore stays as it is."""
        multipliers = self.solution.multipliers.copy()
        for _ in range(2):  # again, as most of it goes and leaves its rounding behind
            multipliers[self._held_rows] -= self._left @ (multipliers[self._held_rows] @ self._left)
        return multipliers


def _program(position: Position, on_others: Ints, lines: Ints, sides: Ints) -> Program:
    """The variables are the segments' velocities, then the links'."""
    state, (down, up) = position.state, position.room
    pull, balance = position.profit.value * (down | up), np.zeros(state.network.islands, bool)
    pinned = state.flow_range[0][lines] == state.flow_range[1][lines]
    movable = state.others.lower < state.others.upper
    down = np.concatenate([down, movable & (on_others >= 0), balance, (sides > 0) & ~pinned])
    up = np.concatenate([up, movable & (on_others <= 0), balance, (sides < 0) & ~pinned])
    tau, rows = state.tau[state.curves.owner], position.profit.rows(lines)
    lower, upper, scale = np.where(down, -np.inf, 0), np.where(up, np.inf, 0), SPEED_SCALE * max_abs(pull / tau)
    if state.ramp_limits is not None:
        fall, rise = state.ramp_limits[:, state.curves.owner]
        lower[: len(tau)], upper[: len(tau)] = np.maximum(lower[: len(tau)], -fall), np.minimum(upper[: len(tau)], rise)
    if len(on_others):
        tau, pull = np.pad(tau, (0, len(on_others))), np.concatenate([pull, -state.other_costs])
        rows = np.hstack([rows, state.others.columns(state.network.rows(lines))])
    return Program(BlockDiagonal(tau), -pull, rows, lower, upper, scale)


def _sparing(program: Program, solution: Solution, position: Position, others: Floats) -> Solution:
    """The same motion, with the free links' velocities that keep Σ w u² least, and the limits that those meet."""
    size, limits = len(solution.x), position.state.others
    free = np.flatnonzero(solution.status[size - len(others) : size] == 0)
    own, weights = size - len(others) + free, sparing_weights(limits.lower, limits.upper)[free]
    rows, speed = program.rows[:, own], max_abs(solution.x, program.size) or 1.0
    rest, held = program.rows @ solution.x - rows @ solution.x[own], solution.status[size:] != 0
    low, high = (np.where(held, 0, bound[size:]) - rest for bound in (program.lower, program.upper))
    sparing = Program(
        BlockDiagonal(weights),
        LOOK_AHEAD * speed / position.size * weights * others[free],
        rows,
        np.concatenate([program.lower[own], low]),
        np.concatenate([program.upper[own], high]),
        speed,
    )
    found = descend(sparing, Solution.at(sparing, solution.x[own])) if len(own) else None
    if found is None:
        return solution
    status = solution.status.copy()
    status[own], status[size:] = found.status[: len(own)], np.where(held, status[size:], found.status[len(own) :])
    return replace(solution, status=status)


def _solved(program: Program, multipliers: Floats) -> Solution:
    status = np.where(program.lower == 0, -1, (program.upper == 0).astype(int))
    start = Solution(np.zeros(len(program.linear)), multipliers, status)
    solution = pivot(program, start, QUICK_PIVOTS) or descend(program, start)
    if solution is None:
        raise NoEquilibrium("no direction of motion passed its check")
    return solution
