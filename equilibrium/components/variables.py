"""What a component brings to the clearing: a named block of variables, with their limits and their rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from equilibrium.case.schema import Changes
from equilibrium.solvers.arrays import Floats, Ints, sums

Terminal = tuple[Ints, Floats]  # for each variable: a bus, and the MW that one unit of the variable injects there


@dataclass(frozen=True, eq=False)
class Variables:
    """lower ≤ x ≤ upper, injecting at the `terminals`, with rows of their own: rows · x = targets."""

    lower: Floats
    upper: Floats
    terminals: Sequence[Terminal]
    rows: sparse.csr_array | None = None
    targets: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def stacked(cls, blocks: Sequence[Self]) -> Self:
        """One block after another. Those with fewer terminals inject nothing at the rest."""
        if len(blocks) == 1:
            return blocks[0]
        terminals = []
        for k in range(max(len(block.terminals) for block in blocks)):
            parts = [
                b.terminals[k] if k < len(b.terminals) else (b.terminals[0][0], 0 * b.terminals[0][1]) for b in blocks
            ]
            buses, factors = map(np.concatenate, zip(*parts, strict=True))
            terminals.append((buses, factors))
        lower, upper, targets = (
            np.concatenate([getattr(b, key) for b in blocks]) for key in ("lower", "upper", "targets")
        )
        if not len(targets):
            return cls(lower, upper, terminals)
        rows = sparse.block_diag([sparse.csr_array((0, len(b.lower))) if b.rows is None else b.rows for b in blocks])
        return cls(lower, upper, terminals, sparse.csr_array(rows), targets)

    def injections(self, x: Floats, buses: int) -> Floats:
        """MW at each bus."""
        return sum((sums(bus, factor * x, buses) for bus, factor in self.terminals), np.zeros(buses))

    def reach(self, areas: Ints) -> Floats:
        """The least MW that these variables could bring to each area, and the most. `areas` labels the buses."""
        reach = np.zeros((2, areas.max() + 1))
        for buses, factors in self.terminals:
            used = factors != 0
            ends = np.sort(factors[used] * np.array([self.lower[used], self.upper[used]]), axis=0)
            reach += [sums(areas[buses[used]], end, reach.shape[1]) for end in ends]
        return reach

    def columns(self, by_bus: Floats) -> Floats:
        """Rows over the buses, as rows over the variables."""
        first, *others = (by_bus.take(bus, axis=-1) * factor for bus, factor in self.terminals)
        return sum(others, first)


@dataclass(frozen=True, eq=False)
class Component:
    """Equipment that the operator runs, such as a link. It takes the price, and has no inertia.

    `profit` is a formula in $/h, which is called with SymPy symbols, and is linear in `q`, the variable.
    `prices` maps each price in it to the bus of each variable, and `parameters` each other argument to its
    values. What a variable injects at a bus follows: it is the derivative of its marginal profit by that bus's price.
    """

    kind: str
    names: tuple[str, ...]
    profit: Callable[..., Any]
    prices: Mapping[str, Ints]
    parameters: Mapping[str, Floats]
    lower: Floats
    upper: Floats
    rows: sparse.csr_array | None = None
    targets: Floats = field(default_factory=lambda: np.zeros(0))

    @cached_property
    def variables(self) -> Variables:
        terminals = list(zip(self.prices.values(), self._marginals[1:], strict=True))
        return Variables(self.lower, self.upper, terminals, self.rows, self.targets)

    @cached_property
    def costs(self) -> Floats:
        """Each variable's marginal cost, $/MWh: its marginal loss at prices of zero."""
        return -self._marginals[0]

    def changed(self, changes: Changes, restore: tuple[str, ...]) -> Self:
        """This component with a scenario's or a shock's new values; itself if none concerns it."""
        return self

    @cached_property
    def _marginals(self) -> list[Floats]:
        if not self.names:
            return [np.zeros(0)] * (1 + len(self.prices))
        terms = _marginal_terms(self.kind, self.profit, tuple(self.prices), tuple(self.parameters))
        return [np.full(len(self.names), term, float) for term in terms(*self.parameters.values())]


@cache
def _marginal_terms(
    kind: str, profit: Callable[..., Any], price_names: tuple[str, ...], parameter_names: tuple[str, ...]
) -> Callable[..., list[Any]]:
    """From the parameters: the marginal profit at prices of zero, and its derivative by each price."""
    import sympy as sp

    q, prices, parameters = sp.Symbol("q"), sp.symbols(price_names), [sp.Symbol(name) for name in parameter_names]
    rate = profit(**{symbol.name: symbol for symbol in (q, *prices, *parameters)}).diff(q)
    terms = [rate.xreplace(dict.fromkeys(prices, sp.Integer(0))), *(rate.diff(price) for price in prices)]
    if unknown := sp.Tuple(*terms).free_symbols - set(parameters):
        raise ValueError(f"the profit of a {kind} should be linear in q and the prices, but {unknown} remains")
    return sp.lambdify(parameters, terms, modules=[{}])
