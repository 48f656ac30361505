"""Equilibria of the forward game, by best responses from several starts."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from equilibrium.models.two_settlement.best_response import BestResponse, ForwardSeller
from equilibrium.models.two_settlement.forward_game import AT_BOUND, ForwardGame, SpotOutcome
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import Floats, max_abs

NEGLIGIBLE = 1e-7  # a gain, relative to the market's turnover, that stepping a NUDGE past a guard can leave
ROUNDS = 40  # of local responses between checks
CHECKS = 6  # per start
COMPROMISES = 15  # steps towards the least gain, when every start cycles
_SAME_POSITIONS = 1e-7  # of the market's size: below a NUDGE, so no local response tells them apart
_SAME_EQUILIBRIUM = 1e-5  # profit is flat at its top, so positions that stand are known less closely
_SAME_MARKETS = 1e-4  # outputs and prices this close are one equilibrium, reached from different sides
_SINGULAR = 1e-9  # a singular value this small beside the largest belongs to a line of equilibria
_STATIONARY = 1e-9  # of the typical price: a gradient that an exact solve leaves
_SHARE_TOLERANCE = 1e-14  # the start that just keeps the forward cap is found to rounding, so that its η is zero
_EVENNESS_DIGITS = 6  # equilibria that are equally even but for rounding keep the order in which they were found


@dataclass(eq=False)
class CheckedPositions:
    """Positions, with each firm's best response to them."""

    outcome: SpotOutcome
    responses: dict[int, BestResponse]
    tolerance: float
    reached: int = 0  # from how many starts, if it is an equilibrium

    @property
    def gain(self) -> float:
        return max((response.gain for response in self.responses.values()), default=0.0)

    @property
    def stands(self) -> bool:
        return self.gain <= self.tolerance


class EquilibriumSearch:
    """Plays from each start, and keeps the distinct equilibria, or else the point of least gain."""

    def __init__(self, game: ForwardGame, starts: int) -> None:
        self._game, self._sellers = game, [ForwardSeller(game, firm) for firm in game.players]
        self._checked: list[CheckedPositions] = []
        self.starts = self._starts(starts if self._sellers else 1)
        self.equilibria: list[CheckedPositions] = []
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

    def _unevenness(self, candidate: CheckedPositions) -> float:
        bounds = self._game.bounds
        return round(float(np.std(candidate.outcome.positions[bounds > 0] / bounds[bounds > 0])), _EVENNESS_DIGITS)

    def _starts(self, count: int) -> list[Floats]:
        """The least equal share of the bounds that keeps the forward cap; all, none and half; then seeded draws."""
        game, least = self._game, 0.0

        def excess(share: float, cap: float) -> float:
            return game.forward_prices(share * game.bounds, np.zeros(len(game.index.zones.names))).max() - cap

        if game.cap is not None and excess(0, game.cap) > 0:
            least = brentq(excess, 0, 1, (game.cap,), xtol=_SHARE_TOLERANCE) if excess(1, game.cap) < 0 else 1.0
        draws = np.random.default_rng(0).random((count, len(game.bounds)))
        shares = [*dict.fromkeys([least, 1.0, 0.0, 0.5]), *draws]
        return [share * game.bounds for share in shares[:count]]

    def _play(self, outcome: SpotOutcome) -> CheckedPositions | None:
        """Settle by local responses, check by wide ones, and go on from those if a firm gains. None on a cycle."""
        visited: list[CheckedPositions] = []
        for _ in range(CHECKS):
            candidate = self._check(self._settle(outcome))
            if candidate.stands:
                return candidate
            if candidate in visited:
                break
            visited.append(candidate)
            mover = max(self._sellers, key=lambda seller: candidate.responses[seller.firm].gain)
            outcome = candidate.responses[mover.firm].outcome
            for seller in self._sellers:
                if seller is not mover:
                    outcome = seller.best_response(outcome, ()).outcome
        # Between the ends of a cycle the gain is often least, and sometimes zero.
        ends = [point.outcome.positions for point in visited] + [outcome.positions]
        middle = self._game.tried(np.mean(ends, axis=0), outcome)
        return candidate if middle and (candidate := self._check(middle)).stands else None

    def _least_gain(self) -> CheckedPositions:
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

    def _settle(self, outcome: SpotOutcome) -> SpotOutcome:
        """Rounds of local responses, until they stop or repeat."""
        history = [outcome.positions]
        for _ in range(ROUNDS):
            before = outcome
            for seller in self._sellers:
                outcome = seller.climb(outcome)
            if outcome.region == before.region and outcome is not before:
                outcome = self._meeting_point(outcome) or outcome
            if any(max_abs(outcome.positions - earlier) <= _SAME_POSITIONS * self._game.size for earlier in history):
                break
            history.append(outcome.positions)
        return outcome

    def _meeting_point(self, outcome: SpotOutcome) -> SpotOutcome | None:
        """Where the firms' first-order conditions all hold on this piece, if that point is on it."""
        game, positions = self._game, outcome.positions.copy()
        gradients, jacobian = np.zeros(len(positions)), np.zeros((len(positions),) * 2)
        for seller in self._sellers:
            gradient, hessian = game.derivatives(outcome, seller.firm)
            gradients[seller.own], jacobian[seller.own] = gradient[seller.own], hessian[seller.own]
        inside = np.flatnonzero((positions > AT_BOUND * game.bounds) & (positions < (1 - AT_BOUND) * game.bounds))
        system = jacobian[inside][:, inside]
        step = np.linalg.lstsq(system, -gradients[inside], rcond=_SINGULAR)[0]
        positions[inside] += step
        solved = max_abs(system @ step + gradients[inside]) <= _STATIONARY * game.price
        slacks = [outcome.guards[:, 0] + outcome.guards[:, 1 + inside] @ step, positions, game.bounds - positions]
        return self._game.tried(positions, outcome) if solved and np.concatenate(slacks).min() >= 0 else None

    def _check(self, outcome: SpotOutcome) -> CheckedPositions:
        for known in self._checked:
            close = _SAME_EQUILIBRIUM if known.stands else _SAME_POSITIONS
            if max_abs(known.outcome.positions - outcome.positions) <= close * self._game.size:
                return known
        sellers = tracked(self._sellers, "each firm's deviations")
        responses = {seller.firm: seller.best_response(outcome, self.starts) for seller in sellers}
        self._checked.append(CheckedPositions(outcome, responses, NEGLIGIBLE * self._game.money))
        return self._checked[-1]

    def _same_markets(self, one: SpotOutcome, other: SpotOutcome) -> bool:
        """Positions that differ only where they have no effect are one equilibrium."""
        outputs = (one.outputs - other.outputs)[:, 0] / self._game.size
        return max_abs(outputs, (one.prices - other.prices)[:, 0] / self._game.price) <= _SAME_MARKETS
