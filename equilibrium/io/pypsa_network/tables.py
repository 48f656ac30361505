"""One of PyPSA's tables, which remembers what was read from it."""

from typing import Any

import numpy as np
import pandas as pd

from equilibrium.io.imported_grid import Imported
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats

ROUNDING = 1e-6  # MW per MW, or MW; a solver's results meet their bounds only this closely


class Table:
    """The active components of one kind. Arrays are by component, and series by component and snapshot."""

    def __init__(self, network: Any, component: Any, grid: Imported) -> None:
        self.component, self.snapshots, self.grid = component, network.snapshots, grid
        self.kind = "".join(f" {c.lower()}" if c.isupper() else c for c in component.name).strip()
        static = component.static
        active = static["active"].to_numpy(bool) if "active" in static else np.ones(len(static), bool)
        self.rows: pd.DataFrame = static[active]
        self.inactive = [str(name) for name in static.index[~active]]
        self.names = [str(name) for name in self.rows.index]
        self.read = {"active"}
        self.curves_read: set[str] = set()

    def named(self, which: Any) -> list[str]:
        return [self.names[i] for i in np.flatnonzero(which)]

    def labels(self, taken: list[str]) -> list[str]:
        """Its names in the case, where several of PyPSA's tables share one set of names."""
        return self.names if set(taken).isdisjoint(self.names) else [f"{self.kind} {name}" for name in self.names]

    def caution(self, which: Any, consequence: str) -> None:
        self.grid.caution(self.kind, self.named(which), consequence)

    def refuse(self, which: Any, cause: str) -> None:
        """`which` is by component, or by component and snapshot."""
        if not np.any(which):
            return
        if np.ndim(which) == 1:
            raise CaseError(f"{self.kind} {listed(self.named(which), 4)}: {cause}")
        places = [(self.names[i], self.snapshots[np.argmax(which[i])]) for i in np.flatnonzero(which.any(axis=1))]
        raise CaseError(*(f"{self.kind} {name}, snapshot {snapshot}: {cause}" for name, snapshot in places))

    def texts(self, key: str) -> list[str]:
        self.read.add(key)
        return [str(value) for value in self.rows[key].fillna("")]

    def flags(self, key: str) -> Bools:
        self.read.add(key)
        return self.rows[key].to_numpy(bool)

    def numbers(self, key: str, absent: float = np.nan) -> Floats:
        """`absent` is the value where the installed PyPSA does not have the attribute."""
        self.read.add(key)
        if key not in self.rows:
            return np.full(len(self.rows), absent)
        values = self.rows[key].to_numpy(float)
        self._refuse_gaps(key, values)
        return values

    def series(self, key: str) -> Floats:
        self.read.add(key)
        values = np.repeat(self.rows[key].to_numpy(float)[:, None], len(self.snapshots), axis=1)
        if (given := self.component.dynamic.get(key)) is not None and given.shape[1]:
            at = self.rows.index.get_indexer(given.columns)
            values[at[at >= 0]] = given.reindex(self.snapshots).to_numpy(float).T[at >= 0]
        self._refuse_gaps(key, values)
        return values

    def steady(self, key: str) -> Floats:
        """An attribute that has one value in a case."""
        values = self.series(key)
        changing = (values != values[:, :1]).any(axis=1)
        self.caution(changing, f"A {key} that changes between snapshots cannot be represented, so its mean is used")
        return np.where(changing, values.mean(axis=1), values[:, 0])

    def curves(self, key: str) -> dict[str, Floats]:
        """By name, the breakpoints of a piecewise attribute, as rows of the share of capacity and the value."""
        self.curves_read.add(key)
        frame = getattr(self.component, "piecewise", {}).get(key, pd.DataFrame())
        names = [] if frame.empty else frame.columns.unique("name")
        return {str(name): frame[name][["p_pu", key]].dropna().to_numpy(float) for name in names}

    def capacity(self, key: str, solved: bool, given: Floats | None = None) -> Floats:
        """The optimised capacity where it is extendable, and else the one given."""
        extendable, optimised = self.flags(f"{key}_extendable"), self.numbers(f"{key}_opt")
        stale = optimised < self.numbers(f"{key}_min") * (1 - ROUNDING) - ROUNDING
        self.refuse(
            extendable & (stale | (not solved)),
            f"an extendable {key} is an investment that has not been solved, which cannot be represented; run "
            f"n.optimize() first, or set {key}_extendable = False",
        )
        self.grid.note(self.kind, self.named(extendable), f"The optimised {key} is held, and earns no capital cost")
        return np.where(extendable, np.maximum(optimised, 0), self.numbers(key) if given is None else given)

    def scaled(self, key: str, capacity: Floats) -> Floats:
        """A series per unit, times a capacity that may be infinite."""
        shares = self.series(key)
        return np.multiply(shares, capacity[:, None], out=np.zeros_like(shares), where=shares != 0)

    def held(self, key: str, least: Floats, most: Floats, limits: str) -> tuple[Floats, Floats]:
        """The bounds, closed on the set point wherever there is one. `limits` names them for a message."""
        point = self.series(key)
        room = ROUNDING * (1 + np.abs(np.where(np.isfinite(point), point, 0)))
        self.refuse(least > most + room, f"the minimum is above the maximum; correct {limits}")
        self.refuse((point < least - room) | (point > most + room), f"{key} is outside what {limits} allow")
        return np.where(np.isnan(point), np.minimum(least, most), point), np.where(np.isnan(point), most, point)

    def operating_range(self, capacity: Floats) -> tuple[Floats, Floats]:
        """Of a generator or a link. A committable one may always be off."""
        least, most = self.scaled("p_min_pu", capacity), self.scaled("p_max_pu", capacity)
        committable = self.flags("committable")
        self.caution(committable, "Commitment cannot be represented, so these have no minimum and no start-up cost")
        least[committable], most[committable] = np.minimum(least[committable], 0), np.maximum(most[committable], 0)
        return self.held("p_set", least, most, "p_nom, p_min_pu and p_max_pu")

    def _refuse_gaps(self, key: str, values: Floats) -> None:
        if not pd.isna(self.component.defaults["default"].get(key, np.nan)):
            self.refuse(np.isnan(values), f"{key} is missing; give a number")
