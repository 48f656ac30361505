"""The control areas around one equilibrium: their figures, the ties between them, and their equations as matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from dynamics.rules.balancing.equations import (
    ANGLE,
    BENDS,
    EXPORT,
    FIGURES,
    FREQUENCY,
    INTEGRAL,
    OUTPUTS,
    REFERENCE,
    STATE_NAMES,
    STATES,
    SURPLUS,
    VARIABLES,
    coefficients,
)
from dynamics.rules.balancing.typical import figures_of
from dynamics.rules.controller import Controller
from equilibrium import Area, CaseError
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.grid.network import Network
from equilibrium.solvers.arrays import Bools, Complexes, Floats, Ints, sums
from equilibrium.solvers.tolerances import TOUCHING

SLOPES = ("reserve_slope", "frequency_price")
_STUDIED = (*SLOPES, "agc_gain", "agc_s", "reserve_s", "kinetic_energy", "governor_s", "turbine_s")  # in sensitivities
_LEAST_SIZE = 1.0  # MW, of a grid in which nothing is made or used


@dataclass(frozen=True, eq=False)
class AreaController(Controller):
    """One copy for all the areas, whose states each have a place of their own."""

    labels: tuple[tuple[str, str], ...] = ()

    @property
    def state_labels(self) -> list[tuple[str, str]]:
        return list(self.labels)

    @property
    def price_state(self) -> None:
        return None


@dataclass(frozen=True, eq=False)
class PowerSystem:
    """An area that lies in several islands is one area here for each, with its share of the figures.

    Vectors over states or variables hold each of `equations` for all the areas in turn.
    """

    names: tuple[str, ...]
    records: tuple[Area, ...]
    shares: Floats  # of its record
    members: Floats  # areas by buses: 1 where the bus is in the area
    weights: Floats  # the same, spread by consumption
    network: Network
    base_mva: float
    figures: Mapping[str, Floats]

    @classmethod
    def of(cls, rest: Clearing, frequency: float) -> Self:
        state, table = rest.state, rest.state.areas
        network, people, count = state.network, state.participants, len(state.load)
        if network.copper_plate and len(table.given) > 1:
            raise CaseError(
                "market, copper_plate: the balancing rule needs the lines that tie the areas together; "
                "unset copper_plate, or keep one area"
            )
        area = np.array(table.of_bus if len(table.areas) > 1 and not network.copper_plate else [0] * count)
        parts, part = np.unique(area * network.islands + network.island, return_inverse=True)
        used = state.consumption(rest.quantities)
        made = sums(people.bus, np.where(people.side > 0, np.abs(rest.quantities), 0.0), count) + state.wind
        sizes = np.maximum(sums(part, used), sums(part, made + np.maximum(-state.load, 0)))
        owner, island = np.divmod(parts, network.islands)
        # An area with nothing in it is a mere junction of the grid, unless the case gives it rotating masses.
        totals, sized = sums(owner, sizes)[owner], np.array([bool(table.areas[i].kinetic_energy) for i in owner])
        leads = np.diff(owner, prepend=-1) > 0
        live = (sizes > TOUCHING * rest.size) | (leads & sized & (totals <= TOUCHING * rest.size))
        live[0] |= not live.any()
        kept, sizes = np.flatnonzero(live), np.where(sizes > TOUCHING * rest.size, sizes, _LEAST_SIZE)[live]
        owner, island = owner[live], island[live]
        shares, members = sizes / sums(owner, sizes)[owner], 1.0 * (part == kept[:, None])
        weights = np.where((members @ used > 0)[:, None], members * used, members)
        for junction in np.flatnonzero(~members.any(axis=0) & np.isin(network.island, island)):
            members[(island == network.island[junction]).argmax(), junction] = 1
        records = tuple(table.areas[i] for i in owner)
        names = tuple(
            record.name if share == 1 else f"{record.name} at {network.buses[row.argmax()]}"
            for record, share, row in zip(records, shares, members, strict=True)
        )
        rows = [figures_of(*each, frequency) for each in zip(records, sizes, shares, strict=True)]
        figures = {key: np.array([row[key] for row in rows]) for key in FIGURES}
        weights /= weights.sum(axis=1, keepdims=True)
        return cls(names, records, shares, members, weights, network, table.base_mva, figures)

    @property
    def count(self) -> int:
        return len(self.names)

    def with_figures(self, **figures: Floats) -> Self:
        changed = replace(self, figures={**self.figures, **figures})
        vars(changed).update(island=self.island, ties=self.ties)
        return changed

    @cached_property
    def secondary(self) -> Bools:
        return np.array([record.has_secondary for record in self.records])

    @property
    def priced(self) -> Bools:
        """Where the price answers small signals."""
        return (self.figures["reserve_slope"] > 0) | (self.figures["frequency_price"] > 0)

    # The ties

    @cached_property
    def island(self) -> Ints:
        return self.network.island[self.weights.argmax(axis=1)]

    @cached_property
    def _together(self) -> Bools:
        return self.island == self.island[:, None]

    @cached_property
    def _exchanges(self) -> Floats:
        """Lines by areas: the flows of W Π, where each area gives 1 MW less its island's mean."""
        centred = np.eye(self.count) - self._together / self._together.sum(axis=1)
        return self.network.transfers(self.weights.T @ centred)

    def angles(self, flows: Floats) -> Floats:
        """Π Wᵀ B⁺ p in radians, from the flows that injections p cause; one column for each."""
        susceptance = self.network.susceptance * self.base_mva
        reactance = np.divide(1, susceptance, out=np.zeros(len(susceptance)), where=susceptance != 0)
        return (self._exchanges.T * reactance) @ flows

    @cached_property
    def ties(self) -> Floats:
        """S = pinv(Π Wᵀ B⁺ W Π), MW/rad. Its null space is known, so no rank has to be guessed."""
        reach, mean = self.angles(self._exchanges), self._together / self._together.sum(axis=1)
        scale = np.abs(reach).max() or 1.0
        return (np.linalg.inv(reach / scale + mean) - mean) / scale

    # The equations

    def matrix(self, by: str | None = None, area: Floats | None = None) -> Floats:
        """The `OUTPUTS`, from the states, the surpluses, any export beyond S θ, and the `BENDS`.

        With `by`, its derivative by that figure, weighted by `area`.
        """
        table, each = coefficients(self.figures, by) * (1 if area is None else area), np.eye(self.count)
        blocks = np.einsum("ova,ab->oavb", table, each)
        state, variable = STATES.index, VARIABLES.index
        first = each[self._together.argmax(axis=1)]
        blocks[:, :, state(ANGLE)] += blocks[:, :, variable(EXPORT)] @ self.ties
        blocks[:, :, state(FREQUENCY)] += blocks[:, :, variable(REFERENCE)] @ first
        blocks[np.array([*self._exists, *[np.ones(self.count, bool)] * 2, self.secondary]) == 0] = 0
        inputs = [variable(symbol) for symbol in (*STATES, SURPLUS, EXPORT, *BENDS)]
        return blocks[:, :, inputs].reshape(len(OUTPUTS) * self.count, -1)

    @cached_property
    def _exists(self) -> Bools:
        """States by areas. The others stay at zero."""
        everywhere, governs = np.ones(self.count, bool), self.figures["primary"] > 0
        return np.array([everywhere, governs, governs, self.secondary, self.secondary, everywhere])

    @cached_property
    def _independent(self) -> tuple[Ints, Floats]:
        """The states that are not fixed by the others, and all the states from those.

        Each island's first angle is zero. Where every area in it integrates its export with no bias, Σ agc_s · z
        stays zero too, as the exports add up to nothing.
        """
        kept, lift = self._exists.copy(), np.eye(self._exists.size)
        unbiased, integrals = self.secondary & (self.figures["bias"] == 0), STATES.index(INTEGRAL) * self.count
        for first in np.unique(self._together.argmax(axis=1)):
            kept[STATES.index(ANGLE), first] = False
            if unbiased[areas := np.flatnonzero(self._together[first])].all():
                kept[STATES.index(INTEGRAL), first] = False
                times = self.figures["agc_s"]
                lift[integrals + first, integrals + areas] = -times[areas] / times[first]
        return np.flatnonzero(kept), lift[:, kept.ravel()]

    def controller(self, derivatives: bool = False) -> AreaController:
        """From the areas' surpluses to their prices, for small signals."""
        (kept, lift), size, count = self._independent, len(STATES) * self.count, self.count

        def linear(matrix: Floats) -> Floats:
            rows = matrix[np.concatenate([kept, size + np.arange(count)])]
            return np.pad(np.hstack([rows[:, :size] @ lift, rows[:, size : size + count]]), ((0, count), (0, 0)))

        labels = tuple((STATE_NAMES[state // count], self.names[state % count]) for state in kept)
        by_parameter = {}
        for path, (key, areas) in self.parameters.items() if derivatives else ():
            per_unit = self.figures[key] / self.value(path)  # a part has a share of its area's figure
            by_parameter[path] = linear(self.matrix(key, areas * per_unit))
        return AreaController(linear(self.matrix()), [state for state, _ in labels], [""], by_parameter, labels)

    @cached_property
    def modes(self) -> Complexes:
        """The eigenvalues of the grid alone, in 1/min."""
        controller = self.controller()
        return np.linalg.eigvals(controller.matrix[: len(controller.states), : len(controller.states)]).astype(complex)

    def observed(self) -> dict[str, Floats]:
        """Each area's frequency and export, from the controller's states."""
        lift = self._independent[1].reshape(len(STATES), self.count, -1)
        rows = {"frequency": lift[STATES.index(FREQUENCY)], "export": self.ties @ lift[STATES.index(ANGLE)]}
        return {f"{kind}:{name}": own[i] for kind, own in rows.items() for i, name in enumerate(self.names)}

    @cached_property
    def parameters(self) -> dict[str, tuple[str, Bools]]:
        """By its path in the case, each figure that has a sensitivity: its key, and the areas that it acts on."""
        conserved = len(self._independent[0]) + len(set(self.island)) < self._exists.sum()
        found = {}
        for name, record in {record.name: record for record in self.records}.items():
            own = np.array([other is record for other in self.records])
            for key in _STUDIED:
                unused = key in ("agc_gain", "agc_s", "reserve_s") and not record.has_secondary
                if self.figures[key][own].any() and not unused and not (conserved and key == "agc_s"):
                    found[f"area.{name}.{key}"] = key, own
        return found

    def value(self, path: str) -> float:
        """The figure at one of those paths, as the case would give it."""
        key, areas = self.parameters[path]
        values = self.figures[key][areas]
        if key == "kinetic_energy":
            return float(values.sum())
        return float(values[0] * (self.shares[areas][0] if key == "reserve_slope" else 1))
