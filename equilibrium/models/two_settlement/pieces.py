"""One state's spot equilibrium as a function of the positions, piece by piece.

While the active set holds, outputs and prices are linear in the positions. A piece keeps that map
with its guards: the slacks and multipliers that stay positive exactly as long as it is the
equilibrium. So the spot solver runs at most once for each piece, not once for each trial.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from equilibrium.clearing.market_clearing import Clearing, settle_prices
from equilibrium.clearing.program import limited_lines
from equilibrium.models.two_settlement.cap_sharing import CLEAR_OF_GUARD, CapSharing, shifted_jet
from equilibrium.models.two_settlement.offers import CournotOffers
from equilibrium.models.two_settlement.piece_family import ActiveSetPiece, PieceFamily, Tie
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.rank import thin_svd
from equilibrium.solvers.saddle import Saddle
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

REMEMBERED = 200  # families of pieces per state
_UNMOVED = 1e-10  # a guard that moves by less than this per MW of position moves only by rounding


class PiecewiseSpotMarket:
    """One state, with the pieces met so far."""

    def __init__(self, offers: CournotOffers, hedges: Floats, averaging: Floats) -> None:
        self.offers, self.hedges, self._averaging = offers, hedges, averaging
        self.first_guard = 2 * offers.costs.participants.suppliers + len(averaging)
        self.latest = offers.clear(np.zeros(len(hedges)))  # of the latest family: the start for the next clearing
        self.size = self.latest.size
        self._families: list[PieceFamily] = []

    def at(self, positions: Floats) -> tuple[ActiveSetPiece, Floats]:
        """The piece that holds these positions, and its jet there."""
        for family, piece in self._candidates(positions):
            if (jet := piece.within(positions, self.first_guard, TOUCHING * self.size)) is not None:
                family.remember(piece)
                self._families.remove(family)
                self._families.insert(0, family)
                self.latest = family.clearing
                return piece, jet
        self.latest = self.offers.clear(self.hedges @ positions, self.latest)
        family = _Sensitivity(self.offers, self.latest, self.hedges).family(positions, self._averaging)
        if (piece := family.pieces[0]).reusable:
            self._families = [family, *self._families[: REMEMBERED - 1]]
        return piece, piece.at(positions)

    def _candidates(self, positions: Floats) -> Iterator[tuple[PieceFamily, ActiveSetPiece]]:
        """From the families that pass their screens, the latest first: known pieces, and one new piece of a tie."""
        point, shared = np.concatenate([[1], positions]), False
        for family in self._families:
            if not family.admits(point, TOUCHING * self.size):
                continue
            yield from ((family, piece) for piece in family.likely(positions))
            if family.tie and not shared:  # where the latest tie fails, earlier ones seldom do better
                shared = True
                if piece := family.tie.piece(positions):
                    yield family, piece


class _Sensitivity:
    """Differentiates a clearing through its active set. Jets here also have a column for each sharing unit."""

    def __init__(self, offers: CournotOffers, clearing: Clearing, hedges: Floats) -> None:
        clearing, freedom = settle_prices(clearing)
        self.offers, self.clearing, self.count = offers, clearing, hedges.shape[1]
        state, forward = offers.unhedged, clearing.state.forward
        curves, bus, x = state.curves, state.participants.bus, clearing.quantities
        self.price = max_abs(clearing.prices) or 1.0
        self.capped = clearing.prices >= offers.cap - TOUCHING * self.price
        scarce = clearing.prices > offers.cap + TOUCHING * self.price
        at_cap, tolerance = offers.folded & self.capped[bus], TOUCHING * clearing.size
        cournot = np.where(at_cap, offers.corners(forward), x) if at_cap.any() else x
        self.sharing = np.flatnonzero(at_cap & ~scarce[bus] & (state.upper - cournot > tolerance))
        self.status = active_limits(curves.fills(cournot), *state.fill_range, tolerance)
        self.markdowns = self._jet(offers.markdowns(forward))
        self.markdowns[:, 1 : 1 + self.count] = offers.markdowns(hedges)

        # At the cap, the Cournot part of a unit's output follows its position alone.
        self.fills = self._jet(curves.fills(cournot))
        led = (self.status == 0) & at_cap[curves.owner]
        self.fills[led, 1:] = self.markdowns[curves.owner[led], 1:] / curves.slope[led, None]
        self.outputs = self._jet(x)
        self.outputs[:, 1:] = curves.totals(self.fills[:, 1:]) * ~(at_cap & scarce[bus])[:, None]

        # Where prices are not unique the ones nearest zero count, and an offer that bounds them sets them.
        loose = freedom.varies & ~self.capped if freedom else np.zeros_like(self.capped)
        self.offered = curves.intercept + curves.slope * (curves.offset + self.fills[:, 0])
        gaps = self.offered - (clearing.prices[bus] + self.markdowns[:, 0])[curves.owner]
        setting = loose[bus[curves.owner]] & (np.abs(gaps) <= TOUCHING * self.price) & np.less(*state.fill_range)
        self.status[setting], self.set_buses = 0, bus[curves.owner[setting]]
        free = np.flatnonzero((self.status == 0) & ~led)
        # A full line with no price holds nothing back, unless it shapes how the units at the cap share demand.
        priced = np.abs(clearing.line_prices) > TOUCHING * self.price
        self.lines = np.flatnonzero(clearing.active.lines * (priced | (len(self.sharing) > 1)))
        self.sides = (clearing.active.lines * np.less(*state.flow_range))[self.lines]
        self.tied = np.concatenate([np.zeros(state.network.islands, int), self.sides * ~priced[self.lines]])
        balanced = self._respond(free)
        flat = (curves.slope == 0) & (np.abs(curves.intercept - offers.cap) <= TOUCHING * self.price)
        self.regular = balanced and not (len(self.sharing) and flat[free].any())

    def _jet(self, values: Floats) -> Floats:
        jet = np.zeros((len(values), 1 + self.count + len(self.sharing)))
        jet[:, 0] = values
        return jet

    def _respond(self, free: Ints) -> bool:
        """Let the free segments and the sharing units restore the rows. False if they cannot."""
        state, clearing, sharing = self.offers.unhedged, self.clearing, self.sharing
        lines, owners, islands = self.lines, state.curves.owner[free], state.network.islands
        self.rows = rows = state.rows(lines)
        stiffness = np.concatenate([state.participants.side[owners] * state.curves.slope[free], np.zeros(len(sharing))])
        saddle = Saddle(BlockDiagonal(stiffness), rows[:, np.concatenate([owners, sharing])])
        self.multipliers = self._jet(np.concatenate([np.zeros(islands), clearing.line_prices[lines]]))
        moved = slice(1, 1 + self.count)
        pushes = np.concatenate([-self.markdowns[owners, moved], np.zeros((len(sharing), self.count))])
        steps, self.multipliers[:, moved] = saddle.solve(pushes, -rows @ self.outputs[:, moved])
        self.fills[free, moved] = steps[: len(free)]
        self.outputs[np.concatenate([owners, sharing]), moved] += steps
        self.outputs[sharing, 1 + self.count + np.arange(len(sharing))] = 1
        by_bus, spare = state.network.rows(lines).T, saddle.dependencies
        left, values, right = thin_svd(by_bus @ spare)
        self.multipliers[:, 1:] -= spare @ (right / values) @ left.T @ by_bus @ self.multipliers[:, 1:]
        self.prices = by_bus @ self.multipliers
        self.prices[:, 0] = clearing.prices
        self.paid = np.where(self.capped[:, None], self._jet(np.full(len(self.capped), self.offers.cap)), self.prices)
        return max_abs(rows @ self.outputs[:, 1 : 1 + self.count]) <= LARGEST_RESIDUAL

    def family(self, anchor: Floats, averaging: Floats) -> PieceFamily:
        state, clearing, units, kept = self.offers.unhedged, self.clearing, self.sharing, 1 + self.count
        suppliers, cournot = state.participants.suppliers, state.curves.totals(self.fills)[units]
        shares, rooms = self.outputs[units] - cournot, self._jet(state.upper[units]) - cournot
        guards = self._guards(np.vstack([shares, rooms - shares]))
        sharing, reusable, limited = None, self.regular, np.isfinite(rooms[:, 0]).all()
        if len(units) > 1:
            rooms[np.isinf(rooms[:, 0])] = (
                np.eye(1, rooms.shape[1]) * np.abs(clearing.solution.x).sum()
            )  # as share_ties
            sharing = CapSharing.of(shares[:, :kept], rooms[:, :kept], self.rows[:, units], self.tied, clearing.size)
            reusable = reusable and sharing is not None
        if not reusable:
            sharing, guards = None, guards[guards[:, 0] > CLEAR_OF_GUARD * clearing.size]
        paid = self.paid[state.participants.bus[:suppliers]]
        jet = np.vstack([self.outputs[:suppliers], paid, averaging @ self.paid, guards])
        piece = ActiveSetPiece(anchor, jet[:, :kept].copy(), sharing, jet[:, kept:].copy(), reusable)
        first_guard, linear, tie = len(jet) - len(guards), guards, None
        if sharing and limited:
            tie = self._tie(piece, sharing, first_guard + 2 * len(units))
            linear = tie.jet[first_guard:][~_moved(tie.by_share[first_guard:], tie.priced)]
        elif sharing:
            linear = guards[~_moved(guards[:, kept:], thin_svd(self.rows[:, units])[2].T)]
        return PieceFamily([piece], shifted_jet(linear[:, :kept], -anchor), tie, clearing)

    def _tie(self, piece: ActiveSetPiece, sharing: CapSharing, first_line: int) -> Tie:
        """The lines that only the tie fills become guards. In the piece's jet, other lines' start at `first_line`."""
        size, kept = self.clearing.size, 1 + self.count
        unpriced = (self.tied != 0) & (np.abs(self.multipliers[:, 1:]).max(axis=1) * size / self.price <= _UNMOVED)
        lines = self.lines[unpriced[len(unpriced) - len(self.lines) :]]
        guards = _scaled(self._between(self._flows, lines, *self.offers.unhedged.flow_range))
        priced = thin_svd(self.rows[~unpriced][:, self.sharing])[2].T
        # A line that stays full along with the priced ones, as a parallel one does, cannot run out.
        guards = guards[_moved(guards[:, kept:], priced) | (np.abs(guards[:, 1:kept]) > _UNMOVED).any(axis=1)]
        jet, by_share = np.vstack([piece.jet, guards[:, :kept]]), np.vstack([piece.by_share, guards[:, kept:]])
        loaded = first_line + np.flatnonzero(_moved(by_share[first_line:], priced))
        touched = np.concatenate([sharing.status, np.full(len(priced), -1), -1 * (jet[loaded, 0] <= TOUCHING * size)])
        return Tie(piece.anchor, jet, by_share, sharing.shares, sharing.rooms, priced, loaded, size, touched)

    @cached_property
    def _flows(self) -> Floats:
        state = self.offers.unhedged
        injections = self._jet(np.zeros(len(state.load)))
        np.add.at(injections, state.participants.bus, state.participants.side[:, None] * self.outputs)
        flows = state.network.transfers(injections)
        flows[:, 0] = self.clearing.flows
        return flows

    def _between(self, jet: Floats, which: Ints | Bools, least: Floats, most: Floats) -> Floats:
        """The slacks of some rows of a jet, from below and from above."""
        return np.vstack([jet[which] - self._jet(least[which]), self._jet(most[which]) - jet[which]])

    def _guards(self, of_sharing: Floats) -> Floats:
        """All that must stay positive."""
        offers, clearing, state = self.offers, self.clearing, self.offers.unhedged
        curves, participants, network = state.curves, state.participants, state.network
        (low, high), inside = state.fill_range, self.status == 0
        slack = np.setdiff1d(limited_lines(state), self.lines, assume_unique=True)
        amounts = [
            of_sharing,
            self._between(self.fills, inside, low, high),
            self._between(self._flows, slack, *state.flow_range),
        ]

        seen = (
            np.where(offers.folded[:, None], self.paid[participants.bus], self.prices[participants.bus])
            + self.markdowns
        )
        pulls = (self.status * participants.side[curves.owner])[:, None] * (
            seen[curves.owner] - self._jet(self.offered)
        )
        over = np.where(self.capped, 1, -1)[:, None] * (self.prices - self._jet(np.full(len(self.capped), offers.cap)))
        signed = (np.sign(self.prices[:, :1]) * self.prices)[self.set_buses]
        prices = [
            signed,
            pulls[~inside & (low < high)],
            -self.sides[:, None] * self.multipliers[network.islands :],
            over,
        ]

        return _scaled(np.vstack([*amounts, np.vstack(prices) * (clearing.size / self.price)]))


def _moved(by_share: Floats, kept: Floats) -> Bools:
    """Which guards move with the shares, when those must keep the orthonormal rows of `kept` as they are."""
    return np.abs(by_share - by_share @ kept.T @ kept).max(axis=1, initial=0) > _UNMOVED


def _scaled(guards: Floats) -> Floats:
    """Those that can run out, scaled so that each value is a distance in MW of position."""
    rates = np.abs(guards[:, 1:]).max(axis=1, initial=0)
    matters = np.isfinite(guards[:, 0]) & (rates > _UNMOVED)
    guards[:, 0] = np.maximum(guards[:, 0], 0)
    return guards[matters] / rates[matters, None]
