"""Equilibria of the forward game, by best responses from several starts."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from equilibrium.models.two_settlement.game import Game, Outcome
from equilibrium.models.two_settlement.responses import Firm, Response
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import Floats, max_abs

NEGLIGIBLE = 1e-7  # a gain, relative to the market's turnover
ROUNDS = 40  # of local responses between checks
CHECKS = 6  # per start
COMPROMISES = 15  # steps towards the least gain, when every start cycles


@dataclass(eq=False)
class Candidate:
    """Positions, with each firm's best response to them."""

    outcome: Outcome
    responses: dict[int, Response]
    tolerance: float
    reached: int = 0  # from how many starts, if it is an equilibrium

    @property
    def gain(self) -> float:
        return max((response.gain for response in self.responses.values()), default=0.0)

    @property
    def stands(self) -> bool:
        return self.gain <= self.tolerance


class Search:
    """Plays from each start, and keeps the distinct equilibria, or else the point of least gain."""

    def __init__(self, game: Game, starts: int) -> None:
        self._game, self._firms = game, [Firm(game, index) for index in game.players]
        self._checked: list[Candidate] = []
        self.starts = self._starts(starts if self._firms else 1)
        self.equilibria: list[Candidate] = []
        self._failures: list[NoEquilibrium] = []
        for start in tracked(self.starts, "best responses from each start"):
            self._begin(start)
        if not self._checked:
            raise self._failures[0]
        if len(self.equilibria) > 1:
            # In a continuum, whoever moves first takes the most. An even split of the same total is free of that.
            self.starts.append(game.bounds * self.equilibria[0].outcome.positions.sum() / game.bounds.sum())
            self._begin(self.starts[-1])
            self.equilibria.sort(key=self._unevenness)
        self.chosen = self.equilibria[0] if self.equilibria else self._least_gain()
        if self.chosen.stands and not self.equilibria:
            self.equilibria, self.chosen.reached = [self.chosen], 1

    def _begin(self, start: Floats) -> None:
        try:
            outcome = self._game.at(start)
        except NoEquilibrium as error:
            self._failures.append(error)
            return
        if found := self._play(outcome):
            known = next((e for e in self.equilibria if self._same_markets(e.outcome, found.outcome)), None)
            self.equilibria += [] if known else [found]
            (known or found).reached += 1

    def _unevenness(self, candidate: Candidate) -> float:
        bounds = self._game.bounds
        return round(float(np.std(candidate.outcome.positions[bounds > 0] / bounds[bounds > 0])), 6)

    def _starts(self, count: int) -> list[Floats]:
        """The least equal share of the bounds that keeps the forward cap; all, none and half; then seeded draws."""
        game, least = self._game, 0.0

        def excess(share: float, cap: float) -> float:
            return game.forward_prices(share * game.bounds, np.zeros(len(game.book.zones.names))).max() - cap

        if game.cap is not None and excess(0, game.cap) > 0:
            least = brentq(excess, 0, 1, (game.cap,), xtol=1e-14) if excess(1, game.cap) < 0 else 1.0
        draws = np.random.default_rng(0).random((count, len(game.bounds)))
        shares = [*dict.fromkeys([least, 1.0, 0.0, 0.5]), *draws]
        return [share * game.bounds for share in shares[:count]]

    def _play(self, outcome: Outcome) -> Candidate | None:
        """Settle by local responses, check by wide ones, and go on from those if a firm gains. None on a cycle."""
        visited: list[Candidate] = []
        for _ in range(CHECKS):
            candidate = self._check(self._settle(outcome))
            if candidate.stands:
                return candidate
            if candidate in visited:
                break
            visited.append(candidate)
            mover = max(self._firms, key=lambda firm: candidate.responses[firm.index].gain)
            outcome = candidate.responses[mover.index].outcome
            for firm in self._firms:
                if firm is not mover:
                    outcome = firm.best_response(outcome, ()).outcome
        # Between the ends of a cycle the gain is often least, and sometimes zero.
        ends = [point.outcome.positions for point in visited] + [outcome.positions]
        middle = self._game.tried(np.mean(ends, axis=0), outcome)
        return candidate if middle and (candidate := self._check(middle)).stands else None

    def _least_gain(self) -> Candidate:
        """From the best point so far, move the firms part of the way to their responses while that lowers the gain."""
        best, share = min(self._checked, key=lambda point: point.gain), 0.5
        for _ in tracked(range(COMPROMISES), "seeking the least gain"):
            if best.stands:
                break
            here = best.outcome.positions
            move = np.sum([(r.outcome.positions - here) * r.gain / best.gain for r in best.responses.values()], axis=0)
            trial = self._game.tried(here + share * move, best.outcome)
            if trial and (candidate := self._check(trial)).gain < best.gain:
                best = candidate
            else:
                share /= 2
        return best

    def _settle(self, outcome: Outcome) -> Outcome:
        """Rounds of local responses, until they stop or repeat."""
        history = [outcome.positions]
        for _ in range(ROUNDS):
            before = outcome
            for firm in self._firms:
                outcome = firm.climb(outcome)
            if outcome.region == before.region and outcome is not before:
                outcome = self._meeting_point(outcome) or outcome
            if any(max_abs(outcome.positions - earlier) <= 1e-7 * self._game.size for earlier in history):
                break
            history.append(outcome.positions)
        return outcome

    def _meeting_point(self, outcome: Outcome) -> Outcome | None:
        """Where the firms' first-order conditions all hold on this piece, if that point is on it."""
        game, positions = self._game, outcome.positions.copy()
        gradients, jacobian = np.zeros(len(positions)), np.zeros((len(positions),) * 2)
        for firm in self._firms:
            gradient, hessian = game.derivatives(outcome, firm.index)
            gradients[firm.own], jacobian[firm.own] = gradient[firm.own], hessian[firm.own]
        inside = np.flatnonzero((positions > 1e-12 * game.bounds) & (positions < (1 - 1e-12) * game.bounds))
        system = jacobian[inside][:, inside]
        step = np.linalg.lstsq(system, -gradients[inside], rcond=1e-9)[0]
        positions[inside] += step
        solved = max_abs(system @ step + gradients[inside]) <= 1e-9 * game.price
        slacks = [outcome.guards[:, 0] + outcome.guards[:, 1 + inside] @ step, positions, game.bounds - positions]
        return self._game.tried(positions, outcome) if solved and np.concatenate(slacks).min() >= 0 else None

    def _check(self, outcome: Outcome) -> Candidate:
        for known in self._checked:
            close = 1e-5 if known.stands else 1e-7
            if max_abs(known.outcome.positions - outcome.positions) <= close * self._game.size:
                return known
        firms = tracked(self._firms, "each firm's deviations")
        responses = {firm.index: firm.best_response(outcome, self.starts) for firm in firms}
        self._checked.append(Candidate(outcome, responses, NEGLIGIBLE * self._game.money))
        return self._checked[-1]

    def _same_markets(self, one: Outcome, other: Outcome) -> bool:
        """Positions that differ only where they have no effect are one equilibrium."""
        outputs = (one.outputs - other.outputs)[:, 0] / self._game.size
        return max_abs(outputs, (one.prices - other.prices)[:, 0] / self._game.price) <= 1e-4
