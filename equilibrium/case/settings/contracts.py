"""Settings of the forward and futures models."""

from typing import Annotated

from pydantic import Field

from equilibrium.case.fields import NonNegative, Number, Positive, Share
from equilibrium.case.records import Record


class ContractSettings(Record):
    """Part of `[market]`."""

    real_time: bool = Field(default=False, description="Judge stability in a real-time market after the schedule.")
    concern_weight: Share | None = Field(default=None, description="Share of each weight that follows `concern`.")
    trading_days: tuple[NonNegative, ...] = Field(default=(), description="Days on which futures trade.")
    delivery_day: Positive = Field(default=365.0, description="Day of delivery.")
    interest: Annotated[Number, Field(gt=-1)] = Field(default=0.0, description="Yearly interest rate.")
    path: str | None = Field(default=None, description='One demand path, such as "uuduu". Every path if unset.')
