"""The kinds of value that a case holds."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field


def _name(value: Any) -> Any:
    """A bus may be written 1 as well as "1"."""
    return str(value) if isinstance(value, int) and not isinstance(value, bool) else value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def _unlimited(value: Any) -> Any:
    return None if value == float("inf") else _number(value)


Name = Annotated[str, Field(min_length=1), BeforeValidator(_name)]
Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e15, le=1e15), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Maximum = Annotated[Number | None, BeforeValidator(_unlimited)]
Limit = Annotated[NonNegative | None, BeforeValidator(_unlimited)]


Count = Annotated[int, Field(ge=0), BeforeValidator(_number)]
