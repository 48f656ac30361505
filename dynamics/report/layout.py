"""Where to draw the buses of a network that comes with no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from equilibrium.solvers.arrays import Floats, Ints

PIVOTS = 50
REFINED_UP_TO = 300  # buses
APART = 1e-9  # the distance given to buses that coincide, so that none is divided by zero


def bus_positions(count: int, ends: Ints) -> Floats:
    """Buses by (x, y), so that distances on the page follow the number of branches between them.

    Classical scaling on the distances to a few pivots; a small network is then refined by stress majorisation.
    """
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    pivots = np.arange(count) if count <= REFINED_UP_TO else np.linspace(0, count - 1, PIVOTS).astype(int)
    ends = ends.astype(np.int32)  # all that SciPy's shortest paths take before 1.15
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(count, count))
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots).T
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    squares = hops**2 - (hops**2).mean(axis=0)
    vectors, values, _ = np.linalg.svd(squares - squares.mean(axis=1, keepdims=True), full_matrices=False)
    places = vectors[:, :2] * np.sqrt(values[:2] / 2)
    places += 0.02 * np.ptp(places) / np.sqrt(count) * np.random.default_rng(0).standard_normal(places.shape)
    if count <= REFINED_UP_TO:
        weights = np.divide(1, hops**2, out=np.zeros(hops.shape), where=hops > 0)
        inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
        for _ in range(100):
            pull = weights * hops / np.maximum(np.linalg.norm(places[:, None] - places, axis=2), APART)
            places = inverse @ (pull.sum(axis=1, keepdims=True) * places - pull @ places)
    return places
