"""The meta-game: each firm picks one offer parameter for all periods, and earns the profits that follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.case.market_case import Case
from equilibrium.models.long_term.best_response import StrategicFirms
from equilibrium.models.long_term.fixed_points import settle
from equilibrium.models.long_term.iteration import batches
from equilibrium.models.long_term.order_books import OrderBooks
from equilibrium.models.long_term.shortage import shortages
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.tasks import Task
from equilibrium.runtime.wording import counted, listed
from equilibrium.runtime.workers import results_of
from equilibrium.solvers.arrays import Floats
from equilibrium.solvers.games import FiniteGame, NashEquilibrium


@dataclass(frozen=True, eq=False, repr=False)
class MetaGame:
    """The payoff table and its equilibria. Payoffs are profits in $, summed over the periods' hours."""

    firms: Sequence[str]
    grid: Sequence[float]
    game: FiniteGame
    _settled: Floats
    pure: list[NashEquilibrium]
    mixed: list[NashEquilibrium]
    exhaustive: bool  # whether there is proof that no mixed equilibrium was missed

    def __repr__(self) -> str:
        return f"<MetaGame: pure {self.pure_status}, mixed {self.mixed_status}>"

    @property
    def payoffs(self) -> pd.DataFrame:
        """A row for each choice of every firm's θ, and a column for each firm."""
        profiles = pd.MultiIndex.from_product([self.grid] * len(self.firms), names=self.firms)
        return pd.DataFrame(self.game.payoffs.reshape(len(self.firms), -1).T.copy(), profiles, self.firms)

    @property
    def settled(self) -> pd.Series:
        """For each row of `payoffs`, the share of the hours in which the iteration converged."""
        return pd.Series(self._settled.copy(), self.payoffs.index, name="settled")

    @property
    def pure_status(self) -> str:
        """`found` or `none exists`: every profile is checked."""
        return "found" if self.pure else "none exists"

    @property
    def mixed_status(self) -> str:
        """`found`, `continuum`, `none exists`, or `none found` where the search proves nothing."""
        if self.mixed:
            return "continuum" if any(nash.continuum for nash in self.mixed) else "found"
        return "none exists" if self.exhaustive else "none found"

    @property
    def equilibria(self) -> pd.DataFrame:
        """A row for each firm in each equilibrium, with a column for the probability of each θ."""
        rows = [
            (i, nash.kind, firm, *mix, payoff, self.game.regret(nash.mix))
            for i, nash in enumerate([*self.pure, *self.mixed], 1)
            for firm, mix, payoff in zip(self.firms, nash.mix, self.game.values(nash.mix), strict=True)
        ]
        return pd.DataFrame(rows, columns=["equilibrium", "kind", "firm", *self.grid, "payoff", "regret"])

    @property
    def warnings(self) -> tuple[str, ...]:
        if not (unsettled := int((self._settled < 1).sum())):
            return ()
        return (
            f"In {unsettled:,} of the meta-game's {counted(len(self._settled), 'profile')} the iteration did not "
            f"converge in some periods, which make up at most {1 - self._settled.min():.1%} of the hours. Their "
            "profits are those of the mean offers of the last steps, so the table and its equilibria are estimates.",
        )


class _PayoffTask(Task[Any]):
    """One item is a batch of (profile, period) pairs. It gives each profile's profits and its unsettled hours."""

    name, piece = "meta-game", 1

    def __init__(self, case: Case, book: OrderBooks, hours: Floats, firms: Sequence[str]) -> None:
        self.case, self.book, self.hours, self.firms = case, book, hours, firms
        self.profiles = np.array(list(product(case.market.offer_grid, repeat=len(firms))))
        self.batches = batches(book, len(self.profiles) * len(hours))
        self.count = len(self.batches)

    def fingerprint(self) -> str:
        return self.name + self.case.model_dump_json()

    def run(self, items: range) -> Iterator[Any]:
        hours = self.hours
        for item in items:
            profile, period = np.divmod(self.batches[item], len(hours))
            players = StrategicFirms(self.book.take(period), self.profiles[profile])
            run = settle(players, self.case.market.smoothing)[0]
            outcome = players.book.clear(run.offers, players.theta == 0)
            for row, cause in shortages(players, run.offers, outcome, self.firms):
                offers = listed(f"{firm} {theta:g}" for firm, theta in zip(self.firms, players.theta[row], strict=True))
                raise NoEquilibrium(f"meta-game, offers {offers}, period number {period[row] + 1}: {cause}")
            yield profile, outcome.profits * hours[period, None], ~run.converged * hours[period]


def play(case: Case, book: OrderBooks, hours: Floats, firms: Sequence[str]) -> MetaGame:
    """Settle every period under every profile of offer parameters, and solve the game that results."""
    task, grid = _PayoffTask(case, book, hours, firms), case.market.offer_grid
    payoffs, unsettled = np.zeros(task.profiles.shape), np.zeros(len(task.profiles))
    for profile, profits, open_hours in results_of(task):
        np.add.at(payoffs, profile, profits)
        np.add.at(unsettled, profile, open_hours)
    game = FiniteGame(payoffs.T.reshape(len(firms), *[len(grid)] * len(firms)))
    mixed, exhaustive = game.mixed(lambda supports: tracked(supports, "mixed equilibria"))
    return MetaGame(firms, grid, game, np.maximum(1 - unsettled / hours.sum(), 0), game.pure(), mixed, exhaustive)
