"""Settings of the forward and futures models."""

from typing import Annotated

from pydantic import Field

from equilibrium.case.fields import NonNegative, Number, Positive, Share
from equilibrium.case.records import Record


class ContractSettings(Record):
    """Part of `[market]`."""

    real_time: bool = Field(
        default=False,
        description="`forward`, `futures`: judge stability in a real-time market after the day-ahead one.",
    )
    concern_weight: Share | None = Field(
        default=None,
        description="Share ω of each weight that follows `concern`. If unset, 1 for `forward` and 0.5 for `futures`.",
    )
    trading_days: tuple[NonNegative, ...] = Field(
        default=(), description="`futures`, which needs it: the days of trading, rising, and none after delivery."
    )
    delivery_day: Positive = Field(default=365.0, description="`futures`: the day of delivery.")
    interest: Annotated[Number, Field(gt=-1)] = Field(
        default=0.0, description="`futures`: the yearly interest rate on mark-to-market cash."
    )
    path: str | None = Field(
        default=None,
        description='`futures`: a `u` or a `d` for each move of demand, as in "uuduu". Every path if unset.',
    )
