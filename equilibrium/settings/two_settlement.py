"""Settings of the two-settlement model."""

from pydantic import Field

from equilibrium.fields import NonNegative, Number
from equilibrium.records import Record


class TwoSettlementSettings(Record):
    """Part of `[market]`."""

    spot_cap: Number | None = Field(None, description="Cap on spot prices, $/MWh.")
    forward_cap: Number | None = Field(None, description="Cap on forward prices, $/MWh.")
    max_position: NonNegative = Field(1.0, description="Largest forward position, as a share of capacity.")
