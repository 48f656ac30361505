"""The price response that each firm really faces on one active set (Watts and Alvarado, equation 26).

    R_f = −A_fᵀ ( Σ_{g≠f} A_g K_g⁻¹ A_gᵀ )⁻¹ A_f

where g runs over everyone free outside the firm, and K_g holds R_g.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.conjectures import firm_units, own_stiffness
from equilibrium.market_power.market_depth import Firms, solve_depth
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import complement, thin_svd
from equilibrium.solvers.saddle import Saddle
from equilibrium.solvers.tolerances import RANK_TOLERANCE

CARRIED = 0.01  # a unit's ρ rests on the stand-in if that sets this much of it, beside the unit it sets most of
FLAT = 1e-12  # a slope this small beside the firm's steepest is zero
SETTLED = 1e-13  # a relative change in ρ that is only rounding
NEGATIVE = 1e-12  # an eigenvalue further below zero than this, beside the largest, is not rounding


@dataclass(frozen=True, eq=False)
class Response:
    """R, and the free units for which it is only a finite stand-in for a far steeper one."""

    matrix: BlockDiagonal
    unbounded: Bools
    fault: str | None = None  # why `matrix` is no solution, and can only lead a search on to other sets
    converged: bool = True  # if not, `matrix` is only near the solution


def residual_response(state: MarketState, active: ActiveSet, ceiling: float) -> Response:
    """Responses far steeper than `ceiling`, infinite ones included, are replaced by about that slope."""
    participants, members = state.participants, active.free(state)
    free, slopes = np.zeros(len(participants.names), bool), np.zeros(len(participants.names))
    free[members] = True
    slopes[members] = own_stiffness(state)[active.free_segments]
    # R itself is the same for any slack, but its stand-in would depend on a reference bus.
    even = 1 / np.bincount(state.network.island)[state.network.island]
    rows: Floats = active.price_directions(state, even, participants.bus) * participants.side
    firms = firm_units(state)
    if (slopes < 0).any():
        return _by_iteration(state, rows, slopes, free, firms, ceiling)
    rows = _unpinned(rows, free & (slopes == 0), participants.strategic, firms)
    shared = [units for units in firms if len(units) > 1]
    if not len(rows):
        blocks = [(units, np.zeros((len(units),) * 2)) for units in shared]
        return Response(BlockDiagonal.from_blocks(participants.given_rho, blocks), np.zeros(len(free), bool))

    moving = free & (np.linalg.norm(rows, axis=0) > RANK_TOLERANCE)
    takers = moving & ~participants.strategic & (slopes > 0)
    lone = np.array([units[0] for units in firms if len(units) == 1], int)
    movers = lone[moving[lone]]
    stacks, owners = _stacked(rows, slopes, [units[moving[units]] for units in shared])
    if len(movers):
        stacks.append(Firms(rows[:, movers].T[:, :, None], slopes[movers, None]))
    depth = solve_depth((rows[:, takers] / slopes[takers]) @ rows[:, takers].T, stacks, 1 / ceiling)

    columns = depth.whiten @ rows
    faced = columns.copy()  # (S − B_f)⁻¹ A_f, whitened
    if len(movers):
        faced[:, movers] *= 1 + depth.odds[-1][:, 0]
    for axes, odds, indices in zip(depth.axes, depth.odds, owners, strict=False):
        for axis, odd, i in zip(axes, odds, indices, strict=True):
            faced[:, shared[i]] += (axis * odd) @ (axis.T @ columns[:, shared[i]])
    rho = -(columns * faced).sum(axis=0)
    blocks = [(units, -columns[:, units].T @ faced[:, units]) for units in shared]
    matrix = BlockDiagonal.from_blocks(
        np.where(participants.strategic, rho, participants.given_rho), [(units, (b + b.T) / 2) for units, b in blocks]
    )
    price_moves = depth.whiten.T @ faced
    carried = (price_moves * (depth.fringe @ price_moves)).sum(axis=0)  # the part of |ρ| that the fringe sets
    share = np.divide(carried, -rho, out=np.zeros(len(rho)), where=moving & participants.strategic)
    return Response(matrix, share > CARRIED * share.max(), converged=depth.converged)


def _unpinned(rows: Floats, flat: Bools, strategic: Bools, firms: list[Ints]) -> Floats:
    """Drop the directions in which flat costs pin the price, which is the limit of dividing by zero.

    A flat price taker pins its direction. So do flat units of different firms that can stand in
    for one another, as in Bertrand competition.
    """
    rows = complement(thin_svd(rows[:, flat & ~strategic])[0]).T @ rows
    spans = [thin_svd(rows[:, units[flat[units]]])[0] for units in firms if flat[units].any()]
    if len(spans) < 2:
        return rows
    combinations = np.split(thin_svd(np.hstack(spans))[2], np.cumsum([span.shape[1] for span in spans])[:-1])
    contested = [span - span @ part @ part.T for span, part in zip(spans, combinations, strict=True)]
    return complement(thin_svd(np.hstack(contested))[0]).T @ rows


def _stacked(rows: Floats, slopes: Floats, firms: list[Ints]) -> tuple[list[Firms], list[list[int]]]:
    """Reduce each firm to the directions that it can move in and its least cost along them."""
    by_rank: dict[int, list[tuple[int, Floats, Floats]]] = defaultdict(list)
    for i, units in enumerate(firms):
        if not len(units):
            continue
        own, flat = rows[:, units], slopes[units] <= FLAT * slopes[units].max()
        free = thin_svd(own[:, flat])[0]
        dear, roots, _ = thin_svd((own[:, ~flat] - free @ (free.T @ own[:, ~flat])) / np.sqrt(slopes[units[~flat]]))
        if rank := free.shape[1] + len(roots):
            by_rank[rank].append((i, np.hstack([free, dear]), np.concatenate([np.zeros(free.shape[1]), roots**-2])))
    stacks = [Firms(np.array([f[1] for f in same]), np.array([f[2] for f in same])) for same in by_rank.values()]
    return stacks, [[f[0] for f in same] for same in by_rank.values()]


def _by_iteration(
    state: MarketState, rows: Floats, slopes: Floats, free: Bools, firms: list[Ints], ceiling: float
) -> Response:
    """Iterate the formula up from R = 0. Slower, but it allows falling marginal costs."""
    participants = state.participants
    own = np.where(participants.strategic, slopes, slopes + participants.given_rho)
    matrix, upward = BlockDiagonal(participants.given_rho), np.zeros(len(free), bool)
    for step in range(500):
        stiffness, blocks = (-matrix).plus_diagonal(own), []
        unbounded, upward = np.zeros(len(free), bool), np.zeros(len(free), bool)
        for units in firms:
            others = np.setdiff1d(np.flatnonzero(free), units)
            rivals = Saddle(stiffness.take(others), rows[:, others])
            values, vectors = np.linalg.eigh(rivals.stiffness)
            alone = rivals.dependencies.T @ rows[:, units]
            faced = (vectors * np.clip(values, 0, 100 * ceiling)) @ vectors.T
            blocks.append((units, -rows[:, units].T @ faced @ rows[:, units] - ceiling * alone.T @ alone))
            steep = max_abs(values) > 100 * ceiling
            unbounded[units] = free[units] & (steep | (np.linalg.norm(alone, axis=0) > RANK_TOLERANCE))
            upward[units] = free[units] & (values < -NEGATIVE * max_abs(values)).any()
        new = BlockDiagonal.from_blocks(participants.given_rho, blocks)
        if max_abs(new.diagonal - matrix.diagonal) <= SETTLED * max_abs(new.diagonal):
            if not upward.any():
                return Response(new, unbounded)
            break
        matrix = new if step < 100 else BlockDiagonal.mix([0.5, 0.5], [matrix, new])
    names = listed(participants.named(upward if upward.any() else free & participants.strategic))
    fault = (
        f"with the falling costs of {listed(participants.named(slopes < 0))}, no finite, downward-sloping residual "
        f"demand was found for {names}; give a rho, or use another conjecture"
    )
    return Response(new, unbounded, fault)
