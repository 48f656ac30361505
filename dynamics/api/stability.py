"""`analyse`, and its result."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import pandas as pd

from dynamics.api.reported import Reported, presented
from dynamics.report.content import Content
from dynamics.report.json import report_data, report_json
from dynamics.report.sections import stability_content
from dynamics.report.tables import StabilityTables
from dynamics.studies.analysis import Analysis, analyse_points
from equilibrium import Case, Equilibrium, OperatingPoint, Pricing
from equilibrium.io.writing import write_text
from equilibrium.runtime.workers import Workers


class Stability(Analysis, Reported):
    """The stability of every point of an equilibrium. `print` gives the full report, and `text` the short one."""

    def __repr__(self) -> str:
        return f"<Stability of {self.equilibrium.case.name!r}: {self.verdict}>"

    @property
    def _cases(self) -> tuple[Case, ...]:
        return (self.equilibrium.case,)

    def _content(self) -> Content:
        return stability_content(self)

    def _tables(self) -> Mapping[str, pd.DataFrame]:
        return self.tables

    @property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """Tidy tables by name, as `to_csv` and `to_xlsx` write them.

        They are `summary`, `buses`, `participants`, `firms`, `lines`, `modes`, `recovery`, `sensitivities`, the market
        model's own, and `notes`.
        """
        return StabilityTables(self)

    @property
    def modes(self) -> pd.DataFrame:
        """Every point's modes, with a `point` column."""
        return self.tables["modes"]

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON report as plain data. See docs/json-report.md."""
        return report_data(self)

    def json_text(self) -> str:
        return report_json(self)

    def to_json(self, path: str | PathLike[str]) -> None:
        """Write the JSON report to the file `path`."""
        write_text(path, self.json_text(), self.equilibrium.case)

    def html_text(self) -> str:
        from dynamics.report.html import report_html

        return report_html(self)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the whole report to `path`, as one page that works offline."""
        write_text(path, self.html_text(), self.equilibrium.case)


def analyse(
    market: Equilibrium | OperatingPoint,
    pricing: Pricing | None = None,
    *,
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Stability:
    """Judge whether a market returns to its equilibrium after a disturbance.

    Args:
        market: An `Equilibrium`, such as `solve` gives, or one `OperatingPoint`.
        pricing: A `Pricing` to judge it under, in place of the case's own. The market need not be solved again.
        jobs: As for `solve`, for the searches for recovery and remedies.
        scheduler: Likewise.
        checkpoint: Likewise.

    Returns:
        A `Stability`. Its margins, recovery and remedies are worked out when they are first read.
    """
    return presented(Stability, analyse_points(market, pricing, Workers(jobs, scheduler, checkpoint)))
