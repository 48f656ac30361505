"""The `[[crossing]]` table: an exchange's auctions, each as a straight line of sales and one of purchases."""

import math
from typing import Any

from pydantic import Field

from equilibrium.case.fields import Name, Number, Positive
from equilibrium.case.records import Record
from equilibrium.case.schema import Participant

LINES = {"supplier": "supply", "consumer": "demand"}  # how a crossing's keys begin, by the table that they stand for
_SAME_LINE = 1e-12  # relative; a spreadsheet keeps 15 digits


class Crossing(Record):
    """One auction of an exchange, seen through one window. `[exchange]` writes these, and each is a point."""

    name: Name = Field(description="Unique among crossings.")
    date: str = Field(default="", description="The day of delivery.")
    period: str = Field(default="", description="The period's number or label.")
    zone: str = Field(default="", description="The bidding zone.")
    curves: str = Field(default="", description="Which of the exchange's rows were read.")
    window: Positive = Field(description="The reach of the slopes, as a share of the volume.")
    price: Number = Field(description="Where the curves cross, EUR/MWh.")
    volume: Number = Field(description="Where the curves cross, MW.")
    supply_slope: Number = Field(description="Of the sales, EUR/MWh per MW.")
    demand_slope: Number = Field(description="Of the purchases, EUR/MWh per MW.")
    supply_line: tuple[Number, Number] | None = Field(
        default=None, description="The supplier's `[intercept, slope]`, if amended. Through the crossing if unset."
    )
    demand_line: tuple[Number, Number] | None = Field(default=None, description="The same for the consumer.")

    def facts(self) -> dict[str, Any]:
        """What was measured on the steps."""
        return self.model_dump(exclude={"name", "supply_line", "demand_line"})

    def line(self, table: str) -> dict[str, float]:
        """The intercept and the slope of the supplier or the consumer."""
        slope = getattr(self, f"{LINES[table]}_slope")
        line = getattr(self, f"{LINES[table]}_line") or (self.price - slope * self.volume, slope)
        return dict(zip(("intercept", "slope"), line, strict=True))

    def placed(self, participant: Participant) -> Participant:
        """The participant at this crossing. One that has been given blocks, points or a curve keeps them."""
        if participant.slope is None:
            return participant
        return participant.model_copy(update=self.line(type(participant).__name__.lower()))

    def describes(self, participant: Participant) -> bool:
        """Whether the participant is on this crossing's line already."""
        placed = self.placed(participant)
        pairs = (placed.intercept, participant.intercept), (placed.slope, participant.slope)
        return all(math.isclose(ours or 0, theirs or 0, rel_tol=_SAME_LINE) for ours, theirs in pairs)
