"""The pieces on which one state's prices follow one formula. They differ only in how a tie at the spot cap is shared.

A *jet* is an array whose last axis holds a value, then its derivative by each position.
"""

from dataclasses import dataclass

import numpy as np

from equilibrium.models.two_settlement.cap_sharing import CapSharing, shifted_jet
from equilibrium.models.two_settlement.offers import LEAST_MW
from equilibrium.solvers.active_set import Program, Solution, active_limits, pivot
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, RANK_TOLERANCE, TOUCHING

_REMEMBERED = 30  # pieces of a family
_MOST_PIVOTS = 8  # a tie that needs more is left to the spot solver


@dataclass(frozen=True, eq=False)
class ActiveSetPiece:
    """A jet of the suppliers' outputs, the prices they are paid, the zonal prices, and then the guards."""

    anchor: Floats
    jet: Floats
    sharing: CapSharing | None
    by_share: Floats  # the effect on each row of one more MW from each unit whose offer is flat at the cap
    reusable: bool  # False at a degenerate point, where the guards do not tell how far the piece holds

    @property
    def curved(self) -> bool:
        """Whether profit may be other than quadratic here."""
        return bool(self.by_share.size) or not self.reusable

    def at(self, positions: Floats) -> Floats:
        move = positions - self.anchor
        return self._jet(move, self.sharing.at(move) if self.sharing else None)

    def within(self, positions: Floats, first_guard: int, tolerance: float) -> Floats | None:
        """The same if no guard is broken, which is seen before most of the work is done."""
        move = positions - self.anchor
        slacks = self.jet[first_guard:] @ np.concatenate([[1], move])
        if shared := self.sharing.at(move) if self.sharing else None:
            slacks = np.concatenate([slacks + self.by_share[first_guard:] @ shared[0][:, 0], shared[1][:, 0]])
        return self._jet(move, shared) if slacks.min(initial=0) >= -tolerance else None

    def _jet(self, move: Floats, shared: tuple[Floats, Floats] | None) -> Floats:
        jet = shifted_jet(self.jet, move)
        if shared is None:
            return jet
        shift, guards = shared
        return np.concatenate([jet + self.by_share @ shift, guards])


@dataclass(eq=False)
class Tie:
    """What it takes to share the tie at other positions. Shares do not move prices, so no market need be cleared."""

    anchor: Floats
    jet: Floats  # as a piece's, but with the guards of every line that has no price
    by_share: Floats
    shares: Floats
    rooms: Floats
    priced: Floats  # the rows that have a price, over the sharing units
    lines: Ints  # which rows of the jet are the guards of lines that the shares can load
    size: float
    touched: Ints  # the limits that the latest shares reached: their own, those rows' and those guards'

    def piece(self, positions: Floats) -> ActiveSetPiece | None:
        """The piece that holds these positions if the family does. None if the shares cannot keep the lines."""
        jet, shares, rooms = (shifted_jet(j, positions - self.anchor) for j in (self.jet, self.shares, self.rooms))
        if (found := self._shared(shares[:, 0], rooms[:, 0], jet[self.lines, 0])) is None:
            return None
        full = self.lines[self.touched[len(shares) + len(self.priced) :] != 0]
        rows = np.vstack([self.priced, self.by_share[full]])
        needed = np.vstack([np.zeros((len(self.priced), len(positions))), -jet[full, 1:]])
        shift = np.column_stack([found - shares[:, 0], np.linalg.lstsq(rows, needed, RANK_TOLERANCE)[0]])
        if max_abs(rows @ shift[:, 1:] - needed) > LARGEST_RESIDUAL:
            return None
        sides = np.repeat([0, -1], [len(self.priced), len(full)])
        if (sharing := CapSharing.of(shares + shift, rooms, rows, sides, self.size)) is None:
            return None
        jet, by_share = (np.delete(part, full, axis=0) for part in (jet + self.by_share @ shift, self.by_share))
        return ActiveSetPiece(positions, jet, sharing, by_share, True)

    def _shared(self, shares: Floats, rooms: Floats, slacks: Floats) -> Floats | None:
        """The pro rata shares. The guards have these `slacks` at the given `shares`, which keep the priced rows."""
        rows, count = np.vstack([self.priced, self.by_share[self.lines]]), len(self.priced)
        now, rooms = rows @ shares, np.maximum(rooms, LEAST_MW)
        lower = np.concatenate([0 * rooms, now[:count], now[count:] - slacks])
        upper = np.concatenate([rooms, now[:count], np.full(len(slacks), np.inf)])
        program = Program(BlockDiagonal(1 / rooms), 0 * rooms, rows, lower, upper, self.size)
        if (found := pivot(program, Solution(shares, np.zeros(len(rows)), self.touched), _MOST_PIVOTS)) is None:
            return None
        self.touched = active_limits(program.stacked(found.x), lower, upper, TOUCHING * self.size)
        return found.x


@dataclass(eq=False)
class PieceFamily:
    """The pieces met so far, the latest first. Without a `tie` there is only one."""

    pieces: list[ActiveSetPiece]
    screen: Floats  # the guards that sharing leaves linear, as a jet at zero: a quick test of what lies outside
    tie: Tie | None

    def likely(self, positions: Floats) -> list[ActiveSetPiece]:
        """The latest piece, and the one met nearest. Trying more would cost more than sharing the tie afresh."""
        latest, *others = self.pieces
        if not others:
            return [latest]
        distances = np.abs(np.array([piece.anchor for piece in others]) - positions).sum(axis=1)
        return [latest, others[distances.argmin()]]

    def remember(self, piece: ActiveSetPiece) -> None:
        if piece is not self.pieces[0]:
            self.pieces = [piece, *(other for other in self.pieces if other is not piece)][:_REMEMBERED]
