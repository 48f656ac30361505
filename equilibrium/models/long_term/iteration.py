"""The smoothed best-response iteration, q ← (1 − α) q + α q*, and the dynamical system that it is."""

from dataclasses import dataclass, field

import numpy as np

from equilibrium.models.long_term.best_response import StrategicFirms
from equilibrium.models.long_term.order_books import OrderBooks
from equilibrium.solvers.arrays import Bools, Floats, Ints

TOLERANCE = 1e-9  # on |q* − q|, as a share of the market's size: a little above the rounding of a best quantity
MOST_STEPS = 2000
WINDOW = 20  # steps between looks at the progress
HALVINGS = 5  # of a smoothing that we chose, before giving up
PATIENCE = 10  # windows without progress under a smoothing that was given
_NEUTRAL = 1e-5  # an eigenvalue this near to one belongs to a line of equilibria
_BATCH = 150_000  # array entries worked on together
_PROGRESS = 0.7  # the gap must shrink to this share in a window, or a smoothing that we chose is halved
_ANY_PROGRESS = 0.999  # the same under a given smoothing, which may converge very slowly near its limit
_REPEAT_OF_SWING = 1e-4  # a cycle repeats to this share of its own swing, which a decaying swing does not
_REPEAT_OF_SIZE = 1e-5  # and to this share of the market's size, however wide the swing


def first_smoothing(firms: int) -> float:
    """Safely below the limit for equal Cournot firms, 4/(n + 1)."""
    return min(1.0, 3 / (firms + 2))


def batches(book: OrderBooks, count: int) -> list[Ints]:
    """The numbers below `count`, in runs short enough to stay in the processor's cache."""
    size = max(_BATCH // max(book.blocks[0].size, 1), 1)
    return np.split(np.arange(count), range(size, count, size))


@dataclass(frozen=True, eq=False)
class IterationResult:
    """Where the iteration ended in each period. Without convergence, `offers` is the mean of its last steps."""

    offers: Floats  # periods × firms
    converged: Bools
    smoothing: Floats  # the last α of each period
    paths: list[Floats] = field(default_factory=list)  # steps by firms


def iterate(firms: StrategicFirms, smoothing: float | None, record: bool = False) -> IterationResult:
    """Start from the price-taking outputs. With no smoothing given, halve it wherever the offers swing."""
    count, players = firms.theta.shape
    q = firms.book.clear(firms.book.most).outputs
    run = IterationResult(q.copy(), np.full(count, not players), np.full(count, smoothing or first_smoothing(players)))
    rows = np.flatnonzero(~run.converged)
    history = [(np.arange(count), q)]
    stalls, earlier = np.zeros(count, int), np.full(count, np.inf)
    for step in range(WINDOW, MOST_STEPS + 1, WINDOW):
        if not len(rows):
            break
        trail, widest = np.zeros((WINDOW + 1, count, players)), np.zeros(count)
        trail[0, rows] = q
        for i in range(1, WINDOW + 1):
            best = firms.best(q)
            gap = relative_gap(firms, q, best)
            done = gap <= TOLERANCE
            q = np.where(done[:, None], best, q + run.smoothing[rows, None] * (best - q))
            trail[i, rows], widest[rows] = q, np.maximum(widest[rows], gap)
            if record:
                history.append((rows, q))
            if done.any():
                run.offers[rows], run.converged[rows] = q, done
                rows, q, firms = rows[~done], q[~done], firms.take(~done)
                if not len(rows):
                    break

        distance = np.abs(np.diff(trail[:, rows], axis=0)).sum(axis=(0, 2))
        travelling = np.abs(q - trail[0, rows]).sum(axis=1) > distance / 2
        advancing = travelling | (widest[rows] < (_ANY_PROGRESS if smoothing else _PROGRESS) * earlier[rows])
        earlier[rows] = np.minimum(widest[rows], earlier[rows] if smoothing else np.inf)
        stalls[rows] += ~advancing
        run.offers[rows] = trail[1:, rows].mean(axis=0)
        ended = stalls[rows] > (PATIENCE if smoothing else HALVINGS)
        if not smoothing:
            run.smoothing[rows[~advancing & ~ended]] /= 2
        if step >= (16 if smoothing else 2) * WINDOW and (step // WINDOW).bit_count() == 1 and advancing.any():
            slow = np.flatnonzero(advancing)
            limit, found = _limit_point(firms.take(slow), q[slow], run.smoothing[rows[slow]])
            arrived = rows[slow[found]]
            run.offers[arrived], run.converged[arrived], ended[slow[found]] = limit[found], True, True
            history.append((arrived, limit[found]))
        rows, q, firms = rows[~ended], q[~ended], firms.take(~ended)
    if record:
        owners, offers = map(np.concatenate, zip(*history, strict=True))
        run.paths.extend(np.split(offers[np.argsort(owners, kind="stable")], np.cumsum(np.bincount(owners))[:-1]))
    return run


def cycle_length(path: Floats, size: float) -> int | None:
    """The fewest steps after which the end of a path repeats itself; None if it does not."""
    for length in range(2, len(path) // 3):
        last = path[-length:]
        allowed = min(_REPEAT_OF_SWING * np.ptp(last, axis=0).max(), _REPEAT_OF_SIZE * size)
        if np.abs(last - path[-2 * length : -length]).max() <= allowed:
            return length
    return None


def spectral_radius(eigenvalues: np.ndarray, smoothing: Floats) -> Floats:
    """Of the iteration, (1 − α) I + α J, from the eigenvalues of the best responses' Jacobian J."""
    return np.abs(1 - smoothing[:, None] * (1 - eigenvalues)).max(axis=1, initial=0)


def neutral(eigenvalues: np.ndarray) -> Bools:
    """Which eigenvalues of J belong to a line of fixed points."""
    return np.abs(1 - eigenvalues) < _NEUTRAL


def smoothing_limit(eigenvalues: np.ndarray) -> Floats:
    """The α at which the radius reaches one: the least 2 Re(1 − μ)/|1 − μ|². Zero if no α converges."""
    pull = np.where(neutral(eigenvalues), 1, 1 - eigenvalues)
    return np.maximum(2 * pull.real / np.abs(pull) ** 2, 0).min(axis=1, initial=2.0)


def relative_gap(firms: StrategicFirms, offers: Floats, best: Floats) -> Floats:
    """The largest |q* − q| of each period, as a share of the market's size."""
    return np.abs(best - offers).max(axis=1) / firms.book.size


def newton(firms: StrategicFirms, q: Floats) -> tuple[Floats, Bools, Floats]:
    """A few steps on q* − q = 0: where they end, whether that is a fixed point, and the last Jacobian."""
    best, identity = firms.best(q), np.eye(q.shape[1])
    for _ in range(4):
        jacobian = firms.jacobian(q)
        move = np.linalg.pinv(identity - jacobian, _NEUTRAL) @ (best - q)[:, :, None]
        q = np.clip(q + move[:, :, 0], firms.book.least, firms.book.most)
        best = firms.best(q)
        if (fixed := relative_gap(firms, q, best) <= TOLERANCE).all():
            break
    return best, fixed, jacobian


def _limit_point(firms: StrategicFirms, q: Floats, smoothing: Floats) -> tuple[Floats, Bools]:
    """Finish a slow approach by Newton's method. Only a fixed point that attracts the iteration counts."""
    best, fixed, jacobian = newton(firms, q)
    return best, fixed & (smoothing < smoothing_limit(np.linalg.eigvals(jacobian)))
