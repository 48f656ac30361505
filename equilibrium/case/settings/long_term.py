"""Settings of the long-term model, and the tables that import demand series and exchange curves."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from equilibrium.case.fields import Name, Positive, Share
from equilibrium.case.records import Record

_LEAST_WINDOW = 1e-6  # a narrower one is below the last digit of an exchange's MW


class LongTermSettings(Record):
    """Part of `[market]`."""

    smoothing: Annotated[Share, Field(gt=0)] | None = Field(
        default=None,
        description="`long-term`: the share α of the way to its best quantity that a firm moves. Chosen if unset.",
    )
    offer: Share | dict[Name, Share] = Field(
        default=1.0,
        description="`long-term`: the share θ of its market power that a firm uses. "
        "A number, or a table by firm in which those left out have 1.",
    )
    offer_grid: tuple[Share, ...] = Field(default=(), description="`long-term`: values of θ for the meta-game.")


class Demand(Record):
    """An hourly demand series, folded into six periods a week."""

    file: Name = Field(description="A CSV file, relative to the case file.")
    column: Name | None = Field(
        default=None, description="The heading of the MW. May be left out when only one column has numbers."
    )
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
        default=None, description="Which rows to read. If unset, the matched ones where the file has any."
    )
    period: Annotated[
        Name | None, BeforeValidator(lambda value: f"{value:g}" if isinstance(value, float) else value)
    ] = Field(default=None, description='Its number, or a label such as "H1Q1". Every period if unset.')
    zone: Name | None = Field(
        default=None, description="`MI` for the whole market, or `ES` or `PT` where it split. Every zone if unset."
    )
    window: Annotated[Share, Field(ge=_LEAST_WINDOW)] | None = Field(
        default=None,
        description="Slopes span this share of the cleared volume on either side. "
        "If unset, 0.05, 0.01, 0.02, 0.1 and 0.2 are each a point.",
    )
    unit: Literal["EUR/MWh", "cent/kWh"] | None = Field(
        default=None, description="Of the file's prices. By date if unset."
    )
