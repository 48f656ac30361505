"""`solve_long_term`: iterate each period's offers, clear the auction on them, and play the meta-game."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from equilibrium.case.market_case import Case, weighted_scenarios
from equilibrium.clearing.feasibility import check_islands
from equilibrium.components.market_state import MarketState
from equilibrium.models.attempts import Attempts, keeps_going
from equilibrium.models.long_term import iteration
from equilibrium.models.long_term.best_response import StrategicFirms
from equilibrium.models.long_term.checks import assumptions, check_case
from equilibrium.models.long_term.fixed_points import find_jump, settle
from equilibrium.models.long_term.meta_game import play
from equilibrium.models.long_term.order_books import AuctionOutcome, OrderBooks, PeriodBlocks, strategic_firms
from equilibrium.models.long_term.period_point import PeriodIteration, PeriodPoint, rest_at
from equilibrium.models.long_term.result import LongTermEquilibrium, unsettled_warning
from equilibrium.models.long_term.shortage import REMEDY, shortages
from equilibrium.results.unsolved import Unsolved
from equilibrium.results.warnings import about_obligations, about_positions
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats


def solve_long_term(case: Case) -> LongTermEquilibrium:
    """In each period, offers q at which every firm's best quantity is its own, and their auction (Pozo et al.)."""
    base, market, scenarios = MarketState.of(case), case.market, weighted_scenarios(case)
    names = [base.participants.firms[firm] for firm in strategic_firms(base)]
    check_case(case, base, names)
    theta = {name: market.offer.get(name, 1.0) if isinstance(market.offer, dict) else market.offer for name in names}
    hours = np.array([scenario.hours or probability for scenario, probability in scenarios])
    # A meta-game's payoffs are sums over all the periods, so it cannot do without one.
    place = "scenario '{}'" if len(scenarios) > 1 else None
    attempts = Attempts(1, place, False) if market.offer_grid else Attempts(len(scenarios), place, keeps_going())
    outcomes: dict[int, PeriodPoint | Unsolved] = {}
    feasible, blocks = [], []
    for item, (scenario, probability) in enumerate(scenarios):
        state = base.changed(scenario)
        if failure := attempts.at(item, scenario.name, probability, partial(check_islands, state)):
            outcomes[item] = failure
        else:
            feasible.append(item)
            blocks.append(PeriodBlocks.of(state))
    if not blocks:
        attempts.apart(outcomes.values())
    book = OrderBooks.of(blocks)

    for rows in iteration.batches(book, len(blocks)):
        batch = _PeriodBatch(
            StrategicFirms(book.take(rows), np.tile([*theta.values()], (len(rows), 1))), names, market.smoothing
        )
        for i, row in enumerate(tracked(rows.tolist(), "periods")):
            scenario, probability = scenarios[item := feasible[row]]
            period = batch.period(i, float(hours[item]))
            point = partial(batch.point, i, case, scenario.name, probability, blocks[row], period)
            outcomes[item] = attempts.at(item, scenario.name, probability, point)
    points, unsolved = attempts.apart(outcomes[item] for item in range(len(scenarios)))
    game = play(case, book, hours, names) if market.offer_grid else None
    warnings = (*about_positions(base), *(game.warnings if game else ()))
    return LongTermEquilibrium(
        case, points, tuple(assumptions(case, theta)), warnings, meta_game=game, theta=theta, unsolved=unsolved
    )


class _PeriodBatch:
    """The iteration and the auctions of some periods, solved together."""

    def __init__(self, firms: StrategicFirms, names: Sequence[str], smoothing: float | None) -> None:
        self.names, book = names, firms.book
        run, self.searched = settle(firms, smoothing, record=True)
        self.run = run
        self.cycles = [
            None if converged else iteration.cycle_length(path, size)
            for converged, path, size in zip(run.converged, run.paths, book.size, strict=True)
        ]
        # Where the given smoothing fails, another may still find the fixed point that it misses.
        fixed, self.known = run.offers.copy(), run.converged.copy()
        failed = np.flatnonzero(~run.converged).tolist()
        paths = [run.paths[row] for row in failed]
        if smoothing and failed:
            second, self.searched[failed] = settle(firms.take(~run.converged), None, record=True)
            fixed[failed], self.known[failed], paths = second.offers, second.converged, second.paths
        self.jumps = {
            row: find_jump(firms, row, path) for row, path in zip(failed, paths, strict=True) if not self.known[row]
        }
        self.eigenvalues = np.linalg.eigvals(firms.jacobian(fixed)) if names else fixed
        self.radius = iteration.spectral_radius(self.eigenvalues, run.smoothing)
        self.limit = iteration.smoothing_limit(self.eigenvalues)
        self.rho = firms.theta * firms.slopes(run.offers) if names else fixed
        self.outcome, self.at_cost = book.clear(run.offers, firms.theta == 0), book.clear(book.most)
        self.shortages = dict(shortages(firms, run.offers, self.outcome, names))
        self.pivotal = book.pivotal(run.offers) & (firms.theta > 0)

    def period(self, i: int, hours: float) -> PeriodIteration:
        run, known = self.run, self.known[i]
        return PeriodIteration(
            firms=self.names,
            hours=hours,
            converged=bool(run.converged[i]),
            smoothing=float(run.smoothing[i]),
            spectral_radius=float(self.radius[i]) if known else None,
            smoothing_limit=float(self.limit[i]) if known else None,
            path=run.paths[i],
            cycle_length=self.cycles[i],
            jump=self.jumps.get(i),
            offers=run.offers[i],
            outputs=self.outcome.outputs[i],
            profits=self.outcome.profits[i],
        )

    def point(
        self, i: int, case: Case, name: str, probability: float, blocks: PeriodBlocks, period: PeriodIteration
    ) -> PeriodPoint:
        if i in self.shortages:
            raise NoEquilibrium(self.shortages[i])

        def cleared(outcome: AuctionOutcome, rho: Floats, conjecture: str) -> PeriodPoint:
            auction = outcome.auction
            rest = rest_at(blocks.state, blocks.quantities(outcome.shares[i]), auction.price[i], rho)
            unique = bool(auction.low[i] == auction.high[i])
            return PeriodPoint(
                case, name, probability, conjecture, rest, unique_prices=unique, iteration=period, _given=blocks.state
            )

        point = cleared(self.outcome, self.rho[i], "long-term")
        return replace(
            point,
            warnings=(*self._warnings(i, period), *about_obligations(blocks.state)),
            _at_cost=cleared(self.at_cost, 0 * self.rho[i], "price-taker") if self.names else None,
        )

    def _warnings(self, i: int, period: PeriodIteration) -> Iterator[str]:
        if not period.converged:
            yield unsettled_warning(period, bool(self.searched[i]))
        elif self.searched[i]:
            yield (
                "The iteration itself did not settle. This fixed point, the last step of the path, was found by "
                "letting the firms answer in turn from other starts."
            )
        elif iteration.neutral(self.eigenvalues[i]).any():
            yield "The fixed point is not isolated: firms could split the same total in other ways."
        elif self.radius[i] > 1:
            yield "The iteration landed on a fixed point that repels it: the least disturbance would lead away."
        if self.pivotal[i].any():
            yield (
                f"The fixed load cannot be met without {listed(np.array(self.names)[self.pivotal[i]])}. Firms are "
                f"assumed never to withhold that much; to let them, {REMEDY}."
            )
