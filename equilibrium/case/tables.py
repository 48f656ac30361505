"""The tables that make up a case, before the checks that span them."""

from collections.abc import Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from equilibrium.case.areas import Area
from equilibrium.case.crossings import Crossing
from equilibrium.case.fields import Name
from equilibrium.case.links import Link
from equilibrium.case.records import Record
from equilibrium.case.schema import Bus, Consumer, Line, Market, Participant, Pricing, Scenario, Shock, Supplier
from equilibrium.case.storage import Storage
from equilibrium.case.wind import Wind

_Frozen = AfterValidator(tuple)


class CaseTables(Record):
    """Every key at the top of a case file. Aliases are within `Annotated`, so that type checkers see Python's names."""

    format: Literal[1] = Field(default=1, description="Version of the case format.")
    name: Name = Field(default="case", description="Shown in reports. The file's name if unset.")
    description: str = Field(default="", description="Free text.")
    notes: tuple[str, ...] = Field(default=(), description="Listed among the report's assumptions.")
    cautions: tuple[str, ...] = Field(default=(), description="Listed among the report's warnings.")
    market: Market = Market()
    pricing: Pricing = Pricing()
    wind: Wind | None = Field(default=None, description="Wind farms, from which scenarios are drawn.")
    buses: Annotated[
        Sequence[Bus],
        _Frozen,
        AfterValidator(lambda rows: rows or (Bus(name="market"),)),
        Field(alias="bus", validate_default=True),
    ] = ()
    lines: Annotated[Sequence[Line], _Frozen, Field(alias="line")] = ()
    links: Annotated[Sequence[Link], _Frozen, Field(alias="link")] = ()
    areas: Annotated[Sequence[Area], _Frozen, Field(alias="area")] = ()
    suppliers: Annotated[Sequence[Supplier], _Frozen, Field(alias="supplier")] = ()
    consumers: Annotated[Sequence[Consumer], _Frozen, Field(alias="consumer")] = ()
    storage: Annotated[Sequence[Storage], _Frozen, Field(alias="storage")] = ()
    scenarios: Annotated[Sequence[Scenario], _Frozen, Field(alias="scenario")] = ()
    shocks: Annotated[Sequence[Shock], _Frozen, Field(alias="shock")] = ()
    crossings: Annotated[Sequence[Crossing], _Frozen, Field(alias="crossing")] = ()

    @property
    def participants(self) -> tuple[Participant, ...]:
        """The suppliers, then the stores, then the consumers."""
        return (*self.suppliers, *(store.participant for store in self.storage), *self.consumers)
