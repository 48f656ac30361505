"""What every result shares: its readable report, and its tables as CSV or xlsx. Names stay text in both."""

import io
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from dynamics.report.files import write_bytes, write_text
from equilibrium import Case, CaseError
from equilibrium.errors import suggest
from equilibrium.readers.workbook import SHEET_COLUMNS, SHEET_ROWS
from equilibrium.section import Section

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True, eq=False)
class Content:
    """A few leading sentences, then sections."""

    lead: list[str]
    sections: Iterable[Section]


class Reported(ABC):
    @property
    @abstractmethod
    def _cases(self) -> tuple[Case, ...]:
        """The cases whose files must not be overwritten."""

    @abstractmethod
    def _content(self) -> Content: ...

    @abstractmethod
    def _tables(self) -> Mapping[str, pd.DataFrame]:
        """Tables whose index means nothing, the main one first."""

    def __str__(self) -> str:
        from dynamics.report.text import plain_text

        return plain_text(self._content())

    def _repr_html_(self) -> str:
        from dynamics.report.markup import fragment

        return fragment(self._content())

    def _csv(self, table: str | None = None) -> str:
        tables = self._tables()
        if table is not None and table not in tables:
            raise CaseError(f"there is no table '{table}'{suggest(table, tables)}")
        return csv_text(tables[table or next(iter(tables))])

    def to_csv(self, path: str | PathLike[str], table: str | None = None) -> None:
        """Write the main table, or the one named."""
        write_text(path, self._csv(table), *self._cases)

    def to_xlsx(self, path: str | PathLike[str]) -> None:
        """Write every table, one to a sheet."""
        write_bytes(path, workbook(self._tables()), *self._cases)


def csv_text(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""

    def guarded(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA) else value

    table = table.rename(columns=guarded)
    if all(kind.kind == "f" for kind in table.dtypes) and not table.isna().any().any():  # several times quicker
        row = ",".join(["%.12g"] * table.shape[1]) + "\n"
        return table.head(0).to_csv(index=False, lineterminator="\n") + "".join(
            row % tuple(r) for r in table.to_numpy().tolist()
        )
    table = table.apply(lambda column: column if column.dtype.kind in "fib" else column.map(guarded))
    return table.to_csv(index=False, lineterminator="\n", float_format="%.12g")


def workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    tables = dict(tables)
    for name, table in tables.items():
        if len(table) >= SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise CaseError(f"the table '{name}' is larger than a worksheet can be; write it as CSV")
    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and not np.isfinite(value):
            return None if np.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", value))
        text.data_type = "s"
        return text

    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, heading in enumerate(table.columns, 1):
            sheet.column_dimensions[get_column_letter(column)].width = max(len(str(heading)) + 2, 14)
        for row in [table.columns, *table.itertuples(index=False)]:
            sheet.append([cell(sheet, value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
