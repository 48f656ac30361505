"""Points that are solved one by one, so that a study can go on past those with no answer."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from equilibrium.results.operating_point import OperatingPoint
from equilibrium.results.unsolved import Unsolved
from equilibrium.runtime.errors import NoEquilibrium, PointFailure

T = TypeVar("T")
P = TypeVar("P", bound=OperatingPoint)
_keep_going: ContextVar[bool] = ContextVar("keep_going", default=False)


class EveryPointFailed(NoEquilibrium):
    """There is nothing left to go on with."""

    unsolved: Mapping[str, Unsolved]


@contextmanager
def keeping_going(asked: bool, several: bool) -> Iterator[None]:
    """Say whether the `Attempts` begun within go on after a failure; and if one ends the run all the same, why."""
    token = _keep_going.set(asked)
    try:
        yield
    except NoEquilibrium as error:
        if asked and several and not isinstance(error, EveryPointFailed):
            error.args = (f"{error}. The run cannot keep going, as this model solves all its points together",)
        raise
    finally:
        _keep_going.reset(token)


def keeps_going() -> bool:
    return _keep_going.get()


@dataclass(frozen=True)
class Attempts:
    """At `count` independent points. `place` leads an error, with {} for the point's name."""

    count: int
    place: str | None = "scenario '{}'"
    keep_going: bool = field(default_factory=keeps_going)

    def at(self, position: int, name: str, probability: float, solve: Callable[[], T]) -> T | Unsolved:
        try:
            return solve()
        except NoEquilibrium as error:
            return self.passed_over(Unsolved(name, probability, str(error), position))

    def passed_over(self, point: Unsolved) -> Unsolved:
        """The same record, if the study goes on without that point; or else its error."""
        if self.keep_going:
            return point
        if self.count == 1:
            raise NoEquilibrium(self._message(point)) from None
        error = PointFailure(self._message(point))
        error.add_note("With keep_going=True, solve records the points that have no answer, and solves the rest.")
        raise error from None

    def apart(self, outcomes: Iterable[P | Unsolved]) -> tuple[dict[str, P], dict[str, Unsolved]]:
        """The solved points and the others, by name. It is an error if none is solved."""
        solved: dict[str, P] = {}
        unsolved: dict[str, Unsolved] = {}
        for outcome in outcomes:
            if isinstance(outcome, Unsolved):
                unsolved[outcome.name] = outcome
            else:
                solved[outcome.name] = outcome
        if not solved:
            lead = f"none of the {self.count:,} points has an answer; the first is " * (self.count > 1)
            error = EveryPointFailed(lead + self._message(next(iter(unsolved.values()))))
            error.unsolved = unsolved
            raise error
        return solved, unsolved

    def _message(self, point: Unsolved) -> str:
        return f"{self.place.format(point.name)}: {point.reason}" if self.place else point.reason
