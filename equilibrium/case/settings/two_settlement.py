"""Settings of the two-settlement model."""

from typing import Annotated

from pydantic import Field

from equilibrium.case.fields import Count, NonNegative, Number
from equilibrium.case.records import Record


class TwoSettlementSettings(Record):
    """Part of `[market]`."""

    spot_cap: Number | None = Field(default=None, description="Cap on spot prices, $/MWh.")
    forward_cap: Number | None = Field(default=None, description="Cap on forward prices, $/MWh.")
    max_position: Annotated[NonNegative, Field(le=1000)] = Field(
        default=1.0, description="Largest forward position, as a share of capacity."
    )
    starts: Annotated[Count, Field(ge=1, le=100)] = Field(
        default=5, description="Sets of positions from which equilibria and deviations are sought."
    )
