"""The least load and output that must be given up, so that a network keeps its limits.

It is a linear program. A small network's is solved whole. A large one's is solved with only the lines
that overload and the moves that help, added in rounds; or by an interior point, if those are too many.
Either answer is checked on the whole network, and a dual bound says how many of its digits are sure.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from equilibrium.clearing.program import angle_constraints, balance_count, limited_lines, supply_rows
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints, largest, max_abs, sums
from equilibrium.solvers.interior import least_violation, rough_violation
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL

MANY_BUSES = 1000  # with more, the simplex method on the whole network costs over ten ordinary clearings
OVERLOAD_WEIGHT = 1e4  # overloading costs this much more than shedding, so it is blamed only when nothing else helps
# Moving a unit costs this share of shedding, so that no needless move overloads a line; less, if the bound needs it.
MOVE_WEIGHTS = (1e-6, 1e-8, 0.0)
COST_UNITS = (1e-4, 1.0)  # the first lifts those weights above the solver's tolerance; overloads may need the second
PRICED = 1e-4  # a line is to blame if one more MW on it would save this many; the weights alone give far less
DIGITS, ROUGH_DIGITS = 6, 3  # to which a shortfall is sought
ROUGH_BUSES = 30_000  # with more, the last digits take a redispatch of thousands of distant units
NEW_LINES, NEW_MOVES, NEW_BUSES = 50, 400, 50  # in a round; the first two grow with those already chosen
MOST_ROUNDS = 100
WORK_PER_BUS = 4000  # a round with k lines and m moves costs k²m; with more than this, an interior point is quicker
PATIENCE = 30  # times that work is allowed where an interior point has failed, or where only digits are missing
INTERIOR_UNIT = 100.0  # MW


@dataclass(frozen=True, eq=False)
class Shortfall:
    """In MW. `short` and `overload` are within `shortfall_tolerance` of zero if the limits can be met."""

    x: Floats  # the variables, within their bounds
    short: Floats  # of each bus's balance, then of the components' own rows; negative for a surplus
    overload: Floats  # of each limited line
    full: Ints  # the lines in the way
    digits: int = DIGITS  # to which the total is known to be the least


def shortfall_tolerance(state: MarketState, x: Floats) -> float:
    return LARGEST_RESIDUAL * (max_abs(x, state.net_load) or 1.0)


def least_shortfall(state: MarketState, near: Floats, suspects: Ints) -> Shortfall | None:
    """None if the solver fails. A guess at the variables, and at the lines in the way, changes only the speed."""
    if len(state.load) <= MANY_BUSES or state.network.copper_plate:
        return _whole(state)
    moves = _Moves(state, near)
    return (
        _in_rounds(moves, suspects, WORK_PER_BUS)
        or _by_interior_point(moves, np.inf)  # overloads are seldom needed, and slow it
        or _by_interior_point(moves, OVERLOAD_WEIGHT)
        or _in_rounds(moves, suspects, PATIENCE * WORK_PER_BUS)
        or _whole(state)
    )


def _whole(state: MarketState) -> Shortfall | None:
    found = least_violation(angle_constraints(state, 1.0), row_weight=OVERLOAD_WEIGHT)
    if found is None:
        return None
    network, (x, angles) = state.network, np.split(found[0], [len(state.variables.lower)])
    flows = network.flow_per_angle @ angles - network.susceptance * network.shift
    room = np.minimum(flows - state.flow_range[0], state.flow_range[1] - flows)
    return Shortfall(x, *found[1:], np.flatnonzero(room <= shortfall_tolerance(state, x)))


class _Moves:
    """The program in terms of moves from `near`: each variable up, each down, each balance short, each in surplus.

    Multipliers are those of the balance rows, then of the `lines` that are given with them.
    """

    def __init__(self, state: MarketState, near: Floats) -> None:
        variables = state.variables
        self.state, self.near = state, np.clip(near, variables.lower, variables.upper)
        supply = supply_rows(state) if variables.rows is None else sparse.vstack([supply_rows(state), variables.rows])
        count, misses = supply.shape[0], sparse.eye_array(supply.shape[0])
        self.effects = sparse.hstack([supply, -supply, misses, -misses], format="csc")  # on each balance
        self.first_miss = 2 * len(near)
        self.costs = np.pad(np.ones(2 * count), (self.first_miss, 0))
        self.room = np.concatenate(
            [variables.upper - self.near, self.near - variables.lower, np.full(2 * count, np.inf)]
        )
        self.balances = np.concatenate(
            [state.network.references, np.arange(len(state.load), count)]
        )  # one for each row
        self._imbalance, self._flows = self._after(self.near, np.zeros(count))

    def _after(self, x: Floats, short: Floats) -> tuple[Floats, Floats]:
        """The surplus in each balance row, and the flows."""
        state, variables, buses = self.state, self.state.variables, len(self.state.load)
        injections = variables.injections(x, buses) - state.net_load + short[:buses]
        own = short[buses:] + (0 if variables.rows is None else variables.rows @ x - variables.targets)
        return np.concatenate([sums(state.network.island, injections), own]), state.network.flows(injections)

    def breaches(self, x: Floats, short: Floats) -> tuple[Floats, Floats]:
        """What is left unmet of each balance row, and of each line's limits."""
        imbalance, flows = self._after(x, short)
        return imbalance, np.clip(flows, *self.state.flow_range) - flows

    def best(self, chosen: Ints, lines: Ints, move_weight: float) -> tuple[Floats, Floats, Floats] | None:
        """With only these moves and lines: the variables, each balance's miss, and the multipliers."""
        from scipy.optimize import linprog

        state, count, effects = self.state, len(lines), self.effects[:, chosen].tocsr()
        buses = np.flatnonzero(np.diff(effects.indptr[: len(state.load) + 1]))
        by_island, by_line = np.split(state.network.rows_at(lines, buses) @ effects[buses], [state.network.islands])
        balances = np.vstack([by_island, effects[len(state.load) :].toarray()])
        each = sparse.eye_array(count)  # line has a flow within its range, and an overload either way
        costs = [np.maximum(self.costs[chosen], move_weight), np.zeros(count), np.full(2 * count, OVERLOAD_WEIGHT)]
        lower = np.pad(state.flow_range[0][lines], (len(chosen), 2 * count))
        upper = np.concatenate([self.room[chosen], state.flow_range[1][lines], np.full(2 * count, np.inf)])
        for unit in COST_UNITS:
            result = linprog(
                np.concatenate(costs) / unit,
                A_eq=sparse.block_array([[balances, None, None, None], [by_line, -each, each, -each]]),
                b_eq=-np.concatenate([self._imbalance, self._flows[lines]]),
                bounds=np.column_stack([lower, upper]),
                method="highs-ds",
                options={"presolve": False},  # it finds nothing to remove from dense rows, slowly
            )
            if result.success:
                amounts = sums(chosen, np.clip(result.x[: len(chosen)], 0, self.room[chosen]), len(self.room))
                shifts, short = (np.subtract(*np.split(part, 2)) for part in np.split(amounts, [self.first_miss]))
                return self.near + shifts, short, unit * result.eqlin.marginals
        return None

    def gains(self, lines: Ints, multipliers: Floats, total: float, move_weight: float = 0.0) -> Floats:
        """What each move would save at these multipliers, if it went as far as it can.

        No miss need exceed the `total` that is already reached. Unlimited room counts as the whole market.
        """
        state, network = self.state, self.state.network
        by_island, own, by_line = np.split(multipliers, [network.islands, balance_count(state)])
        worth = self.effects.T @ np.concatenate([network.prices(by_island, lines, by_line), own])
        market = np.abs(self.near).sum() + np.abs(state.net_load).sum() + total
        reach = np.where(np.isfinite(self.room), self.room, np.where(self.costs > 0, total, market))
        return np.maximum(worth - np.maximum(self.costs, move_weight), 0) * reach

    def floor(self, lines: Ints, multipliers: Floats, total: float) -> float:
        """What no moves at all can get the total below, whatever the multipliers are (weak duality)."""
        least, most = ((end - self._flows)[lines] for end in self.state.flow_range)
        floors = [0.0]
        for trial in (multipliers, multipliers * (np.abs(multipliers) > PRICED)):
            by_balance, by_line = np.split(trial, [len(self.balances)])
            needed = (
                by_line @ np.where(by_line > 0, least, np.where(by_line < 0, most, 0)) - by_balance @ self._imbalance
            )
            shifts, misses = np.split(self.gains(lines, trial, total), [self.first_miss])
            floors.append(float(needed - shifts.sum() - misses.max()))  # the misses share one total
        return max(floors)

    def blamed(self, lines: Ints, multipliers: Floats) -> Ints:
        return np.sort(lines[np.abs(multipliers[len(self.balances) :]) > PRICED])


def _sure_digits(gap: float, total: float) -> int:
    return int(-np.log10(max(gap / total, 10.0**-DIGITS)))


def _in_rounds(moves: _Moves, lines: Ints, work_per_bus: float) -> Shortfall | None:
    """Each round adds the lines that the last one overloaded, and the moves that would have gained most."""
    state, weights, first = moves.state, list(MOVE_WEIGHTS), moves.first_miss
    sought = ROUGH_DIGITS if len(state.load) > ROUGH_BUSES else DIGITS
    chosen = first + np.concatenate([moves.balances, moves.effects.shape[0] + moves.balances])
    result = None  # the latest that keeps every line
    for _ in range(MOST_ROUNDS):
        patience = PATIENCE if result and result.digits < ROUGH_DIGITS else 1
        if len(lines) ** 2 * len(chosen) > max(work_per_bus, patience * WORK_PER_BUS) * len(state.load):
            break
        if (found := moves.best(chosen, lines, weights[0])) is None:
            break
        x, short, multipliers = found
        overload, tolerance = moves.breaches(x, short)[1], shortfall_tolerance(state, x)
        overload[np.abs(overload) <= tolerance] = 0
        total = np.abs(short).sum() + OVERLOAD_WEIGHT * np.abs(overload[lines]).sum()
        unwatched, gains = np.abs(overload), moves.gains(lines, multipliers, total, weights[0])
        unwatched[lines] = gains[chosen] = 0
        gains *= total > tolerance and 2 * gains.sum() > total / 10**sought
        if not unwatched.any():
            digits = (
                _sure_digits(total - moves.floor(lines, multipliers, total), total) if total > tolerance else DIGITS
            )
            result = Shortfall(x, short, overload[limited_lines(state)], moves.blamed(lines, multipliers), digits)
            if digits >= sought or not (gains.any() or weights[0]):
                break
            weights = weights if gains.any() else weights[1:]
        lines = np.concatenate([lines, largest(unwatched, max(NEW_LINES, len(lines) // 2))])
        shifts, misses = largest(gains[:first], max(NEW_MOVES, len(chosen) // 2)), largest(gains[first:], NEW_BUSES)
        chosen = np.concatenate([chosen, shifts, first + misses])
    return result if result and result.digits else None


def _by_interior_point(moves: _Moves, overload_weight: float) -> Shortfall | None:
    """None unless its point keeps the limits, but for the misses that it names, and its multipliers confirm it."""
    state, variables, lines = moves.state, moves.state.variables, limited_lines(moves.state)
    found, short, overload = rough_violation(angle_constraints(state, INTERIOR_UNIT), overload_weight)
    x, pulls = INTERIOR_UNIT * found.x[: len(variables.lower)], found.duals[len(found.x) :]
    x, tolerance = np.clip(x, variables.lower, variables.upper), shortfall_tolerance(state, x)
    if max_abs(*moves.breaches(x, 0 * short)) <= tolerance:
        return Shortfall(x, 0 * short, 0 * overload, lines[:0])
    imbalance, excess = moves.breaches(x, INTERIOR_UNIT * short)
    # A miss that is smaller than its reduced cost is only on its way to zero.
    named = INTERIOR_UNIT * short * (np.abs(short) > 1 - np.abs(found.multipliers))
    overload = INTERIOR_UNIT * overload * (np.abs(overload) > 1 - np.abs(pulls) / overload_weight)
    overloading = OVERLOAD_WEIGHT * np.abs(overload).sum()
    total, least = INTERIOR_UNIT * np.abs(short).sum() + overloading, np.abs(named).sum() + overloading
    unmet, largest_miss = max_abs(imbalance, excess[lines] - overload), max_abs(named, overload)
    if not largest_miss > max(tolerance, unmet * 10**DIGITS):
        return None
    multipliers = np.concatenate([found.multipliers[moves.balances], pulls])
    digits = _sure_digits(max(abs(total - moves.floor(lines, multipliers, total)), total - least), total)
    return Shortfall(x, named, overload, moves.blamed(lines, multipliers), digits) if digits >= ROUGH_DIGITS else None
