"""Independent pieces of work, run here, on several cores or on a Dask cluster, and saved as they finish.

The pieces depend only on the work, never on the workers, so every way of running gives the same results.
"""

import pickle
import threading
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache
from os import PathLike
from typing import Any, Generic, TypeVar

from equilibrium.runtime.checkpoint import Checkpoint
from equilibrium.runtime.errors import CaseError, PricechaseError
from equilibrium.runtime.progress import listening, tracked

T = TypeVar("T")
MOST_JOBS = 1024


class Task(ABC, Generic[T]):
    """`count` numbered items. A task is pickled for other processes, so it makes what is heavy only when it runs."""

    name: str
    count: int
    piece: int  # items that run together, and may share work

    @abstractmethod
    def fingerprint(self) -> str:
        """Text that changes whenever the results would."""

    @abstractmethod
    def run(self, items: range) -> Iterator[T]: ...

    def pack(self, result: T) -> Any:
        """A result as lists, tables, numbers, text and arrays, if it is not so already."""
        return result

    def unpack(self, item: int, packed: Any) -> T:
        return packed


@dataclass(frozen=True)
class _Workers:
    jobs: int = 1
    scheduler: str | None = None
    checkpoint: Checkpoint | None = None


_ALONE = _Workers()
_workers: ContextVar[_Workers] = ContextVar("workers", default=_ALONE)


@contextmanager
def working(jobs: int, scheduler: str | None, checkpoint: "str | PathLike[str] | Checkpoint | None") -> Iterator[None]:
    """Say how the tasks started within are to be run. Saved work is dropped once all has gone well."""
    if not isinstance(jobs, int) or not -1 <= jobs <= MOST_JOBS:
        raise CaseError(f"jobs: should be from 1 to {MOST_JOBS:,}, or 0 for every core (got {jobs})")
    if scheduler is not None and jobs != 1:
        raise CaseError("give jobs or a scheduler, not both")
    saved = checkpoint if checkpoint is None or isinstance(checkpoint, Checkpoint) else Checkpoint(checkpoint)
    with _using(_Workers(jobs, scheduler, saved)):
        yield
    if saved and saved is not checkpoint:
        saved.discard()


@contextmanager
def _using(workers: _Workers) -> Iterator[None]:
    token = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(token)


def results_of(task: Task[T]) -> list[T]:
    """Every item's result, in order. Tasks that the items start themselves run on the spot."""
    workers = _workers.get()
    pieces = [range(at, min(at + task.piece, task.count)) for at in range(0, task.count, task.piece)]
    store = workers.checkpoint.open(task.fingerprint()) if workers.checkpoint else None
    saved = {items.start: packed for items in pieces if store and (packed := store.load(items))}
    left = [items for items in pieces if items.start not in saved]
    remote = _elsewhere(task, left, workers) if workers.scheduler or (workers.jobs != 1 and len(left) > 1) else None

    def everything() -> Generator[T, None, None]:
        for items in pieces:
            if items.start in saved or remote:
                packed = saved.pop(items.start, None) or next(remote or iter(()))
                results = [task.unpack(item, one) for item, one in zip(items, packed, strict=True)]
            else:
                results = list(task.run(items))
            if store:
                store.keep(items, lambda done=results: [task.pack(result) for result in done])  # type: ignore[misc]
            yield from results

    with _using(_ALONE), closing(remote or everything()):
        stream = everything()
        return [next(stream) for _ in tracked(range(task.count), task.name)]


def _elsewhere(task: Task[Any], pieces: list[range], workers: _Workers) -> Generator[list[Any], None, None]:
    """Each piece's packed results, in order. So the first error is the one that a serial run would meet."""
    parcel = pickle.dumps(task)
    outcomes = (
        _on_cluster(parcel, pieces, workers.scheduler) if workers.scheduler else _on_cores(parcel, pieces, workers.jobs)
    )
    with closing(outcomes):
        for outcome in outcomes:
            if isinstance(outcome, PricechaseError):
                raise outcome
            yield outcome


@lru_cache(maxsize=8)
def _opened(parcel: bytes, thread: int) -> Task[Any]:
    """A task keeps what it has worked out, so each of a worker's threads has its own."""
    return pickle.loads(parcel)


def _work(parcel: bytes, items: range) -> list[Any] | PricechaseError:
    """What a worker runs. The parcel comes from the process that started the work, never from a file."""
    task = _opened(parcel, threading.get_ident())
    try:
        with listening(None):
            return [task.pack(result) for result in task.run(items)]
    except PricechaseError as error:
        return error


def _on_cores(parcel: bytes, pieces: list[range], jobs: int) -> Generator[Any, None, None]:
    import warnings
    from concurrent.futures.process import BrokenProcessPool

    from joblib import Parallel, cpu_count, delayed

    pool = Parallel(min(jobs if jobs > 0 else cpu_count(), len(pieces)), return_as="generator", batch_size=1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*(have been cancelled|but not used)", UserWarning)  # after an error
            yield from pool(delayed(_work)(parcel, items) for items in pieces)
    except BrokenProcessPool:
        raise CaseError("jobs: a worker was killed, perhaps for want of memory; resume with fewer") from None


def _on_cluster(parcel: bytes, pieces: list[range], address: str) -> Generator[Any, None, None]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise CaseError("scheduler: this needs Dask; install pricechase with its 'dask' extra") from None
    from concurrent.futures import CancelledError

    try:
        with Client(address, set_as_default=False) as client:
            # A task, unlike scattered data, is run again if the worker that holds it is lost.
            shared = client.submit(bytes, parcel)
            for future in [client.submit(_work, shared, items, priority=-i) for i, items in enumerate(pieces)]:
                yield future.result()
    except (OSError, ValueError, CancelledError, KilledWorker) as error:
        raise CaseError(
            f"scheduler {address}: {str(error).splitlines()[0] if str(error) else 'the work was cancelled'}"
        ) from None
