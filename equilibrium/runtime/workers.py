"""Running a task's pieces here, on several cores or on a Dask cluster, and saving them as they finish."""

import pickle
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

from equilibrium.runtime.checkpoint import Checkpoint, Store, Study
from equilibrium.runtime.errors import CaseError, PricechaseError, WorkFailure
from equilibrium.runtime.parcels import Outcome, Turn
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.tasks import Joined, Task

if TYPE_CHECKING:
    from equilibrium.runtime.cluster import Cluster
    from equilibrium.runtime.cores import Cores

T = TypeVar("T")
MOST_JOBS = 1024


@dataclass(frozen=True)
class Workers:
    """A user's choice of where work runs, and of where it is saved."""

    jobs: int = 1
    scheduler: str | None = None
    checkpoint: str | PathLike[str] | Checkpoint | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.jobs, int) or not -1 <= self.jobs <= MOST_JOBS:
            raise CaseError(f"jobs: should be from 1 to {MOST_JOBS:,}, or 0 for every core (got {self.jobs})")
        if self.scheduler is not None and self.jobs != 1:
            raise CaseError("give jobs or a scheduler, not both")

    @contextmanager
    def on(self, study: Study | None = None) -> Iterator[None]:
        """Run the tasks that are started within. With nothing chosen, they run as those around them do.

        Work that was saved in a named folder is dropped once all has gone well.
        """
        with ExitStack() as stack:
            if self != AS_AROUND:
                stack.enter_context(self._begun())
            if study and (checkpoint := _run.get().checkpoint):
                checkpoint.claim(study)
            yield

    @contextmanager
    def _begun(self) -> Iterator[None]:
        given = self.checkpoint
        checkpoint = given if given is None or isinstance(given, Checkpoint) else Checkpoint(given)
        try:
            with self._helpers() as helpers, _within(_Run(helpers, checkpoint)):
                yield
        except WorkFailure as error:
            raise CaseError(str(error)) from None
        except KeyboardInterrupt:
            if checkpoint:
                checkpoint.flush()
            raise
        if checkpoint and checkpoint is not given:
            checkpoint.discard()

    @contextmanager
    def _helpers(self) -> Iterator["Cores | Cluster | None"]:
        if self.scheduler is not None:
            from equilibrium.runtime.cluster import Cluster

            with closing(Cluster(self.scheduler)) as cluster:
                yield cluster
        elif self.jobs != 1:
            from equilibrium.runtime.cores import Cores

            with closing(Cores(self.jobs)) as cores:
                yield cores
        else:
            yield None


AS_AROUND = Workers()


@dataclass(frozen=True)
class _Run:
    helpers: "Cores | Cluster | None" = None
    checkpoint: Checkpoint | None = None
    outer: Store | None = None  # that of the task whose piece is running


_ALONE = _Run()
_run: ContextVar[_Run] = ContextVar("run", default=_ALONE)


@contextmanager
def _within(run: _Run) -> Iterator[None]:
    token = _run.set(run)
    try:
        yield
    finally:
        _run.reset(token)


def results_of(task: Task[T]) -> list[T]:
    """Every item's result, in order. So the first error is the one that a serial run would meet."""
    with closing(_each_result(task, _run.get())) as results:
        return [next(results) for _ in tracked(range(task.count), task.name)]


def results_of_each(tasks: Sequence[Task[T]]) -> list[list[T]]:
    """Each task's results. The pieces of all of them run side by side."""
    results: list[list[T]] = [[] for _ in tasks]
    for number, result in results_of(Joined(tasks)):
        results[number].append(result)
    return results


def _each_result(task: Task[T], run: _Run) -> Generator[T, None, None]:
    """Pieces that can run side by side are the unit of work. The others hand the workers on to the tasks they start."""
    pieces, store = task.pieces, Store(run.checkpoint, task.fingerprint, run.outer) if run.checkpoint else None
    side_by_side = len(pieces) > 1 and not task.in_turn
    missing = {items: None for items in pieces if not (store and store.has(items))}

    def here(items: range) -> list[T] | PricechaseError:
        try:
            with _within(_ALONE if side_by_side else replace(run, outer=store)):
                results = list(task.run(items))
        except PricechaseError as error:
            return error
        if store:
            store.keep(items, lambda: [task.pack(result) for result in results])
        return results

    def save(items: range, outcome: Outcome) -> None:
        if store and isinstance(outcome, list):
            store.keep(items, partial(list, outcome))

    turns: Generator[Turn, None, None] = ((items, None) for items in missing)
    if run.helpers and side_by_side and len(missing) > 1:
        turns = run.helpers.turns(pickle.dumps(task), list(missing), save)
    done: dict[range, tuple[bool, Any]] = {}  # whether each is packed, and its outcome
    with closing(turns):
        for items in pieces:
            if items not in missing:
                packed = store and store.load(items)
                done[items] = (True, packed) if packed else (False, here(items))
            while items not in done:
                other, outcome = next(turns)
                done[other] = (False, here(other)) if outcome is None else (True, outcome)
            is_packed, found = done.pop(items)
            if isinstance(found, PricechaseError):
                raise found
            yield from map(task.unpack, items, found) if is_packed else found
