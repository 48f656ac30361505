"""How long computations tell a listener, if there is one, how far they are."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, int, int], None]  # the task, the steps done, and the steps in all
T = TypeVar("T")

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tracked(items: Collection[T], task: str) -> Iterator[T]:
    """Iterate, reporting each step."""
    listener = _listener.get()
    try:
        for done, item in enumerate(items):
            if listener:
                listener(task, done, len(items))
            yield item
    finally:
        if listener:
            listener(task, len(items), len(items))
