"""`equations`, and its result."""

from dynamics.api.reported import presented
from dynamics.symbolic.derivation import Derivation, derive
from equilibrium import Equilibrium, OperatingPoint


class Equations(Derivation):
    """The price-chasing equations T dP/dt = C P + D around one point, as SymPy objects. `print` shows them all."""

    def __repr__(self) -> str:
        return f"<Equations at {self.point.name!r}: {len(self.P)} states>"

    def __str__(self) -> str:
        from dynamics.report.formulas import equations_text

        return equations_text(self)

    def _repr_html_(self) -> str:
        from dynamics.report.markup import rendered
        from dynamics.report.mathml import typeset

        return rendered("equations.html", (), groups=typeset(self))

    def to_latex(self) -> str:
        """Return them all as LaTeX."""
        from dynamics.report.formulas import equations_latex

        return equations_latex(self)


def equations(market: Equilibrium | OperatingPoint, symbols: bool = False) -> Equations:
    """Derive a small market's equations of motion, its equilibrium and its condition for stability.

    Args:
        market: An `OperatingPoint`, or an `Equilibrium` for its first point.
        symbols: Keep the parameters as symbols, in place of their values.

    Returns:
        The `Equations`.
    """
    return presented(Equations, derive(market, symbols))
