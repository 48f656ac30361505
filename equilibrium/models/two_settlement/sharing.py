"""How offers that are flat at the spot cap share demand, as the positions move.

The spot solver shares it pro rata to their room: it minimises Σ y²/room for 0 ≤ y ≤ room, keeping
the balance and the full lines, so y = room · clip(Aᵀν, 0, 1). The positions move the rooms too.
That makes y the one thing on a piece that is not linear, and it is worked out afresh at each point.
"""

from dataclasses import dataclass

import numpy as np

from equilibrium.arrays import Floats, Ints
from equilibrium.models.clearing import TOUCHING, touched
from equilibrium.solvers.saddle import thin_svd


def moved(jet: Floats, move: Floats) -> Floats:
    """A linear jet at other positions."""
    result = jet.copy()
    result[:, 0] += jet[:, 1:] @ move
    return result


@dataclass(frozen=True, eq=False)
class Sharing:
    """The tie between the units on their flat offers, for one active set."""

    shares: Floats  # a linear jet of some y that keeps the rows
    rooms: Floats
    rows: Floats  # A, made orthonormal
    status: Ints  # −1 for a unit that gets nothing, +1 for one that is filled
    signs: Floats  # guards: signs · ν + offsets stays positive
    offsets: Floats

    @classmethod
    def of(cls, shares: Floats, rooms: Floats, rows: Floats, sides: Ints, size: float) -> "Sharing":
        """`sides` is the limit that each row is at if only the tie holds it there, and else zero."""
        left, values, right = thin_svd(rows)
        status = touched(shares[:, 0], np.zeros(len(shares)), rooms[:, 0], TOUCHING * size)
        if len(thin_svd(rows[:, status == 0])[1]) < len(values):
            status = np.zeros_like(status)
        signs = np.vstack([status[:, None] * right, -sides[:, None] * left / values])
        offsets, used = np.pad(-1.0 * (status > 0), (0, len(sides))), np.concatenate([status, sides]) != 0
        return cls(shares, rooms, right.T, status, size * signs[used], size * offsets[used])

    def at(self, move: Floats) -> tuple[Floats, Floats]:
        """Jets of what the pro rata rule adds to `shares`, and of the guards on its active set."""
        shares, rooms, inside = moved(self.shares, move), moved(self.rooms, move), self.status[:, None] == 0
        held, weights = rooms * (self.status[:, None] > 0), np.maximum(rooms[:, :1], 1e-9) * inside
        spread = np.linalg.solve(self.rows @ (weights * self.rows.T), self.rows)
        filled = self.rows.T @ spread @ (shares - held)[:, :1]
        held[:, 1:] += inside * filled * rooms[:, 1:]
        multipliers = spread @ (shares - held)
        guards = self.signs @ multipliers
        guards[:, 0] += self.offsets
        return held + weights * (self.rows.T @ multipliers) - shares, guards
