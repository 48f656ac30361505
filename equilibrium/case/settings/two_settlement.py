"""Settings of the two-settlement model."""

from typing import Annotated

from pydantic import Field

from equilibrium.case.fields import Count, NonNegative, Number
from equilibrium.case.records import Record


class TwoSettlementSettings(Record):
    """Part of `[market]`."""

    spot_cap: Number | None = Field(default=None, description="`two-settlement`: cap on every bus price, $/MWh.")
    forward_cap: Number | None = Field(
        default=None, description="`two-settlement`: cap on each zone's forward price, $/MWh."
    )
    max_position: Annotated[NonNegative, Field(le=1000)] = Field(
        default=1.0,
        description="`two-settlement`: largest position, as a share of the firm's strategic capacity in the zone. "
        "0 gives a single settlement.",
    )
    starts: Annotated[Count, Field(ge=1, le=100)] = Field(
        default=5, description="`two-settlement`: sets of positions from which equilibria and deviations are sought."
    )
