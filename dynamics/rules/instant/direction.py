"""Which way a market moves under `instant` pricing, and which limits hold it.

The velocity minimises ½ ẋᵀ diag(τ) ẋ − (marginal profit)ᵀ ẋ over the directions that the balance
and the touched limits allow, and the multipliers are the prices.
"""

import numpy as np

from dynamics.rules.movers import Position
from equilibrium import NoEquilibrium
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.solvers.active_set import Program, Solution, active_limits, descend, pivot
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import thin_svd
from equilibrium.solvers.tolerances import TOUCHING

SPEED_SCALE = 1e-2  # of the fastest that anyone would move at a price of zero; the velocity itself may be zero
QUICK_PIVOTS = 10  # before the surer method takes over


class Direction:
    """That program and its solution at one position. Its rows are the islands', then the touched `lines`'.

    In the coordinates y = √τ x, the free units move at right angles to the orthonormal `normals`.
    """

    def __init__(self, position: Position, prices: Floats, line_prices: Floats) -> None:
        """Prices that are not unique stay near the given ones."""
        state, segments = position.state, len(position.state.curves.owner)
        self.flows = state.flows(position.quantities)
        on_lines = active_limits(self.flows, *state.flow_range, TOUCHING * position.size)
        self.lines = np.flatnonzero(on_lines)
        self.program = _program(position, self.lines, on_lines[self.lines])
        near = np.concatenate([prices[state.network.references], line_prices[self.lines]])
        self.solution = _solved(self.program, near)
        rows = self.solution.status[segments:]
        on_lines[self.lines] = rows[state.network.islands :]
        self.held = ActiveSet(self.solution.status[:segments], on_lines)

        free, self._held_rows = self.held.free_segments, np.flatnonzero(rows)
        self.root = state.tau[state.curves.owner[free]] ** -0.5
        self._left, self._values, right = thin_svd(self.program.rows[self._held_rows][:, free])
        self.normals, self._triangle = np.linalg.qr(self.root[:, None] * right)

    def reactions(self, forces: Floats) -> Floats:
        """The least multipliers that balance each column of forces on y, as far as the held rows can."""
        reactions = np.zeros((len(self.program.rows), forces.shape[1]))
        pressure = np.linalg.solve(self._triangle, self.normals.T @ forces)
        reactions[self._held_rows] = -self._left / self._values @ pressure
        return reactions

    def unsettled_multipliers(self) -> Floats:
        """The part of the multipliers that no free unit feels, and which therefore stays as it is."""
        multipliers = self.solution.multipliers.copy()
        for _ in range(2):  # again, as most of it goes and leaves its rounding behind
            multipliers[self._held_rows] -= self._left @ (multipliers[self._held_rows] @ self._left)
        return multipliers


def _program(position: Position, lines: Ints, sides: Ints) -> Program:
    state, (down, up) = position.state, position.room
    pull, balance = position.profit.value * (down | up), np.zeros(state.network.islands, bool)
    pinned = state.flow_range[0][lines] == state.flow_range[1][lines]
    down = np.concatenate([down, balance, (sides > 0) & ~pinned])
    up = np.concatenate([up, balance, (sides < 0) & ~pinned])
    tau = state.tau[state.curves.owner]
    lower, upper = np.where(down, -np.inf, 0), np.where(up, np.inf, 0)
    return Program(
        BlockDiagonal(tau), -pull, position.profit.rows(lines), lower, upper, SPEED_SCALE * max_abs(pull / tau)
    )


def _solved(program: Program, multipliers: Floats) -> Solution:
    status = np.where(program.lower == 0, -1, (program.upper == 0).astype(int))
    start = Solution(np.zeros(len(program.linear)), multipliers, status)
    solution = pivot(program, start, QUICK_PIVOTS) or descend(program, start)
    if solution is None:
        raise NoEquilibrium("no direction of motion passed its check")
    return solution
