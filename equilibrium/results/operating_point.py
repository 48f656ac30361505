"""An operating point: all that the dynamics know about any market model."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from equilibrium.case.market_case import Case
from equilibrium.case.schema import Changes
from equilibrium.clearing.market_clearing import Clearing, clear, settle_prices
from equilibrium.clearing.program import competitive
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.deviations import Deviation, deviations_from, is_nash
from equilibrium.market_power.firms import FirmFigures, concentration
from equilibrium.market_power.fixed_point import STEEPEST, typical_slope
from equilibrium.market_power.kinks import RestPoint
from equilibrium.market_power.price_range import PriceRange
from equilibrium.market_power.residual import residual_response
from equilibrium.market_power.search import Findings
from equilibrium.results.description import PointDescription
from equilibrium.results.incentives import Offer, deviation_table, offers_at
from equilibrium.results.notebook import notebook_table
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.solvers.arrays import Bools, Floats, shares, sums
from equilibrium.solvers.tolerances import TOUCHING


@dataclass(frozen=True, eq=False, repr=False)
class OperatingPoint:
    """One scenario's equilibrium. Quantities are in MW, prices in $/MWh, money in $/h."""

    case: Case
    """The `Case` that it belongs to."""
    name: str
    """That of its scenario, path or period."""
    probability: float
    """Its weight among the case's points."""
    conjecture: str
    """What the strategic firms expect of the price, such as `residual` or `cournot`."""
    _rest: RestPoint
    warnings: tuple[str, ...] = ()
    """What to know before trusting this point, as sentences."""
    unique_prices: bool = True
    """False if other prices would support the same quantities."""
    findings: Findings | None = field(default=None, kw_only=True)  # None if the point is not that of a spot game

    def __repr__(self) -> str:
        return f"<OperatingPoint {self.name!r}: {self.status}, mean price {self.mean_price:.6g} $/MWh>"

    def _repr_html_(self) -> str:
        table = pd.concat([self.quantities, self.forward, self.rho, self.markups], axis=1)
        return notebook_table(f"Point {self.name}: {self.status}, mean price {self.mean_price:.6g} $/MWh.", table)

    @property
    def description(self) -> PointDescription:
        """What the dynamics work on. It is for the two packages, and may change between releases."""
        return PointDescription(self._rest, self._shocked, self._paid)

    @property
    def _clearing(self) -> Clearing:
        return self._rest.clearing

    @property
    def _state(self) -> MarketState:
        return self._rest.clearing.state

    @property
    def status(self) -> str:
        """`exact`, or `kink` where the price response jumps at limits, so that R is not that of any one set of them."""
        return "kink" if self._rest.is_kink else "exact"

    @property
    def residual(self) -> float:
        """The largest relative breach of the KKT conditions."""
        return self._clearing.residual

    @property
    def prices(self) -> pd.Series:
        """By bus."""
        return _labelled(self._paid(self._clearing.prices), self._state.network.buses, "bus", "price")

    @property
    def congestion_prices(self) -> pd.Series:
        """Each bus's price less the mean, weighted by consumption, over all that lines and links join it to."""
        state, prices = self._state, self._paid(self._clearing.prices)
        energy = sums(state.pool, shares(state.pool, state.consumption(self._clearing.quantities)) * prices)
        return _labelled(prices - energy[state.pool], state.network.buses, "bus", "congestion")

    @property
    def quantities(self) -> pd.Series:
        """By participant: what it produces or consumes."""
        return self._by_participant(self._clearing.quantities, "quantity")

    @property
    def forward(self) -> pd.Series:
        """By participant: what it contracted ahead."""
        return self._by_participant(self._state.forward, "forward")

    @property
    def flows(self) -> pd.Series:
        """On the lines, then on the links. A link's is the MW sent."""
        return _labelled(self._clearing.branch_flows, self._state.branches, "line", "flow")

    @property
    def line_prices(self) -> pd.Series:
        """What one more MW of each line's or link's limit is worth, $/MWh."""
        return _labelled(self._clearing.branch_prices, self._state.branches, "line", "price")

    @property
    def rho(self) -> pd.Series:
        """By supplier: the change in its own price that it expects from one more MW."""
        return self._by_supplier(self._clearing.response.diagonal, "rho")

    @property
    def rho_residual(self) -> pd.Series:
        """By supplier: the change that it really faces. NaN where that has no finite value."""
        return self._by_supplier(self.faced_response, "rho_residual")

    @cached_property
    def faced_response(self) -> Floats:
        state, clearing = self._state, self._clearing
        if self.conjecture == "residual":
            return clearing.response.diagonal
        if not state.participants.strategic.any():
            return state.participants.given_rho
        try:
            response = residual_response(state, clearing.active, STEEPEST * typical_slope(clearing))
        except NoEquilibrium:
            return np.where(state.participants.strategic, np.nan, state.participants.given_rho)
        return np.where(
            response.unbounded | (state.participants.strategic & bool(response.fault)), np.nan, response.matrix.diagonal
        )

    @property
    def markups(self) -> pd.Series:
        """What market power adds to each supplier's offer, $/MWh. An idle unit has none."""
        clearing = self._clearing
        running = np.abs(clearing.quantities) > TOUCHING * clearing.size
        return self._by_supplier(running * (clearing.response @ (self._state.forward - clearing.quantities)), "markup")

    @property
    def firms(self) -> pd.DataFrame:
        """The table of firms: `units`, `capacity`, `output`, `share`, `profit`, `lerner`, `rsi` and `deviation_gain`.

        At an exact point, this, `nash` and `deviations` search for the gains when one of them is first read.
        """
        return self.firm_table(gains=True)

    def firm_table(self, gains: bool) -> pd.DataFrame:
        """`firms`, with NaN for the gains unless they are asked for. It is for the two packages."""
        columns = vars(self.firm_figures) | {"deviation_gain": self.deviations["gain"].to_numpy() if gains else np.nan}
        return pd.DataFrame(columns, pd.Index(self._state.participants.firms, name="firm"))

    @cached_property
    def firm_figures(self) -> FirmFigures:
        return FirmFigures.of(self._true_state, self._clearing.quantities, self._paid(self._clearing.prices))

    @property
    def hhi(self) -> float | None:
        """The Herfindahl-Hirschman index of the firms' shares of output, up to 10,000. None if there is no output."""
        return concentration(self.firm_figures.share)

    @property
    def at_limit(self) -> list[str]:
        """The participants held by a limit or by the edge of a block."""
        held = np.ones(len(self._state.participants.names), bool)
        held[self._clearing.active.free(self._state)] = False
        return self._state.participants.named(held)

    @property
    def binding_lines(self) -> list[str]:
        """The names of the lines and links that are full."""
        return [self._state.branches[branch] for branch in self._clearing.active.full_branches(self._state)]

    @property
    def switching(self) -> list[str]:
        """At a kink, the participants, lines and links that are at a limit on some sides and not on others."""
        return self._rest.switching

    @property
    def price_spread(self) -> float:
        """Where no equilibrium was found, how far prices moved at the next best response from here."""
        return self._rest.price_spread

    @property
    def nash(self) -> bool | None:
        """Whether no strategic firm gains over 1% of its profit by any other outputs. None if that is not examined."""
        return is_nash(self._deviations)

    @property
    def deviations(self) -> pd.DataFrame:
        """By firm: its best move's `gain` in $/h, the `tolerance` above which that counts, and what would follow.

        `output` is the firm's and `price` the mean. Unless it is `exact`, the search covered so many `paths` and
        `pieces` of the residual demand. A gain is ∞ if the price has no limit, and NaN if it was not examined.
        """
        return deviation_table(self._state.participants, self._deviations)

    @property
    def gains_known(self) -> bool:
        """Whether `nash` and `deviations` need no more work. It is for the two packages."""
        found = self.findings
        if found is None or found.deviations is not None or "_deviations" in vars(self):
            return True
        return not self._state.participants.strategic.any()

    @cached_property
    def _deviations(self) -> tuple[Deviation, ...]:
        if self.findings is None:
            return ()
        return self.findings.deviations or deviations_from(self._clearing, self.holders)

    @property
    def holders(self) -> Bools:
        """The participants that keep their quantities when a firm deviates. It is for the two packages."""
        if self.findings and self.findings.held is not None:
            return self.findings.held
        return (self._state.participants.firm >= 0) & (self.conjecture in ("cournot", "nodal-cournot"))

    @property
    def offers(self) -> dict[str, Offer]:
        """By firm, the `Offer` that it keeps to when another firm deviates."""
        return offers_at(self._clearing, self.holders)

    @property
    def other_prices(self) -> pd.Series | None:
        """By bus, the prices of another equilibrium, or None if none was found. Of several, the furthest."""
        if self.findings is None or self.findings.other_prices is None:
            return None
        return _labelled(self.findings.other_prices, self._state.network.buses, "bus", "price")

    @cached_property
    def price_range(self) -> PriceRange | None:
        """A `PriceRange`: the equilibria found, beside price taking and Cournot. None if this is no spot game."""
        if self.findings is None:
            return None
        own = [] if is_nash(self.findings.deviations or ()) is False else [self.mean_price]
        return PriceRange.around(self._clearing, [*own, *self.findings.other_means])

    @property
    def cost(self) -> float:
        """The suppliers' cost, constant terms included, and the links'."""
        participants = self._state.participants
        running = self.curve_areas[: participants.suppliers].sum() + self._clearing.components_cost
        return float(running + participants.fixed_cost.sum())

    @property
    def welfare(self) -> float:
        """The consumers' benefit less the suppliers' cost. Fixed loads add no benefit."""
        return float(self.curve_areas[self._state.participants.suppliers :].sum()) - self.cost

    @cached_property
    def curve_areas(self) -> Floats:
        return self._true_state.curves.areas(self._clearing.quantities)

    @property
    def mean_price(self) -> float:
        """The bus prices, weighted by consumption."""
        clearing = self._clearing
        weights = self._state.consumption(clearing.quantities)
        return float(np.average(self._paid(clearing.prices), weights=weights if weights.any() else None))

    @cached_property
    def without_market_power(self) -> "OperatingPoint | None":
        """The same state with R = 0; None if it has no equilibrium."""
        if not self._clearing.response.diagonal.any():
            return self
        try:
            clearing, freedom = settle_prices(
                clear(self._state, competitive(self._state), self._clearing).with_tangents()
            )
        except NoEquilibrium:
            return None
        rest = RestPoint(clearing, (clearing.active,))
        return replace(
            self,
            conjecture="price-taker",
            _rest=rest,
            warnings=(),
            findings=None,
            unique_prices=not freedom,
        )

    # A market model whose offers are not simply its curves and R overrides these in its own subclass.

    @property
    def _true_state(self) -> MarketState:
        """With the case's own curves and limits."""
        return self._state

    def _shocked(self, changes: Changes, restore: tuple[str, ...]) -> MarketState:
        """The state that a simulation follows after these changes."""
        return self._state.changed(changes, restore)

    def _paid(self, prices: Floats) -> Floats:
        """The prices that are paid, given the ones that clear the market. Buses run along the last axis."""
        return prices

    def _by_participant(self, values: Floats, name: str) -> pd.Series:
        return _labelled(values, self._state.participants.names, "participant", name)

    def _by_supplier(self, values: Floats, name: str) -> pd.Series:
        count = self._state.participants.suppliers
        return _labelled(values[:count], self._state.participants.names[:count], "supplier", name)


def _labelled(values: Floats, labels: tuple[str, ...], kind: str, name: str) -> pd.Series:
    return pd.Series(values + 0.0, pd.Index(labels, name=kind), name=name)  # adding zero copies, and clears −0
