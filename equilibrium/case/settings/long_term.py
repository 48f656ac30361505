"""Settings of the long-term model, and the tables that import demand series and exchange curves."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from equilibrium.case.fields import Name, Positive, Share
from equilibrium.case.records import Record

_LEAST_WINDOW = 1e-6  # a narrower one is below the last digit of an exchange's MW


class LongTermSettings(Record):
    """Part of `[market]`."""

    smoothing: Annotated[Share, Field(gt=0)] | None = Field(default=None, description="Step α of the iteration.")
    offer: Share | dict[Name, Share] = Field(default=1.0, description="Offer parameter θ, or a table of it by firm.")
    offer_grid: tuple[Share, ...] = Field(default=(), description="Values of θ for the meta-game.")


class Demand(Record):
    """An hourly demand series, folded into six periods a week."""

    file: Name = Field(description="A CSV file, relative to the case file.")
    column: Name | None = Field(default=None, description="The column of MW. May be left out when there is one.")
    start: Literal["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"] | None = Field(
        default=None, description="The first day of a series without times. Monday if unset."
    )
    base: Positive | None = Field(
        default=None,
        description="The MW of the series that the case's demand stands for. All its loads and bids if unset.",
    )


class Exchange(Record):
    """A file of OMIE's aggregate curves to import."""

    file: Name = Field(description="As OMIE publishes it, relative to the case file.")
    curves: Literal["matched", "offered"] | None = Field(
        default=None, description="Which rows to read. The matched ones if unset, where the file has any."
    )
    period: Annotated[
        Name | None, BeforeValidator(lambda value: f"{value:g}" if isinstance(value, float) else value)
    ] = Field(default=None, description='Its number, or a label such as "H1Q1". Every period if unset.')
    zone: Name | None = Field(default=None, description="`MI`, `ES` or `PT`. Every zone if unset.")
    window: Annotated[Share, Field(ge=_LEAST_WINDOW)] | None = Field(
        default=None, description="Slopes span this share of the cleared volume on either side. Five windows if unset."
    )
    unit: Literal["EUR/MWh", "cent/kWh"] | None = Field(
        default=None, description="Of the file's prices. By date if unset."
    )
