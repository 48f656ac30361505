"""What passes between the main process and a worker: a pickled task one way, and packed results the other."""

import pickle
import threading
from collections.abc import Callable
from contextvars import Context
from functools import lru_cache
from typing import Any

from equilibrium.runtime.errors import PricechaseError
from equilibrium.runtime.tasks import Task

Outcome = list[Any] | PricechaseError  # of a piece
Turn = tuple[range, Outcome | None]  # a piece that has come back, or with None one for the main process to run
Save = Callable[[range, Outcome], None]


def outcome_of(parcel: bytes, items: range) -> Outcome:
    """What a worker runs. The parcel comes from the process that started the work, never from a file."""
    task = opened(parcel, threading.get_ident())
    try:
        return Context().run(lambda: [task.pack(result) for result in task.run(items)])
    except PricechaseError as error:
        return error


@lru_cache(maxsize=8)
def opened(parcel: bytes, thread: int) -> Task[Any]:
    """A task keeps what it has worked out, so each of a worker's threads has its own."""
    return pickle.loads(parcel)
