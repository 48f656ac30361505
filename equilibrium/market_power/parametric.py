"""A convex quadratic program whose solution is followed while some of its variables are driven from outside.

The solution is linear in the driven variables for as long as the same limits are held. That region is
a piece. At its edge one limit is taken up or let go, and if the held limits then depend on each
other, the multipliers jump. Limits are stacked as in `Program`: the variables, then the rows.

A search takes thousands of steps on short arrays, so the time goes by the number of calls to NumPy.
That is why a point is one array, with each limit's value and dual side by side.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from equilibrium.solvers.active_set import Program
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums
from equilibrium.solvers.tolerances import RANK_TOLERANCE

DEPENDENT = 1e-13  # an eigenvalue of rows · rowsᵀ this small beside the largest is rounding error
STILL = 1e-9  # a rate this small beside the move that causes it is rounding error
FLAT = 1e-6  # a curvature this small beside the program's own is not divided by
TIE_BREAK = 1e-10  # the curvature, on the same scale, that lets tied flat variables share a move
REMEMBERED = 2**23  # numbers, in all the pieces that are kept; paths from one point share their first few
SIDES = np.array([-1.0, 1.0])  # below and above


class Position(NamedTuple):
    """A solution, with independent held limits. Variables that do not respond count as held.

    A driven variable's dual is minus its price.
    """

    point: Floats
    status: Ints
    key: bytes  # the same for all positions in one piece, however many slack rows there are

    @classmethod
    def of(cls, point: Floats, status: Ints) -> "Position":
        return cls(point, status, status.tobytes().rstrip(b"\0"))

    @property
    def values(self) -> Floats:
        return self.point[::2]

    @property
    def duals(self) -> Floats:
        return self.point[1::2]

    def moved(self, rates: Floats, distance: float) -> "Position":
        return Position(self.point + distance * rates, self.status, self.key)

    def with_status(self, limit: int, status: int) -> "Position":
        changed = self.status.copy()
        changed[limit] = status
        return Position.of(self.point, changed)


@dataclass(frozen=True, eq=False)
class Wall:
    """An edge beyond which the limits cannot be met. There the rows' multipliers can grow along `ray` without end."""

    ray: Floats


class Edges(NamedTuple):
    """normals · move ≤ room, with each edge's limit and the status that it has beyond."""

    normals: Floats
    room: Floats
    limits: Ints
    beyond: Ints


class Stride(NamedTuple):
    end: Position
    rates: Floats
    distance: float  # as a share of the move
    edge: tuple[int, int] | None  # the limit that stopped it, and that limit's status beyond


class _Piece(NamedTuple):
    inputs: Floats  # the few combinations of the driven variables that the others respond to
    gains: Floats  # how the point moves with each of them
    bounds: Floats  # the least of each entry of the point, and the most


class ParametricProgram:
    """`responsive` variables stay optimal, `driven` ones are moved by the caller, and the others stay put.

    The Hessian must not couple the first two kinds.
    """

    def __init__(self, program: Program, responsive: Bools, driven: Ints, curvature: float) -> None:
        self.size, self.driven, self.curvature = len(responsive), driven, curvature
        self.driven_values, self.driven_duals = 2 * driven, 2 * driven + 1  # their places in a point
        self._responsive, self._diagonal = responsive, program.hessian.diagonal
        stiff = self._diagonal > FLAT * curvature
        self._compliance = np.divide(1, self._diagonal, out=np.zeros(self.size), where=stiff)
        self._blocks = _Blocks(program, responsive)
        self.extend(program)

    def extend(self, program: Program) -> None:
        """Go on with the same program with more rows at its end."""
        self.program, count = program, len(program.lower)
        self._movable = np.concatenate([self._responsive, np.ones(len(program.rows), bool)])
        self._signed = self._movable & (program.lower < program.upper)
        self._driven_rows = program.rows[:, self.driven]
        self._scales = np.tile([1, self.curvature], count)  # of the point's entries, per unit of a variable
        self._limits = np.arange(count)
        bounds = np.empty((2, 3, count, 2))  # by side, status, limit, and value or dual
        bounds[0], bounds[1] = -np.inf, np.inf
        bounds[0, 0, :, 0], bounds[1, 0, :, 0] = program.lower, program.upper
        bounds[1, 1, self._signed, 1] = bounds[0, -1, self._signed, 1] = 0
        self._bounds = bounds.reshape(2, 3 * count, 2)
        self._pieces: dict[bytes, _Piece] = {}
        self._stored = 0

    def padded(self, at: Position) -> Position:
        """The same position, with the rows that were added since."""
        if not (extra := len(self._movable) - len(at.status)):
            return at
        added = np.zeros(2 * extra)
        added[::2] = self.program.rows[-extra:] @ at.values[: self.size]
        return Position(
            np.concatenate([at.point, added]), np.concatenate([at.status, np.zeros(extra, np.int8)]), at.key
        )

    def start(self, x: Floats, multipliers: Floats, touched: Ints) -> Position:
        """From a solution and all the limits that it touches. Multipliers that are not unique move to a corner."""
        point = np.empty(2 * len(touched))
        point[::2], point[1::2] = self.program.stacked(x), self.program.duals(x, multipliers)
        point[self.driven_duals] = -multipliers @ self._driven_rows
        at = Position.of(point, np.where(self._movable, touched, -1).astype(np.int8))
        while (ray := self._dependency(at.status)) is not None:
            if jumps := [to for sign in SIDES[::-1] if (to := self._jump(at, sign * ray))]:
                at = jumps[np.argmin([max_abs(to.duals - at.duals) for to in jumps])]
            else:  # an equality that no one can meet; any move runs into it again
                at = at.with_status(self.size + int(np.abs(ray[self.size :]).argmax()), 0)
        return at

    def advance(self, at: Position, move: Floats, share: float, length: float) -> Stride:
        """Go a share of a move of the driven variables, or to the first edge. `length` is its largest entry."""
        rates, bounds, point = self.rates(at, move), self._pieces[at.key].bounds, at.point
        end = point + share * rates
        passed = ((end < bounds[0]) | (end > bounds[1])).nonzero()[0]
        if len(passed) and len(meets := passed[np.abs(rates[passed]) > STILL * length * self._scales[passed]]):
            speeds = rates[meets]
            distances = (bounds[(speeds > 0).view(np.int8), meets] - point[meets]) / speeds
            first = distances.argmin()
            if (distance := max(distances.item(first), 0.0)) < share:
                limit, was_held = divmod(meets.item(first), 2)
                status = 0 if was_held else 1 if speeds.item(first) > 0 else -1
                return Stride(at.moved(rates, distance), rates, distance, (limit, status))
        return Stride(Position(end, at.status, at.key), rates, share, None)

    def rates(self, at: Position, move: Floats) -> Floats:
        """How the point changes with a move of the driven variables."""
        inputs, gains, _ = self._piece(at)
        rates = inputs.dot(move).dot(gains)
        rates[self.driven_values] = move
        rates[2 * self.size :: 2] += self._driven_rows.dot(move)
        return rates

    def slopes(self, at: Position) -> Floats:
        """How fast each driven variable's price falls with each one's value."""
        inputs, gains, _ = self._piece(at)
        return inputs.T.dot(gains.take(self.driven_duals, axis=1))

    def edges(self, at: Position, down: Floats, up: Floats) -> Edges:
        """Those of this piece that a move between −down and up can reach."""
        inputs, gains, bounds = self._piece(at)
        middle, half = (up - down) / 2, (up + down) / 2
        centre, radius = np.dot(inputs.dot(middle), gains), np.dot(np.abs(inputs).dot(half), np.abs(gains))
        centre += at.point
        radius[2 * self.size :: 2] = np.inf  # the driven variables move the rows directly too
        below, above = (centre - radius < bounds[0]).nonzero()[0], (centre + radius > bounds[1]).nonzero()[0]
        entries = np.concatenate([above, below])
        sides = (np.arange(len(entries)) < len(above)).view(np.int8)
        signs = SIDES[sides]
        limits, was_free = entries >> 1, entries & 1 == 0
        normals = gains.take(entries, axis=1).T.dot(inputs)
        rows = (was_free & (limits >= self.size)).nonzero()[0]
        normals[rows] += self._driven_rows[limits[rows] - self.size]
        scales = signs / self._scales[entries]
        normals *= scales[:, None]
        room, sizes = np.maximum((bounds[sides, entries] - at.point[entries]) * scales, 0), np.abs(normals)
        near = ((normals.dot(middle) + sizes.dot(half) > room) & (sizes > STILL).any(axis=1)).nonzero()[0]
        return Edges(normals[near], room[near], limits[near], (signs * was_free)[near].astype(int))

    def cross(self, at: Position, limit: int, status: int) -> Position | Wall:
        """The same point as part of the next piece."""
        beyond = at.with_status(limit, status)
        if not status or beyond.key in self._pieces or (ray := self._dependency(beyond.status)) is None:
            return beyond
        ray = ray * (-status * np.sign(ray[limit]) or 1)
        return self._jump(beyond, ray) or Wall(ray[self.size :])

    def follow(self, at: Position, move: Floats) -> Iterator[Position]:
        """The ends of the pieces along a straight move, up to any wall, whose limit is then held."""
        left, length = 1.0, max_abs(move)
        while length:
            at, _, distance, edge = self.advance(at, move, left, length)
            yield at
            if not edge:
                return
            if isinstance(beyond := self.cross(at, *edge), Wall):
                yield at.with_status(*edge)
                return
            at, left = beyond, left - distance

    def _dependency(self, status: Ints) -> Floats | None:
        """A way for the duals to move while the values stay, if the held limits depend on each other."""
        held = status[self.size :].nonzero()[0]
        if not len(held):
            return None
        rows = self.program.rows.take(held, axis=0)
        free = rows * (status[: self.size] == 0)
        products = free.dot(free.T)
        if not lapack.dpotrf(products - DEPENDENT * max(products.trace(), 1) * np.eye(len(held)))[1]:
            return None  # the usual case, for which the eigenvalues would take ten times as long
        values, vectors, _ = lapack.dsyevd(products)
        if values.item(0) > DEPENDENT * max(values.item(-1), 1):
            return None
        ray = np.zeros(len(status))
        ray[: self.size], ray[self.size + held] = -vectors[:, 0] @ rows, vectors[:, 0]
        return ray * (status != 0)

    def _jump(self, at: Position, ray: Floats) -> Position | None:
        """Move the duals along the ray until a limit lets go. None if none does."""
        speed = at.status * ray * self._signed
        able = (speed > RANK_TOLERANCE).nonzero()[0]
        if not len(able):
            return None
        distances = np.maximum(-at.status[able] * at.duals[able], 0) / speed[able]
        point, first = at.point.copy(), distances.argmin()
        point[1::2] += distances[first] * ray
        return at._replace(point=point).with_status(able[first], 0)

    def _piece(self, at: Position) -> _Piece:
        if (piece := self._pieces.pop(at.key, None)) is None:
            piece = self._solved(at.status)
            self._stored += piece.gains.size + piece.bounds.size
            while self._stored > REMEMBERED and self._pieces:
                oldest = self._pieces.pop(next(iter(self._pieces)))
                self._stored -= oldest.gains.size + oldest.bounds.size
        self._pieces[at.key] = piece
        return piece

    def _solved(self, status: Ints) -> _Piece:
        """The optimality conditions, with the variables that stand alone eliminated."""
        size, program = self.size, self.program
        free, held = status[:size] == 0, status[size:].nonzero()[0]
        rows, inputs = program.rows.take(held, axis=0), self._driven_rows.take(held, axis=0)
        compliance = self._compliance * self._blocks.alone(free)
        joint = (free & (compliance == 0)).nonzero()[0]
        count = len(joint)
        matrix = np.empty((count + len(held),) * 2)
        matrix[count:, count:] = -np.dot(rows * compliance, rows.T)
        if count:
            matrix[:count, :count] = self._blocks.among(joint)
            matrix.ravel()[: count * (len(matrix) + 1) : len(matrix) + 1] = (
                self._diagonal[joint] + TIE_BREAK * self.curvature
            )
            matrix[count:, :count] = -rows.take(joint, axis=1)
            matrix[:count, count:] = matrix[count:, :count].T
        pushes = np.eye(len(matrix), len(held), -count)
        if len(held) > len(self.driven):
            pushes, inputs = pushes @ inputs, np.eye(len(self.driven))
        solved = _solution(matrix, pushes).T
        pull = np.dot(solved[:, count:], rows)
        x = pull * compliance
        x[:, joint] = solved[:, :count]
        gains = np.zeros((len(inputs), 2 * len(status)))
        gains[:, : 2 * size : 2], gains[:, 2 * size :: 2] = x, np.dot(x, program.rows.T)
        gains[:, 1 : 2 * size : 2] = x * self._diagonal - pull + self._blocks.times(x, free)
        gains[:, 2 * (size + held) + 1] = solved[:, count:]
        bounds = self._bounds.take(status.astype(int) * len(status) + self._limits, axis=1)
        return _Piece(inputs, gains, bounds.reshape(2, -1))


class _Blocks:
    """The Hessian's entries off its diagonal, in one array, from which a submatrix is quick to take."""

    def __init__(self, program: Program, responsive: Bools) -> None:
        blocks = [(index, block) for index, block in program.hessian.couplings if responsive[index].any()]
        self._any = bool(blocks)
        self._entries = np.concatenate([[0.0], *(block.ravel() for _, block in blocks)])
        self._block, self._row_start, self._column, self._width = np.zeros((4, len(responsive)), int)
        if blocks:
            self._members = members = np.concatenate([index for index, _ in blocks])
            sizes = np.array([len(index) for index, _ in blocks])
            self._width[members] = widths = sizes.repeat(sizes)
            self._block[members] = np.arange(1, len(blocks) + 1).repeat(sizes)
            self._column[members] = _counting(sizes)
            self._row_start[members] = 1 + widths.cumsum() - widths
            self._first = np.concatenate([[0], sizes.cumsum() - sizes])  # each block's place among the members

    def alone(self, chosen: Bools) -> Bools:
        """Those of the chosen variables that share a block with no other."""
        if not self._any:
            return chosen
        counts = np.bincount(self._block, chosen)
        counts[0] = 0
        return chosen & (counts[self._block] < 2)

    def among(self, chosen: Ints) -> Floats:
        block = self._block[chosen]
        return self._entries[(self._row_start[chosen, None] + self._column[chosen]) * (block[:, None] == block)]

    def times(self, x: Floats, used: Bools) -> Floats | float:
        """These entries times each row of x, which is zero but for the `used` variables."""
        if not self._any or not len(own := (used & (self._width > 0)).nonzero()[0]):
            return 0.0
        along, own = _counting(self._width[own]), own.repeat(self._width[own])
        products = x.take(own, axis=1) * self._entries[self._row_start[own] + along]
        places = self._members[self._first[self._block[own]] + along] + np.arange(0, x.size, x.shape[1])[:, None]
        return sums(places.ravel(), products.ravel(), x.size).reshape(x.shape)


def _counting(counts: Ints) -> Ints:
    """0, 1, … up to each count in turn."""
    ends = counts.cumsum()
    return np.arange(ends[-1]) - (ends - counts).repeat(counts)


def _solution(matrix: Floats, right: Floats) -> Floats:
    """By least squares if the matrix is singular."""
    if not right.size:
        return right
    solved, singular = lapack.dgesv(matrix, right)[2:]
    return np.linalg.lstsq(matrix, right)[0] if singular else solved
