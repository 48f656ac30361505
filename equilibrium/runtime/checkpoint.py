"""Finished pieces of a long run, kept in a folder as plain data so that the run can be resumed."""

import base64
import hashlib
import json
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium.runtime.errors import CaseError

_PATTERN = "pricechase-*.part"


class Checkpoint:
    """With `resume`, saved work is used, and work saved for another case is refused. Otherwise it is ignored.

    Nothing is written until the run has lasted `after` seconds. If the folder cannot be written,
    `warn` is told and the run goes on; without `warn` that is an error.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        resume: bool = True,
        after: float = 0.0,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self._folder, self._resume, self._warn = Path(folder), resume, warn
        self._from = time.monotonic() + after
        self._stores: list[Store] = []
        self.reused = 0  # items

    def open(self, fingerprint: str) -> "Store":
        digest = hashlib.sha256(f"{version('pricechase')}\n{fingerprint}".encode()).hexdigest()[:24]
        store = Store(self, f"pricechase-{digest}-")
        if self._resume and (files := self._files()) and not any(file.name.startswith(store.prefix) for file in files):
            raise CaseError(
                f"cannot resume: the case, its settings or pricechase have changed since the work in {self._folder} "
                "was saved; restore them, or start afresh"
            )
        self._stores.append(store)
        return store

    def discard(self) -> None:
        """Remove this run's saved work."""
        with suppress(OSError):
            for file in self._files():
                if file.name.startswith(tuple(store.prefix for store in self._stores)):
                    file.unlink()
            self._folder.rmdir()

    def _files(self) -> list[Path]:
        return list(self._folder.glob(_PATTERN))

    @property
    def due(self) -> bool:
        """Whether the run has lasted long enough to be worth saving."""
        return time.monotonic() >= self._from

    def read(self, name: str) -> str | None:
        """What was saved under this name; None if it is missing or damaged, or is not to be used."""
        if not self._resume:
            return None
        try:
            digest, _, text = (self._folder / f"{name}.part").read_text().partition("\n")
        except (OSError, ValueError):
            return None
        return text if digest == hashlib.sha256(text.encode()).hexdigest() else None

    def write(self, name: str, text: str) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            (draft := self._folder / f"{name}.draft.part").write_text(
                f"{hashlib.sha256(text.encode()).hexdigest()}\n{text}"
            )
            draft.replace(self._folder / f"{name}.part")
        except OSError as error:
            message = f"work cannot be saved in {self._folder}: {error.strerror}"
            if not self._warn:
                raise CaseError(message) from None
            self._warn(message)
            self._from = float("inf")


class Store:
    """The pieces of one task."""

    def __init__(self, checkpoint: Checkpoint, prefix: str) -> None:
        self._checkpoint, self.prefix = checkpoint, prefix
        self._loaded: set[range] = set()
        self._waiting: list[tuple[range, Callable[[], list[Any]]]] = []

    def _name(self, items: range) -> str:
        return f"{self.prefix}{items.start}-{items.stop}"

    def load(self, items: range) -> list[Any] | None:
        """A piece's packed results; None if they are missing or damaged."""
        if (text := self._checkpoint.read(self._name(items))) is None:
            return None
        self._loaded.add(items)
        self._checkpoint.reused += len(items)
        return json.loads(text, object_hook=_decoded)

    def keep(self, items: range, packed: Callable[[], list[Any]]) -> None:
        if items not in self._loaded:
            self._waiting.append((items, packed))
        while self._waiting and self._checkpoint.due:
            items, packed = self._waiting.pop(0)
            self._checkpoint.write(self._name(items), json.dumps(packed(), default=_encoded))


def _encoded(value: np.ndarray | np.generic) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return {"": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}  # no name is empty


def _decoded(table: dict[str, Any]) -> Any:
    if "" not in table:
        return table
    kind, shape, data = table[""]
    return np.frombuffer(base64.b64decode(data), kind).reshape(shape).copy()
