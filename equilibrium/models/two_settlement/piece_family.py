"""The pieces on which one state's prices follow one formula. They differ only in how a tie at the spot cap is shared.

A *jet* is an array whose last axis holds a value, then its derivative by each position.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.models.two_settlement.cap_sharing import CapSharing, Shared, shifted_jet
from equilibrium.models.two_settlement.offers import LEAST_MW
from equilibrium.solvers.active_set import Program, Solution, active_limits, pivot
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.saddle import DiagonalSaddle
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, RANK_TOLERANCE, TOUCHING

_REMEMBERED = 30  # pieces of a family
_MOST_PIVOTS = 4  # a tie that needs more can seldom keep its lines at all, and is left to the spot solver


@dataclass(frozen=True, eq=False)
class ActiveSetPiece:
    """A jet of the suppliers' outputs, the prices they are paid, the zonal prices, and then the guards."""

    anchor: Floats
    jet: Floats
    sharing: CapSharing | None
    by_share: Floats  # the effect on each row of one more MW from each unit whose offer is flat at the cap
    reusable: bool  # False at a degenerate point, where the guards do not tell how far the piece holds
    kept: Bools | None = None  # the rows that count, if not all: a line that the tie keeps full has no guard

    @property
    def curved(self) -> bool:
        """Whether profit may be other than quadratic here."""
        return bool(self.by_share.size) or not self.reusable

    def at(self, positions: Floats) -> Floats:
        point = np.concatenate([[1.0], positions - self.anchor])
        return self._jet(self.jet.dot(point), Shared(self.sharing, point) if self.sharing else None)

    def within(self, positions: Floats, first_guard: int, tolerance: float) -> Floats | None:
        """The same if no guard is broken, which is seen before most of the work is done."""
        point = np.concatenate([[1.0], positions - self.anchor])
        shared = Shared(self.sharing, point) if self.sharing else None
        if shared and shared.slacks.min(initial=0) < -tolerance:
            return None
        values = self.jet.dot(point)
        slacks = values + self.by_share.dot(shared.shift()) if shared else values
        if self.kept is not None:
            slacks = slacks[self.kept]
        return self._jet(values, shared) if slacks[first_guard:].min(initial=0) >= -tolerance else None

    def _jet(self, values: Floats, shared: Shared | None) -> Floats:
        jet = self.jet.copy()
        jet[:, 0] = values
        if shared is None:
            return jet
        shift, guards = shared.jets()
        jet += self.by_share.dot(shift)
        return np.concatenate([jet if self.kept is None else jet.compress(self.kept, axis=0), guards])


@dataclass(eq=False)
class Tie:
    """What it takes to share the tie at other positions. Shares do not move prices, so no market need be cleared."""

    anchor: Floats
    jet: Floats  # as a piece's, but with the guards of every line that has no price
    by_share: Floats
    shares: Floats
    rooms: Floats
    priced: Floats  # an orthonormal basis of the rows that have a price, over the sharing units
    lines: Ints  # which rows of the jet are the guards of lines that the shares can load
    size: float
    touched: Ints  # the limits that the latest shares reached: their own, those rows' and those guards'

    def piece(self, positions: Floats) -> ActiveSetPiece | None:
        """The piece that holds these positions if the family does. None if the shares cannot keep the lines."""
        jet, shares, rooms = (shifted_jet(j, positions - self.anchor) for j in (self.jet, self.shares, self.rooms))
        if (found := self._shared(shares[:, 0], rooms[:, 0], jet[self.lines, 0])) is None:
            return None
        full = self.lines[self.touched[len(shares) + len(self.priced) :] != 0]
        rows = np.concatenate([self.priced, self.by_share[full]])
        needed = np.concatenate([np.zeros((len(self.priced), len(positions))), -jet[full, 1:]])
        shift = np.column_stack([found - shares[:, 0], np.linalg.lstsq(rows, needed, RANK_TOLERANCE)[0]])
        if max_abs(rows @ shift[:, 1:] - needed) > LARGEST_RESIDUAL:
            return None
        sides = np.repeat([0, -1], [len(self.priced), len(full)])
        if (sharing := CapSharing.of(shares + shift, rooms, rows, sides, self.size)) is None:
            return None
        kept = np.ones(len(jet), bool)
        kept[full] = False
        return ActiveSetPiece(positions, jet + self.by_share.dot(shift), sharing, self.by_share, True, kept)

    @cached_property
    def _rows(self) -> Floats:
        return np.concatenate([self.priced, self.by_share[self.lines]])

    def _shared(self, shares: Floats, rooms: Floats, slacks: Floats) -> Floats | None:
        """The pro rata shares. The guards have these `slacks` at the given `shares`, which keep the priced rows."""
        rows, count = self._rows, len(self.priced)
        now, rooms = rows @ shares, np.maximum(rooms, LEAST_MW)
        lower = np.concatenate([0 * rooms, now[:count], now[count:] - slacks])
        upper = np.concatenate([rooms, now[:count], np.full(len(slacks), np.inf)])
        program = Program(BlockDiagonal(1 / rooms), 0 * rooms, rows, lower, upper, self.size)
        start = Solution(shares, np.zeros(len(rows)), self.touched)
        if (found := pivot(program, start, _MOST_PIVOTS, factorise=DiagonalSaddle.or_general)) is None:
            return None
        self.touched = active_limits(program.stacked(found.x), lower, upper, TOUCHING * self.size)
        return found.x


@dataclass(eq=False)
class PieceFamily:
    """The pieces met so far, the latest first. Without a `tie` there is only one."""

    pieces: list[ActiveSetPiece]
    screen: Floats  # the guards that sharing leaves linear, as a jet at zero: a quick test of what lies outside
    tie: Tie | None
    clearing: Clearing  # where the family was met: a start for clearing its neighbours
    _broken: int | None = None  # the guard that last turned a point away, and is likely to do so again

    def admits(self, point: Floats, tolerance: float) -> bool:
        """Whether a point, 1 and then the positions, passes the screen."""
        if self._broken is not None and self.screen[self._broken].dot(point) < -tolerance:
            return False
        slacks = self.screen.dot(point)
        if len(slacks) and slacks[worst := int(slacks.argmin())] < -tolerance:
            self._broken = worst
            return False
        return True

    def likely(self, positions: Floats) -> Iterator[ActiveSetPiece]:
        """The latest piece, and the one met nearest. Trying more would cost more than sharing the tie afresh."""
        latest, *others = self.pieces
        yield latest
        if others:
            yield others[np.abs(np.array([piece.anchor for piece in others]) - positions).sum(axis=1).argmin()]

    def remember(self, piece: ActiveSetPiece) -> None:
        if piece is not self.pieces[0]:
            self.pieces = [piece, *(other for other in self.pieces if other is not piece)][:_REMEMBERED]
