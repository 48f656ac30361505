"""Following roots from one parameter value to the next, for a root locus."""

from collections.abc import Sequence

import numpy as np

from equilibrium.solvers.arrays import Complexes, Floats


def track(values: Floats, roots: Sequence[Complexes]) -> Complexes:
    """Values by branches; NaN where a branch does not exist.

    Each branch is carried on in a straight line, and the new roots are matched to those predictions
    by optimal assignment, so that branches which cross keep their identity.
    """
    from scipy.optimize import linear_sum_assignment

    table = np.full((len(roots), max(map(len, roots), default=0)), np.nan, complex)
    for i, found in enumerate(roots):
        alive = np.flatnonzero(~np.isnan(table[i - 1])) if i else np.zeros(0, int)
        guess = table[i - 1, alive]
        if i > 1 and values[i - 1] != values[i - 2]:
            trend = (guess - table[i - 2, alive]) * (values[i] - values[i - 1]) / (values[i - 1] - values[i - 2])
            guess = guess + np.nan_to_num(trend)
        branch, root = linear_sum_assignment(np.abs(guess[:, None] - found) ** 2)
        table[i, alive[branch]] = found[root]
        born = np.delete(found, root)
        table[i, np.setdiff1d(np.arange(table.shape[1]), alive)[: len(born)]] = born
    return table
