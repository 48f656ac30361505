"""What ties the periods of a sequence together: variables of its own, and rows that reach into several periods."""

from dataclasses import dataclass

from scipy import sparse

from equilibrium.solvers.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Coupling:
    """on_fills · fills + on_own · x = targets, with lower ≤ x ≤ upper.

    The fills are those of the participants' segments, period after period. `costs` are in $ per unit of x.
    """

    lower: Floats
    upper: Floats
    costs: Floats
    on_fills: sparse.coo_array
    on_own: sparse.coo_array
    targets: Floats
    periods: Ints  # of each row
    owners: Ints  # the participant that each row is about
    fault: str  # what it means that a row cannot be met, with places for a `name` and an `amount`
    avoided: Floats  # among equally good schedules, the one with the least avoided · x is chosen
