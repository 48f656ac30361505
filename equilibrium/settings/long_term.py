"""Settings of the long-term model."""

from typing import Annotated

from pydantic import Field

from equilibrium.fields import Name, Share
from equilibrium.records import Record


class LongTermSettings(Record):
    """Part of `[market]`."""

    smoothing: Annotated[Share, Field(gt=0)] | None = Field(None, description="Step α of the iteration.")
    offer: Share | dict[Name, Share] = Field(1.0, description="Offer parameter θ, or a table of it by firm.")
    offer_grid: tuple[Share, ...] = Field((), description="Values of θ for the meta-game.")
