"""A convex quadratic program whose solution is followed while some of its variables are driven from outside.

The solution is linear in the driven variables for as long as the same limits are held. That region is
a piece. At its edge one limit is taken up or let go, and if the held limits then depend on each
other, the multipliers jump. Arrays are stacked as in `Program`: the variables, then the rows.
"""

from dataclasses import dataclass, replace

import numpy as np

from equilibrium.solvers.active_set import Program
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.tolerances import RANK_TOLERANCE

DEPENDENT = 1e-13  # an eigenvalue of rows · rowsᵀ this small beside the largest is rounding error
STILL = 1e-9  # a rate this small beside the move that causes it is rounding error
FLAT = 1e-6  # a curvature this small beside the program's own is not divided by
TIE_BREAK = 1e-10  # the curvature, on the same scale, that lets tied flat variables share a move
REMEMBERED = 64  # pieces; paths from one point share their first few


@dataclass(frozen=True, eq=False)
class Position:
    """A solution, with independent held limits. Variables that do not respond count as held."""

    values: Floats
    duals: Floats
    status: Ints

    @property
    def key(self) -> bytes:
        """The same for all positions in one piece, however many slack rows there are."""
        return self.status.tobytes().rstrip(b"\0")

    def moved(self, rates: tuple[Floats, Floats], distance: float) -> "Position":
        return Position(self.values + distance * rates[0], self.duals + distance * rates[1], self.status)


@dataclass(frozen=True, eq=False)
class Wall:
    """An edge beyond which the limits cannot be met. There the rows' multipliers can grow along `ray` without end."""

    ray: Floats


@dataclass(frozen=True, eq=False)
class _Piece:
    held: Ints  # rows
    rows: Floats
    compliance: Floats  # 1/H for the free variables that stand alone; zero for all others
    joint: Ints  # the other free variables
    gains: Floats  # how those, and then the held rows' multipliers, move with each driven variable


class ParametricProgram:
    """`responsive` variables stay optimal, `driven` ones are moved by the caller, and the others stay put."""

    def __init__(self, program: Program, responsive: Bools, driven: Ints, curvature: float) -> None:
        self.size, self.driven, self.curvature = len(responsive), driven, curvature
        self._responsive, self._diagonal = responsive, program.hessian.diagonal
        blocks = [(index, block) for index, block in program.hessian.couplings if responsive[index].any()]
        self._couplings = (
            replace(program.hessian, diagonal=0 * self._diagonal, couplings=tuple(blocks)).sparse().tocsr()
        )
        # The blocks' entries in one array, from which a submatrix is far quicker to take than from a sparse one.
        self._entries = np.concatenate([[0.0], *(block.ravel() for _, block in blocks)])
        self._block, self._row_start, self._column = np.zeros((3, self.size), int)
        start = 1
        for number, (index, block) in enumerate(blocks, 1):
            self._block[index], self._column[index] = number, np.arange(len(index))
            self._row_start[index] = start + len(index) * np.arange(len(index))
            start += block.size
        self._pieces: dict[bytes, _Piece] = {}
        self.extend(program)

    def extend(self, program: Program) -> None:
        """Go on with the same program with more rows at its end."""
        self.program = program
        self._movable = np.pad(self._responsive, (0, len(program.rows)), constant_values=True)
        self._signed = self._movable & (program.lower < program.upper)

    def padded(self, at: Position) -> Position:
        """The same position, with the rows that were added since."""
        if not (extra := len(self._movable) - len(at.values)):
            return at
        values = self.program.stacked(at.values[: self.size])
        return Position(values, np.pad(at.duals, (0, extra)), np.pad(at.status, (0, extra)))

    def start(self, x: Floats, multipliers: Floats, touched: Ints) -> Position:
        """From a solution and all the limits that it touches. Multipliers that are not unique move to a corner."""
        status = np.where(self._movable, touched, -1).astype(np.int8)
        at = Position(self.program.stacked(x), self.program.duals(x, multipliers), status)
        while (ray := self._dependency(at.status)) is not None:
            jumps = filter(None, (self._jump(at, sign * ray) for sign in (1, -1)))
            if found := min(jumps, key=lambda to, old=at: max_abs(to.duals - old.duals), default=None):  # type: ignore[misc]
                at = found
            else:  # an equality that no one can meet; any move runs into it again
                at = replace(
                    at, status=at.status * (np.arange(len(ray)) != self.size + np.abs(ray[self.size :]).argmax())
                )
        return at

    def rates(self, at: Position, moves: Floats) -> tuple[Floats, Floats]:
        """How the values and the duals change with a move of the driven variables, or with each column of moves."""
        piece, size = self._piece(at), self.size
        solved = piece.gains @ moves
        count = len(piece.joint)
        pull = piece.rows.T @ solved[count:]
        values, duals = np.zeros((2, len(at.values), *moves.shape[1:]))
        x = (pull.T * piece.compliance).T
        x[piece.joint] = solved[:count]
        duals[:size] = (x.T * self._diagonal).T - pull
        if self._couplings.nnz:
            duals[:size] += self._couplings @ x
        duals[size + piece.held] = solved[count:]
        x[self.driven] = moves
        values[:size], values[size:] = x, self.program.rows @ x
        return values, duals

    def first_edge(self, at: Position, rates: tuple[Floats, Floats], length: float) -> tuple[float, int, int]:
        """How far a move of this length can go within its piece, the limit in the way, and that limit's new status."""
        free, program = at.status == 0, self.program
        speed = np.where(free, rates[0], at.status * rates[1] * self._signed / self.curvature)
        meets = np.flatnonzero((speed > STILL * length) | (free & (speed < -STILL * length)))
        if not len(meets):
            return np.inf, 0, 0
        speed, free = speed[meets], free[meets]
        ends = np.where(speed > 0, program.upper[meets], program.lower[meets])
        room = np.where(free, ends - at.values[meets], -at.status[meets] * at.duals[meets] / self.curvature)
        distances = room / speed
        first = distances.argmin()
        return max(float(distances[first]), 0.0), int(meets[first]), int(np.sign(speed[first]) * free[first])

    def edges(self, at: Position, rates: tuple[Floats, Floats]) -> tuple[Floats, Floats, Ints, Ints]:
        """The piece as normals · move ≤ room, with each edge's limit and the status that it has beyond."""
        free, held = np.flatnonzero(at.status == 0), np.flatnonzero((at.status != 0) & self._signed)
        sign = at.status[held] / self.curvature
        normals = np.vstack([rates[0][free], -rates[0][free], sign[:, None] * rates[1][held]])
        above, below = self.program.upper[free] - at.values[free], at.values[free] - self.program.lower[free]
        room = np.maximum(np.concatenate([above, below, -sign * at.duals[held]]), 0)
        beyond = np.repeat([1, -1, 0], [len(free), len(free), len(held)])
        kept = np.isfinite(room) & (np.abs(normals).max(axis=1) > STILL)
        return normals[kept], room[kept], np.concatenate([free, free, held])[kept], beyond[kept]

    def cross(self, at: Position, limit: int, status: int) -> Position | Wall:
        """The same point as part of the next piece."""
        beyond = replace(at, status=at.status.copy())
        beyond.status[limit] = status
        if not status or beyond.key in self._pieces or (ray := self._dependency(beyond.status)) is None:
            return beyond
        ray = ray * (-status * np.sign(ray[limit]) or 1)
        return self._jump(beyond, ray) or Wall(ray[self.size :])

    def _dependency(self, status: Ints) -> Floats | None:
        """A way for the duals to move while the values stay, if the held limits depend on each other."""
        held = np.flatnonzero(status[self.size :])
        if not len(held):
            return None
        rows = self.program.rows[held]
        free = rows[:, status[: self.size] == 0]
        values, vectors = np.linalg.eigh(free @ free.T)
        if values[0] > DEPENDENT * max(values[-1], 1):
            return None
        ray = np.zeros(len(status))
        ray[: self.size], ray[self.size + held] = -vectors[:, 0] @ rows, vectors[:, 0]
        return ray * (status != 0)

    def _jump(self, at: Position, ray: Floats) -> Position | None:
        """Move the duals along the ray until a limit lets go. None if none does."""
        speed = at.status * ray * self._signed
        able = np.flatnonzero(speed > RANK_TOLERANCE)
        if not len(able):
            return None
        distances = np.maximum(-at.status[able] * at.duals[able], 0) / speed[able]
        status = at.status.copy()
        status[able[distances.argmin()]] = 0
        return Position(at.values, at.duals + distances.min() * ray, status)

    def _piece(self, at: Position) -> _Piece:
        key = at.key
        self._pieces[key] = piece = self._pieces.pop(key, None) or self._solved(at.status)
        if len(self._pieces) > REMEMBERED:
            del self._pieces[next(iter(self._pieces))]
        return piece

    def _solved(self, status: Ints) -> _Piece:
        """The optimality conditions, with the variables that stand alone eliminated."""
        free, held = status[: self.size] == 0, np.flatnonzero(status[self.size :])
        rows, block = self.program.rows[held], self._block
        coupled = (block > 0) & (np.bincount(block, free)[block] > 1)
        alone = free & ~coupled & (self._diagonal > FLAT * self.curvature)
        compliance = np.divide(1, self._diagonal, out=np.zeros(self.size), where=alone)
        joint = np.flatnonzero(free & ~alone)
        count = len(joint)
        matrix = np.empty((count + len(held),) * 2)
        sisters = block[joint, None] == block[joint]
        matrix[:count, :count] = self._entries[(self._row_start[joint, None] + self._column[joint]) * sisters]
        matrix[range(count), range(count)] = self._diagonal[joint] + TIE_BREAK * self.curvature
        matrix[count:, :count] = -rows[:, joint]
        matrix[:count, count:] = matrix[count:, :count].T
        matrix[count:, count:] = -(rows * compliance) @ rows.T
        pushes = np.zeros((len(matrix), len(self.driven)))
        pushes[count:] = rows[:, self.driven]
        try:
            gains = np.linalg.solve(matrix, pushes)
        except np.linalg.LinAlgError:
            gains = np.linalg.lstsq(matrix, pushes)[0]
        return _Piece(held, rows, compliance, joint, gains)
