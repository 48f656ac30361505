"""A price law on a network: the law on arrays, and which islands and lines have a copy of it."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp
from sympy.printing.numpy import NumPyPrinter

from dynamics.rules.movers import ACTS_FROM
from dynamics.rules.price_law import IMBALANCE, PriceLaw
from dynamics.symbolic.linearisation import shared_flows
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs, sums
from equilibrium.solvers.tolerances import RANK_TOLERANCE, TOUCHING

DIFFERENCE_STEP = 1e-8  # of an input's scale: about the square root of the rounding error
ACTING_TIME = 60.0  # minutes for which a state is taken to drive another, in judging its scale
LARGEST_SCALE = 1e3  # times the market's size; a state with less effect than that at rest may have more later
SINGULAR = 1e-12  # a singular value this small, relative to the largest, is rounding


@lru_cache(maxsize=32)
def _compiled(symbols: tuple[sp.Symbol, ...], expressions: tuple[sp.Expr, ...]) -> Callable[..., Any]:
    printer = NumPyPrinter({"fully_qualified_modules": False})  # `modules="numpy"` would import all of NumPy
    return sp.lambdify(symbols, list(expressions), modules=[{}], printer=printer, dummify=True, docstring_limit=0)


def _is_linear(expression: sp.Expr, inputs: set[sp.Symbol]) -> bool:
    """Whether it is written as a sum of inputs with constant factors."""
    if expression.is_Mul:
        varying = [factor for factor in expression.args if factor.free_symbols & inputs]
        return len(varying) == 1 and _is_linear(varying[0], inputs)
    if expression.is_Add:
        return all(_is_linear(term, inputs) for term in expression.args)
    return expression in inputs or expression == 0


class LawOnArrays:
    """From the inputs (imbalance, states…) to the outputs (price, supplier signal, rates…), along the first axis."""

    def __init__(self, law: PriceLaw, size: float, price_scale: float) -> None:
        self._expressions = tuple(map(sp.S, (law.price, law.supplier_signal, *law.rates.values())))
        self._function = _compiled((*law.parameters, IMBALANCE, *law.rates), self._expressions)
        self._parameters = tuple(map(np.float64, law.parameters.values()))
        self.in_price = np.array([self._expressions[0].has(state) for state in law.rates], bool)
        self.scales: Floats = np.full(1 + len(law.rates), size)  # of the inputs
        self.is_linear = all(_is_linear(expression, {IMBALANCE, *law.rates}) for expression in self._expressions)
        self._matrix: Floats | None = None  # the fast path of a linear law
        with np.errstate(all="ignore"):
            if self.is_linear:
                self._matrix = self(np.eye(len(self.scales)))
            slopes = self.slopes(np.zeros((len(self.scales), 1)))[:, 1:, 0]
        self.scales[1:] = self._state_scales(np.abs(slopes), size, price_scale)
        # Such a law can hold any price with no imbalance, as an integrator does.
        self.integrates = bool(len(law.rates)) and np.linalg.cond(slopes[2:]) > 1 / SINGULAR

    def __call__(self, inputs: Floats) -> Floats:
        if self._matrix is not None:
            return self._matrix.dot(inputs if inputs.ndim == 2 else inputs.swapaxes(0, 1))
        outputs = np.empty((len(self._expressions), *inputs.shape[1:]))
        for index, value in enumerate(self._function(*self._parameters, *inputs)):
            outputs[index] = value
        return outputs

    def slopes(self, inputs: Floats) -> Floats:
        """Outputs by inputs by rows. These only guide the integrator, so differences do, and they survive a corner."""
        count = len(inputs)
        steps = DIFFERENCE_STEP * np.maximum(self.scales[:, None], np.abs(inputs))
        outputs = self(inputs[:, None] + np.eye(count, count + 1)[:, :, None] * steps[:, None])
        slopes = (outputs[:, :count] - outputs[:, count:]) / steps
        return np.where(np.isfinite(slopes), slopes, 0.0)

    @staticmethod
    def _state_scales(slopes: Floats, size: float, price_scale: float) -> Floats:
        """The value at which each state would move the price by its own scale, at once or through other states."""
        effect = slopes[0] + slopes[1]
        for _ in range(len(effect)):
            effect = np.where(effect > 0, effect, ACTING_TIME * effect @ slopes[2:])
        return np.minimum(
            np.divide(price_scale, effect, out=np.full(len(effect), size), where=effect > 0), LARGEST_SCALE * size
        )


class LawRows:
    """Each island's and each priced line's copy of the law. A row's price is its base plus the law's.

    The bases are the prices at rest. Islands' values are kept by bus, so that they outlast a change of islands.
    A line is priced from the moment that it is overloaded until its price has come back to zero. Its
    states are then dropped, and so is its base, if the law can build a lasting price anew.
    """

    def __init__(self, rest: Clearing, law: LawOnArrays) -> None:
        self._law, self._rest, self._state = law, rest, rest.state
        self.others = rest.others  # the links' variables
        self.demand = rest.state.consumption(rest.quantities)
        self.weights = rest.state.consumption_shares(rest.quantities)
        self._island_base = self._island_means(rest.prices)
        self._island_states: Floats = np.zeros((len(law.in_price), len(rest.prices)))
        self._line_base = np.zeros(len(rest.flows))
        self._line_states = np.zeros((len(law.in_price), len(rest.flows)))
        self.side = np.zeros(len(rest.flows), int)  # +1 if a line is priced for its upper limit, −1 for its lower
        for line in np.flatnonzero(np.abs(rest.line_prices) > SINGULAR * max_abs(rest.prices)).tolist():
            if (twin := self._combination(line)) is None:
                self.side[line], self._line_base[line] = -np.sign(rest.line_prices[line]), rest.line_prices[line]
            else:
                self._line_base[self.lines] += rest.line_prices[line] * twin
        self.has_had_price = self.side != 0

    @property
    def lines(self) -> Ints:
        return np.flatnonzero(self.side)

    @property
    def anchored(self) -> Bools:
        """The lines that keep their row while their price is zero, as the law could not rebuild their base."""
        return (self.side * self._line_base < 0) & (not self._law.integrates)

    @property
    def bases(self) -> Floats:
        line_bases = np.where(self.side * self._line_base < 0, self._line_base, 0.0)
        return np.concatenate([self._island_base[self._state.network.references], line_bases[self.lines]])

    @property
    def states(self) -> Floats:
        """States by rows."""
        return np.hstack([self._island_states[:, self._state.network.references], self._line_states[:, self.lines]])

    def store(self, states: Floats) -> None:
        network = self._state.network
        self._island_states, self._line_states[:, self.lines] = states[:, network.island], states[:, network.islands :]

    def rebase(self, bases: Floats) -> None:
        network = self._state.network
        self._island_base, self._line_base[self.lines] = bases[network.island], bases[network.islands :]

    def change(self, state: MarketState) -> None:
        """After a shock. When islands split or join, what the price reads is averaged, and other states are shared."""
        switched, self._state = state.network is not self._state.network, state
        self.others = state.within_limits(self.others)
        if switched:
            self.demand = state.consumption(self._rest.quantities)
            island, shares = state.network.island, self._island_states * self.weights
            self.weights = state.consumption_shares(self._rest.quantities)
            self._island_base = self._island_means(self._island_base)
            for index, in_price in enumerate(self._law.in_price):
                values = self._island_states[index]
                values[:] = self._island_means(values) if in_price else sums(island, shares[index])[island]
        self.release((self.side != 0) & np.isinf(self._limits(self.side)))

    def release(self, lines: Bools | Ints) -> None:
        self.side[lines], self._line_states[:, lines], self.has_had_price[lines] = 0, 0.0, False
        if self._law.integrates:
            self._line_base[lines] = 0.0

    def flows(self, quantities: Floats) -> Floats:
        return shared_flows(self._state, self.weights, quantities, self.others)

    def imbalances(self, quantities: Floats, flows: Floats) -> Floats:
        """Each island's surplus, then each priced line's flow less its limit."""
        surplus = sums(self._state.network.island, self._state.injections(quantities, self.others))
        return np.concatenate([surplus, (flows - self._limits(self.side))[self.lines]])

    def price_overloads(self, flows: Floats) -> Bools:
        """Give rows to the overloaded lines, worst first. The result marks those that others' rows already cover."""
        state, size = self._state, self._rest.size
        over = flows - np.clip(flows, *state.flow_range)
        reached = active_limits(flows, *state.flow_range, TOUCHING * size)
        overloaded, covered = np.abs(over) > ACTS_FROM * size, np.zeros(len(flows), bool)
        self.release(self.anchored & overloaded & (reached != self.side))
        home = -np.sign(self._line_base).astype(int)
        returning = (self.side == 0) & ~(overloaded & (reached != home)) & np.isfinite(self._limits(home))
        self.side[returning] = home[returning]
        candidates = np.flatnonzero((reached != 0) & (self.side == 0))
        for line in candidates[np.argsort(-np.abs(over[candidates]), kind="stable")]:
            twin, excess = self._combination(line), (flows - self._limits(self.side))[self.lines]
            if twin is not None and abs(twin @ excess - (flows - self._limits(reached))[line]) < TOUCHING * size:
                covered[line] = True
            elif overloaded[line]:
                self.side[line] = reached[line]
        return covered

    def _limits(self, sides: Ints) -> Floats:
        return np.where(sides > 0, self._state.flow_range[1], self._state.flow_range[0])

    def _island_means(self, values: Floats) -> Floats:
        island = self._state.network.island
        return sums(island, self.weights * values)[island]

    def _combination(self, line: int) -> Floats | None:
        """The priced lines' rows that make up this line's, if they do: it then needs no price of its own."""
        network, buses = self._state.network, np.append(self._state.participants.bus, self._state.links.ends)
        if not self.side.any():
            return None
        rows = network.shared_rows(self.weights, np.append(self.lines, line), buses)[network.islands :]
        factors = np.linalg.lstsq(rows[:-1].T, rows[-1])[0]
        return factors if max_abs(factors @ rows[:-1] - rows[-1]) < RANK_TOLERANCE else None
