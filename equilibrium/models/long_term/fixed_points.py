"""Where the iteration does not settle: a fixed point that it missed, or the jump that leaves it none.

Profit on a smoothed staircase has several peaks, so a best quantity can jump, and no theorem promises a fixed point.
"""

from dataclasses import dataclass

import numpy as np

from equilibrium.models.long_term.best_response import StrategicFirms
from equilibrium.models.long_term.iteration import (
    TOLERANCE,
    IterationResult,
    batches,
    iterate,
    newton,
    relative_gap,
)
from equilibrium.models.long_term.order_books import SLIVER
from equilibrium.solvers.arrays import Bools, Floats

_START_BUDGET = 48  # starts × firms: the search then costs about four failed runs, however many firms there are
_TURNS = 12  # rounds in which the firms answer one after another
_SUSPECTS = 8  # steps of a path that are searched for a jump
_BISECTIONS = 40  # leave 1e-12 of a step, over which no slope moves a best quantity by a SLIVER


@dataclass(frozen=True, eq=False)
class Jump:
    """Offers at which the least change by its rivals takes a firm's best quantity from below its offer to above."""

    firm: int
    offers: Floats  # MW, by firm
    below: float
    above: float


def other_starts(firms: int) -> int:
    """From how many starts a fixed point is sought, if the iteration finds none."""
    return _START_BUDGET // firms


def settle(firms: StrategicFirms, smoothing: float | None, record: bool = False) -> tuple[IterationResult, Bools]:
    """The iteration, and the periods whose fixed point only a wider search found. A given smoothing gets no search."""
    run = iterate(firms, smoothing, record)
    searched, failed = np.zeros(len(run.offers), bool), np.flatnonzero(~run.converged)
    if smoothing or not len(failed) or not (starts := other_starts(run.offers.shape[1])):
        return run, searched
    for row in failed:
        if (found := _search(firms.take(np.full(starts, row)), run.offers[row])) is not None:
            run.offers[row], run.converged[row], searched[row] = found, True, True
            if record:
                run.paths[row] = np.vstack([run.paths[row], found])
    return run, searched


def _search(copies: StrategicFirms, rest: Floats) -> Floats | None:
    """The fixed point nearest to `rest`, of those that answering in turn and Newton's method reach.

    `copies` holds one period once for each start: `rest`, and draws between it and any offers at all.
    """
    count, firms = copies.theta.shape
    drawn = np.random.default_rng(0).uniform(copies.book.least, copies.book.most)
    q = rest + np.linspace(0, 1, count)[:, None] * (drawn - rest)
    for turn in range(_TURNS * firms):
        q[:, turn % firms] = copies.best(q)[:, turn % firms]
    ends = [q, newton(copies, q)[0]]
    fixed = np.vstack([end[relative_gap(copies, end, copies.best(end)) <= TOLERANCE] for end in ends])
    return fixed[np.abs(fixed - rest).sum(axis=1).argmin()] if len(fixed) else None


def find_jump(firms: StrategicFirms, row: int, path: Floats) -> Jump | None:
    """The widest jump that the later half of a period's path (steps × firms) crosses; None if it crosses none.

    Where q* − q changes sign within a step, bisection ends either at a zero or at a jump.
    """
    path = path[len(path) // 2 :]  # offers may drift for hundreds of steps before a jump throws them back
    best = np.vstack([firms.take(np.full(len(part), row)).best(path[part]) for part in batches(firms.book, len(path))])
    rising = best > path
    step, firm = np.nonzero(rising[1:] != rising[:-1])
    widest = np.argsort(-np.abs(np.diff(best, axis=0))[step, firm], kind="stable")[:_SUSPECTS]
    if not len(widest):
        return None
    step, firm, each = step[widest], firm[widest], np.arange(len(widest))
    copies, first_rises = firms.take(np.full(len(widest), row)), rising[step, firm]
    up, down = path[step + ~first_rises], path[step + first_rises]  # where the firm would offer more, and less
    for _ in range(_BISECTIONS):
        middle = (up + down) / 2
        rises = (copies.best(middle) > middle)[each, firm, None]
        up, down = np.where(rises, middle, up), np.where(rises, down, middle)
    below, offer, above = (values[each, firm] for values in (copies.best(down), up, copies.best(up)))
    clear = np.minimum(offer - below, above - offer) > SLIVER * firms.book.size[row]
    k = np.argmax((above - below) * clear)
    return Jump(int(firm[k]), up[k], float(below[k]), float(above[k])) if clear[k] else None
