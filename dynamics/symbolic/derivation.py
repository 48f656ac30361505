"""The whole of T·Ṗ = C·P + D for a small market, in symbols or in exact numbers."""

from dataclasses import dataclass
from functools import cached_property

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from dynamics.symbolic.notation import Notation
from dynamics.symbolic.sides import sides_of
from equilibrium import CaseError, Equilibrium, OperatingPoint
from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.solvers.rank import independent

MOST_IN_SYMBOLS = 10
MOST_IN_NUMBERS = 40


@dataclass(frozen=True, eq=False, repr=False)
class Derivation:
    """The price-chasing equations around one point, as SymPy objects."""

    point: OperatingPoint
    """The `OperatingPoint` that they hold around."""
    T: sp.Matrix
    """The matrix of inertias."""
    C: sp.Matrix
    """How the marginal profits change with P."""
    D: sp.Matrix
    """Their constant terms."""
    P: sp.Matrix
    """The real-time quantities (output less forward position) of the free participants who chase.

    One has been eliminated for each balance and for each binding line.
    """
    notation: Notation

    @property
    def symbols(self) -> dict[str, sp.Symbol]:
        """Each symbol by its name, such as `c_G1`, `tau_D` or `rho_G1`."""
        return {symbol.name: symbol for symbol in [*self.notation.values, *self.notation.unknowns]}

    @property
    def values(self) -> dict[sp.Symbol, sp.Rational]:
        """Each parameter's value at the point, ready for `subs`."""
        return dict(self.notation.values)

    @cached_property
    def rho(self) -> dict[str, sp.Expr]:
        """∂λ/∂P for each free supplier, from everyone else's equilibrium conditions.

        In symbols it is written in terms of the rivals' ρ. Under another conjecture it is that
        conjecture's value, and at a kink the mix that was found.
        """
        notation = self.notation
        found = {}
        for i, name in enumerate(notation.names):
            if notation.is_supplier(i):
                found[name] = self._faced(i) if notation.faces_residual(i) else notation.conjectured(i)
        return found

    def _faced(self, unit: int) -> sp.Expr:
        """Differentiate the rivals' rest conditions and the balance by one unit's output."""
        notation = self.notation
        others = [i for i in range(len(notation.names)) if i not in notation.sisters(unit)]
        push = -notation.constraints.diff(notation.quantities[unit])
        solved = _solve_rest(notation, others, sp.zeros(len(others), 1), push)
        if solved is None:
            return notation.conjectured(unit)
        return sp.Add(
            *(
                notation.price(unit).diff(price) * move
                for price, move in zip(notation.multipliers, solved[1], strict=True)
            )
        )

    @cached_property
    def equilibrium(self) -> dict[sp.Symbol, sp.Expr]:
        """Each row's price and each free participant's real-time quantity, in closed form.

        Empty where the rest point is not unique, as with tied flat costs.
        """
        prices = {price: self.equilibrium_in_prices.get(price) for price in self.notation.multipliers}
        return {unknown: value.xreplace(prices) for unknown, value in self.equilibrium_in_prices.items()}

    @cached_property
    def equilibrium_in_prices(self) -> dict[sp.Symbol, sp.Expr]:
        """The same, with quantities written in terms of the prices where that is shorter."""
        notation = self.notation
        origin = dict.fromkeys(notation.unknowns, 0)
        everyone = list(range(len(notation.names)))
        solved = _solve_rest(notation, everyone, notation.forces.subs(origin), -notation.constraints.subs(origin))
        if solved is None:
            return {}
        prices = dict(zip(notation.multipliers, solved[1], strict=True))
        values = prices | dict(zip(notation.quantities, solved[0], strict=True))
        return {k: sp.factor(v.xreplace(prices)) for k, v in values.items()} if len(everyone) <= 2 else values

    @cached_property
    def eigenvalue(self) -> sp.Expr | None:
        """The eigenvalue, where there is only one and it has inertia."""
        return self.C[0, 0] / self.T[0, 0] if len(self.P) == 1 and self.T[0, 0] != 0 else None

    @cached_property
    def minors(self) -> list[sp.Expr]:
        """The leading principal minors of −C. The market is stable exactly when all are positive."""
        notation = self.notation
        basis, stiffness = _elimination(notation)[0], -notation.forces.jacobian(notation.quantities)
        # Each entry of K stands as one letter, to keep the algebra small.
        letters = {entry: sp.Dummy() for entry in stiffness if entry.free_symbols}
        matrix = basis.T * stiffness.applyfunc(lambda entry: letters.get(entry, entry)) * basis
        back = {letter: entry for entry, letter in letters.items()}
        minors = []
        for size in range(1, len(self.P) + 1):
            exact = DomainMatrix.from_Matrix(matrix[:size, :size].expand())
            minors.append(exact.domain.to_sympy(exact.det()).xreplace(back))
        return minors

    @property
    def stability_condition(self) -> sp.Basic:
        """All the minors are positive. In numbers, this is simply true or false."""
        return sp.And(*(minor > 0 for minor in self.minors))


def derive(market: Equilibrium | OperatingPoint, symbols: bool = False) -> Derivation:
    """Derive the equations around a point, or around an equilibrium's first point."""
    point = market.point_named(None) if isinstance(market, Equilibrium) else market
    clearing = point.description.clearing
    sides = sides_of(clearing, point.description.rest.sides, clearing.marginal_profit)
    active = max(sides, key=lambda side: (len(side.free_segments) - len(side.binding), -_stiffness(clearing, side)))
    count, most = len(active.free_segments), MOST_IN_SYMBOLS if symbols else MOST_IN_NUMBERS
    if count > most:
        raise CaseError(
            f"{count:,} participants are free, and equations are written out for at most "
            f"{MOST_IN_NUMBERS} in numbers or {MOST_IN_SYMBOLS} in symbols; analyse has no such limit"
        )
    notation = Notation(point, active, symbols)
    basis, offset, kept = _elimination(notation)
    states = notation.quantities.extract(kept, [0])
    along = dict(zip(notation.quantities, basis * states + offset, strict=True))
    # Nᵀ removes the prices, since A N = 0.
    drift = basis.T * notation.forces.subs(dict.fromkeys(notation.multipliers, 0)).xreplace(along)
    return Derivation(
        point,
        T=basis.T * sp.diag(*notation.tau) * basis if kept else sp.zeros(0, 0),
        C=drift.jacobian(states).expand() if kept else sp.zeros(0, 0),
        D=drift.xreplace(dict.fromkeys(states, 0)).expand(),
        P=states,
        notation=notation,
    )


def _stiffness(clearing: Clearing, side: ActiveSet) -> float:
    return float(-clearing.marginal_profit.by_quantity[side.free_segments].sum())


def _elimination(notation: Notation) -> tuple[sp.Matrix, sp.Matrix, list[int]]:
    """N and x₀ with x = N P + x₀, and which participants are in P. The earliest that can be are eliminated."""
    count, chasing = len(notation.names), notation.chasing
    gone = [chasing[i] for i in independent(notation.numeric_rows.T[chasing])]
    kept = [i for i in chasing if i not in gone]
    basis = sp.eye(count).extract(list(range(count)), kept)
    offset = sp.Matrix(count, 1, [0 if i in chasing else notation.schedule(i) for i in range(count)])
    if gone:
        constraints = notation.constraints.extract(independent(notation.numeric_rows[:, gone]).tolist(), [0])
        rows = constraints.jacobian(notation.quantities)
        inverse = rows[:, gone].inv()
        fixed = -inverse * constraints.subs(dict(zip(notation.quantities, offset, strict=True)))
        for row, i in enumerate(gone):
            basis[i, :], offset[i] = -inverse[row, :] * rows.extract(list(range(len(gone))), kept), fixed[row]
    return basis, offset, kept


def _solve_rest(
    notation: Notation, members: list[int], pull: sp.Matrix, gap: sp.Matrix
) -> tuple[sp.Matrix, sp.Matrix] | None:
    """Solve K x − Aᵀμ = pull, A x = gap over some participants; None if that is singular.

    In symbols, each firm's offer curve is solved first, which leaves one equation per row and gives
    the compact sums of the paper; x is then left in terms of the prices.
    """
    if not members:
        return None
    quantities = notation.quantities.extract(members, [0])
    forces = notation.forces.extract(members, [0])
    stiffness, rows = -forces.jacobian(quantities), notation.constraints.jacobian(quantities)
    if rows.rank() < rows.rows:
        return None
    if not notation.symbolic:
        system = sp.Matrix.vstack(stiffness.row_join(-rows.T), rows.row_join(sp.zeros(rows.rows)))
        exact = DomainMatrix.from_Matrix(system.row_join(pull.col_join(gap))).to_field()
        reduced, pivots = exact.rref()
        if pivots != tuple(range(system.rows)):
            return None
        solution = reduced.to_Matrix()[:, -1]
        return solution[: len(members), :], solution[len(members) :, :]
    compliance = sp.zeros(len(members))
    for block in stiffness.connected_components():
        inverse = _inverse(stiffness.extract(block, block))
        for a, i in enumerate(block):
            for b, j in enumerate(block):
                compliance[i, j] = inverse[a, b]
    multipliers = _inverse(rows * compliance * rows.T) * (gap - rows * compliance * pull)
    return compliance * (pull + rows.T * sp.Matrix(notation.multipliers)), multipliers


def _inverse(matrix: sp.Matrix) -> sp.Matrix:
    """The inverse by cofactors, with the entries left as they are written."""
    letters = {entry: sp.Dummy() for entry in matrix if entry != 0}
    plain = matrix.applyfunc(lambda entry: letters.get(entry, entry))
    if matrix.rows > 3:
        inverse = plain.LUsolve(sp.eye(matrix.rows))
    else:
        inverse = plain.adjugate(method="berkowitz") / plain.det(method="berkowitz")
    return inverse.xreplace({letter: entry for entry, letter in letters.items()})
