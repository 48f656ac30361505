"""The demand that is left for some units while everyone else keeps an offer, and their profit along it.

Prices are piecewise linear in the units' outputs, so profit is piecewise quadratic. With rising costs it is
concave within a piece, but not across pieces. Outputs here are the fills of the units' segments.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.program import price_rows, row_program
from equilibrium.market_power.parametric import ParametricProgram, Position, Wall
from equilibrium.solvers.active_set import active_limits
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.tolerances import RANK_TOLERANCE, TOUCHING

REACH = 100  # an unlimited unit is tried up to this many times the market's size
NO_GAIN = 1e-9  # a change in profit this small beside the market's turnover is rounding error
LEAST_CURVATURE = 1e-4  # flat directions of profit get this share of the market's slope, so that a step has an end
UNBOUNDED = 1e-6  # a price without limit matters if it is paid on this share of the market's size
SUMMIT_STEPS = 4  # finding the summit of a piece takes as long as so many steps along a path
STALLS = 12  # pieces that a climb tries around one point before it calls that a summit

Until = Callable[[Position], bool]  # whether the rest of a path can be left out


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
        self._own_rows = program.rows[:, segments]
        touched = active_limits(program.stacked(x), program.lower, program.upper, TOUCHING * self.size)
        self.start = self._program.start(x, clearing.solution.multipliers, touched)
        self.present_profit = self.profit_at(x[segments], clearing.solution.multipliers)  # at the prices in force
        self.unbounded: Position | None = None  # a point at which the units could name any price
        self.visited: set[bytes] = {self.start.key}  # the pieces that were entered
        self.steps = 0  # the work done
        self._climbed: set[bytes] = set()
        self._unwatched = np.isfinite(state.flow_range[0]) | np.isfinite(state.flow_range[1])
        self._unwatched[self.lines] = False

    def fills(self, at: Position) -> Floats:
        return at.values[self.segments]

    def variables(self, at: Position) -> Floats:
        return at.values[: self._program.size]

    def quantities(self, at: Position) -> Floats:
        """Every participant's."""
        return self.state.curves.totals(at.values[: len(self.state.curves.owner)])

    def multipliers(self, at: Position) -> Floats:
        return self._program.padded(at).duals[self._program.size :]

    def profit(self, at: Position) -> float:
        """Up to a constant."""
        return self.profit_at(self.fills(at), self.multipliers(at))

    def profit_at(self, fills: Floats, multipliers: Floats) -> float:
        cost = fills @ (self.cost + self.cost_slope * fills / 2)
        return float(multipliers @ self._own_rows @ (fills - self._forward) - cost)

    def margins(self, at: Position) -> Floats:
        """Each segment's price less its marginal cost."""
        return self.multipliers(at) @ self._own_rows - self.cost - self.cost_slope * self.fills(at)

    def exposure(self, at: Position) -> Floats:
        """The fills that are sold at their prices, and not forward."""
        return self.fills(at) - self._forward

    def walk(self, start: Position, corners: Iterable[Floats], until: Until | None = None) -> list[Position]:
        """The local maxima of profit along straight moves from corner to corner, and the path's end."""
        peaks, at, last, height, rising = [], start, start, self.profit(start), False
        for at in self._path(start, corners):
            profit = self.profit(at)
            if abs(profit - height) > self.noise or (rising and profit > height):
                if rising and profit < height:
                    peaks.append(last)
                last, rising, height = at, profit > height, profit
            if until and until(at):
                break
        return [*peaks, last if rising else at]

    def _path(self, at: Position, corners: Iterable[Floats]) -> Iterator[Position]:
        for corner in corners:
            for stop in self._stops(at, corner):
                yield (at := stop)

    def _stops(self, at: Position, target: Floats) -> Iterator[Position]:
        """Both sides of each edge on the way, and the summits between them. A wall ends the move."""
        program, stalled = self._program, 0
        move, left = target - self.fills(at), 1.0
        length = max_abs(move)
        while left > 0 and length > TOUCHING * self.size and stalled < len(at.values):
            at = program.padded(at)
            rates, self.steps = program.rates(at, move), self.steps + 1
            distance, limit, status = program.first_edge(at, rates, length)
            arrives = (left - distance) * length <= TOUCHING * self.size
            distance = min(distance, left)
            end = at.moved(rates, distance)
            if distance and self._watch_overloads(end):
                continue
            turn = rates[1][program.size :] @ self._own_rows
            rise, bend = self.margins(at) @ move + turn @ self.exposure(at), (self.cost_slope * move - 2 * turn) @ move
            if 0 < rise < bend * distance:
                yield at.moved(rates, float(rise / bend))
            yield end
            if arrives or (beyond := self._cross(end, limit, status)) is None:
                return
            if beyond.duals is not end.duals:  # the prices jumped
                yield beyond
            at, left, stalled = beyond, left - distance, 0 if distance else stalled + 1

    def _watch_overloads(self, at: Position) -> bool:
        """Give rows to the lines that this point overloads. False if there are none."""
        if not self._unwatched.any():
            return False
        state = self.state
        flows = state.network.flows(state.variables.injections(self.variables(at), len(state.load)) - state.net_load)
        excess = np.maximum(state.flow_range[0] - flows, flows - state.flow_range[1])
        if not len(new := np.flatnonzero(self._unwatched & (excess > TOUCHING * self.size))):
            return False
        self.lines, self._unwatched[new] = np.concatenate([self.lines, new]), False
        self._program.extend(row_program(state, self.response, self.lines))
        self._own_rows = self._program.program.rows[:, self.segments]
        return True

    def _cross(self, at: Position, limit: int, status: int) -> Position | None:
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
        return wall.ray @ self._own_rows @ (self.fills(at) - self._forward) + curtailed > UNBOUNDED * self.size

    def climb(self, at: Position) -> Position:
        """Go uphill, from the summit of one piece into the next. It stops at a piece that an earlier climb took."""
        best, waiting, stalls = at, [at], 0
        blocked: set[int] = set()
        while waiting and stalls < STALLS:
            at = waiting.pop()
            if at.key in self._climbed:
                continue
            self._climbed.add(at.key)
            at, piece = self._summit(at)
            stalls += 1
            if self.profit(at) > self.profit(best) + self.noise:
                best, stalls, blocked, waiting = at, 0, set(), []
            for limit, status in reversed(piece.beyond):
                beyond = None if limit in blocked else self._cross(at, limit, status)
                if beyond and self.profit(beyond) >= self.profit(best) - self.noise:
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
        at, count = program.padded(at), len(fills)
        rates, self.steps = program.rates(at, np.eye(count)), self.steps + SUMMIT_STEPS
        slopes = -self._own_rows.T @ rates[1][program.size :]
        slopes = (slopes + slopes.T) / 2
        gradient, bend = self.margins(at) - slopes @ self.exposure(at), 2 * slopes + np.diag(self.cost_slope)
        normals, room, limits, beyond = program.edges(at, rates)
        up, down = np.maximum(self.upper - fills, 0), np.maximum(fills - self.lower, 0)
        near = np.flatnonzero(np.maximum(normals, 0) @ up - np.minimum(normals, 0) @ down > room)
        step, pressures = _best_step(
            gradient,
            bend,
            np.vstack([normals[near], np.eye(count), -np.eye(count)]),
            np.concatenate([room[near], up, down]),
            LEAST_CURVATURE * self.slope,
        )
        step = np.clip(step, -down, up)
        if (normals @ step - room).max(initial=0) > TOUCHING * self.size * (1 + max_abs(normals)):
            step = np.zeros(count)
        weights = pressures[: len(near)] * np.linalg.norm(normals[near], axis=1)
        order = np.argsort(-weights)[: np.count_nonzero(weights > 0)]
        stops, gain = near[order], float(gradient @ step - step @ bend @ step / 2)
        crossings = list(zip(limits[stops].tolist(), beyond[stops].tolist(), strict=True))
        return Piece(step, gain, slopes, normals[stops], pressures[order], crossings)


def _best_step(gradient: Floats, bend: Floats, normals: Floats, room: Floats, least: float) -> tuple[Floats, Floats]:
    """Maximise gradient·d − ½ dᵀ bend d with normals · d ≤ room: d, and the multipliers.

    Where `bend` is the identity this is the nearest point of a polyhedron, which Lawson and Hanson
    solve by non-negative least squares, many times quicker than a general method.
    """
    values, vectors = np.linalg.eigh(bend)
    root = vectors / np.sqrt(np.maximum(values, least))
    free, rows = gradient @ root, normals @ root
    reach, norms = float(np.linalg.norm(free)), np.linalg.norm(rows, axis=1)
    nothing = np.zeros(len(gradient)), np.zeros(len(room))
    if not reach:
        return nothing
    if (rows @ free <= room).all():
        return root @ free, np.zeros(len(room))
    from scipy.optimize import nnls

    system = np.vstack([-rows.T, (rows @ free - room) / reach]) / norms
    target = np.eye(len(system))[-1]
    try:
        weights = nnls(system, target, maxiter=20 * len(room))[0]
    except RuntimeError:
        return nothing
    miss = system @ weights - target
    if not miss[-1] < 0:
        return nothing
    step, tight = root @ (free - reach * miss[:-1] / miss[-1]), weights > 0
    if tight.any():  # put it on those edges to the last digit
        step += np.linalg.lstsq(normals[tight], room[tight] - normals[tight] @ step, rcond=RANK_TOLERANCE)[0]
    return step, -reach * weights / norms / miss[-1]
