"""Pieces of work on this machine's cores.

The main process begins at once, and keeps working. If the work lasts, workers start beside it, and each takes
pieces only once it is ready. So no one waits for a worker to start, and small work starts none.
"""

import gc
import logging
import os
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any

from equilibrium.runtime.parcels import Outcome, Save, Turn, opened, outcome_of

START_AFTER = 0.5  # seconds of work before workers are started: they need about a second more to be of any use
MESSAGE_SECONDS = 1.0  # of work that a worker is sent at once: a message takes some milliseconds, and a kill loses one
MESSAGE_GROWTH = 4  # the most by which a message's pieces outnumber those of the one before
IDLE_SECONDS = 300  # after which a worker ends, in case it cannot see that the main process has
_ONE_THREAD = {f"{name}_THREADS": "1" for name in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")}


@dataclass(eq=False)
class _Backlog:
    """One task's pieces that no one has begun, and what the workers have sent back."""

    parcel: bytes
    left: deque[range]
    save: Save
    arrivals: SimpleQueue[Turn | Exception] = field(default_factory=SimpleQueue)

    def take(self, count: int) -> list[range]:
        taken = []
        with suppress(IndexError):
            for _ in range(count):
                taken.append(self.left.popleft())
        return taken


class Cores:
    """The main process and up to `jobs` − 1 workers, each of which is fed by a thread."""

    def __init__(self, jobs: int) -> None:
        self._jobs, self._start = jobs, float("inf")
        self._backlog: _Backlog | None = None
        self._changed, self._closed = threading.Condition(), False
        self._feeders: list[threading.Thread] = []
        self._pools: list[Any] = []
        self._libraries: Any = None

    def turns(self, parcel: bytes, pieces: list[range], save: Save) -> Generator[Turn, None, None]:
        """The pieces that have come back, and whenever there are none, one for the main process."""
        from threadpoolctl import ThreadpoolController

        self._libraries = self._libraries or ThreadpoolController()
        backlog = _Backlog(parcel, deque(pieces), save)
        try:
            with self._libraries.limit(limits=1):
                self._offer(backlog)
                while True:
                    own = backlog.take(1) if backlog.arrivals.empty() else []
                    if isinstance(turn := (own[0], None) if own else backlog.arrivals.get(), Exception):
                        raise turn
                    yield turn
        finally:
            backlog.left.clear()

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        with warnings.catch_warnings(action="ignore"):  # that without pgrep it cannot look for children; there are none
            for pool in self._pools:
                pool.shutdown(kill_workers=True)
        for feeder in list(self._feeders):
            feeder.join()

    def _offer(self, backlog: _Backlog) -> None:
        with self._changed:
            self._backlog, self._start = backlog, min(self._start, time.monotonic() + START_AFTER)
            self._changed.notify_all()
            if not self._feeders:
                self._add_feeder()

    def _add_feeder(self) -> None:
        self._feeders.append(threading.Thread(target=self._feed, daemon=True))
        self._feeders[-1].start()

    def _next_backlog(self) -> _Backlog | None:
        """Wait until there are pieces for a worker; None if there will be no more."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed, self._start - time.monotonic())
            self._changed.wait_for(lambda: self._closed or (self._backlog and self._backlog.left))
            if self._closed or not self._backlog:
                return None
            self._jobs = self._jobs if self._jobs > 0 else _core_count()
            while len(self._feeders) < min(self._jobs - 1, len(self._backlog.left)):
                self._add_feeder()
            return self._backlog if self._jobs > 1 else None

    def _feed(self) -> None:
        pool = None
        try:
            while backlog := self._next_backlog():
                pool = pool or self._new_pool()
                self._call(pool, _open, backlog.parcel)
                self._serve(pool, backlog)
        except Exception as error:
            if not self._closed:
                cause = str(error).partition(".")[0] or type(error).__name__
                logging.getLogger("pricechase").warning(f"warning: the work goes on without one worker: {cause}")

    def _new_pool(self) -> Any:
        from joblib.externals.loky import ProcessPoolExecutor

        # Ctrl-C reaches the workers too, and it is for the main process to end them.
        deaf = {"initializer": signal.signal, "initargs": (signal.SIGINT, signal.SIG_IGN)}
        with self._changed:
            self._pools.append(pool := ProcessPoolExecutor(1, timeout=IDLE_SECONDS, env=_ONE_THREAD, **deaf))
        self._call(pool, _settle_in, os.getpid())
        return pool

    def _call(self, pool: Any, *work: Any) -> Any:
        with self._changed:
            if self._closed:
                raise InterruptedError
            future = pool.submit(*work)
        return future.result()

    def _serve(self, pool: Any, backlog: _Backlog) -> None:
        """Messages grow to their full length, and shrink towards the end, so that all finish together."""
        size = 1
        while pieces := backlog.take(max(min(size, len(backlog.left) // (2 * self._jobs)), 1)):
            started = time.perf_counter()
            try:
                outcomes = self._call(pool, _run, pieces) or self._call(pool, _run, pieces, backlog.parcel)
            except Exception:
                for items in pieces:
                    backlog.arrivals.put((items, None))
                raise
            size = int(len(pieces) * min(MESSAGE_SECONDS / (time.perf_counter() - started), MESSAGE_GROWTH))
            try:
                for items, outcome in zip(pieces, outcomes, strict=True):
                    backlog.save(items, outcome)
                    backlog.arrivals.put((items, outcome))
            except Exception as error:
                backlog.arrivals.put(error)


def _core_count() -> int:
    from joblib import cpu_count

    return cpu_count()


# What follows runs in a worker.

_parcel = b""


def _settle_in(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


def _open(parcel: bytes) -> None:
    global _parcel
    first, _parcel = not _parcel, parcel
    opened(parcel, threading.get_ident())
    if first:
        gc.freeze()  # the pool collects garbage every second, and need not look through the libraries


def _run(pieces: list[range], parcel: bytes = b"") -> list[Outcome] | None:
    """None if this worker lacks the parcel, because the pool has put it in another's place."""
    if parcel:
        _open(parcel)
    return [outcome_of(_parcel, items) for items in pieces] if _parcel else None
