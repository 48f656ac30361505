"""What a merger would do to a spot market, worked out in three ways.

The merged firm's best response needs no new equilibrium, but leaves out the rivals' replies. Under
`residual` the local ρ jumps between kinks, so that a merger can even lower the price. Under `cournot`
it does not jump, but no rival ever answers a price. No one of the three is enough.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from dynamics.studies.analysis import Analysis, analyse_points
from dynamics.studies.comparison import SideBySide, difference
from equilibrium import Case, CaseError, Equilibrium, NoEquilibrium, OperatingPoint
from equilibrium.case.market_case import weighted_scenarios
from equilibrium.market_power.firms import concentration
from equilibrium.models.attempts import Attempts, EveryPointFailed
from equilibrium.models.ownership import Acquisition, moved_to
from equilibrium.models.solving import solve_each
from equilibrium.results import serialisation
from equilibrium.results.unsolved import Unsolved
from equilibrium.runtime.checkpoint import Study
from equilibrium.runtime.tasks import MOST_PIECES, Task
from equilibrium.runtime.workers import Workers, results_of

NO_CHANGE = 1e-4  # of the price: a smaller change has no direction, as a search for equilibria is no more precise
FAR_APART = 2.0  # changes of price in one direction still disagree if one is this many times another
CONJECTURES = ("residual", "cournot")
COLUMNS = ["before", "after", "change"]


@dataclass(frozen=True, eq=False)
class _Side:
    """A market, unless none of its points has an answer."""

    market: Equilibrium | None
    unsolved: Mapping[str, Unsolved]

    @classmethod
    def of(cls, case: Case, solved: Callable[[], Equilibrium]) -> Self:
        try:
            return cls(market := solved(), market.unsolved)
        except EveryPointFailed as error:
            return cls(None, error.unsolved)
        except NoEquilibrium as error:
            scenarios = enumerate(weighted_scenarios(case))
            return cls(None, {s.name: Unsolved(s.name, chance, str(error), i) for i, (s, chance) in scenarios})


@dataclass(frozen=True, eq=False, repr=False)
class MergerFigure:
    """The market `before` and `after`, on the points that have an answer in both. They are None if no point has."""

    before: Analysis | None
    """The `Stability` of the market before the merger, or None."""
    after: Analysis | None
    """The same after it."""
    unsolved: Mapping[str, Unsolved]
    """By name, an `Unsolved` for each point that it leaves out."""
    reason: str | None
    """Why there is no answer at all, or None if there is one."""
    acquisition: Acquisition

    @classmethod
    def of(cls, before: _Side, after: _Side, acquisition: Acquisition) -> Self:
        unsolved = {
            name: replace(point, reason=f"{when} the merger, {point.reason}")
            for when, side in (("after", after), ("before", before))
            for name, point in side.unsolved.items()
        }
        unsolved = dict(sorted(unsolved.items(), key=lambda item: item[1].position))
        names = [name for name in before.market.points if name not in unsolved] if before.market else []
        if not (names and before.market and after.market):
            first = unsolved[next(iter(before.market.points if before.market else unsolved))]
            return cls(None, None, unsolved, f"at {first.name}, " * (len(unsolved) > 1) + first.reason, acquisition)
        markets = before.market, after.market
        a, b = (replace(market, points={n: market.points[n] for n in names}, unsolved=unsolved) for market in markets)
        return cls(analyse_points(a), analyse_points(b), unsolved, None, acquisition)

    @property
    def pairs(self) -> list[tuple[OperatingPoint, OperatingPoint]]:
        """Each point, before and after."""
        if not (self.before and self.after):
            return []
        return list(zip(self.before.equilibrium.points.values(), self.after.equilibrium.points.values(), strict=True))

    @cached_property
    def table(self) -> pd.DataFrame:
        """Measures by `before`, `after` and `change`. Speeds and margins are the worst point's; the rest, means."""
        if not (self.before and self.after):
            return pd.DataFrame([], pd.Index([], name="measure"), COLUMNS, dtype=object)
        common = SideBySide(self.before, self.after).table.drop(["model", "pricing"]).set_axis(COLUMNS, axis=1)
        a, b = (self.before.equilibrium.mean(self._by_point[side]) for side in (0, 1))
        rows = [(float(x), float(y), difference(float(x), float(y))) for x, y in zip(a, b, strict=True)]
        own = pd.DataFrame(rows, pd.Index(["hhi", "hhi_added", "output", "profit"], name="measure"), COLUMNS, object)
        return pd.concat([common[:3], own, common[3:]])

    @cached_property
    def _by_point(self) -> np.ndarray:
        """Before and after, by point: the HHI, the same with the parties' shares added, their output and profit."""
        parties, rows = self.acquisition.parties, []
        for before, after in self.pairs:
            old, new = before.firm_figures, after.firm_figures
            own = np.isin(before.description.state.participants.firms, parties)
            merged = after.description.state.participants.firms.index(self.acquisition.name)
            added = concentration(np.append(old.share[~own], old.share[own].sum()))
            rows.append(
                [
                    [before.hhi, before.hhi, old.output[own].sum(), old.profit[own].sum()],
                    [after.hhi, added, new.output[merged], new.profit[merged]],
                ]
            )
        return np.array(rows, float).transpose(1, 0, 2)

    @property
    def price_change(self) -> float | None:
        """Of the expected mean price, $/MWh; zero if it is too small to have a direction."""
        if self.table.empty:
            return None
        before, _, change = self.table.loc["mean_price"]
        return change if abs(change) > NO_CHANGE * abs(before) else 0.0


@dataclass(frozen=True, eq=False, repr=False)
class MergerStudy:
    """The `figures` are `best_response`, `residual` and `cournot`, each against its own baseline."""

    case: Case
    """The `Case` before the merger."""
    acquisition: Acquisition
    figures: Mapping[str, MergerFigure]
    """A `MergerFigure` for each of `best_response`, `residual` and `cournot`."""

    @property
    def firms(self) -> tuple[str, ...]:
        """The names of the firms that merge."""
        return self.acquisition.parties

    @property
    def table(self) -> pd.DataFrame:
        """By figure and measure: `before`, `after` and `change`. A figure with no answer has no rows."""
        return pd.concat({name: figure.table for name, figure in self.figures.items()}, names=["figure"])

    @property
    def price_changes(self) -> dict[str, float]:
        """The change in the expected mean price, $/MWh, by each figure that has an answer."""
        return {name: f.price_change for name, f in self.figures.items() if f.price_change is not None}

    @property
    def disagreement(self) -> str | None:
        """`direction` if the price moves in different ways, `size` if by very different amounts, or else None."""
        changes = np.array([*self.price_changes.values()])
        if len(set(np.sign(changes))) > 1:
            return "direction"
        return "size" if len(changes) and np.abs(changes).max() > FAR_APART * np.abs(changes).min() else None

    @property
    def points(self) -> pd.DataFrame:
        """One row per figure and point. One with no answer has its `reason`."""
        keys = [
            f"{key}_{when}" for key in ("status", "mean_price", "welfare", "hhi", "verdict") for when in COLUMNS[:2]
        ]
        return pd.DataFrame(self._point_rows(), columns=["figure", "point", "probability", *keys, "reason"])

    def _point_rows(self) -> Iterator[dict[str, Any]]:
        scenarios = weighted_scenarios(self.case)
        for name, figure in self.figures.items():
            for scenario, probability in scenarios:
                lost = figure.unsolved.get(scenario.name)
                row = {"figure": name, "point": scenario.name, "probability": probability}
                row["reason"] = lost and lost.reason
                for when, side in zip(COLUMNS, (figure.before, figure.after), strict=False):
                    if side and not lost:
                        result = side.points[scenario.name]
                        row[f"verdict_{when}"] = result.verdict
                        for key in ("status", "mean_price", "welfare", "hhi"):
                            row[f"{key}_{when}"] = getattr(result.point, key)
                yield row

    @property
    def prices(self) -> pd.DataFrame:
        """By figure and bus: the expected price `before` and `after`, and its `change`."""
        rows: list[tuple[Any, ...]] = []
        for name, figure in self.figures.items():
            if figure.before and figure.after:
                markets = figure.before.equilibrium, figure.after.equilibrium
                a, b = (market.mean(market.prices.to_numpy()).tolist() for market in markets)
                buses = figure.pairs[0][0].prices.index
                rows += [(name, bus, x, y, difference(x, y)) for bus, x, y in zip(buses, a, b, strict=True)]
        return pd.DataFrame(rows, columns=["figure", "bus", *COLUMNS]).set_index(["figure", "bus"])


def study_merger(case: Case, firms: Sequence[str], workers: Workers) -> MergerStudy:
    """Raises `NoEquilibrium` only if the market has none before the merger, under either conjecture."""
    if case.market.model != "spot":
        raise CaseError(f"market, model: a merger is screened in the spot market, and this one is {case.market.model}")
    acquisition = Acquisition.of(case, firms)
    cases = [_under(owned, conjecture) for owned in (case, acquisition.applied_to(case)) for conjecture in CONJECTURES]
    with workers.on(Study("merger", case.model_dump_json, partial(repr, acquisition.parties))):
        sides = [partial(_Side.of, case, solved) for solved in solve_each(cases)]
        before = {conjecture: side() for conjecture, side in zip(CONJECTURES, sides, strict=False)}
        base = before["residual"]
        moved = _Side.of(case, _FirstMoves(base.market, acquisition).equilibrium) if base.market else base
        figures = {"best_response": MergerFigure.of(base, moved, acquisition)}
        if not any(side.market for side in before.values()):
            raise NoEquilibrium(figures["best_response"].reason)
        for (conjecture, side), after in zip(before.items(), sides[len(before) :], strict=True):
            figures[conjecture] = MergerFigure.of(side, after() if side.market else side, acquisition)
    return MergerStudy(case, acquisition, figures)


def _under(case: Case, conjecture: str) -> Case:
    return case.model_copy(update={"market": case.market.model_copy(update={"conjecture": conjecture})})


class _FirstMoves(Task[OperatingPoint | Unsolved]):
    """The merged firm's best response at each point that has an answer."""

    name = "best responses"

    def __init__(self, before: Equilibrium, acquisition: Acquisition) -> None:
        self.acquisition, self.merged = acquisition, acquisition.applied_to(before.case)
        self.points = [(at, point) for at, point in enumerate(before.all_points) if isinstance(point, OperatingPoint)]
        self.count, self.piece = len(self.points), 1 + len(self.points) // MOST_PIECES
        self.attempts = Attempts(self.count, keep_going=True)

    def equilibrium(self) -> Equilibrium:
        points, unsolved = self.attempts.apart(results_of(self))
        return Equilibrium(self.merged, points, unsolved=unsolved)

    def fingerprint(self) -> str:
        return self.name + self.merged.model_dump_json()

    def run(self, items: range) -> Iterator[OperatingPoint | Unsolved]:
        for position, point in self.points[items.start : items.stop]:
            move = partial(self.acquisition.first_move, point, self.merged)
            yield self.attempts.at(position, point.name, point.probability, move)

    def pack(self, result: OperatingPoint | Unsolved) -> Any:
        return result.reason if isinstance(result, Unsolved) else serialisation.packed(result)

    def unpack(self, item: int, packed: Any) -> OperatingPoint | Unsolved:
        position, point = self.points[item]
        if isinstance(packed, str):
            return Unsolved(point.name, point.probability, packed, position)
        state = self.acquisition.before_the_move(point).state
        rest = serialisation.unpacked(self.merged, point.name, point.probability, state, packed).description.rest
        return moved_to(rest, point, self.merged)
