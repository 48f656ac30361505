"""The `[[link]]` table."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from equilibrium.case.fields import Maximum, Name, Number
from equilibrium.case.records import Record


class Link(Record):
    """An HVDC line, or a transfer capacity between zones. The operator chooses its flow."""

    name: Name = Field(description="Unique among lines and links.")
    from_bus: Annotated[Name, Field(alias="from")] = Field(description="Flow is positive out of this bus.")
    to_bus: Annotated[Name, Field(alias="to")] = Field(description="The other end.")
    max: Maximum = Field(default=None, description="Greatest flow, MW sent. Unlimited if unset.")
    min: Number | None = Field(default=None, description="Least flow, MW: 0 for one way only. Minus `max` if unset.")
    efficiency: Number = Field(default=1.0, description="The share of what is sent that arrives, either way.")
    cost: Number = Field(default=0.0, description="$/MWh sent, either way.")

    @property
    def flow_range(self) -> tuple[float, float]:
        """The least and the greatest flow, with the defaults filled in."""
        most = float("inf") if self.max is None else self.max
        return -most if self.min is None else self.min, most

    def problems(self) -> Iterator[tuple[str, str]]:
        least, most = self.flow_range
        if self.from_bus == self.to_bus:
            yield "to", f"both ends are at bus '{self.from_bus}'; correct one, or remove the link"
        if not 0 < self.efficiency <= 1:
            hint = f"; for {self.efficiency:g}%, write {self.efficiency / 100:g}" * (50 <= self.efficiency <= 100)
            yield "efficiency", f"efficiency should be above 0 and at most 1 (got {self.efficiency:g}){hint}"
        if least > most and self.min is None:
            yield "max", f"max ({most:g}) is negative; give a min as well, or swap from and to"
        elif least > most:
            yield "min", f"min ({least:g}) is above max ({most:g}); lower the one, or raise the other"
        if self.cost < 0 and least < 0 < most:
            yield "cost", f"a negative cost ({self.cost:g}) would pay it to run both ways at once; set min = 0"
