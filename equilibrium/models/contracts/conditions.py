"""One round of contracting, written as a complementarity problem.

The variables are each scenario's own, then the pairs' quantities Q, then every participant's
position and its worth (U or V). Scenarios meet only through the positions. All are in `Units`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import angle_constraints, limited_lines, objective
from equilibrium.components.market_state import MarketState
from equilibrium.market_power import conjectures
from equilibrium.models.contracts.pairs import Pairs
from equilibrium.solvers.active_set import Solution, active_limits
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.bordered import Bordered
from equilibrium.solvers.complementarity import Problem
from equilibrium.solvers.tolerances import TOUCHING

DELIVERY_MARGIN = 1e-4  # the share of a limit that contracts leave unused where it restricts them

Entries = tuple[Ints, Ints, Floats]  # rows, columns and values


@dataclass(frozen=True)
class Units:
    """A typical quantity and price, which bring the problem's numbers near one."""

    mw: float
    price: float

    @classmethod
    def of(cls, clearing: Clearing) -> "Units":
        running = np.abs(clearing.quantities[clearing.quantities != 0])
        price = float(np.abs(clearing.prices).mean()), float(np.median(np.abs(clearing.state.curves.intercept)))
        return cls(float(running.mean()) if len(running) else 100.0, max(price) or 1.0)

    @property
    def slope(self) -> float:
        return self.price / self.mw


@dataclass(frozen=True, eq=False)
class Block:
    """One scenario's conditions. Its variables are fills, angles, flows, bus prices, line prices and ν.

    With `costless`, only the limits are left: the block says that the positions can be delivered,
    and its ν is what that restriction adds to a supplier's worth.
    """

    state: MarketState  # with no positions
    response: BlockDiagonal
    units: Units
    costless: bool = False
    dearest: float = np.inf  # a bound on ν, at which a supplier may fall short of its position

    def delivery_check(self) -> "Block":
        """The margin keeps the real scenario off the edge, where its prices would not be unique."""
        state, share = self.state, 1 - DELIVERY_MARGIN
        upper = np.where(state.participants.side < 0, np.maximum(share * state.upper, state.lower), state.upper)
        return replace(self, state=replace(state, limit=share * state.limit, upper=upper), costless=True)

    @cached_property
    def demand_slope(self) -> Floats:
        """D for each consumer, and zero for the suppliers."""
        state = self.state
        slopes = conjectures.demand_slopes(state, state.network.island[state.participants.bus])
        return np.where((state.participants.side < 0) & np.isfinite(slopes), slopes, 0)

    @cached_property
    def obliged(self) -> Ints:
        """The suppliers that have a ν."""
        return np.flatnonzero(self.state.physical)

    @cached_property
    def parts(self) -> list[Ints]:
        """The positions of the six kinds of variable."""
        network, lines = self.state.network, len(limited_lines(self.state))
        nodes = network.islands if network.copper_plate else len(network.buses)
        sizes = [len(self.state.curves.owner), len(network.angled), lines, nodes, lines, len(self.obliged)]
        return np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])

    @cached_property
    def own(self) -> tuple[Entries, Floats, Floats, Floats]:
        """The block's matrix, constant and bounds: the day-ahead market's KKT conditions."""
        state, (fills, angles, flows, buses, lines, duties) = self.state, self.parts
        size, limits = sum(map(len, self.parts)), angle_constraints(state, self.units.mw)
        bound = np.flatnonzero(state.physical[state.curves.owner])
        rows = _joined(
            _entries(limits.equalities, buses),
            _entries(limits.inequalities, lines),
            (lines, flows, -np.ones(len(lines))),
            (duties[np.searchsorted(self.obliged, state.curves.owner[bound])], bound, np.ones(len(bound))),
        )
        stiffness = float(np.median(np.abs(state.network.rated_susceptance))) if len(angles) else 1.0
        values = rows[2] / np.where(np.isin(rows[1], angles), stiffness, 1)
        entries: list[Entries] = [(rows[0], rows[1], values), (rows[1], rows[0], -values)]
        constant, lower, upper = np.zeros(size), np.full(size, -np.inf), np.full(size, np.inf)
        constant[buses], lower[duties], upper[duties] = -limits.targets, 0, self.dearest
        lower[: len(limits.lower)], upper[: len(limits.upper)] = limits.lower, limits.upper
        if not self.costless:
            hessian, linear = objective(state, self.response)
            entries.append(_block_entries(hessian, 1 / self.units.slope))
            constant[fills] = linear / self.units.price
        return _joined(*entries), constant, lower, upper

    @cached_property
    def pushed(self) -> Entries:
        """How the positions, by column, enter the block: through the markups and through x ≥ f."""
        duties = self.parts[-1]
        entries: list[Entries] = [(duties, self.obliged, -np.ones(len(duties)))]
        if not self.costless:
            rows, columns, values = _block_entries(self.response, 1 / self.units.slope)
            count = len(self.state.tau)
            by_segment = sparse.csr_array((values, (rows, columns)), shape=(count, count))[self.state.curves.owner]
            by_segment.eliminate_zeros()
            entries.append(_entries(by_segment, self.parts[0]))
        return _joined(*entries)

    @cached_property
    def valued(self) -> Entries:
        """The block's part in each participant's worth, by row: λ + ν, or λ + D x."""
        state, (fills, _, _, buses, _, duties) = self.state, self.parts
        entries: list[Entries] = [(self.obliged, duties, np.ones(len(duties)))]
        if not self.costless:
            node = (
                state.network.island[state.participants.bus] if state.network.copper_plate else state.participants.bus
            )
            entries.append((np.arange(len(node)), buses[node], np.ones(len(node))))
            entries.append((state.curves.owner, fills, self.demand_slope[state.curves.owner] / self.units.slope))
        return _joined(*entries)

    def clearing(self, z: Floats, positions: Floats) -> Clearing:
        """The block's variables as the spot solver would give them."""
        state = replace(self.state, forward=positions)
        fills, _, _, buses, lines, _ = (z[part] for part in self.parts)
        x = np.clip(self.units.mw * fills, *state.fill_range)
        tolerance, limited = TOUCHING * max_abs(x, state.net_load), limited_lines(state)
        full = active_limits(state.flows(state.curves.totals(x)), *state.flow_range, tolerance)[limited]
        references = state.network.references
        multipliers = self.units.price * np.concatenate([buses[references], lines[full != 0]])
        status = [active_limits(x, *state.fill_range, tolerance), np.full(len(references), -1), full[full != 0]]
        return Clearing(state, self.response, limited[full != 0], Solution(x, multipliers, np.concatenate(status)))


@dataclass(frozen=True, eq=False)
class Round:
    """What the players know when they contract."""

    pairs: Pairs
    blocks: Sequence[Block]
    weights: Floats  # scenarios by participants; each column sums to one
    before: Floats  # the positions from earlier rounds
    growth: float = 1.0
    either_sign: bool = False  # whether a supplier may buy back

    @cached_property
    def capacity(self) -> Floats:
        """The most that each participant can promise: for physical delivery, its least max in any scenario."""
        least = np.min([block.state.upper for block in self.blocks], axis=0)
        return np.where(self.blocks[0].state.physical, least, np.inf)

    def restricted(self, dearest: float) -> "Round":
        """Allow only deliverable contracts. The bound on ν keeps a search from running away meanwhile."""
        bounded = [replace(block, dearest=dearest) for block in self.blocks]
        checks = [block.delivery_check() for block in self.blocks]
        weights = np.vstack([self.weights, np.full(self.weights.shape, 1 / len(checks))])
        return replace(self, blocks=bounded + checks, weights=weights)

    @cached_property
    def _starts(self) -> Ints:
        """Where each block's variables begin, then the quantities, the positions and the worths."""
        return np.cumsum([0, *(len(block.own[1]) for block in self.blocks), len(self.pairs), len(self.before)])

    def split(self, z: Floats) -> list[Floats]:
        return np.split(z, self._starts[1:])

    @cached_property
    def problem(self) -> Problem:
        pairs, units, count = self.pairs, self.blocks[0].units, len(self.before)
        side, ones = self.blocks[0].state.participants.side, np.ones(len(pairs))
        *starts, first_pair, first_position, first_worth = self._starts
        quantity = first_pair + np.arange(len(pairs))
        position, worth = first_position + np.arange(count), first_worth + np.arange(count)
        entries, resale = [], np.zeros(count)
        for block, start, weights in zip(self.blocks, starts, self.weights, strict=True):
            own, pushed, valued = block.own[0], block.pushed, block.valued
            entries += [
                (start + own[0], start + own[1], own[2]),
                (start + pushed[0], position[pushed[1]], pushed[2]),
                (position[valued[0]], start + valued[1], (side * weights)[valued[0]] * valued[2]),
            ]
            resale += 0 if block.costless else weights * block.demand_slope
        interest = (self.growth - 1) / len(pairs) / units.slope
        entries += [
            # Each worth is the weighted sum over the scenarios, and each position the sum over the pairs.
            (position, position, resale / units.slope),
            (position, worth, -side),
            (worth, position, side),
            (worth[pairs.supplier], quantity, -ones),
            (worth[pairs.consumer], quantity, ones),
            # Pairs.gaps
            (quantity, quantity, self.growth * (pairs.c + pairs.d) / units.slope),
            (quantity, position[pairs.supplier], -interest * pairs.d),
            (quantity, position[pairs.consumer], -interest * pairs.c),
            (quantity, worth[pairs.supplier], ones),
            (quantity, worth[pairs.consumer], -ones),
        ]
        rows, columns, values = _joined(*entries)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(first_worth + count,) * 2)
        matrix.eliminate_zeros()
        free = np.full(count, np.inf)
        tails = (
            [0 * ones, np.zeros(count), -side * self.before / units.mw],
            [ones * (-np.inf if self.either_sign else 0), -free, -free],
            [ones * np.inf, self.capacity / units.mw, free],
        )
        vectors = (np.concatenate([b.own[k] for b in self.blocks] + tail) for k, tail in enumerate(tails, 1))
        return Problem(Bordered(matrix, first_pair, len(pairs)), *vectors)


def _joined(*entries: Entries) -> Entries:
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return rows, columns, values


def _entries(matrix: sparse.sparray, rows: Ints) -> Entries:
    listed = matrix.tocoo()
    return rows[listed.row], listed.col, listed.data


def _block_entries(matrix: BlockDiagonal, factor: float) -> Entries:
    index = np.arange(len(matrix.diagonal))
    couplings = [(np.repeat(i, len(i)), np.tile(i, len(i)), factor * block.ravel()) for i, block in matrix.couplings]
    return _joined((index, index, factor * matrix.diagonal), *couplings)
