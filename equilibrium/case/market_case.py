"""A whole market: its tables, and its scenarios with their weights."""

from collections.abc import Iterable
from itertools import product
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from equilibrium.case.checks import case_problems, misnamed
from equilibrium.case.input_limits import MOST_ROWS, check_rows
from equilibrium.case.records import keys_of, row_problem
from equilibrium.case.schema import Scenario, Shock
from equilibrium.case.tables import CaseTables
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import counted


class Case(CaseTables):
    """A grid, its participants and a market rule. Immutable, and validated when it is built."""

    _origin: Any = PrivateAttr(None)

    @property
    def origin(self) -> Any:
        """The files and overrides that it was loaded from, so that `grid.*` can be changed. No result depends on it."""
        return self._origin

    def set_origin(self, origin: Any) -> None:
        self._origin = origin

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Case) and self.__dict__ == other.__dict__

    def __repr__(self) -> str:
        keys = ("buses", "lines", *["links"] * bool(self.links), "suppliers", "consumers")
        sizes = (f"{len(getattr(self, key))} {key}" for key in keys)
        return f"<Case {self.name!r}: {', '.join(sizes)}>"

    __str__ = __repr__

    @model_validator(mode="before")
    @classmethod
    def _check_size(cls, data: Any) -> Any:
        if isinstance(data, dict):
            tables = ((key, data.get(key, data.get(name))) for key, name in keys_of(cls).items() if key in MOST_ROWS)
            check_rows({key: len(rows) for key, rows in tables if isinstance(rows, list | tuple)})
        return data

    @model_validator(mode="after")
    def _check(self) -> Self:
        if problems := case_problems(self) or _crossing_problems(self):
            raise CaseError(*problems)
        return self


def weighted_scenarios(case: Case) -> list[tuple[Scenario, float]]:
    """Each scenario with its probability. A case without scenarios has one, named `base`.

    A `[wind]` table gives `w1`, `w2`, …, or else splits each scenario into `NAME/w1`, `NAME/w2`, …
    """
    scenarios = case.scenarios or [Scenario(name="base")]
    weights = [next(weight for weight in (s.probability, s.hours, 1.0) if weight is not None) for s in scenarios]
    total = sum(weights)
    weighted = [(scenario, weight / total) for scenario, weight in zip(scenarios, weights, strict=True)]
    if case.wind is None:
        return weighted
    draws = [dict(zip(case.wind.capacity, row, strict=True)) for row in case.wind.draw().tolist()]
    split = []
    for (scenario, probability), (i, draw) in product(weighted, enumerate(draws, 1)):
        update = {
            "name": f"{scenario.name}/w{i}" if case.scenarios else f"w{i}",
            "wind": scenario.wind | draw,
            "hours": scenario.hours and scenario.hours / len(draws),
            "probability": scenario.probability and scenario.probability / len(draws),
        }
        split.append((scenario.model_copy(update=update), probability / len(draws)))
    return split


def crossings_misfit(case: CaseTables) -> str | None:
    """Why the case's crossings cannot be its points."""
    if case.market.model != "spot" or case.scenarios or case.wind:
        return "they are analysed as a spot market, with no other model and no scenarios"
    if len(case.suppliers) != 1 or len(case.consumers) != 1:
        return "they are for one supplier and one consumer"
    changed = next((p.name for p in case.participants if not case.crossings[0].describes(p)), None)
    return changed and f"the intercept or slope of '{changed}' is no longer that of the first"


def _crossing_problems(case: Case) -> list[str]:
    """A participant must be sound on every crossing's line, as on its own."""
    for index, crossing in enumerate(case.crossings if case.crossings and not crossings_misfit(case) else ()):
        for participant in case.participants:
            for key, cause in crossing.placed(participant).problems():
                return [row_problem("crossing", index, crossing.name, key, cause, f"'{participant.name}'")]
    return []


def change_problems(case: Case, changes: Iterable[Scenario | Shock]) -> list[str]:
    """What is wrong with scenarios or shocks that are not the case's own."""
    return list(misnamed(case, list(changes)))


def wind_assumptions(case: Case) -> list[str]:
    if (wind := case.wind) is None:
        return []
    correlation = (
        "the given correlations" if isinstance(wind.correlation, tuple) else f"correlation {wind.correlation:g}"
    )
    return [
        f"Wind must be taken, and is drawn as {counted(wind.scenarios, 'equally likely scenario')} with seed "
        f"{wind.seed}. Each farm's share of its capacity is beta distributed, with mean {wind.mean:g} and standard "
        f"deviation {wind.deviation:g}; a Gaussian copula with {correlation} joins the farms."
    ]
