"""How offers that are flat at the spot cap share demand, as the positions move.

The spot solver shares it pro rata to their room: it minimises Σ y²/room for 0 ≤ y ≤ room, keeping
the balance and the full lines, so y = room · clip(Aᵀν, 0, 1). The positions move the rooms too.
That makes y the one thing on a piece that is not linear, and it is worked out afresh at each point.
"""

from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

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


@dataclass(frozen=True, eq=False)
class CapSharing:
    """The tie between the units on their flat offers, for one active set."""

    shares: Floats  # a linear jet of some y that keeps the rows
    rooms: Floats
    rows: Floats  # A, made orthonormal
    status: Ints  # −1 for a unit that gets nothing, +1 for one that is filled
    signs: Floats  # guards: signs · ν + offsets stays positive
    offsets: Floats

    @classmethod
    def of(cls, shares: Floats, rooms: Floats, rows: Floats, sides: Ints, size: float) -> "CapSharing | None":
        """`sides` is the limit that each row is at if only the tie holds it there. None if no active set fits."""
        left, values, right = thin_svd(rows)
        priced = thin_svd(rows[sides == 0])[2]
        sides = sides * (np.abs(rows - rows @ priced @ priced.T).max(axis=1) > RANK_TOLERANCE)
        limits = active_limits(shares[:, 0], np.zeros(len(shares)), rooms[:, 0], TOUCHING * size)
        # At a corner, the units inside their room are too few to fix ν, and some at a limit must count as inside.
        missing = len(values) - len(thin_svd(right[limits == 0])[1])
        for freed in islice(combinations(np.flatnonzero(limits), missing), _MOST_CORNERS):
            status = limits * ~np.isin(np.arange(len(limits)), freed)
            if len(thin_svd(right[status == 0])[1]) < len(values):
                continue
            signs = np.vstack([status[:, None] * right, -sides[:, None] * left / values])
            offsets, used = np.pad(-1.0 * (status > 0), (0, len(sides))), np.concatenate([status, sides]) != 0
            sharing = cls(shares, rooms, right.T, status, size * signs[used], size * offsets[used])
            shift, guards = sharing.at(np.zeros(shares.shape[1] - 1))
            if max_abs(shift[:, 0], np.minimum(guards[:, 0], 0)) <= CLEAR_OF_GUARD * size:
                return sharing
        return None

    def at(self, move: Floats) -> tuple[Floats, Floats]:
        """Jets of what the pro rata rule adds to `shares`, and of the guards on its active set."""
        shares, rooms, inside = shifted_jet(self.shares, move), shifted_jet(self.rooms, move), self.status[:, None] == 0
        held, weights = rooms * (self.status[:, None] > 0), np.maximum(rooms[:, :1], LEAST_MW) * inside
        spread = np.linalg.solve(self.rows @ (weights * self.rows.T), self.rows)
        filled = self.rows.T @ spread @ (shares - held)[:, :1]
        held[:, 1:] += inside * filled * rooms[:, 1:]
        multipliers = spread @ (shares - held)
        guards = self.signs @ multipliers
        guards[:, 0] += self.offsets
        return held + weights * (self.rows.T @ multipliers) - shares, guards
