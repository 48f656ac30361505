"""The least load and output that must be given up, so that a network keeps its limits.

It is a linear program. A small network's is solved whole. A large one's is solved with only the lines
that overload and the moves that help, which are added in rounds until a dual bound confirms the answer.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from equilibrium.clearing.program import angle_constraints, balance_count, limited_lines, supply_rows
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Floats, Ints, largest, max_abs, sums
from equilibrium.solvers.interior import least_violation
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


@dataclass(frozen=True, eq=False)
class Shortfall:
    """In MW. All but `x` are within `tolerance` of zero if the limits can be met."""

    x: Floats  # the variables, within their bounds
    short: Floats  # of each bus's balance, then of the components' own rows; negative for a surplus
    overload: Floats  # of each limited line
    full: Ints  # the lines in the way
    digits: int = DIGITS  # to which the total is known to be the least


def shortfall_tolerance(state: MarketState, x: Floats) -> float:
    return LARGEST_RESIDUAL * (max_abs(x, state.net_load) or 1.0)


def least_shortfall(state: MarketState, near: Floats, suspects: Ints) -> Shortfall | None:
    """None if the solver fails. A guess at the variables, and at the lines in the way, changes only the speed."""
    if len(state.load) > MANY_BUSES and not state.network.copper_plate:
        return _Rounds(state, near, suspects).solve() or _whole(state)
    return _whole(state)


def _whole(state: MarketState) -> Shortfall | None:
    found = least_violation(angle_constraints(state, 1.0), row_weight=OVERLOAD_WEIGHT)
    if found is None:
        return None
    network, (x, angles) = state.network, np.split(found[0], [len(state.variables.lower)])
    flows = network.flow_per_angle @ angles - network.susceptance * network.shift
    room = np.minimum(flows - state.flow_range[0], state.flow_range[1] - flows)
    return Shortfall(x, *found[1:], np.flatnonzero(room <= shortfall_tolerance(state, x)))


class _Rounds:
    """The program in terms of moves from `near`: each variable up, each down, each balance short, each in surplus.

    A round solves for the chosen `moves` with rows for the chosen `lines`.
    """

    def __init__(self, state: MarketState, near: Floats, lines: Ints) -> None:
        variables, buses = state.variables, len(state.load)
        self.state, self.near, self.lines = state, np.clip(near, variables.lower, variables.upper), lines
        supply = supply_rows(state) if variables.rows is None else sparse.vstack([supply_rows(state), variables.rows])
        count, misses = supply.shape[0], sparse.eye_array(supply.shape[0])
        self.effects = sparse.hstack([supply, -supply, misses, -misses], format="csc")  # on each balance
        self.surplus = supply @ self.near - np.concatenate([state.net_load, variables.targets])
        self.first_miss, self.digits = 2 * len(near), ROUGH_DIGITS if buses > ROUGH_BUSES else DIGITS
        self.costs = np.pad(np.ones(2 * count), (self.first_miss, 0))
        self.room = np.concatenate(
            [variables.upper - self.near, self.near - variables.lower, np.full(2 * count, np.inf)]
        )
        balances = np.concatenate([state.network.references, np.arange(buses, count)])
        self.moves = self.first_miss + np.concatenate([balances, count + balances])
        self.imbalance, self.flows = self._remainder(np.zeros(len(self.room)))

    def solve(self) -> Shortfall | None:
        state, weights = self.state, list(MOVE_WEIGHTS)
        for _ in range(MOST_ROUNDS):
            if (found := self._solve_chosen(weights[0])) is None:
                break
            amounts, multipliers = found
            shifts, short = (np.subtract(*np.split(part, 2)) for part in np.split(amounts, [self.first_miss]))
            flows, tolerance = self._remainder(amounts)[1], shortfall_tolerance(state, self.near + shifts)
            overload = np.clip(flows, *state.flow_range) - flows
            overload[np.abs(overload) <= tolerance] = 0
            total = np.abs(short).sum() + OVERLOAD_WEIGHT * np.abs(overload[self.lines]).sum()
            unwatched, gains = np.abs(overload), self._gains(multipliers, weights[0], total)
            unwatched[self.lines] = gains[self.moves] = 0
            allowed = max(total / 10**self.digits, tolerance * (total <= tolerance))
            gains *= gains.sum() > allowed / 2 and total > tolerance
            if not unwatched.any():
                priced = np.abs(multipliers) > PRICED
                gap = total - max(0, self._floor(multipliers, total), self._floor(multipliers * priced, total))
                if gap <= allowed or not (gains.any() or weights[0]):
                    digits = int(-np.log10(max(gap / (total or 1), 10.0**-DIGITS)))
                    full = np.sort(self.lines[priced[balance_count(state) :]])
                    result = Shortfall(self.near + shifts, short, overload[limited_lines(state)], full, digits)
                    return result if digits or total <= tolerance else None
                weights = weights if gains.any() else weights[1:]
            self._choose(unwatched, gains)
        return None

    def _choose(self, overloads: Floats, gains: Floats) -> None:
        self.lines = np.concatenate([self.lines, largest(overloads, max(NEW_LINES, len(self.lines) // 2))])
        shifts = largest(gains[: self.first_miss], max(NEW_MOVES, len(self.moves) // 2))
        self.moves = np.concatenate(
            [self.moves, shifts, self.first_miss + largest(gains[self.first_miss :], NEW_BUSES)]
        )

    def _remainder(self, amounts: Floats) -> tuple[Floats, Floats]:
        """After these moves: the surplus of each island and of the components' rows, and the flows."""
        injections, own = np.split(self.surplus + self.effects @ amounts, [len(self.state.load)])
        network = self.state.network
        return np.concatenate([sums(network.island, injections), own]), network.flows(injections)

    def _solve_chosen(self, move_weight: float) -> tuple[Floats, Floats] | None:
        """The amount of every move, and the multipliers of the balance rows and the chosen lines."""
        from scipy.optimize import linprog

        state, lines, moves, count = self.state, self.lines, self.moves, len(self.lines)
        effects = self.effects[:, moves].tocsr()
        buses = np.flatnonzero(np.diff(effects.indptr[: len(state.load) + 1]))
        by_island, by_line = np.split(state.network.rows_at(lines, buses) @ effects[buses], [state.network.islands])
        balances = np.vstack([by_island, effects[len(state.load) :].toarray()])
        each = sparse.eye_array(count)  # line has a flow within its range, and an overload either way
        costs = [np.maximum(self.costs[moves], move_weight), np.zeros(count), np.full(2 * count, OVERLOAD_WEIGHT)]
        lower = np.pad(state.flow_range[0][lines], (len(moves), 2 * count))
        upper = np.concatenate([self.room[moves], state.flow_range[1][lines], np.full(2 * count, np.inf)])
        for unit in COST_UNITS:
            result = linprog(
                np.concatenate(costs) / unit,
                A_eq=sparse.block_array([[balances, None, None, None], [by_line, -each, each, -each]]),
                b_eq=-np.concatenate([self.imbalance, self.flows[lines]]),
                bounds=np.column_stack([lower, upper]),
                method="highs-ds",
                options={"presolve": False},  # it finds nothing to remove from dense rows, slowly
            )
            if result.success:
                amounts = np.clip(result.x[: len(moves)], 0, self.room[moves])
                return sums(moves, amounts, len(self.room)), unit * result.eqlin.marginals
        return None

    def _gains(self, multipliers: Floats, move_weight: float, total: float) -> Floats:
        """What each move would save at these multipliers, if it went as far as it can.

        No miss need exceed the `total` that is already reached. Unlimited room counts as the whole market.
        """
        state, network = self.state, self.state.network
        by_island, own, by_line = np.split(multipliers, [network.islands, balance_count(state)])
        worth = self.effects.T @ np.concatenate([network.prices(by_island, self.lines, by_line), own])
        market = np.abs(self.near).sum() + np.abs(state.net_load).sum() + total
        reach = np.where(np.isfinite(self.room), self.room, np.where(self.costs > 0, total, market))
        return np.maximum(worth - np.maximum(self.costs, move_weight), 0) * reach

    def _floor(self, multipliers: Floats, total: float) -> float:
        """What no moves at all can get the total below, whatever the multipliers are (weak duality)."""
        by_balance, by_line = np.split(multipliers, [len(self.imbalance)])
        least, most = ((end - self.flows)[self.lines] for end in self.state.flow_range)
        needed = by_line @ np.where(by_line > 0, least, np.where(by_line < 0, most, 0)) - by_balance @ self.imbalance
        return float(needed - self._gains(multipliers, 0, total).sum())
