"""The kinds of value that a case holds."""

import unicodedata
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from equilibrium.case.expressions import expression_text


def tidy_name(value: Any) -> Any:
    """A bus may be written 1 or 1.0 as well as "1". Spaces around a name, and how accents are coded, don't count."""
    if isinstance(value, str):
        return value.strip() if value.isascii() else unicodedata.normalize("NFC", value).strip().strip("\u200b\ufeff")
    whole = isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e18 and value % 1 == 0
    return str(int(value)) if whole else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _unlimited(value: Any) -> Any:
    return None if value == float("inf") else _number(value)


def _as_text(value: Any) -> Any:
    """A number or a SymPy expression is kept as text, so that a case stays plain data."""
    if hasattr(value, "free_symbols"):
        return expression_text(value)
    return str(value).strip() if isinstance(value, str | int | float) and not isinstance(value, bool) else value


Expression = Annotated[str, BeforeValidator(_as_text)]
Name = Annotated[str, Field(min_length=1), BeforeValidator(tidy_name)]
Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e15, le=1e15), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Inertia = NonNegative  # zero responds at once
Share = Annotated[Number, Field(ge=0, le=1)]
Maximum = Annotated[Number | None, BeforeValidator(_unlimited)]
Limit = Annotated[NonNegative | None, BeforeValidator(_unlimited)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_number)]
