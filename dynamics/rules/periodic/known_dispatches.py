"""Dispatches that need no solver: on straight curves, they are linear in the demand while the same limits hold."""

from dataclasses import dataclass

import numpy as np

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import objective, price_rows, variable_rows
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.arrays import Bools, Floats, max_abs, sums
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import RowSpace
from equilibrium.solvers.saddle import Saddle
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

CLEAR_OF = 100 * TOUCHING  # of the market's scale: nearer to a change of limits, the solver decides
MOST_KEPT = 32  # sets of limits; trying them all costs a quarter of a clearing


@dataclass(frozen=True, eq=False)
class Dispatch:
    """A clearing's result. The chasers' quantities in it mean nothing."""

    quantities: Floats
    prices: Floats
    others: Floats
    like: Clearing  # one that holds the same limits


class KnownDispatches:
    """For one state of the market. A set of limits is learnt when the solver has come upon it twice."""

    def __init__(self, state: MarketState, response: BlockDiagonal, chases: Bools) -> None:
        self._state, self._side = state, state.participants.side * chases
        convex = (state.participants.side[state.curves.owner] * state.curves.slope >= 0).all()
        shared = any(chases[units].any() for units, _ in response.couplings)
        self._linear = state.curves.is_linear and state.ramp_limits is None and convex and not shared
        self._pieces, self._met = list[_Piece](), dict[ActiveSet, int]()

    def find(self, measured: Floats) -> Dispatch | None:
        """Around these quantities of the chasers, if it meets every condition of a clearing with room to spare."""
        if not self._pieces:
            return None
        supplied = self._supplied(measured)
        flows = self._state.network.transfers(supplied)
        for index, piece in enumerate(self._pieces):
            if found := piece.at(supplied, flows):
                self._pieces.insert(0, self._pieces.pop(index))
                return found
        return None

    def learn(self, clearing: Clearing) -> None:
        """From a clearing with every chaser where it was measured."""
        if not self._linear:
            return
        times = self._met[clearing.active] = self._met.get(clearing.active, 0) + 1
        if times == 2 and (slopes := _slopes(clearing)) is not None:
            self._pieces = [_Piece(clearing, self._supplied(clearing.quantities), slopes), *self._pieces[:MOST_KEPT]]

    def _supplied(self, quantities: Floats) -> Floats:
        """The chasers' net injection at each bus."""
        return sums(self._state.participants.bus, self._side * quantities, len(self._state.load))


def _slopes(clearing: Clearing) -> tuple[Floats, Floats, Floats] | None:
    """Of the variables, the multipliers and the reduced costs, by what each binding row asks for.

    None unless they are unique, or only tied units with limited room are left open, which share pro rata to it.
    """
    state, active = clearing.state, clearing.active
    if active.dependencies(state).size:
        return None
    hessian = objective(state, clearing.response)[0]
    rows = variable_rows(state, price_rows(state, active.binding))
    free = np.flatnonzero(np.concatenate([active.segments, active.others]) == 0)
    values, rotation = hessian.take(free).diagonalised()
    flat, scale = rotation.into(rows[:, free].T)[values == 0], np.ones(len(free))
    if RowSpace(flat.T).basis.shape[1] < len(flat):
        scale = np.sqrt(state.variables.upper - state.variables.lower)[free]
        if np.isinf(scale).any() or (active.others == 0).any():
            return None
    saddle, unit = Saddle(hessian.take(free).scaled(scale), rows[:, free] * scale), np.eye(len(rows))
    moves, multipliers = np.zeros(rows.T.shape), np.zeros(unit.shape)
    for row, gap in enumerate(unit):
        step, multipliers[:, row] = saddle.solve(np.zeros(len(free)), gap)
        moves[free, row] = scale * step
    costs = hessian @ moves - rows.T @ multipliers
    price = (max_abs(clearing.prices) or 1.0) / clearing.size
    residual = max_abs(rows @ moves - unit, costs[free] / price)
    return (moves, multipliers, costs) if residual <= LARGEST_RESIDUAL and (values >= 0).all() else None


class _Piece:
    """The demands at which one set of limits holds. Its table has the results, then all that has bounds to keep."""

    def __init__(self, clearing: Clearing, supplied: Floats, slopes: tuple[Floats, Floats, Floats]) -> None:
        state, active, variables = clearing.state, clearing.active, clearing.state.variables
        (moves, multipliers, costs), segments = slopes, len(clearing.fills)
        self._clearing, self._by_bus = clearing, price_rows(state, active.binding)
        status, slack = np.concatenate([active.segments, active.others]), active.lines == 0
        free, held = status == 0, (status != 0) & (variables.lower < variables.upper)
        flows = state.network.transfers(np.array([variables.injections(move, len(supplied)) for move in moves.T]).T)
        line_prices = multipliers[len(multipliers) - len(active.binding) :]
        signs = -np.concatenate([status[held], active.lines[~slack]])
        parts = [
            (clearing.quantities, state.curves.totals(moves[:segments])),
            (clearing.prices, self._by_bus.T @ multipliers),
            (clearing.others, moves[segments:]),
            (clearing.flows - state.network.transfers(supplied), flows),
            (clearing.solution.x[free], moves[free]),
            (
                signs * np.concatenate([clearing.reduced_costs[held], clearing.line_prices[~slack]]),
                signs[:, None] * np.vstack([costs[held], line_prices]),
            ),
        ]
        self._values, self._slopes = (np.concatenate(column) for column in zip(*parts, strict=True))
        self._ends, self._asked = np.cumsum([len(values) for values, _ in parts]).tolist(), self._by_bus @ supplied
        room, firmness = CLEAR_OF * clearing.size, CLEAR_OF * (max_abs(clearing.prices) or 1.0)
        low, high = np.where(slack, state.flow_range, [[-np.inf], [np.inf]])
        self._low = np.concatenate([low + room, variables.lower[free] + room, np.full(len(signs), firmness)])
        self._high = np.concatenate([high - room, variables.upper[free] - room, np.full(len(signs), np.inf)])

    def at(self, supplied: Floats, flows: Floats) -> Dispatch | None:
        """`flows` are those that the chasers' injections cause."""
        values = self._values + self._slopes.dot(self._asked - self._by_bus.dot(supplied))
        quantities, prices, others = self._ends[:3]
        bounded = values[others:]
        bounded[: len(flows)] += flows
        if not ((self._low < bounded) & (bounded < self._high)).all():
            return None
        return Dispatch(values[:quantities], values[quantities:prices], values[prices:others], self._clearing)
