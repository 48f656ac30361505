"""What every reader of another tool's grid hands over."""

import math
from dataclasses import dataclass, field
from typing import Any

from equilibrium.io.places import Places
from equilibrium.runtime.wording import counted, listed

Row = dict[str, Any]


@dataclass
class Imported:
    """A grid as the rows of a case file, not yet validated, so that they can still be amended."""

    base_mva: float
    buses: list[Row] = field(default_factory=list)
    lines: list[Row] = field(default_factory=list)
    links: list[Row] = field(default_factory=list)
    suppliers: list[Row] = field(default_factory=list)
    consumers: list[Row] = field(default_factory=list)
    storage: list[Row] = field(default_factory=list)
    scenarios: list[Row] = field(default_factory=list)
    sequence: bool = False  # the scenarios are consecutive periods, unless the case sets `market.sequence`
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    # By (table, name): what makes a row unusable unless it is amended.
    faults: dict[tuple[str, str], str] = field(default_factory=dict)
    places: Places = field(default_factory=Places)

    def note_left_out(self, kind: str, names: list[str]) -> None:
        if names:
            self.notes.append(f"Left out of the grid: {counted(len(names), kind)} ({listed(names, 4)}).")

    def caution(self, kind: str, names: list[str], consequence: str) -> None:
        """List what cannot be represented."""
        if names:
            self.cautions.append(f"{consequence}: {counted(len(names), kind)} ({listed(names, 4)}).")

    def floor(self, limits: list[float]) -> float:
        """A stand-in for a minimum of −∞: a power of ten beyond all loads and finite `limits` together."""
        sizes = [*limits, *(bus[key] for bus in self.buses for key in ("load", "shunt") if key in bus)]
        return -(10.0 ** math.ceil(math.log10(1 + 2 * sum(abs(size) for size in sizes if abs(size) < 1e9))))

    def note_floor(self, names: list[str], floor: float) -> None:
        if names:
            self.notes.append(
                f"The grid sets no minimum for {listed(names, 4)}: assumed {floor:,.0f} MW, which is beyond all its "
                "loads and stated capacities together."
            )
