"""A start for sharing a large tie on a grid, from the sparse form, which finds all the lines in its way at once."""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from equilibrium.clearing.program import angle_constraints, balance_count, limited_lines, typical_sizes
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import Solution
from equilibrium.solvers.arrays import Floats, Ints
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.degeneracy import Sharing
from equilibrium.solvers.interior import CLOSE, Constraints, held_limits, solve_convex

WORK_PER_BUS = 2e4  # a dense interior point on n variables and k rows costs n²(n + k); a sparse one, this for each bus


class LinesInTheWay(Exception):
    """Sharing the tie fills lines that have no rows yet."""

    def __init__(self, lines: Ints) -> None:
        super().__init__("lines in the way")
        self.lines = lines


@dataclass(frozen=True, eq=False)
class _Guess:
    x: Floats
    status: Ints  # of the sharing variables
    line_status: Ints
    close: Ints  # the lines at or near a limit


@dataclass(frozen=True, eq=False)
class TieStarts:
    """One clearing's. A guess is kept, to serve again once its lines have rows."""

    state: MarketState
    _guesses: dict[bytes, _Guess | None] = field(default_factory=dict)

    def start(self, watched: Ints, sharing: Sharing) -> Solution | None:
        """None if the tie is small enough for dense rows, or if no guess is found."""
        state, count, rows = self.state, len(sharing.moving), len(sharing.program.rows)
        if count**2 * (count + rows) < WORK_PER_BUS * len(state.load):
            return None
        if (key := sharing.moving.tobytes() + sharing.program.hessian.diagonal.tobytes()) not in self._guesses:
            self._guesses[key] = self._guess(watched, sharing)
        if (guess := self._guesses[key]) is None:
            return None
        if len(unwatched := np.setdiff1d(guess.close, watched)):
            raise LinesInTheWay(unwatched)
        held = np.pad(guess.line_status[watched], (balance_count(state), len(sharing.curvature)))
        return Solution(guess.x, np.zeros(rows), np.concatenate([guess.status, held]))

    def _guess(self, watched: Ints, sharing: Sharing) -> _Guess | None:
        state, program, count = self.state, sharing.program, len(sharing.moving)
        unit, lines = typical_sizes(state, program.linear)[0], limited_lines(state)
        whole, size = angle_constraints(state, unit), len(sharing.x)
        # The lines with a price stay as they are. The other variables do too, and leave the program.
        ends = (limits[count + balance_count(state) :][: len(watched)] for limits in (program.lower, program.upper))
        priced = np.isin(lines, watched[np.equal(*ends)])
        flows = state.network.flows(state.variables.injections(sharing.x, len(state.load)) - state.net_load)
        driven = (flows + state.network.susceptance * state.network.shift)[lines[priced]] / unit
        resting, columns = (
            sharing.x / unit,
            np.concatenate([sharing.moving, np.arange(size, whole.equalities.shape[1])]),
        )
        resting[sharing.moving] = 0
        curvature = sparse.csc_array(sharing.curvature)
        curvature.resize(len(sharing.curvature), len(columns))
        by_line, kept = whole.inequalities[:, columns].tocsr(), np.pad(~priced, (whole.equalities.shape[1], 0))
        kept[columns] = True
        targets = whole.targets - whole.equalities[:, :size] @ resting
        limits = Constraints(
            sparse.vstack([whole.equalities[:, columns], by_line[priced], curvature], format="csc"),
            np.concatenate([targets, driven, sharing.curvature @ sharing.x[sharing.moving] / unit]),
            by_line[~priced].tocsc(),
            whole.lower[kept],
            whole.upper[kept],
        )
        found = solve_convex(BlockDiagonal(unit * program.hessian.diagonal), program.linear, limits)
        if not found.solved:
            return None
        values = np.concatenate([found.x, limits.inequalities @ found.x])
        status, line_status = held_limits(values, found.duals, limits.lower, limits.upper), np.zeros(len(flows), int)
        line_status[lines[~priced]] = status[len(columns) :]
        close = np.minimum(values - limits.lower, limits.upper - values)[len(columns) :] < CLOSE
        return _Guess(unit * found.x[:count], status[:count], line_status, lines[~priced][close])
