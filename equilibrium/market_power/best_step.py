"""The highest point of a concave quadratic within a box and some edges."""

import numpy as np
from scipy.linalg import lapack

from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.tolerances import RANK_TOLERANCE

FEW = 16  # with no more variables, guessing which of them stay at a limit costs more than it saves
PULLED = 1e-11  # a pull away from a limit this small beside the gradient is rounding error


def best_step(
    gradient: Floats, bend: Floats, normals: Floats, room: Floats, down: Floats, up: Floats, least: float
) -> tuple[Floats, Floats]:
    """Maximise gradient·d − ½ dᵀ bend d with normals · d ≤ room and −down ≤ d ≤ up: d, and the edges' multipliers.

    Flat directions get the curvature `least`. Most of many variables stay at the limit that they
    are pushed against, so those are left out until the answer pulls them away.
    """
    values, vectors, _ = lapack.dsyevd(bend)
    values = np.maximum(values, least)
    if len(gradient) <= FEW:
        return _within(gradient, vectors / np.sqrt(values), normals, room, down, up)
    bend, rounding = (vectors * values) @ vectors.T, PULLED * max_abs(gradient)
    step = np.zeros(len(gradient))
    pressures: Floats = np.zeros(len(room))
    moving, pull = (down > 0) & (up > 0), gradient
    for attempt in range(len(gradient) + 1):
        freed = ~moving & np.where(pull > 0, (up > 0) & (pull > rounding), (down > 0) & (pull < -rounding))
        if not (freed.any() or (moving.any() and not attempt)):
            break
        own = (moving := moving | freed).nonzero()[0]
        root = lapack.dtrtri(lapack.dpotrf(bend[own][:, own])[0])[0]
        step[own], pressures = _within(gradient[own], root, normals[:, own], room, down[own], up[own])
        pull = gradient - bend @ step - pressures @ normals
    return step, pressures


def _within(
    gradient: Floats, root: Floats, normals: Floats, room: Floats, down: Floats, up: Floats
) -> tuple[Floats, Floats]:
    """The same, where the inverse of `bend` is root · rootᵀ.

    In those coordinates this is the nearest point of a polyhedron, which Lawson and Hanson solve
    by non-negative least squares, many times quicker than a general method.
    """
    count, edges = len(gradient), len(room)
    rows, room = np.concatenate([normals.dot(root), root, -root]), np.concatenate([room, up, down])
    free = gradient.dot(root)
    beyond = rows.dot(free) - room
    if not (beyond > 0).any():
        return root.dot(free), np.zeros(edges)
    from scipy.optimize import nnls

    reach, norms = np.sqrt(free.dot(free)), np.sqrt((rows * rows).sum(axis=1))
    norms[norms == 0] = 1
    system, target = np.empty((count + 1, len(room))), np.zeros(count + 1)
    system[:-1], system[-1], target[-1] = -rows.T, beyond / reach, 1
    system /= norms
    try:
        weights = nnls(system, target, maxiter=20 * len(room))[0]
    except RuntimeError:
        return np.zeros(count), np.zeros(edges)
    miss = system.dot(weights) - target
    if not miss[-1] < 0:
        return np.zeros(count), np.zeros(edges)
    step, tight = root.dot(free - reach / miss[-1] * miss[:-1]), weights > 0
    # Put it on those edges to the last digit.
    full, empty, met = tight[edges : edges + count], tight[edges + count :], tight[:edges].nonzero()[0]
    step[full], step[empty] = up[full], -down[empty]
    if len(met) and len(inside := (~(full | empty)).nonzero()[0]):
        gaps = room[met] - normals[met].dot(step)
        step[inside] += np.linalg.lstsq(normals[met][:, inside], gaps, rcond=RANK_TOLERANCE)[0]
    return step, -reach / miss[-1] * weights[:edges] / norms[:edges]
