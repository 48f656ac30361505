"""Tables as CSV or xlsx. Names stay text in both."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from equilibrium import CaseError
from equilibrium.io.tables.workbook import SHEET_COLUMNS, SHEET_ROWS

_FORMULA = ("=", "+", "-", "@", "\t", "\r")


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

    built = {}
    for name, table in tables.items():  # each is built as it is read, so the rest need not be
        if len(table) >= SHEET_ROWS or table.shape[1] > SHEET_COLUMNS:
            raise CaseError(f"the table '{name}' is larger than a worksheet can be; write it as CSV")
        built[name] = table
    book = Workbook(write_only=True)

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, float) and not np.isfinite(value):
            return None if np.isnan(value) else str(value)
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", value))
        text.data_type = "s"
        return text

    for name, table in built.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for column, heading in enumerate(table.columns, 1):
            sheet.column_dimensions[get_column_letter(column)].width = max(len(str(heading)) + 2, 14)
        for row in [table.columns, *table.itertuples(index=False)]:
            sheet.append([cell(sheet, value) for value in row])
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
