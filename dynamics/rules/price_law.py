"""A price that follows the imbalance through states of its own, written in SymPy."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import sympy as sp

from dynamics.rules.controller import Controller
from equilibrium.solvers.arrays import Floats, max_abs

IMBALANCE = sp.Symbol("imbalance", real=True)  # a row's A x: supply less demand, MW
ROUNDING = 1e-12  # what constants that should cancel may leave behind, as in log(3 + E) − log(3)
NEARBY = 1e-30  # a step off zero that no law's own scale is finer than


@dataclass(frozen=True, eq=False)
class PriceLaw:
    """Each row of A has its own copy of the states z. All are deviations from the equilibrium:

        ż = rates(z, imbalance),    μ = price(z, imbalance)
        diag(τ) ẋ = marginal profit at the prices Aᵀ μ as published, plus Aᵀ supplier_signal for the suppliers

    μ is published `delay` minutes late. With an `interval` it is sampled that often, and held.
    """

    rates: Mapping[sp.Symbol, sp.Expr]  # per minute
    price: sp.Expr
    supplier_signal: sp.Expr = sp.S.Zero  # heard at once, whatever the delay
    parameters: Mapping[sp.Symbol, float] = field(default_factory=dict)  # each named after its path in `[pricing]`
    delay: float = 0.0
    interval: float | None = None

    @property
    def _expressions(self) -> dict[str, "_Expression"]:
        rates = {f"the rate of {state}": rate for state, rate in self.rates.items()}
        named = rates | {"the price": self.price, "the suppliers' signal": self.supplier_signal}
        variables, parameters = (*self.rates, IMBALANCE), tuple(self.parameters)
        return {label: _compiled(expression, variables, parameters) for label, expression in named.items()}

    @property
    def is_linear(self) -> bool:
        terms = (sp.S(term) for term in (self.price, self.supplier_signal, *self.rates.values()))
        polynomials = (term.as_poly(IMBALANCE, *self.rates) for term in terms)
        return all(polynomial is not None and polynomial.total_degree() <= 1 for polynomial in polynomials)

    def problems(self) -> Iterator[str]:
        """Why the law cannot be linearised around zero."""
        for label, expression in self._expressions.items():
            if problem := expression.problem(list(self.parameters.values())):
                yield f"pricing: {label} {problem}"

    def controller(self, places: list[str]) -> Controller:
        """The law's linear part, with a copy at each place."""
        values = list(self.parameters.values())
        slopes = np.stack([expression.slopes(values) for expression in self._expressions.values()], axis=1)
        by_parameter = {symbol.name: matrix for symbol, matrix in zip(self.parameters, slopes[1:], strict=True)}
        return Controller(slopes[0], [state.name for state in self.rates], places, by_parameter)


class _Expression:
    """One expression and its derivatives, as functions of plain floats."""

    def __init__(self, expression: sp.Expr, variables: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]) -> None:
        self._names = [variable.name for variable in variables]
        gradient = sp.Matrix([expression]).jacobian(variables)
        table = sp.Matrix.vstack(gradient, *(gradient.diff(parameter) for parameter in parameters))
        # abs, min and max leave signs in a derivative. Where one's argument is zero, its value is left open.
        table = table.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        table = table.replace(sp.Heaviside, lambda argument, *_: (1 + sp.sign(argument)) / 2)
        self._ties = {sign: sp.Dummy() for sign in sorted(table.atoms(sp.sign), key=str)}
        table = table.xreplace({sign: sp.Function("side")(*sign.args, tie) for sign, tie in self._ties.items()})

        def function(body: object) -> Callable:
            modules = [{"side": lambda value, tie: np.sign(value) or tie}, "math"]
            return sp.lambdify([variables, parameters, list(self._ties.values())], body, modules, dummify=True)

        self._value, self._table = function(expression), function(table.tolist())

    def _at(self, function: Callable, point: Floats, parameters: list[float], ties: Floats | None = None) -> Floats:
        """NaN where it is not a real number."""
        ties = np.zeros(len(self._ties)) if ties is None else ties
        try:
            return np.array(function(point.tolist(), parameters, ties.tolist()), float)
        except (ArithmeticError, ValueError, TypeError):
            return np.full((1, 1), np.nan)

    def slopes(self, parameters: list[float]) -> Floats:
        """The gradient at zero, and below it the gradient's derivative by each parameter."""
        return self._at(self._table, np.zeros(len(self._names)), parameters)

    def problem(self, parameters: list[float]) -> str | None:
        zero, where = np.zeros(len(self._names)), "at the equilibrium, where the states and the imbalance are zero"
        if not np.isfinite(value := self._at(self._value, zero, parameters).item()):
            return f"is not defined {where}"
        if abs(value) > ROUNDING:
            return f"is {value:g} {where}, so the rule is not at rest there; write it in deviations, so that it is 0"
        slopes = self.slopes(parameters)
        unrelated = 1 / (np.pi + np.arange(len(self._ties)))  # no two of them cancel by chance
        sided = self._at(self._table, zero, parameters, unrelated)[0]
        smooth = np.isfinite(slopes).all() and max_abs(sided - slopes[0]) <= ROUNDING * max_abs(sided)
        steps = NEARBY * np.vstack([np.eye(len(zero)), -np.eye(len(zero))])
        if not smooth or not all(np.isfinite(self._at(self._value, step, parameters)) for step in steps):
            return (
                f"has no derivative {where}, so stability cannot be judged there; "
                "round the corner off, as tanh does, or move it away from zero"
            )
        return None


_compiled = lru_cache(maxsize=1024)(_Expression)
