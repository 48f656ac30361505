"""One round of contracting, written as a complementarity problem.

The variables are each scenario's own, then the pairs' quantities Q, then every participant's
position and its worth (U or V). Scenarios meet only through the positions. All are in `Scales`.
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
from equilibrium.models.contracts.pairs import TradingPairs
from equilibrium.solvers.active_set import Solution, active_limits
from equilibrium.solvers.arrays import Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.bordered import BorderedMatrix
from equilibrium.solvers.complementarity import ComplementarityProblem
from equilibrium.solvers.tolerances import TOUCHING

DELIVERY_MARGIN = 1e-4  # the share of a limit that contracts leave unused where it restricts them

Entries = tuple[Ints, Ints, Floats]  # rows, columns and values


@dataclass(frozen=True)
class Scales:
    """A typical quantity and price, which bring the problem's numbers near one."""

    mw: float
    price: float

    @classmethod
    def of(cls, clearing: Clearing) -> "Scales":
        running = np.abs(clearing.quantities[clearing.quantities != 0])
        price = float(np.abs(clearing.prices).mean()), float(np.median(np.abs(clearing.state.curves.intercept)))
        return cls(float(running.mean()) if len(running) else 100.0, max(price) or 1.0)

    @property
    def slope(self) -> float:
        return self.price / self.mw


@dataclass(frozen=True, eq=False)
class ScenarioConditions:
    """One scenario's conditions. Its variables are fills, angles, flows, bus prices, line prices and ν.

    With `costless`, only the limits are left: the copy says that the positions can be delivered,
    and its ν is what that restriction adds to a supplier's worth.
    """

    state: MarketState  # with no positions
    response: BlockDiagonal
    scales: Scales
    costless: bool = False
    dearest: float = np.inf  # a bound on ν, at which a supplier may fall short of its position

    def delivery_check(self) -> "ScenarioConditions":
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
    def kkt(self) -> tuple[Entries, Floats, Floats, Floats]:
        """The scenario's matrix, constant and bounds: the day-ahead market's KKT conditions."""
        state, (fills, angles, flows, buses, lines, duties) = self.state, self.parts
        size, limits = sum(map(len, self.parts)), angle_constraints(state, self.scales.mw)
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
            entries.append(_block_entries(hessian, 1 / self.scales.slope))
            constant[fills] = linear / self.scales.price
        return _joined(*entries), constant, lower, upper

    @cached_property
    def position_entries(self) -> Entries:
        """How the positions, by column, enter the conditions: through the markups and through x ≥ f."""
        duties = self.parts[-1]
        entries: list[Entries] = [(duties, self.obliged, -np.ones(len(duties)))]
        if not self.costless:
            rows, columns, values = _block_entries(self.response, 1 / self.scales.slope)
            count = len(self.state.tau)
            by_segment = sparse.csr_array((values, (rows, columns)), shape=(count, count))[self.state.curves.owner]
            by_segment.eliminate_zeros()
            entries.append(_entries(by_segment, self.parts[0]))
        return _joined(*entries)

    @cached_property
    def worth_entries(self) -> Entries:
        """The scenario's part in each participant's worth, by row: λ + ν, or λ + D x."""
        state, (fills, _, _, buses, _, duties) = self.state, self.parts
        entries: list[Entries] = [(self.obliged, duties, np.ones(len(duties)))]
        if not self.costless:
            node = (
                state.network.island[state.participants.bus] if state.network.copper_plate else state.participants.bus
            )
            entries.append((np.arange(len(node)), buses[node], np.ones(len(node))))
            entries.append((state.curves.owner, fills, self.demand_slope[state.curves.owner] / self.scales.slope))
        return _joined(*entries)

    def clearing(self, z: Floats, positions: Floats) -> Clearing:
        """The scenario's variables as the spot solver would give them."""
        state = replace(self.state, forward=positions)
        fills, _, _, buses, lines, _ = (z[part] for part in self.parts)
        x = np.clip(self.scales.mw * fills, *state.fill_range)
        tolerance, limited = TOUCHING * max_abs(x, state.net_load), limited_lines(state)
        full = active_limits(state.flows(state.curves.totals(x)), *state.flow_range, tolerance)[limited]
        references = state.network.references
        multipliers = self.scales.price * np.concatenate([buses[references], lines[full != 0]])
        status = [active_limits(x, *state.fill_range, tolerance), np.full(len(references), -1), full[full != 0]]
        return Clearing(state, self.response, limited[full != 0], Solution(x, multipliers, np.concatenate(status)))


@dataclass(frozen=True, eq=False)
class TradingRound:
    """What the players know when they contract."""

    pairs: TradingPairs
    scenarios: Sequence[ScenarioConditions]
    weights: Floats  # scenarios by participants; each column sums to one
    before: Floats  # the positions from earlier rounds
    growth: float = 1.0
    either_sign: bool = False  # whether a supplier may buy back

    @cached_property
    def capacity(self) -> Floats:
        """The most that each participant can promise: for physical delivery, its least max in any scenario."""
        least = np.min([scenario.state.upper for scenario in self.scenarios], axis=0)
        return np.where(self.scenarios[0].state.physical, least, np.inf)

    def restricted(self, dearest: float) -> "TradingRound":
        """Allow only deliverable contracts. The bound on ν keeps a search from running away meanwhile."""
        bounded = [replace(scenario, dearest=dearest) for scenario in self.scenarios]
        checks = [scenario.delivery_check() for scenario in self.scenarios]
        weights = np.vstack([self.weights, np.full(self.weights.shape, 1 / len(checks))])
        return replace(self, scenarios=bounded + checks, weights=weights)

    @cached_property
    def _starts(self) -> Ints:
        """Where each scenario's variables begin, then the quantities, the positions and the worths."""
        return np.cumsum([0, *(len(scenario.kkt[1]) for scenario in self.scenarios), len(self.pairs), len(self.before)])

    @property
    def trades(self) -> slice:
        """Where the pairs' quantities are among the variables."""
        return slice(*self._starts[-3:-1])

    def split(self, z: Floats) -> list[Floats]:
        """Each scenario's variables, then the quantities by pair, and the positions and worths by participant."""
        return np.split(z, self._starts[1:])

    @cached_property
    def problem(self) -> ComplementarityProblem:
        """The scenarios are the matrix's blocks, the quantities its singles, and the rest its border."""
        pairs, scales, count = self.pairs, self.scenarios[0].scales, len(self.before)
        side, ones = self.scenarios[0].state.participants.side, np.ones(len(pairs))
        *starts, first_pair, first_position, first_worth = self._starts
        quantity = first_pair + np.arange(len(pairs))
        position, worth = first_position + np.arange(count), first_worth + np.arange(count)
        entries, resale = [], np.zeros(count)
        for scenario, start, weights in zip(self.scenarios, starts, self.weights, strict=True):
            kkt, position_entries, worth_entries = scenario.kkt[0], scenario.position_entries, scenario.worth_entries
            entries += [
                (start + kkt[0], start + kkt[1], kkt[2]),
                (start + position_entries[0], position[position_entries[1]], position_entries[2]),
                (
                    position[worth_entries[0]],
                    start + worth_entries[1],
                    (side * weights)[worth_entries[0]] * worth_entries[2],
                ),
            ]
            resale += 0 if scenario.costless else weights * scenario.demand_slope
        interest = (self.growth - 1) / len(pairs) / scales.slope
        entries += [
            # Each worth is the weighted sum over the scenarios, and each position the sum over the pairs.
            (position, position, resale / scales.slope),
            (position, worth, -side),
            (worth, position, side),
            (worth[pairs.supplier], quantity, -ones),
            (worth[pairs.consumer], quantity, ones),
            # TradingPairs.gaps
            (quantity, quantity, self.growth * (pairs.c + pairs.d) / scales.slope),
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
            [0 * ones, np.zeros(count), -side * self.before / scales.mw],
            [ones * (-np.inf if self.either_sign else 0), -free, -free],
            [ones * np.inf, self.capacity / scales.mw, free],
        )
        vectors = (np.concatenate([b.kkt[k] for b in self.scenarios] + tail) for k, tail in enumerate(tails, 1))
        return ComplementarityProblem(BorderedMatrix(matrix, first_pair, len(pairs)), *vectors)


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
