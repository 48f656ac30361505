"""What every reader of another tool's grid hands over."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from equilibrium.io.places import Places
from equilibrium.runtime.wording import counted, listed
from equilibrium.solvers.arrays import Floats

Row = dict[str, Any]
NO_LIMIT = 1e9  # MW; stands in where a key must be finite, and is pandapower's own stand-in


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
    unlimited_stores: list[Row] = field(default_factory=list)  # suppliers, in their place if there is no sequence
    scenarios: list[Row] = field(default_factory=list)
    sequence: bool = False  # the scenarios are consecutive periods, unless the case sets `market.sequence`
    period_hours: list[float] = field(default_factory=list)  # in a sequence, where they are not the scenarios' own
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # the cautions that may explain a refusal
    # By (table, name): what makes a row unusable unless it is amended.
    faults: dict[tuple[str, str], str] = field(default_factory=dict)
    places: Places = field(default_factory=Places)

    def note_left_out(self, kind: str, names: list[str]) -> None:
        self.note(kind, names, "Left out of the grid")

    def note(self, kind: str, names: list[str], assumption: str) -> None:
        if names:
            self.notes.append(f"{assumption}: {counted(len(names), kind)} ({listed(names, 4)}).")

    def doubt(self, text: str) -> None:
        """Warn of what looks like a slip in the grid's file."""
        self.cautions.append(text)
        self.doubts.append(text)

    def caution(self, kind: str, names: list[str], consequence: str) -> None:
        """List what cannot be represented."""
        if names:
            self.cautions.append(f"{consequence}: {counted(len(names), kind)} ({listed(names, 4)}).")

    def varying(self, key: str, name: str, values: Floats, usual: float) -> float:
        """Put values that change into the scenarios, and return the one for the case itself."""
        if (values == values[0]).all():
            return float(values[0])
        for scenario, value in zip(self.scenarios, values.tolist(), strict=True):
            scenario.setdefault(key, {})[name] = value
        return float(usual)

    def add_links(self, links: list[tuple[Row, Floats, Floats]]) -> None:
        """Links whose loss and cost are linear in the signed flow, each with its least and greatest flow by scenario.

        Such a link earns its cost in reverse, which a second link gives exactly. It also gains power in reverse, which
        no equipment does.
        """
        gaining, split = [], []
        for row, least, most in links:
            gaining += [row["name"]] * bool(least.min() < 0 and row["efficiency"] < 1)
            if least.min() < 0 and row["cost"] and row["efficiency"] == 1:
                back = {"name": f"{row['name']} reverse", "from": row["to"], "to": row["from"], "cost": -row["cost"]}
                self._add_link(row, np.maximum(least, 0), np.maximum(most, 0))
                self._add_link(row | back, np.maximum(-most, 0), np.maximum(-least, 0))
                split.append(row["name"])
            else:
                self._add_link(row, least, most)
        self.caution(
            "link", gaining, "A reverse flow loses power and pays the cost, where the grid's own tool has it gain"
        )
        self.note("link", split, "A reverse flow earns the cost, as in the grid's own tool, so it has a second link")

    def _add_link(self, row: Row, least: Floats, most: Floats) -> None:
        row = row | {"max": self.varying("link_max", row["name"], most + 0.0, most.max())}
        if (least != -most).any() or (least != least[0]).any():
            least = np.where(least == -np.inf, -NO_LIMIT, least) + 0.0
            row["min"] = self.varying("link_min", row["name"], least, least.min())
        self.links.append(row)

    def floor(self, limits: list[float]) -> float:
        """A stand-in for a minimum of −∞: a power of ten beyond all loads and finite `limits` together."""
        sizes = [*limits, *(bus[key] for bus in self.buses for key in ("load", "shunt") if key in bus)]
        return -(10.0 ** math.ceil(math.log10(1 + 2 * sum(abs(size) for size in sizes if abs(size) < NO_LIMIT))))

    def note_floor(self, names: list[str], floor: float) -> None:
        if names:
            self.notes.append(
                f"The grid sets no minimum for {listed(names, 4)}: assumed {floor:,.0f} MW, which is beyond all its "
                "loads and stated capacities together."
            )
