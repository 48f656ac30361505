"""Array types and the smallest array helpers."""

from collections.abc import Sequence
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Ints = NDArray[np.integer]
Bools = NDArray[np.bool_]


def max_abs(*arrays: Floats | float) -> float:
    """The largest magnitude in any of the arrays; zero if they are empty."""
    size = 0.0
    for array in arrays:
        size = np.maximum.reduce(np.abs(array), axis=None, initial=size)
    return float(size)


def largest(values: Floats, count: int) -> Ints:
    """The positions of up to `count` positive values, the largest first."""
    positive = np.flatnonzero(values > 0)
    return positive[np.argsort(-values[positive])[:count]]


def groups(labels: Ints) -> list[Ints]:
    """The positions that share each label, by rising label."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []


def sums(labels: Ints, values: Floats, count: int = 0) -> Floats:
    """The total of the values under each label, for at least `count` labels."""
    return np.bincount(labels, values, count).astype(float, copy=False)


def columns(records: Sequence[object], *fields: str) -> list[Floats]:
    """Each field over the records, with NaN for None."""
    return [np.array(list(map(attrgetter(field), records)), float) for field in fields]


def shares(labels: Ints, weights: Floats) -> Floats:
    """Each weight's share of its label's total; equal shares where that is zero."""
    weights = np.where(sums(labels, weights)[labels] > 0, weights, 1.0)
    return weights / sums(labels, weights)[labels]
