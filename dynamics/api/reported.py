"""What every public result shares: its readable report, and its tables as files."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd

from dynamics.report.content import Content
from dynamics.report.exports import csv_text, workbook
from equilibrium import Case, CaseError
from equilibrium.io.writing import write_bytes, write_text
from equilibrium.runtime.wording import suggest

T = TypeVar("T")


def presented(kind: type[T], result: Any) -> T:
    """A result as `kind`, the public subclass that adds its reports."""
    return kind(**{field.name: getattr(result, field.name) for field in fields(result)})


class Reported(ABC):
    @property
    @abstractmethod
    def _cases(self) -> tuple[Case | Path, ...]:
        """The inputs, whose files must not be overwritten."""

    @abstractmethod
    def _content(self) -> Content: ...

    @abstractmethod
    def _tables(self) -> Mapping[str, pd.DataFrame]:
        """Tables whose index means nothing, the main one first."""

    def __str__(self) -> str:
        from dynamics.report.text import full_text

        return full_text(self._content(), width=None)

    def text(self, full: bool = False) -> str:
        """Return what the command prints: one screen, or with `full` everything."""
        from dynamics.report.screen import short_text
        from dynamics.report.text import full_text

        return (full_text if full else short_text)(self._content())

    def _repr_html_(self) -> str:
        from dynamics.report.markup import fragment

        return fragment(self._content())

    def csv_text(self, table: str | None = None) -> str:
        tables = self._tables()
        if table is not None and table not in tables:
            raise CaseError(f"there is no table '{table}'{suggest(table, tables)}")
        return csv_text(tables[table or next(iter(tables))])

    def xlsx_bytes(self) -> bytes:
        return workbook(self._tables())

    def to_csv(self, path: str | PathLike[str], table: str | None = None) -> None:
        """Write the main table, or the one named `table`, to the file `path`."""
        write_text(path, self.csv_text(table), *self._cases)

    def to_xlsx(self, path: str | PathLike[str]) -> None:
        """Write every table to the workbook `path`, one to a sheet."""
        write_bytes(path, self.xlsx_bytes(), *self._cases)
