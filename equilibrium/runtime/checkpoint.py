"""Finished pieces of a long run, kept in a folder as plain data so that the run can be resumed.

A piece's file is named pricechase_VERSION_CASE_STUDY_ARGUMENTS_TASK_ITEMS.part, with digests for the case, the
arguments and the task. It appears whole or not at all, and begins with a digest of its contents.
"""

import base64
import hashlib
import json
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium.runtime.errors import CaseError, WorkFailure

Text = Callable[[], str]  # most runs are over before anything is saved, so what names a file is worked out late


@dataclass(frozen=True)
class Study:
    """What a run was asked: its name, its case, and its other arguments."""

    name: str
    case: Text
    arguments: Text = str


class Checkpoint:
    """With `resume`, saved work is used, and work saved for other inputs is refused. Otherwise it is ignored.

    Nothing is written until the run has lasted `after` seconds, or is interrupted. If the folder cannot be written,
    `warn` is told and the run goes on; without `warn` that is an error.
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        resume: bool = True,
        after: float = 0.0,
        warn: Callable[[str], None] | None = None,
    ) -> None:
        self._folder, self._warn, self._from = Path(folder), warn, time.monotonic() + after
        self._study: Study | None = None
        self.found = {file.name for file in self._files()} if resume else set()
        self._waiting: deque[Callable[[], None]] = deque()
        self._lock, self._writable = threading.RLock(), True
        self.reused = 0  # items

    def claim(self, study: Study) -> None:
        """The first study names the run, and later ones are its steps. Studies of one case may share a folder."""
        if self._study:
            return
        self._study = study
        if not self.found:
            return
        saved, (version, case, name, arguments) = [name.split("_")[1:5] for name in self.found], self._labels
        if not any(labels[:1] == [version] for labels in saved):
            other = f"pricechase {max(saved)[0]}" if max(saved) else "an earlier pricechase"
            raise CaseError(
                f"cannot resume: the work in {self._folder} was saved by {other}, and this is {version}; "
                "finish it with that version, or start afresh"
            )
        studies = [labels[2:] for labels in saved if labels[:2] == [version, case]]
        alike = [labels[1:] for labels in studies if labels[:1] == [name]]
        if not studies or (alike and [arguments] not in alike):
            changed = f"the {name}'s arguments" if studies else "the case or its settings"
            raise CaseError(
                f"cannot resume: {changed} have changed since the work in {self._folder} was saved; "
                "restore them, or start afresh"
            )

    @cached_property
    def _labels(self) -> tuple[str, str, str, str]:
        from importlib.metadata import version

        assert self._study
        return version("pricechase"), _label(self._study.case()), self._study.name, _label(self._study.arguments())

    @property
    def prefix(self) -> str:
        return "_".join(("pricechase", *self._labels, ""))

    def discard(self) -> None:
        """Remove this run's saved work."""
        if self._study and (files := self._files()):
            self.remove(file.name for file in files if file.name.startswith(self.prefix))
        with suppress(OSError):
            self._folder.rmdir()

    def remove(self, names: Iterable[str]) -> None:
        for name in names:
            with suppress(OSError):
                (self._folder / name).unlink()

    def _files(self) -> list[Path]:
        try:
            return list(self._folder.glob("pricechase[-_]*.part"))
        except OSError:
            return []

    def when_due(self, write: Callable[[], None]) -> None:
        with self._lock:
            self._waiting.append(write)
            if time.monotonic() >= self._from:
                self.flush()

    def flush(self) -> None:
        """Write all that is waiting. A piece whose writing is interrupted goes on waiting."""
        with self._lock:
            while self._waiting:
                if self._writable:
                    self._waiting[0]()
                self._waiting.popleft()

    def read(self, name: str) -> str | None:
        """What was saved under this name; None if it is missing or damaged."""
        try:
            digest, _, text = (self._folder / name).read_text().partition("\n")
        except (OSError, ValueError):
            return None
        return text if digest == _digest(text) else None

    def write(self, name: str, text: str) -> None:
        draft = self._folder / name.replace(".part", ".draft.part")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_text(f"{_digest(text)}\n{text}")
                draft.replace(self._folder / name)
            except BaseException:
                self.remove([draft.name])
                raise
        except OSError as error:
            message, self._writable = f"work cannot be saved in {self._folder}: {error.strerror}", False
            if not self._warn:
                raise WorkFailure(message) from None
            self._warn(message)


class Store:
    """The pieces of one task. Those of the tasks that a piece starts are kept only until it is saved itself."""

    def __init__(self, checkpoint: Checkpoint, fingerprint: Text, outer: "Store | None") -> None:
        self._checkpoint, self._fingerprint, self._outer = checkpoint, fingerprint, outer
        self.inner_files: list[str] = []

    @cached_property
    def label(self) -> str:
        return _label((self._outer.label if self._outer else "") + self._fingerprint())

    def _name(self, items: range) -> str:
        return f"{self._checkpoint.prefix}{self.label}_{items.start}-{items.stop}.part"

    def has(self, items: range) -> bool:
        return bool(self._checkpoint.found) and self._name(items) in self._checkpoint.found

    def load(self, items: range) -> list[Any] | None:
        """A piece's packed results; None if they are damaged."""
        if (text := self._checkpoint.read(self._name(items))) is None:
            return None
        self._checkpoint.reused += len(items)
        self._tell_outer(items)
        return json.loads(text, object_hook=_decoded)

    def keep(self, items: range, packed: Callable[[], list[Any]]) -> None:
        def write() -> None:
            self._checkpoint.write(self._name(items), json.dumps(packed(), default=_encoded))
            self._tell_outer(items)
            self._checkpoint.remove(self.inner_files)
            self.inner_files.clear()

        self._checkpoint.when_due(write)

    def _tell_outer(self, items: range) -> None:
        if self._outer:
            self._outer.inner_files.append(self._name(items))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()


def _label(text: str) -> str:
    return _digest(text)[:16]


def _encoded(value: np.ndarray | np.generic) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    return {"": [value.dtype.str, value.shape, base64.b64encode(value.tobytes()).decode()]}  # no name is empty


def _decoded(table: dict[str, Any]) -> Any:
    if "" not in table:
        return table
    kind, shape, data = table[""]
    return np.frombuffer(base64.b64decode(data), kind).reshape(shape).copy()
