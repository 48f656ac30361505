"""`sweep`, and its result."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynamics.api.reported import Reported, presented
from dynamics.report.content import Content
from dynamics.studies.sweeps import SweepResult, sweep_case
from equilibrium import Case
from equilibrium.runtime.wording import listed
from equilibrium.runtime.workers import Workers

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Sweep(SweepResult, Reported):
    """One row per set of values."""

    def __repr__(self) -> str:
        return f"<Sweep of {self.case.name!r} over {listed(self.paths)}: {len(self.table)} rows>"

    @property
    def _cases(self) -> tuple[Case, ...]:
        return (self.case,)

    def _content(self) -> Content:
        from dynamics.report.run_sections import sweep_content

        return sweep_content(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"sweep": self.table, "boundaries": self.boundaries}

    def plot(self, ax: Any = None, *, column: str | None = None) -> "Figure":
        """The root locus over one value, or the stability map over two; the shock margins, if it has them.

        With the name of a `column` of the table, it plots that instead, as `dynamics.plots.sweep_column` does.
        """
        from dynamics.report.column_plots import sweep_column
        from dynamics.report.recovery_plot import shock_margins
        from dynamics.report.sweep_plots import root_locus, stability_map

        if column is not None:
            return sweep_column(self, ax, column)
        if "recovery" in self.table:
            return shock_margins(self, ax)
        return (root_locus if len(self.paths) == 1 else stability_map)(self, ax)


def sweep(
    case: Case,
    vary: Mapping[str, Iterable[float]],
    *,
    recovery: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Sweep:
    """Analyse a case at every combination of one or two values.

    Args:
        case: A `Case`.
        vary: One or two paths, each with its values. Paths are as for `--set`; one that ends in `*` multiplies.
        recovery: Also find each row's recovery and shock margin. Setting `pricing.withstand` does the same.
        jobs: As for `solve`.
        scheduler: As for `solve`.
        checkpoint: As for `solve`.

    Returns:
        A `Sweep`.
    """
    return presented(Sweep, sweep_case(case, vary, recovery, Workers(jobs, scheduler, checkpoint)))
