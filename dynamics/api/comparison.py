"""`compare`, and its result."""

import pandas as pd

from dynamics.api.reported import Reported
from dynamics.api.stability import Stability, analyse
from dynamics.report.content import Content
from dynamics.studies.comparison import SideBySide
from equilibrium import Case, Equilibrium, NoEquilibrium, solve


class Comparison(SideBySide, Reported):
    """Two analyses, `a` and `b`, with a `table` of their measures."""

    a: Stability
    """The first side's `Stability`."""
    b: Stability
    """The second side's."""

    def __repr__(self) -> str:
        return f"<Comparison of {self.a.equilibrium.case.name!r} and {self.b.equilibrium.case.name!r}>"

    @property
    def _cases(self) -> tuple[Case, ...]:
        return self.a.equilibrium.case, self.b.equilibrium.case

    def _content(self) -> Content:
        from dynamics.report.run_sections import comparison_content

        return comparison_content(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"comparison": self.table.reset_index()}


def compare(
    a: Case | Equilibrium | Stability, b: Case | Equilibrium | Stability, *, keep_going: bool = False
) -> Comparison:
    """Set two markets side by side, on price, welfare, speed and margins.

    Args:
        a: A `Case`, an `Equilibrium` or a `Stability`. It is solved and analysed as far as it is not yet.
        b: The other, likewise.
        keep_going: As for `solve`.

    Returns:
        A `Comparison`.
    """
    return Comparison(_analysed(a, "A", keep_going), _analysed(b, "B", keep_going))


def _analysed(side: Case | Equilibrium | Stability, label: str, keep_going: bool) -> Stability:
    try:
        market = solve(side, keep_going=keep_going) if isinstance(side, Case) else side
    except NoEquilibrium as error:
        raise type(error)(f"case {label}: {error}") from None
    return market if isinstance(market, Stability) else analyse(market)
