"""The forward game: every state's equilibrium and every firm's expected profit, for given positions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from equilibrium.components.curves import Curves
from equilibrium.models.two_settlement.offers import tangents
from equilibrium.models.two_settlement.piece_family import ActiveSetPiece
from equilibrium.models.two_settlement.pieces import PiecewiseSpotMarket
from equilibrium.models.two_settlement.zones import PositionIndex
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.tolerances import TOUCHING

NUDGE = 1e-6  # how far past a guard the next piece is sought, relative to the market's size
_TIE_BREAK = 1e-8  # a slight slope in η, by which zones that share one price get equal multipliers
_ENDLESS = 1e4  # times the market's size: an η this large has stopped having any effect
_MOST_STEPS = 500
AT_BOUND = 1e-12  # a position this near an end of its range, relatively, is there but for rounding
_STILL = 1e-12  # a guard's rate this small beside the fastest is rounding, and ends no step
_OVER_CAP = 1e-7  # of the typical price: more than breaking ties lets a forward price pass the cap by
_GUARD_SLACK = 1e-10  # of the market's size: lets a step start from a guard that is just touched


@dataclass(frozen=True, eq=False)
class SpotOutcome:
    """The spot markets that follow from some positions, as jets that allow for the forward cap's reaction."""

    positions: Floats
    pressure: Floats  # by zone: η where the forward cap binds, and negative where it has slack
    outputs: Floats  # each state's suppliers in turn
    prices: Floats  # that they are paid
    guards: Floats
    pieces: tuple[ActiveSetPiece, ...]

    @property
    def region(self) -> Hashable:
        """Equal for outcomes on which profit has one formula."""
        return self.pieces, (self.pressure > 0).tobytes()

    @property
    def curved(self) -> bool:
        return any(piece.curved for piece in self.pieces)


def distance_to_guard(slacks: Floats, rates: Floats) -> float:
    """How far one can go before the first slack runs out."""
    falling = rates < -_STILL * np.abs(rates).max(initial=0)
    return float((np.maximum(slacks[falling], 0) / -rates[falling]).min(initial=np.inf))


class ForwardGame:
    """Each firm picks its positions between zero and `bounds` to maximise Σ_s Pr(s) (revenue − cost) in the states.

    Positions are one vector, in the order of `index`. `cap` is the forward cap. `size` (MW), `price` ($/MWh) and
    `money` ($/h) are the market's scales, which tolerances are relative to.
    """

    def __init__(
        self,
        index: PositionIndex,
        spots: Sequence[PiecewiseSpotMarket],
        probabilities: Floats,
        bounds: Floats,
        cap: float | None,
    ) -> None:
        self.index, self.spots, self.probabilities, self.bounds, self.cap = index, spots, probabilities, bounds, cap
        self._suppliers = count = spots[0].offers.costs.participants.suppliers
        self._weights = np.repeat(probabilities, count)
        self._firm = np.tile(spots[0].offers.costs.participants.firm[:count], len(spots))
        self._in_zone = np.eye(len(index.zones.names))[index.zone]
        self._costs = _stacked_curves([spot.offers.costs.curves for spot in spots], count)
        self.size = max(spot.size for spot in spots)
        prices = np.array([max_abs(np.minimum(spot.latest.prices, spot.offers.cap)) for spot in spots])
        self.price = float(probabilities @ prices) or 1.0
        self.money = float(probabilities @ (prices * [spot.size for spot in spots])) or 1.0
        self.players = {
            firm: np.flatnonzero((index.firm == firm) & (bounds > 0))
            for firm in np.unique(index.firm[bounds > 0]).tolist()
        }

    def hedged(self, positions: Floats, pressure: Floats) -> Floats:
        """States by positions: what each spot market acts on, x + Pr(s) η."""
        return positions + np.outer(self.probabilities, self._in_zone @ np.maximum(pressure, 0))

    def at(self, positions: Floats, near: SpotOutcome | None = None) -> SpotOutcome:
        """The spot markets at these positions. `near` gives the forward cap's multipliers a start."""
        positions, count = np.clip(positions, 0, self.bounds), self._suppliers
        pressure = np.full(self._in_zone.shape[1], -self.size)
        if self.cap is not None:
            pressure = self._pressure(positions, self.cap, [near.pressure, pressure] if near else [pressure])
        pieces, jets = self._spots(positions, pressure)
        guards = []
        if self.cap is not None:
            binds, by_pressure = pressure > 0, self._by_pressure(jets, pressure)
            change = np.linalg.solve(by_pressure, self._forward_jet(jets)[:, 1:])
            guards.append(np.where(binds, 1, -1)[:, None] * np.column_stack([pressure, change]))
            for probability, jet in zip(self.probabilities, jets, strict=True):
                jet[:, 1:] += jet[:, 1:] @ (probability * (self._in_zone * binds) @ change)
        return SpotOutcome(
            positions,
            pressure,
            np.concatenate([jet[:count] for jet in jets]),
            np.concatenate([jet[count : 2 * count] for jet in jets]),
            np.concatenate([*guards, *(jet[self.spots[0].first_guard :] for jet in jets)]),
            pieces,
        )

    def tried(self, positions: Floats, near: SpotOutcome) -> SpotOutcome | None:
        """None where the spot markets have no equilibrium, as when the forward cap cannot be met."""
        try:
            return self.at(positions, near)
        except NoEquilibrium:
            return None

    def exact_pressure(self, outcome: SpotOutcome) -> Floats:
        """The outcome's pressure, corrected for the little by which breaking ties lets prices pass the cap."""
        if self.cap is None:
            return outcome.pressure
        excess = _TIE_BREAK * self.price / self.size * outcome.pressure.max(initial=0)
        pressure = self._pressure(outcome.positions, self.cap - excess, [outcome.pressure])
        prices = self.forward_prices(outcome.positions, pressure)
        if (over := prices > self.cap + _OVER_CAP * self.price).any():
            raise self._unmet(prices, over)
        return pressure

    def forward_prices(self, positions: Floats, pressure: Floats) -> Floats:
        """The expected price of each zone."""
        return self._forward_jet(self._spots(positions, pressure)[1])[:, 0]

    def profit(self, outcome: SpotOutcome, firm: int) -> float:
        """Expected, and before fixed costs. Contracts add nothing, as they trade at the expected price."""
        outputs = outcome.outputs[:, 0]
        return float(
            (self._weights * (self._firm == firm)) @ (outcome.prices[:, 0] * outputs - self._costs.areas(outputs))
        )

    def derivatives(self, outcome: SpotOutcome, firm: int) -> tuple[Floats, Floats]:
        """The gradient and Hessian of the firm's profit on this piece, by all the positions."""
        mine = self._firm == firm
        costs, slopes = (values[mine] for values in tangents(self._costs, outcome.outputs[:, 0]))
        outputs, prices, weights = outcome.outputs[mine], outcome.prices[mine], self._weights[mine]
        gradient = (weights * (prices[:, 0] - costs)) @ outputs[:, 1:] + (weights * outputs[:, 0]) @ prices[:, 1:]
        half = (outputs[:, 1:].T * weights) @ (prices[:, 1:] - slopes[:, None] / 2 * outputs[:, 1:])
        return gradient, half + half.T

    def _spots(self, positions: Floats, pressure: Floats) -> tuple[tuple[ActiveSetPiece, ...], tuple[Floats, ...]]:
        found = (spot.at(own) for spot, own in zip(self.spots, self.hedged(positions, pressure), strict=True))
        pieces, jets = zip(*found, strict=True)
        return pieces, jets

    def _zonal(self, jets: Sequence[Floats]) -> Floats:
        return np.array([jet[2 * self._suppliers : self.spots[0].first_guard] for jet in jets])

    def _forward_jet(self, jets: Sequence[Floats]) -> Floats:
        return np.einsum("s,szk->zk", self.probabilities, self._zonal(jets))

    def _by_pressure(self, jets: Sequence[Floats], pressure: Floats) -> Floats:
        """The Jacobian of the equations that `_pressure` solves."""
        relief = -np.einsum("s,szk->zk", self.probabilities**2, self._zonal(jets))[:, 1:] @ self._in_zone
        return relief * (pressure > 0) + np.diag(self._stiffness(pressure))

    def _stiffness(self, pressure: Floats) -> Floats:
        return self.price / self.size * np.where(pressure > 0, _TIE_BREAK, 1)

    def _pressure(self, positions: Floats, cap: float, starts: Sequence[Floats]) -> Floats:
        """Solve 0 ≤ η ⊥ cap − forward price ≥ 0 by Newton steps that stop at each guard (Katzenelson's method)."""
        first = self.spots[0].first_guard
        for pressure in starts:
            for _ in range(_MOST_STEPS):
                pieces, jets = self._spots(positions, pressure)
                binds, prices = pressure > 0, self._forward_jet(jets)[:, 0]
                if (pressure > _ENDLESS * self.size).any():
                    raise self._unmet(prices, pressure > _ENDLESS * self.size)
                jacobian = self._by_pressure(jets, pressure)
                step = np.linalg.solve(jacobian, prices - cap - self._stiffness(pressure) * pressure)
                moves = np.outer(self.probabilities, self._in_zone @ (step * binds))
                slacks = np.concatenate([np.abs(pressure), *(jet[first:, 0] for jet in jets)])
                rates = np.concatenate(
                    [np.where(binds, step, -step), *(j[first:, 1:] @ m for j, m in zip(jets, moves, strict=True))]
                )
                share = distance_to_guard(slacks + _GUARD_SLACK * self.size, rates)
                if share >= 1 and (endless := pressure + step > _ENDLESS * self.size).any():
                    raise self._unmet(prices, endless)
                if share >= 1 or max_abs(step) <= TOUCHING * self.size:
                    pressure = pressure + step
                    if all(piece.reusable for piece in pieces) or max_abs(step) <= 0.1 * NUDGE * self.size:
                        return pressure
                    continue
                if np.linalg.det(jacobian) < 0:  # the path of solutions turns back here
                    step, share = -step, distance_to_guard(slacks, -rates)
                    if np.isinf(share):
                        break
                past = share + NUDGE * self.size / max_abs(step)
                pressure = pressure + (min(past, 1) if share < 1 else past) * step
        raise NoEquilibrium(f"no multipliers were found that hold the forward prices to the cap of {self.cap:g} $/MWh")

    def _unmet(self, prices: Floats, unmet: Bools) -> NoEquilibrium:
        zones = listed(f"{prices[z]:.6g} $/MWh in zone {self.index.zones.names[z]}" for z in np.flatnonzero(unmet))
        return NoEquilibrium(
            f"the forward cap of {self.cap:g} $/MWh cannot be met: however much the firms there produce, the "
            f"expected price stays at {zones}. Raise the cap, or add capacity"
        )


def _stacked_curves(curves: Sequence[Curves], count: int) -> Curves:
    """The first `count` participants' curves of each state, one state after another."""
    parts = [
        [column[own.owner < count] for column in (own.owner + i * count, own.start, own.end, own.intercept, own.slope)]
        for i, own in enumerate(curves)
    ]
    return Curves(*map(np.concatenate, zip(*parts, strict=True)))
