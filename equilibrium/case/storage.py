"""The `[[storage]]` table."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from equilibrium.case.fields import Inertia, Name, NonNegative, Number, Positive, Share
from equilibrium.case.records import Record
from equilibrium.case.schema import Participant

Efficiency = Annotated[Share, Field(gt=0)]


class Storage(Record):
    """A battery or a reservoir, which carries energy between the periods of a sequence."""

    name: Name = Field(description="Unique among suppliers, stores and consumers.")
    bus: Name | None = Field(default=None, description="May be left out when there is one bus.")
    power: NonNegative = Field(description="The most that it gives or draws, MW.")
    charge_power: NonNegative | None = Field(default=None, description="The most that it draws, if not `power`, MW.")
    energy: NonNegative | None = Field(default=None, description="The most that it holds, MWh.")
    duration: NonNegative | None = Field(
        default=None, description="Hours at full `power`, in place of `energy`, which then follows it."
    )
    min_level: Number = Field(default=0.0, description="The least that it holds, MWh.")
    initial: Number | None = Field(
        default=None, description="MWh at the start. If unset, the level ends where it began."
    )
    final: Number | None = Field(default=None, description="The least that it holds at the end, MWh.")
    charge_efficiency: Efficiency = Field(default=1.0, description="MWh stored per MWh drawn.")
    discharge_efficiency: Efficiency = Field(default=1.0, description="MWh given per MWh taken from the store.")
    standing_loss: Annotated[Share, Field(lt=1)] = Field(default=0.0, description="Share of the level lost per hour.")
    inflow: Number = Field(default=0.0, description="MW that reach the store, and may be spilled. Negative drains it.")
    cost: Number = Field(default=0.0, description="$/MWh given.")
    charge_cost: Number = Field(default=0.0, description="$/MWh drawn, beside the price.")
    spill_cost: Number = Field(default=0.0, description="$/MWh spilled.")
    holding_cost: Number = Field(default=0.0, description="$/h per MWh held.")
    chases: bool | None = Field(
        default=None, description="Whether it follows the published price. If unset, it does except under `periodic`."
    )
    tau: Inertia | None = Field(default=None, description="Inertia τ, $/MWh per MW/min.")
    ramp: Positive | None = Field(default=None, description="MW/min at a gap of 10 $/MWh; τ = 10/ramp.")
    ramp_limit: NonNegative | None = Field(default=None, description="Fastest change of its net output, MW/min.")

    @property
    def most_drawn(self) -> float:
        return self.power if self.charge_power is None else self.charge_power

    @property
    def most_held(self) -> float:
        """In MWh. It is ∞ only in a faulty row, which is still checked."""
        if self.duration is not None and self.power is not None:
            return self.duration * self.power
        return float("inf") if self.energy is None else self.energy

    @property
    def participant(self) -> "StoreOffer":
        """The store within one period. Its blocks' prices stand in until the stored energy has its value."""
        shared = {key: getattr(self, key) for key in ("name", "bus", "chases", "tau", "ramp", "ramp_limit")}
        drawn, given = self.most_drawn or 0.0, self.power or 0.0  # None in a faulty row, which is still checked
        return StoreOffer.model_construct(**shared, min=-drawn, blocks=((drawn, 0.0), (given, 1.0)))

    def problems(self) -> Iterator[tuple[str, str]]:
        if self.tau is not None and self.ramp is not None:
            yield "ramp", "give one speed, not tau and ramp"
        if self.energy is None and self.duration is None:
            yield "energy", "'energy' is missing; give it in MWh, or else a duration in hours"
        if self.energy is not None and self.duration is not None:
            yield "duration", "give either energy or duration, not both"
        for key in ("min_level", "initial", "final"):
            if (level := getattr(self, key)) is not None and level > self.most_held:
                fix = "lower the one, or raise the other"
                yield key, f"{key} ({level:g} MWh) is above its energy ({self.most_held:g} MWh); {fix}"
        if self.initial is not None and self.initial < min(self.min_level, 0):
            yield "initial", f"initial ({self.initial:g} MWh) is below both zero and its min_level"


class StoreOffer(Participant):
    """A store as a price-taking participant, whose quantity is its net output."""
