"""One small market in SymPy's terms: its symbols, and each free participant's equation."""

import numpy as np
import sympy as sp

from dynamics.symbolic.linearisation import Linearisation
from equilibrium import OperatingPoint
from equilibrium.clearing.market_clearing import ActiveSet
from equilibrium.components import profits
from equilibrium.solvers.tolerances import TOUCHING

SIMPLE_DENOMINATOR = 100_000  # enough for one over an efficiency of five digits
SAME_RATIO = 1e-13  # relative: the rounding of a few divisions


class Notation:
    """τ Ṗ = forces and 0 = constraints, in the free participants' real-time quantities and the rows' prices.

    Parameters are symbols if `symbolic`, and otherwise rational numbers. PTDFs and links are always numbers.
    """

    def __init__(self, point: OperatingPoint, active: ActiveSet, symbols: bool) -> None:
        self.point, self.symbolic = point, symbols
        self.values: dict[sp.Symbol, sp.Rational] = {}
        clearing, state = point.description.at_rest(), point.description.state
        linear = Linearisation.about(clearing, active)
        self._free, self.names = linear.free, linear.names
        self.chasing = np.flatnonzero(state.participants.chases[linear.free]).tolist()
        self._response = np.array([clearing.response @ np.eye(1, len(state.tau), k)[0] for k in linear.free])
        # The first bus of each island is the reference here, which keeps the PTDFs short.
        by_bus = active.price_directions(state, None, state.participants.bus[linear.free])
        self.numeric_rows = by_bus * state.participants.side[linear.free]
        exact = _ratio if state.components else _exact
        self._factors = [[exact(value) for value in column] for column in by_bus.T]
        self._offsets = [_ratio(value) for value in active.price_offsets(state)[state.participants.bus[linear.free]]]
        self.quantities = sp.Matrix(len(self.names), 1, [sp.Symbol(f"P_{name}", real=True) for name in self.names])
        labels = [_label(name) for name in linear.row_names]
        prices = [
            ("mu" if name.startswith("line") else "lambda") + label
            for name, label in zip(linear.row_names, labels, strict=True)
        ]
        self.multipliers = [sp.Symbol(name, real=True) for name in prices]
        self.tau = [
            self._parameter(f"tau_{name}", tau, positive=True) for name, tau in zip(self.names, linear.tau, strict=True)
        ]
        self.forces = sp.Matrix(len(self.names), 1, [self._force(i, s) for i, s in enumerate(active.free_segments)])

        # What the free participants must supply in real time, net, on each row.
        traded = self.numeric_rows @ (clearing.quantities - state.forward)[linear.free]
        traded[np.abs(traded) < TOUCHING * clearing.size] = 0
        demand = [
            self._parameter(f"L{label}", value) if value else 0 for label, value in zip(labels, traded, strict=True)
        ]
        self.constraints = sp.Matrix(len(demand), 1, demand)
        if demand:
            self.constraints = self.forces.jacobian(self.multipliers).T * self.quantities - self.constraints

    @property
    def unknowns(self) -> list[sp.Symbol]:
        return [*self.quantities, *self.multipliers]

    def price(self, i: int) -> sp.Expr:
        """The price at a free participant's bus."""
        terms = (factor * price for factor, price in zip(self._factors[i], self.multipliers, strict=True))
        return sp.Add(*terms, self._offsets[i])

    def schedule(self, i: int) -> sp.Expr:
        """The real-time quantity at which a free participant stays if it does not chase."""
        k = self._free[i]
        return self._parameter(f"x_{self.names[i]}", self.point.description.clearing.quantities[k]) - self._position(k)

    def is_supplier(self, i: int) -> bool:
        return bool(self._free[i] < self.point.description.state.participants.suppliers)

    def faces_residual(self, i: int) -> bool:
        point = self.point
        return (
            point.conjecture == "residual"
            and point.status == "exact"
            and bool(point.description.state.participants.strategic[self._free[i]])
        )

    def sisters(self, i: int) -> list[int]:
        """The free units that act together with this one, itself included."""
        participants = self.point.description.state.participants
        together = participants.strategic[self._free] & (
            participants.firm[self._free] == participants.firm[self._free[i]]
        )
        return np.flatnonzero(together).tolist()

    def conjectured(self, i: int) -> sp.Expr:
        """A unit's ρ where it does not follow from the rivals' conditions."""
        point, k = self.point, self._free[i]
        state, value = point.description.state, self._response[i, self._free[i]]
        if value and state.participants.strategic[k] and point.conjecture in ("cournot", "nodal-cournot"):
            area = state.participants.bus if point.conjecture == "nodal-cournot" else state.pool[state.participants.bus]
            demand = np.flatnonzero((area == area[k]) & (state.participants.side < 0) & ~state.participants.stepped)
            slopes = state.curves.slope[state.curves.segments_at(point.description.clearing.quantities)[demand]]
            # At a corner of demand, ρ is no formula in the slopes.
            if (slopes < 0).all() and np.isclose(value * (1 / slopes).sum(), 1):
                names = state.participants.named(demand)
                return 1 / sp.Add(*(1 / self._parameter(f"c_{n}", c) for n, c in zip(names, slopes, strict=True)))
        return _exact(value)

    def _parameter(self, name: str, value: float, positive: bool = False) -> sp.Expr:
        symbol = sp.Symbol(name, positive=True) if positive else sp.Symbol(name, real=True)
        self.values[symbol] = _exact(value)
        return symbol if self.symbolic else self.values[symbol]

    def _position(self, k: int) -> sp.Expr:
        state = self.point.description.state
        return (
            self._parameter(f"f_{state.participants.names[k]}", state.forward[k]) if state.forward.any() else sp.S.Zero
        )

    def _quantity(self, k: int) -> sp.Expr:
        """The whole output of any unit: an unknown if it is free, and a parameter if a limit holds it."""
        if k in self._free:
            return self._position(k) + self.quantities[self._free.tolist().index(k)]
        return self._parameter(
            f"x_{self.point.description.state.participants.names[k]}", self.point.description.clearing.quantities[k]
        )

    def _force(self, i: int, segment: int) -> sp.Expr:
        state, k, name = self.point.description.state, self._free[i], self.names[i]
        chase, row = profits.chasing_equation(int(state.participants.side[k])), self._response[i]
        own = (
            self._quantity(k),
            self.price(i),
            self._parameter(f"b_{name}", state.curves.intercept[segment])
            + self._parameter(f"c_{name}", state.curves.slope[segment]) * self._quantity(k),
            self._position(k),
            self._parameter(f"rho_{name}", row[k]) if row[k] or self.faces_residual(i) else sp.S.Zero,
        )
        force = chase.own.xreplace(dict(zip(profits.OWN, own, strict=True)))
        for j in np.flatnonzero(row).tolist():
            if j != k:
                pair = ",".join(state.participants.names[unit] for unit in sorted((k, j)))
                sister = self._parameter(f"rho_{pair}", row[j]), self._quantity(j), self._position(j)
                force += chase.sister.xreplace(dict(zip(profits.SISTER, sister, strict=True)))
        return force


def _label(row: str) -> str:
    """The subscript of a row's symbols: none for a lone balance, else the island's first bus or the line."""
    return "" if row == "balance" else "_" + row.replace("balance at ", "bus ", 1).removeprefix("line ")


def _exact(value: float) -> sp.Rational:
    """The number as it was most likely written: 0.3 is 3/10."""
    return sp.Rational(f"{value:.14g}")


def _ratio(value: float) -> sp.Rational:
    """The same for a quotient of such numbers, as a link's losses give: 1/0.9 is 10/9."""
    simple = sp.Rational(value).limit_denominator(SIMPLE_DENOMINATOR)
    return simple if abs(float(simple) - value) <= SAME_RATIO * abs(value) else _exact(value)
