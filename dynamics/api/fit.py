"""`fit`, and its result."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynamics.api.reported import Reported, presented
from dynamics.report.content import Content
from dynamics.report.fit import fit_content, fit_data
from dynamics.report.json import spread_json
from dynamics.studies.fit.estimates import CLIP, Estimates, estimate
from dynamics.studies.fit.fitted_case import fitted_case
from equilibrium import Case
from equilibrium.io.prices.history import Source, read_history
from equilibrium.io.writing import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit(Estimates, Reported):
    """How much demand responds to the price, how fast, and when the price oscillated.

    Its attributes are the results listed in docs/fit.md#results.
    """

    def __repr__(self) -> str:
        return f"<Fit: response {self.response:.3g} MW per $/MWh{'' if self.responds else ', not shown to be below 0'}>"

    @property
    def _cases(self) -> tuple[Case | Path, ...]:
        return self.history.files

    def _content(self) -> Content:
        return fit_content(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"path": self.path.reset_index(), "episodes": self.episodes}

    def to_case(self, supply: Case | None = None) -> Case:
        """Return a `Case` under `periodic` pricing: the fitted demand with the case `supply`, or estimated offers."""
        return fitted_case(self, supply)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON report as plain data."""
        return fit_data(self)

    def json_text(self) -> str:
        return spread_json(self.to_dict())

    def html_text(self) -> str:
        from dynamics.report.fit_html import fit_html

        return fit_html(self)

    def to_json(self, path: str | PathLike[str]) -> None:
        """Write the JSON report to the file `path`."""
        write_text(path, self.json_text(), *self._cases)

    def to_html(self, path: str | PathLike[str]) -> None:
        """Write the whole report to `path`, as one page that works offline."""
        write_text(path, self.html_text(), *self._cases)

    def plot(self, ax: Any = None) -> "Figure":
        """Draw it as `plots.response_path` does, and return the figure."""
        from dynamics.report.fit_plots import response_path

        return response_path(self, ax)


def fit(
    data: Source | Iterable[Source],
    *,
    region: str | None = None,
    time: str | None = None,
    price: str | None = None,
    demand: str | None = None,
    clip: tuple[float, float] = CLIP,
) -> Fit:
    """Measure how much demand responds to the price, and how fast, from published prices and demand.

    Args:
        data: A CSV file, a workbook or a DataFrame, or a list of them in any order.
        region: The region to use, where the data hold several.
        time: The heading of the times, if it is not recognised.
        price: The same for the prices.
        demand: The same for the demand.
        clip: The lowest and highest price, $/MWh. Prices beyond them are clipped.

    Returns:
        A `Fit`.

    Raises:
        CaseError: If the data cannot be read, or are too few.
    """
    sources = [data] if isinstance(data, str | PathLike | pd.DataFrame) else list(data)
    return presented(Fit, estimate(read_history(sources, region, time, price, demand), clip))
