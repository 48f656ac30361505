"""The DC network: islands, flows and power transfer distribution factors (PTDFs)."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from equilibrium.case.market_case import Case
from equilibrium.runtime.errors import CaseError
from equilibrium.solvers.arrays import Bools, Floats, Ints, columns
from equilibrium.solvers.rank import null_rows

REMEMBERED = 16
PTDFS_AT_ONCE = 16  # few enough to stay in the processor's cache
NEGLIGIBLE_PTDF = 1e-13  # the factorisation's rounding, which would couple a line to buses that cannot load it


@dataclass(frozen=True, eq=False)
class Network:
    """Buses and lines, with flow = susceptance · (angle difference − shift).

    Angles are in radians times the MVA base, so that flows come out in MW. A line out of service
    keeps its place and has no susceptance.
    """

    buses: tuple[str, ...]
    lines: tuple[str, ...]
    ends: Ints
    rated_susceptance: Floats
    shift: Floats
    angle_range: Floats
    in_service: Bools
    copper_plate: bool
    _ptdf: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)
    _recent: dict[tuple[Any, ...], Any] = field(default_factory=dict, init=False, repr=False)
    _variants: dict[bytes, "Network"] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, case: Case) -> "Network":
        index = {bus.name: i for i, bus in enumerate(case.buses)}
        lines = () if case.market.copper_plate else case.lines
        per_degree = np.pi / 180 * case.market.base_mva
        reactance, tap, shift, *angles = columns(lines, "reactance", "tap", "shift", "angle_min", "angle_max")
        ends = [[index[line.from_bus] for line in lines], [index[line.to_bus] for line in lines]]
        return cls(
            buses=tuple(index),
            lines=tuple(line.name for line in lines),
            ends=np.array(ends, int).T.copy(),
            rated_susceptance=1 / (reactance * tap),
            shift=per_degree * shift,
            angle_range=per_degree * np.where(np.isnan(angles), [[-np.inf], [np.inf]], angles).T,
            in_service=np.ones(len(lines), bool),
            copper_plate=case.market.copper_plate,
        )

    def __getstate__(self) -> dict[str, Any]:
        """SuperLU factors cannot be pickled, and rows are large; both are made again when needed."""
        return {key: value for key, value in self.__dict__.items() if key != "_factors"} | {"_ptdf": {}, "_recent": {}}

    def switched(self, in_service: Bools) -> "Network":
        """This network with other lines in service. Equal outages share one factorisation."""
        if np.array_equal(in_service, self.in_service):
            return self
        key = in_service.tobytes()
        if key not in self._variants:
            self._variants[key] = replace(self, in_service=in_service)
        return self._variants[key]

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.buses)}

    @cached_property
    def line_index(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.lines)}

    @cached_property
    def susceptance(self) -> Floats:
        return self.rated_susceptance * self.in_service

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Lines by buses: +1 at `from`, −1 at `to`."""
        count = len(self.lines)
        entries = np.tile([1.0, -1.0], count), (np.repeat(np.arange(count), 2), self.ends.ravel())
        return sparse.csr_array(entries, shape=(count, len(self.buses)))

    @cached_property
    def island(self) -> Ints:
        """Each bus's island, numbered from zero."""
        if self.copper_plate:
            return np.zeros(len(self.buses), int)
        live, count = self.ends[self.in_service], len(self.buses)
        graph = sparse.csr_array((np.ones(len(live)), tuple(live.T)), shape=(count, count))
        return connected_components(graph, directed=False)[1].astype(int)

    def joined(self, pairs: Ints) -> Ints:
        """Each bus's group, numbered from zero, once these pairs of buses join their islands."""
        if not len(pairs):
            return self.island

        def compute() -> Ints:
            graph = sparse.csr_array((np.ones(len(pairs)), tuple(self.island[pairs].T)), shape=(self.islands,) * 2)
            return connected_components(graph, directed=False)[1].astype(int)[self.island]

        return self._remembered(("joined", pairs.tobytes()), compute)

    @cached_property
    def islands(self) -> int:
        return int(self.island.max()) + 1

    @cached_property
    def references(self) -> Ints:
        """The first bus of each island."""
        return np.unique(self.island, return_index=True)[1]

    @cached_property
    def angled(self) -> Ints:
        """The buses whose angle is unknown: all but the first of each island."""
        if self.copper_plate:
            return np.zeros(0, int)
        return np.delete(np.arange(len(self.buses)), self.references)

    @cached_property
    def flow_per_angle(self) -> sparse.csr_array:
        """Lines by `angled` buses."""
        return sparse.csr_array(self.incidence[:, self.angled].multiply(self.susceptance[:, None]))

    @cached_property
    def _factors(self) -> Any:
        laplacian = sparse.csc_array(self.incidence[:, self.angled].T @ self.flow_per_angle)
        try:
            # A grid's factors are too sparse to gain from supernodes, which would make this five times slower.
            return splu(laplacian, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, relax=1, panel_size=1)
        except RuntimeError:
            raise CaseError("the lines' positive and negative reactances cancel, so the flows are undefined") from None

    @cached_property
    def loop_flows(self) -> Floats:
        """The flows that phase shifters drive when nothing is injected."""
        driven = self.susceptance * self.shift
        return self.transfers(self.incidence.T @ driven) - driven

    def transfers(self, injections: Floats) -> Floats:
        """The flows caused by injections at the buses (a vector, or one per column)."""
        if not len(self.angled):
            return np.zeros((len(self.lines), *injections.shape[1:]))
        return self.flow_per_angle @ self._factors.solve(injections[self.angled])

    def flows(self, injections: Floats) -> Floats:
        """The whole flows, for injections that balance."""
        return self.transfers(injections) + self.loop_flows

    def rows(self, lines: Ints) -> Floats:
        """One row per island, then each given line's PTDF, over the buses. The result is shared, and read-only."""
        return self._remembered(("rows", lines.tobytes()), lambda: self._stacked(lines))

    def _stacked(self, lines: Ints) -> Floats:
        rows = np.array([*(self.island == np.arange(self.islands)[:, None]), *self._ptdfs(lines)], float)
        rows.flags.writeable = False
        return rows

    def rows_at(self, lines: Ints, buses: Ints) -> Floats:
        """The same rows over some buses, without the copy over all of them."""
        balance = self.island[buses] == np.arange(self.islands)[:, None]
        return np.array([*balance, *(row.take(buses) for row in self._ptdfs(lines))], float)

    def _ptdfs(self, lines: Ints) -> list[Floats]:
        missing = [line for line in lines.tolist() if line not in self._ptdf]
        factors, angled = (
            np.zeros((len(missing), len(self.buses))),
            slice(1, None) if self.islands == 1 else self.angled,
        )
        if missing and len(self.angled):
            pushes = self.flow_per_angle[missing].tocoo()
            factors[pushes.row, self.angled[pushes.col]] = pushes.data
            for chunk in np.split(factors, range(PTDFS_AT_ONCE, len(missing), PTDFS_AT_ONCE)):
                solved = self._factors.solve(chunk[:, angled].T).T
                solved[np.abs(solved) < NEGLIGIBLE_PTDF] = 0
                chunk[:, angled] = solved
        self._ptdf.update(zip(missing, factors, strict=True))
        return [self._ptdf[line] for line in lines.tolist()]

    def prices(self, by_island: Floats, lines: Ints, by_line: Floats) -> Floats:
        """The rows weighted by their multipliers and added up, without forming them."""
        prices = by_island[self.island]
        if len(lines):
            prices[self.angled] += self._factors.solve(by_line @ self.flow_per_angle[lines])
        return prices

    def shared_rows(self, weights: Floats, lines: Ints, buses: Ints | None = None) -> Floats:
        """The same over some or all buses, with each island's slack shared by `weights`, so that no bus is special."""
        rows, islands = self.rows(lines), self.islands
        shared = rows.copy() if buses is None else rows.take(buses, axis=1)
        shared[islands:] -= rows[islands:] @ (rows[:islands] * weights).T @ shared[:islands]
        return shared

    def dependencies(self, lines: Ints, buses: Ints) -> Floats:
        """The combinations of the islands' and these lines' rows that vanish at all these buses."""
        key = "null", lines.tobytes(), buses.tobytes()
        return self._remembered(key, lambda: null_rows(self.rows(lines).take(buses, axis=1)))

    def _remembered(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        """Scenarios that share an active set share its rows. The least recently used are forgotten."""
        if (value := self._recent.pop(key, None)) is None:
            value = compute()
        self._recent[key] = value
        for stale in list(self._recent)[:-REMEMBERED]:
            self._recent.pop(stale, None)
        return value

    def flow_range(self, limit: Floats) -> tuple[Floats, Floats]:
        """The least and greatest flows that thermal limits and angle limits allow."""
        return self._remembered(("range", limit.tobytes()), lambda: self._flow_range(limit))

    def _flow_range(self, limit: Floats) -> tuple[Floats, Floats]:
        by_angle = np.sort(self.rated_susceptance[:, None] * (self.angle_range - self.shift[:, None]), axis=1)
        return (
            np.where(self.in_service, np.maximum(-limit, by_angle[:, 0]), -np.inf),
            np.where(self.in_service, np.minimum(limit, by_angle[:, 1]), np.inf),
        )
