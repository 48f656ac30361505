"""One firm's best response. Its profit is quadratic on each piece, and not concave across them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from heapq import nlargest

import numpy as np

from equilibrium.models.two_settlement.forward_game import AT_BOUND, NUDGE, ForwardGame, SpotOutcome, distance_to_guard
from equilibrium.solvers.active_set import Program, Solution, descend
from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import TOUCHING

_NOISE = 1e-12  # of the market's turnover: profits this close differ only by rounding
_STRIDE = 1 / 16  # the longest step along a line where profit is not quadratic
_CLIMBS = 4  # from the best points on the lines
_WALLS = 6  # the nearest guards of a piece, beyond which its neighbours are sought
_OWN_GUARD = 1e-9  # guards move by at most 1 per MW; one that the firm moves by less than this is not its own
_WALL_DIGITS = 9  # guards whose distances agree to this many digits of the market's size are one wall
_FLAT = 1e-8  # in turnovers per range: a slope or a curvature this small cannot add up to a gain that counts
_Stop = tuple[float, Floats, SpotOutcome]


@dataclass(frozen=True, eq=False)
class BestResponse:
    """The best outcome that a firm was found able to reach, and how widely it was sought."""

    outcome: SpotOutcome
    gain: float
    lines: int
    pieces: int
    skipped: int  # trials at which the spot markets had no equilibrium


class ForwardSeller:
    """A player, which moves its own positions and takes its rivals' as given."""

    def __init__(self, game: ForwardGame, firm: int) -> None:
        self._game, self.firm, self.own = game, firm, game.players[firm]
        self._bounds, self._skipped, self._walked = game.bounds[self.own], 0, 0

    def best_response(self, outcome: SpotOutcome, anchors: Sequence[Floats]) -> BestResponse:
        """Search whole lines across the firm's range, climb from their peaks, and look around the tops.

        The lines run along each zone's axis through the present positions and through each anchor,
        and along the diagonal. With one zone there is one line, and it is the whole range.
        """
        self._skipped = self._walked = 0
        lines = list(self._lines([positions[self.own] for positions in (outcome.positions, *anchors)]))
        peaks = (peak for line in lines for peak in _peaks(self._walk(outcome, *line)))
        highest = nlargest(_CLIMBS, peaks, key=lambda peak: peak[0])  # each holds every state, so few are kept
        starts = [outcome, *filter(None, (self._at(point, near) for _, point, near in highest))]
        tops = [self.climb(start) for start in starts]
        around = self._neighbours(tops, 2 * len(anchors)) if len(self.own) > 1 else []
        best = tops[0]
        for found in (*tops[1:], *around):
            best = self.climb(found) if self._beats(found, best) else best
        gain = max(self._profit(best) - self._profit(outcome), 0)
        return BestResponse(best, gain, len(lines), self._walked + len(around), self._skipped)

    def _neighbours(self, tops: Sequence[SpotOutcome], rounds: int) -> list[SpotOutcome]:
        """The tops of the pieces around these, spreading from the most profitable. A line can miss a hill close by."""
        waiting = {top.region: top for top in tops}
        seen, found = set(waiting), []
        for _ in range(rounds):
            if not waiting:
                break
            here = waiting.pop(max(waiting, key=lambda region: self._profit(waiting[region])))
            normals = here.guards[:, 1 + self.own]
            lengths = np.linalg.norm(normals, axis=1)
            walls = np.flatnonzero(lengths > _OWN_GUARD)
            distances = np.maximum(here.guards[walls, 0], 0) / lengths[walls] + NUDGE * self._game.size
            for i in np.unique(np.round(distances / self._game.size, _WALL_DIGITS), return_index=True)[1][:_WALLS]:
                across = self._at(here.positions[self.own] - distances[i] * normals[walls[i]] / lengths[walls[i]], here)
                if across and across.region not in seen:
                    seen.add(across.region)
                    top = self._at(across.positions[self.own] + self._step(across, across.guards), across) or across
                    # At its edge, the top may be given as a point of the next piece, whose guards lead back.
                    waiting[across.region] = top if top.region == across.region else across
                    found.append(top)
        return found

    def climb(self, start: SpotOutcome) -> SpotOutcome:
        """A local best: the top of this piece, then of the piece across the guard in the way, and so on."""
        best, here = start, start
        for turn in range(100):
            step = self._step(here, here.guards)
            there = self._at(here.positions[self.own] + step, here) if step.any() else here
            while there and here.curved and self._beats(here, there) and max_abs(step / self._bounds) > NUDGE:
                step = step / 3
                there = self._at(here.positions[self.own] + step, here)
            if there and self._beats(there, best):
                best = there
            elif turn or not there:
                break
            if turn and (leap := self._step(best, best.guards[:0])).any():  # saves crossing many small pieces
                far = self._at(best.positions[self.own] + leap, best)
                best = there = far if far and self._beats(far, best) else best
            uphill = self._uphill(there) * self._bounds
            if not uphill.any():
                break
            here = (
                self._at(there.positions[self.own] + NUDGE * self._game.size * uphill / max_abs(uphill), there) or there
            )
        return best

    def _at(self, own: Floats, near: SpotOutcome) -> SpotOutcome | None:
        positions = near.positions.copy()
        positions[self.own] = own
        outcome = self._game.tried(positions, near)
        self._skipped += outcome is None
        return outcome

    def _profit(self, outcome: SpotOutcome) -> float:
        return self._game.profit(outcome, self.firm)

    def _beats(self, one: SpotOutcome, other: SpotOutcome) -> bool:
        return self._profit(one) > self._profit(other) + _NOISE * self._game.money

    def _derivatives(self, outcome: SpotOutcome) -> tuple[Floats, Floats]:
        gradient, hessian = self._game.derivatives(outcome, self.firm)
        return gradient[self.own], hessian[self.own][:, self.own]

    def _uphill(self, outcome: SpotOutcome) -> Floats:
        """The gradient in turnovers per range, without what is noise or points out of the range."""
        gradient = self._derivatives(outcome)[0] * self._bounds / self._game.money
        shares = outcome.positions[self.own] / self._bounds
        return gradient * (np.where(gradient > 0, 1 - shares, shares) > AT_BOUND) * (np.abs(gradient) > _FLAT)

    def _step(self, outcome: SpotOutcome, guards: Floats) -> Floats:
        """To the top of this piece's profit within the guards. Where it curves upwards, it is taken as straight."""
        none, bounds, money = np.zeros(len(self.own)), self._bounds, self._game.money
        if not self._uphill(outcome).any():
            return none
        gradient, hessian = self._derivatives(outcome)
        values, vectors = np.linalg.eigh(-hessian * np.outer(bounds, bounds) / money)
        bowl = (vectors * np.maximum(values, _FLAT * (1 + max_abs(values)))) @ vectors.T
        slacks, rows = np.maximum(guards[:, 0], 0), guards[:, 1 + self.own] * bounds
        lengths, shares = np.abs(rows).sum(axis=1), outcome.positions[self.own] / bounds
        near = lengths > slacks + TOUCHING * self._game.size
        program = Program(
            BlockDiagonal.from_blocks(none, [(np.arange(len(none)), bowl)]),
            -gradient * bounds / money,
            rows[near] / lengths[near, None],
            np.concatenate([-shares, -slacks[near] / lengths[near]]),
            np.concatenate([1 - shares, np.full(near.sum(), np.inf)]),
            1.0,
        )
        top = descend(program, Solution.at(program, none), 50)
        return none if top is None else top.x * bounds

    def _lines(self, through: Sequence[Floats]) -> Iterator[tuple[Floats, Floats]]:
        """Each distinct line's start, and the move to its end."""
        axes = np.eye(len(self.own))
        lines: list[tuple[Floats, Floats]] = [
            (point * (1 - axis), self._bounds * axis) for point in through for axis in axes
        ]
        lines.append((0 * self._bounds, self._bounds))
        yield from {np.concatenate(line).tobytes(): line for line in lines}.values()

    def _walk(self, near: SpotOutcome, start: Floats, move: Floats) -> Iterator[_Stop]:
        """The best profit on each piece that the line crosses, where it is, and an outcome on that piece."""
        least = nudge = min(NUDGE * self._game.size / max_abs(move), _STRIDE)
        done, along = 0.0, np.zeros(1 + len(near.positions))
        along[1 + self.own] = move  # a jet times this is its rate along the line
        while done < 1:
            here = self._at(start + done * move, near)
            if here is None:
                done += _STRIDE
                continue
            near, (gradient, hessian) = here, self._derivatives(here)
            length = distance_to_guard(here.guards[:, 0], here.guards @ along)
            length = min(length, 1 - done, _STRIDE if here.curved else 1)
            slope, bend = float(gradient @ move), float(move @ hessian @ move)
            step = min(max(-slope / bend, 0), length) if bend < 0 else length * (slope + bend * length / 2 > 0)
            self._walked += 1
            yield self._profit(here) + step * (slope + bend * step / 2), start + (done + step) * move, here
            nudge = 2 * nudge if length < nudge else least  # a degenerate stretch is left in growing steps
            done += length + nudge


def _peaks(walk: Iterator[_Stop]) -> Iterator[_Stop]:
    """The stops that are better than the one before and no worse than the one after."""
    before, stop = -np.inf, next(walk, None)
    while stop:
        after = next(walk, None)
        if before < stop[0] >= (after[0] if after else -np.inf):
            yield stop
        before, stop = stop[0], after
