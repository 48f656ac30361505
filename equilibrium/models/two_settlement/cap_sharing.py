"""How offers that are flat at the spot cap share demand, as the positions move.

The spot solver shares it pro rata to their room: it minimises Σ y²/room for 0 ≤ y ≤ room, keeping
the balance and the full lines, so y = room · clip(Aᵀν, 0, 1). The positions move the rooms too.
That makes y the one thing on a piece that is not linear, and it is worked out afresh at each point.
"""

from itertools import combinations, islice

import numpy as np
from scipy.linalg import lapack

from equilibrium.models.two_settlement.offers import LEAST_MW
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.rank import thin_svd
from equilibrium.solvers.tolerances import RANK_TOLERANCE, TOUCHING

CLEAR_OF_GUARD = 100 * TOUCHING  # of the market's size: a limit that counts as touched may be off by some TOUCHINGs
_MOST_CORNERS = 50  # active sets tried at a degenerate point


def shifted_jet(jet: Floats, move: Floats) -> Floats:
    """A linear jet at other positions."""
    result = jet.copy()
    result[:, 0] += jet[:, 1:] @ move
    return result


class CapSharing:
    """The tie between the units on their flat offers, for one active set. A `point` is 1, then the positions' move."""

    def __init__(
        self, shares: Floats, rooms: Floats, rows: Floats, status: Ints, signs: Floats, offsets: Floats
    ) -> None:
        self.shares, self.rooms = shares, rooms  # linear jets: of some y that keeps the rows, and of its limits
        self.status = status  # −1 for a unit that gets nothing, +1 for one that is filled
        self.signs, self.offsets = signs, offsets  # guards: signs · ν + offsets stays positive
        self.inside = (status == 0).nonzero()[0]
        self.inside_rows, self.inside_rooms = rows[:, self.inside], rooms[self.inside]  # A's rows are orthonormal
        self.held = rooms * (status > 0)[:, None] - shares  # what the rule adds before those inside get any
        self.needed = -rows.dot(self.held)  # of them, by each row

    @classmethod
    def of(cls, shares: Floats, rooms: Floats, rows: Floats, sides: Ints, size: float) -> "CapSharing | None":
        """`sides` is the limit that each row is at if only the tie holds it there. None if no active set fits."""
        left, values, right = thin_svd(rows)
        if sides.any():
            priced = thin_svd(rows[sides == 0])[2]
            sides = sides * (np.abs(rows - rows.dot(priced).dot(priced.T)).max(axis=1) > RANK_TOLERANCE)
        limits = active_limits(shares[:, 0], np.zeros(len(shares)), rooms[:, 0], TOUCHING * size)
        # At a corner, the units inside their room are too few to fix ν, and some at a limit must count as inside.
        missing = len(values) - len(thin_svd(right[limits == 0])[1])
        for freed in islice(combinations(limits.nonzero()[0], missing), _MOST_CORNERS):
            status = limits.copy()
            status[list(freed)] = 0
            if missing and len(thin_svd(right[status == 0])[1]) < len(values):
                continue
            signs = np.concatenate([status[:, None] * right, -sides[:, None] * left / values])
            offsets = np.concatenate([-1.0 * (status > 0), np.zeros(len(sides))])
            used = np.concatenate([status, sides]) != 0
            sharing = cls(shares, rooms, right.T, status, size * signs[used], size * offsets[used])
            here = Shared(sharing, np.eye(1, shares.shape[1])[0])
            if max_abs(here.shift(), np.minimum(here.slacks, 0)) <= CLEAR_OF_GUARD * size:
                return sharing
        return None


class Shared:
    """A tie at one point. Most points tried lie outside its active set, so the values come before the derivatives."""

    def __init__(self, sharing: CapSharing, point: Floats) -> None:
        self._sharing, self._point, rows = sharing, point, sharing.inside_rows
        self._weights = np.maximum(sharing.inside_rooms.dot(point), LEAST_MW)
        products = (rows * self._weights).dot(rows.T)
        *self._factors, self._multipliers, singular = lapack.dgesv(products, sharing.needed.dot(point))
        if singular:
            raise np.linalg.LinAlgError("the units inside their room cannot keep the tie's rows")
        self.slacks = sharing.signs.dot(self._multipliers) + sharing.offsets  # of the guards on the active set

    def shift(self) -> Floats:
        """What the pro rata rule adds to the shares."""
        sharing = self._sharing
        shift = sharing.held.dot(self._point)
        shift[sharing.inside] += self._weights * self._multipliers.dot(sharing.inside_rows)
        return shift

    def jets(self) -> tuple[Floats, Floats]:
        """Of the shift and of the slacks."""
        sharing, rows = self._sharing, self._sharing.inside_rows
        widened = self._multipliers.dot(rows)[:, None] * sharing.inside_rooms
        rates = lapack.dgetrs(*self._factors, sharing.needed - rows.dot(widened))[0]
        shift, guards = sharing.held.copy(), sharing.signs.dot(rates)
        shift[sharing.inside] += widened + self._weights[:, None] * rows.T.dot(rates)
        shift[:, 0], guards[:, 0] = self.shift(), self.slacks
        return shift, guards
