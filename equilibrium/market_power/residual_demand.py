"""The demand that is left for some units while everyone else keeps an offer, and their profit along it.

Prices are piecewise linear in the units' outputs, so profit is piecewise quadratic. With rising costs it is
concave within a piece, but not across pieces. Outputs here are the fills of the units' segments.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import price_rows, row_program
from equilibrium.market_power.best_step import best_step
from equilibrium.market_power.line_screen import LineScreen
from equilibrium.market_power.parametric import ParametricProgram, Position, Wall
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.tolerances import RANK_TOLERANCE, TOUCHING

REACH = 100  # an unlimited unit is tried up to this many times the market's size
NO_GAIN = 1e-9  # a change in profit this small beside the market's turnover is rounding error
LEAST_CURVATURE = 1e-4  # flat directions of profit get this share of the market's slope, so that a step has an end
UNBOUNDED = 1e-6  # a price without limit matters if it is paid on this share of the market's size
SUMMIT_STEPS = 4  # finding the summit of a piece takes as long as so many steps along a path
LAPS = 3  # a move ends once it has gone so often round one point, as between two equal lines that are both full
STALLS = 12  # pieces that a climb tries around one point before it calls that a summit

Stop = tuple[Position, float]  # with the profit there
Until = Callable[[Position, float], bool]  # whether the rest of a path can be left out after a stop


@dataclass(frozen=True, eq=False)
class Piece:
    """The best move within one piece, and what stops it."""

    step: Floats
    gain: float
    slopes: Floats  # how fast each segment's price falls with each one's fill
    normals: Floats  # of the edges that stop the step, the costliest first
    pressures: Floats  # what crossing each would be worth, $/h per unit of its normal
    beyond: list[tuple[int, int]]  # each one's limit, and its status on the other side


class ResidualDemand:
    """Seen from a clearing, in which the `held` participants keep their quantities and the others their offers."""

    def __init__(self, clearing: Clearing, held: Bools, units: Ints) -> None:
        clearing = clearing.watching(clearing.active.binding)
        self.state, self.response, self.lines = clearing.state, clearing.response, clearing.watched
        state, curves, x = clearing.state, clearing.state.curves, clearing.solution.x
        own = np.isin(curves.owner, units)
        self.segments = segments = np.flatnonzero(own)
        self.size, price = clearing.size, max_abs(clearing.prices) or 1.0
        self.noise, self.slope = NO_GAIN * price * self.size, price / self.size
        lower, upper = state.fill_range
        self.lower = np.maximum(lower[segments], -REACH * self.size)
        self.upper = np.minimum(upper[segments], np.maximum(self.lower, 0) + REACH * self.size)
        self.cost = (curves.intercept + curves.slope * curves.offset)[segments]  # marginal, of an empty segment
        self.cost_slope = curves.slope[segments]
        self._forward = (np.isinf(curves.start) * state.forward[curves.owner])[segments]

        program = row_program(state, self.response, self.lines)
        responsive = state.variables.lower < state.variables.upper
        responsive[: len(own)] &= ~own & ~held[curves.owner]
        self._program = ParametricProgram(program, responsive, segments, self.slope)
        touched = active_limits(program.stacked(x), program.lower, program.upper, TOUCHING * self.size)
        self.start = self._program.start(x, clearing.solution.multipliers, touched)
        prices = clearing.solution.multipliers @ program.rows[:, segments]
        self.present_profit = self._profit_at(x[segments], prices)  # at the prices in force
        self.unbounded: Position | None = None  # a point at which the units could name any price
        self.visited: set[bytes] = {self.start.key}  # the pieces that were entered
        self.met_a_line = False  # whether a move has run into a line's limit
        self.steps = SUMMIT_STEPS  # the work done, of which setting up is the first
        self._climbed: set[bytes] = set()
        self._balances = len(program.lower) - len(self.lines)  # the limits before the lines'
        self._flow_range = np.array(state.flow_range) + TOUCHING * self.size * np.array([[-1], [1]])
        self._flow_range[:, self.lines] = [[-np.inf], [np.inf]]  # what is left is for the lines without rows
        self._has_limits = bool(np.isfinite(self._flow_range).any())
        self.screen: LineScreen | None = None

    def is_congested(self, at: Position) -> bool:
        """Whether a line is full."""
        return len(at.key) > self._balances

    def screen_lines(self) -> None:
        """Set `screen`, unless the units have several prices now, or at their least or their most."""
        state, program, start = self.state, self._program, self.start
        islands = state.network.island[state.participants.bus[state.curves.owner[self.segments]]]
        if state.components or islands.min() < islands.max() or self.is_congested(start):
            return
        down: list[Floats] = []
        up = [self.variables(start)]
        for outcomes, end in ((down, self.lower), (up, self.upper)):
            path = program.follow(start, end - self.fills(start))
            for at in islice(path, 2 * len(start.status)):
                if self.is_congested(at):
                    return
                outcomes.append(self.variables(at))
            if next(path, None):  # it is going round at a corner
                return
        corners = np.array(down[::-1] + up)
        self.screen = LineScreen.of(state, self.segments, self.lower, self.upper, corners, TOUCHING * self.size)

    def fills(self, at: Position) -> Floats:
        return at.point[self._program.driven_values]

    def prices(self, at: Position) -> Floats:
        """Of the units' segments."""
        return -at.point[self._program.driven_duals]

    def variables(self, at: Position) -> Floats:
        return at.values[: self._program.size]

    def quantities(self, at: Position) -> Floats:
        """Every participant's."""
        return self.state.curves.totals(at.values[: len(self.state.curves.owner)])

    def multipliers(self, at: Position) -> Floats:
        return self._program.padded(at).duals[self._program.size :]

    def profit(self, at: Position) -> float:
        """Up to a constant."""
        return self._profit_at(self.fills(at), self.prices(at))

    def _profit_at(self, fills: Floats, prices: Floats) -> float:
        return float(prices.dot(fills - self._forward) - fills.dot(self.cost + self.cost_slope * fills / 2))

    def margins(self, at: Position) -> Floats:
        """Each segment's price less its marginal cost."""
        return self.prices(at) - self.cost - self.cost_slope * self.fills(at)

    def exposure(self, at: Position) -> Floats:
        """The fills that are sold at their prices, and not forward."""
        return self.fills(at) - self._forward

    def walk(self, start: Position, corners: Iterable[Floats], until: Until | None = None) -> list[Position]:
        """The local maxima of profit along straight moves from corner to corner, and the path's end."""
        peaks, at, last, height, rising = [], start, start, self.profit(start), False
        for at, profit in self._path(start, corners):
            if abs(profit - height) > self.noise or (rising and profit > height):
                if rising and profit < height:
                    peaks.append(last)
                last, rising, height = at, profit > height, profit
            if until and until(at, profit):
                break
        return [*peaks, last if rising else at]

    def _path(self, at: Position, corners: Iterable[Floats]) -> Iterator[Stop]:
        for corner in corners:
            for stop in self._stops(at, corner):
                at = stop[0]
                yield stop

    def _stops(self, at: Position, target: Floats) -> Iterator[Stop]:
        """Both sides of each edge on the way, and the summits between them. A wall ends the move."""
        program, fills, touching = self._program, self.fills(at), TOUCHING * self.size
        move, done, own = target - fills, 0.0, program.driven_duals
        if (length := np.maximum.reduce(np.abs(move))) <= touching:
            return
        # After a share t of the move, profit is prices · (exposure + t · move) less a quadratic cost.
        sold, rising = np.array([-move, self._forward - fills]), self.cost_slope * fills
        cost, marginal = float(fills.dot(self.cost + rising / 2)), float(move.dot(self.cost + rising))
        steepness = float(move.dot(self.cost_slope * move))
        on_move, on_exposure = sold.dot(at.point[own]).tolist()

        def profit(further: float) -> float:
            t = done + further
            revenue = on_exposure + further * exposure_turn + t * (on_move + further * move_turn)
            return revenue - cost - t * (marginal + t * steepness / 2)

        stalled: list[bytes] = []  # the pieces left since it last got anywhere
        while len(stalled) < len(at.status) and stalled.count(at.key) < LAPS:
            at = program.padded(at)
            end, rates, distance, edge = program.advance(at, move, 1 - done, length)
            self.steps += 1
            if distance and self._watch_overloads(end):
                continue
            move_turn, exposure_turn = sold.dot(rates[own]).tolist()
            rise = on_move - marginal + exposure_turn + done * (move_turn - steepness)
            if 0 < rise < (bend := steepness - 2 * move_turn) * distance:
                yield at.moved(rates, rise / bend), profit(rise / bend)
            yield end, profit(distance)
            if not edge or (1 - done - distance) * length <= touching or not (beyond := self._cross(end, *edge)):
                return
            at, done, stalled = beyond, done + distance, [] if distance else [*stalled, at.key]
            on_move, on_exposure = sold.dot(at.point[own]).tolist()
            if at.point is not end.point:  # the prices jumped
                yield at, profit(0.0)

    def _watch_overloads(self, at: Position) -> bool:
        """Give rows to the lines that this point overloads. False if there are none."""
        if not self._has_limits or (self.screen and not self.is_congested(at) and self.screen.clears(self.fills(at))):
            return False
        state, (least, most) = self.state, self._flow_range
        flows = state.network.flows(state.variables.injections(self.variables(at), len(state.load)) - state.net_load)
        new = ((flows < least) | (flows > most)).nonzero()[0]
        if not len(new):
            return False
        self.lines, least[new], most[new] = np.concatenate([self.lines, new]), -np.inf, np.inf
        self._program.extend(row_program(state, self.response, self.lines))
        return True

    def _cross(self, at: Position, limit: int, status: int) -> Position | None:
        self.met_a_line |= limit >= self._balances
        beyond = self._program.cross(self._program.padded(at), limit, status)
        if isinstance(beyond, Wall):
            if self.unbounded is None and self._holds_to_ransom(at, beyond):
                self.unbounded = at
            return None
        self.visited.add(beyond.key)
        return beyond

    def _holds_to_ransom(self, at: Position, wall: Wall) -> bool:
        """Whether demand that must be met would pay the units without limit at this wall.

        Output that cannot be turned down may meet a price without a floor there, but it would be curtailed.
        """
        state = self.state
        prices = wall.ray @ price_rows(state, self.lines)
        prices[np.abs(prices) < RANK_TOLERANCE] = 0
        supplied = state.participants.side * self.quantities(at)
        supplied[state.curves.owner[self.segments]] = 0
        curtailed = np.minimum(prices, 0)[state.participants.bus] @ np.maximum(supplied, 0)
        curtailed += np.minimum(prices, 0) @ np.maximum(-state.net_load, 0)
        own = wall.ray @ self._program.program.rows[:, self.segments]
        return own @ self.exposure(at) + curtailed > UNBOUNDED * self.size

    def climb(self, at: Position) -> Position:
        """Go uphill, from the summit of one piece into the next. It stops at a piece that an earlier climb took."""
        best, height, waiting, stalls = at, self.profit(at), [at], 0
        blocked: set[int] = set()
        while waiting and stalls < STALLS:
            at = waiting.pop()
            if at.key in self._climbed:
                continue
            self._climbed.add(at.key)
            at, piece = self._summit(at)
            stalls += 1
            if (profit := self.profit(at)) > height + self.noise:
                best, height, stalls, blocked, waiting = at, profit, 0, set(), []
            for limit, status in reversed(piece.beyond):
                beyond = None if limit in blocked else self._cross(at, limit, status)
                if beyond and self.profit(beyond) >= height - self.noise:
                    waiting.append(beyond)
                blocked.add(limit)
        return best

    def _summit(self, at: Position) -> tuple[Position, Piece]:
        """The best point of this piece."""
        while True:
            at = self._program.padded(at)
            piece = self.piece(at)
            if piece.gain <= self.noise:
                return at, piece
            end = at.moved(self._program.rates(at, piece.step), 1.0)
            if not self._watch_overloads(end):
                return end, piece

    def piece(self, at: Position) -> Piece:
        program, fills = self._program, self.fills(at)
        at, self.steps = program.padded(at), self.steps + SUMMIT_STEPS
        slopes = program.slopes(at)
        slopes = (slopes + slopes.T) / 2
        gradient, bend = self.margins(at) - slopes.dot(fills - self._forward), 2 * slopes
        bend.ravel()[:: len(fills) + 1] += self.cost_slope
        up, down = np.maximum(self.upper - fills, 0), np.maximum(fills - self.lower, 0)
        normals, room, limits, beyond = program.edges(at, down, up)
        step, pressures = best_step(gradient, bend, normals, room, down, up, LEAST_CURVATURE * self.slope)
        step = np.minimum(np.maximum(step, -down), up)
        if (normals.dot(step) - room).max(initial=0) > TOUCHING * self.size * (1 + max_abs(normals)):
            step = np.zeros(len(fills))
        stops = (pressures > 0).nonzero()[0]
        if len(stops) > 1:
            stops = stops[np.argsort(-pressures[stops] * np.linalg.norm(normals[stops], axis=1))]
        crossings = list(zip(limits[stops].tolist(), beyond[stops].tolist(), strict=True))
        gain = float(step.dot(gradient - bend.dot(step) / 2))
        return Piece(step, gain, slopes, normals[stops], pressures[stops], crossings)
