"""A small market's equations, as text or as LaTeX."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from dynamics.rules.registry import rule_of
from dynamics.symbolic.derivation import Derivation
from equilibrium.runtime.wording import listed

Formula = tuple[Any, Any]  # left side, and right side or None

_GREEK = {"tau", "rho", "lambda", "mu"}
_LATEX_SPECIAL = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
LEGEND = (
    "P: real-time quantity (whole quantity less forward position f); b, c: intercept and slope; tau: inertia; "
    "lambda, mu: prices of the balance and of full lines; L: net real-time demand; x: a held unit's output."
)


def equations_text(equations: Derivation) -> str:
    lines = [f"T · dP/dt = C · P + D, for {equations.point.case.name} at {equations.point.name}", LEGEND]
    for title, formulas in formula_groups(equations):
        lines += ["", title]
        for left, right in formulas:
            if isinstance(right, sp.MatrixBase):
                cells = [[sp.sstr(cell, full_prec=False) for cell in row] for row in right.tolist()]
                widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
                lines.append(f"  {left} =")
                lines += [f"    [ {'   '.join(map(str.rjust, row, widths))} ]" for row in cells]
            else:
                lines.append(
                    "  " + " = ".join(sp.sstr(side, full_prec=False) for side in (left, right) if side is not None)
                )
    return "\n".join(lines)


def equations_latex(equations: Derivation) -> str:
    """A fragment for a document that loads amsmath."""
    lines = [r"\[ T \dot{P} = C P + D \]"]
    for title, formulas in formula_groups(equations):
        lines += ["", escaped(title)]
        lines += [rf"\[ {' = '.join(_latex(side) for side in formula if side is not None)} \]" for formula in formulas]
    return "\n".join(lines)


def escaped(text: str) -> str:
    """Text that LaTeX prints as it is."""
    return "".join(_LATEX_SPECIAL.get(character, character) for character in text)


def _latex(expression: Any) -> str:
    names = {}
    for symbol in expression.free_symbols:
        letter, _, subscript = symbol.name.partition("_")
        names[symbol] = (
            "\\" * (letter in _GREEK) + letter + (rf"_{{\text{{{escaped(subscript)}}}}}" if subscript else "")
        )
    return sp.latex(expression, symbol_names=names, mat_str="array")


def formula_groups(equations: Derivation) -> Iterator[tuple[str, list[Formula]]]:
    def shown(expression: Any) -> Any:
        """Long fractions become decimals."""
        everything = not equations.notation.symbolic
        return expression.xreplace(
            {n: sp.Float(n, 9 if everything else 6) for n in expression.atoms(sp.Rational) if n.q > 1}
        )

    if len(equations.P):
        yield "Matrices", [(sp.Symbol(name), shown(getattr(equations, name))) for name in "PTCD"]
    else:
        yield "There are no states: the balance and the limits pin every quantity.", []
    people = equations.point.description.state.participants
    if bent := [name for name in equations.notation.names if people.bent[people.index[name]]]:
        yield f"For {listed(bent)}, b and c are those of the curve's tangent at the equilibrium.", []
    rho = equations.point.rho
    if (rho != equations.point.description.clearing.response.diagonal[: len(rho)]).any():
        yield "Market power is part of the offers here, so a supplier's slope stands for c - rho.", []
    elif equations.rho:
        title = "Market power" + (
            " (at a kink, between its one-sided values)" if equations.point.status == "kink" else ""
        )
        yield title, [(sp.Symbol(f"rho_{name}"), shown(value)) for name, value in equations.rho.items()]
    if equations.equilibrium:
        yield "Equilibrium", [(symbol, shown(value)) for symbol, value in equations.equilibrium_in_prices.items()]
    elif len(equations.P):
        yield "The equilibrium is not unique, as C is singular.", []
    if equations.eigenvalue is not None:
        yield "Eigenvalue", [(sp.Symbol("s"), shown(equations.eigenvalue))]
    if len(equations.P):
        title = "Under instant pricing, stable exactly when every leading minor of -C is positive"
        if not equations.notation.symbolic:
            title += ", which holds here" if equations.stability_condition else ", which fails here"
        yield title, [(sp.Gt(shown(minor), 0, evaluate=False), None) for minor in equations.minors]
    rule = rule_of(equations.point.case.pricing, check=False)
    yield from rule.formulas(equations.point.description.clearing, equations.notation.symbolic)
