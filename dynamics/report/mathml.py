"""A small market's equations as MathML, which browsers typeset with no script or font to fetch."""

import html
from typing import Any

import sympy as sp
from markupsafe import Markup
from sympy.printing.mathml import MathMLPresentationPrinter

from dynamics.report.formulas import formula_groups
from dynamics.symbolic.derivation import Derivation

_LETTERS = {"tau": "τ", "rho": "ρ", "lambda": "λ", "mu": "μ"}


class _Printer(MathMLPresentationPrinter):
    """Keeps a participant's name as plain text, whatever characters it has. SymPy's own text nodes are not escaped."""

    def _element(self, tag: str, *children: Any) -> Any:
        element = self.dom.createElement(tag)
        for child in children:
            element.appendChild(self.dom.createTextNode(html.escape(child)) if isinstance(child, str) else child)
        return element

    def _print_Symbol(self, symbol: sp.Symbol, style: str = "plain") -> Any:
        letter, _, name = symbol.name.partition("_")
        base = self._element("mi", _LETTERS.get(letter, letter))
        return self._element("msub", base, self._element("mtext", name)) if name else base

    def _print_Float(self, value: sp.Float) -> Any:
        return self._element("mn", f"{float(value):.5g}".replace("-", "−"))

    def markup(self, expression: Any) -> str:
        if isinstance(expression, sp.MatrixBase):
            rows = "".join(
                "<mtr>" + "".join(f"<mtd>{self.markup(cell)}</mtd>" for cell in row) + "</mtr>"
                for row in expression.tolist()
            )
            return f'<mtable style="border-inline: 1.5px solid; border-radius: 7px">{rows}</mtable>'
        return self._print(expression).toxml().replace("<mo>-</mo>", "<mo>−</mo>")


def typeset(equations: Derivation) -> list[tuple[str, list[Markup]]]:
    """Each group's title, and its formulas."""
    printer = _Printer()

    def formula(sides: tuple[Any, Any]) -> Markup:
        body = "<mo>=</mo>".join(printer.markup(side) for side in sides if side is not None)
        return Markup(f'<math displaystyle="true"><mrow>{body}</mrow></math>')

    return [(title, [formula(sides) for sides in formulas]) for title, formulas in formula_groups(equations)]
