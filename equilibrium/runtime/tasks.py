"""Work that is cut into pieces. The pieces depend only on the work, so every way of running gives the same results."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, Generic, TypeVar

T = TypeVar("T")
MOST_PIECES = 256  # for a task of many quick items: enough to share out evenly, and few files


class Task(ABC, Generic[T]):
    """`count` numbered items. A task is pickled for other processes, so it makes what is heavy only when it runs."""

    name: str
    count: int
    piece = 1  # items that run together, and may share work
    in_turn = False  # each piece needs the one before, so they are run or unpacked in order, and never elsewhere

    @property
    def pieces(self) -> list[range]:
        return [range(at, min(at + self.piece, self.count)) for at in range(0, self.count, self.piece)]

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


class Joined(Task[tuple[int, T]]):
    """Independent tasks as one, whose pieces are all of theirs. Each result comes with the number of its task."""

    def __init__(self, tasks: Sequence[Task[T]]) -> None:
        self._tasks, self._starts = tasks, list(accumulate((task.count for task in tasks), initial=0))
        self.name, self.count = tasks[0].name, self._starts[-1]

    @property
    def pieces(self) -> list[range]:
        placed = zip(self._tasks, self._starts, strict=False)
        return [range(start + own.start, start + own.stop) for task, start in placed for own in task.pieces]

    def fingerprint(self) -> str:
        return "\n".join(task.fingerprint() for task in self._tasks)

    def run(self, items: range) -> Iterator[tuple[int, T]]:
        number, first = self._place(items.start)
        return ((number, result) for result in self._tasks[number].run(range(first, first + len(items))))

    def pack(self, result: tuple[int, T]) -> Any:
        return self._tasks[result[0]].pack(result[1])

    def unpack(self, item: int, packed: Any) -> tuple[int, T]:
        number, own = self._place(item)
        return number, self._tasks[number].unpack(own, packed)

    def _place(self, item: int) -> tuple[int, int]:
        number = bisect_right(self._starts, item) - 1
        return number, item - self._starts[number]
