"""`merger`, and its result."""

from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd

from dynamics.api.reported import Reported, presented
from dynamics.api.stability import Stability
from dynamics.report.content import Content
from dynamics.report.json import spread_json
from dynamics.report.merger import merger_content, merger_data, merger_tables
from dynamics.studies.merger import MergerFigure, MergerStudy, study_merger
from equilibrium import Case
from equilibrium.io.writing import write_text
from equilibrium.runtime.workers import Workers


class Merger(MergerStudy, Reported):
    """Three `figures` for what a merger would do, with a `table` of their measures."""

    def __repr__(self) -> str:
        return f"<Merger of {' and '.join(self.firms)} in {self.case.name!r}>"

    @property
    def _cases(self) -> tuple[Case, ...]:
        return (self.case,)

    def _content(self) -> Content:
        return merger_content(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return merger_tables(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the JSON report as plain data."""
        return merger_data(self)

    def json_text(self) -> str:
        return spread_json(self.to_dict())

    def to_json(self, path: str | PathLike[str]) -> None:
        """Write the JSON report to the file `path`."""
        write_text(path, self.json_text(), self.case)


def merger(
    case: Case,
    *firms: str | Iterable[str],
    jobs: int = 1,
    scheduler: str | None = None,
    checkpoint: str | PathLike[str] | None = None,
) -> Merger:
    """Find what would follow if some firms had one owner. See docs/mergers.md.

    Args:
        case: A `Case`.
        firms: The names of the firms that merge, one by one or as one list.
        jobs: As for `solve`.
        scheduler: As for `solve`.
        checkpoint: As for `solve`.

    Returns:
        A `Merger`.
    """
    if not isinstance(case, Case):
        raise TypeError(f"merger takes a Case, such as load_case gives, not {type(case).__name__}")
    names = [name for given in firms for name in (given if _is_list(given) else [given])]
    if not all(isinstance(name, str) for name in names):
        raise TypeError("merger takes the firms' names, as text")
    study = study_merger(case, list(map(str, names)), Workers(jobs, scheduler, checkpoint))
    return Merger(case, study.acquisition, {name: _with_reports(figure) for name, figure in study.figures.items()})


def _is_list(given: object) -> bool:
    return isinstance(given, Iterable) and not isinstance(given, str)


def _with_reports(figure: MergerFigure) -> MergerFigure:
    before, after = (side and presented(Stability, side) for side in (figure.before, figure.after))
    return replace(figure, before=before, after=after)
