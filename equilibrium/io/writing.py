"""Writing outputs: whole or not at all, and never over an input."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path

import tomli_w

from equilibrium.case.market_case import Case
from equilibrium.io.grid_formats import is_network
from equilibrium.io.loading import input_files, read_case
from equilibrium.io.tables.reader import table_named
from equilibrium.io.tables.writer import csv_files, workbook_bytes
from equilibrium.io.text import read_text
from equilibrium.io.toml import read_toml, toml_text
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed


def check_target(path: str | PathLike[str], *cases: Case | Path) -> Path:
    """Refuse a path that cannot or must not be written, before any work is spent on it."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise CaseError(f"{path}: this is a folder; give a file name")
        if not target.parent.is_dir():
            raise CaseError(f"{path}: the folder {Path(path).parent} does not exist")
        inputs = [source for case in cases for source in ([case] if isinstance(case, Path) else input_files(case))]
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise CaseError(f"{path}: this is an input of the case; choose another name")
        for folder in (source for source in inputs if source.is_dir() and source.samefile(target.parent)):
            if table_named(target) or (is_network(folder) and target.suffix.lower() in (".csv", ".json")):
                raise CaseError(f"{path}: this would be read as part of the case; write it to another folder")
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None
    return target


def write_bytes(path: str | PathLike[str], data: bytes, *cases: Case | Path) -> None:
    target = check_target(path, *cases)
    with _drafted(path, target) as draft:
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
            Path(path).write_bytes(data)
            return
        _write(draft, data)
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def write_text(path: str | PathLike[str], text: str, *cases: Case | Path) -> None:
    write_bytes(path, text.encode(), *cases)


def check_new_case(path: Path, *inputs: Case | Path) -> Path:
    """Refuse a path at which a case cannot be written, or would replace anything."""
    if path.suffix.lower() not in (".toml", ".xlsx", ""):
        raise CaseError(
            f"{path}: a case's name should end in .toml or .xlsx, or have no ending for a folder of CSV files"
        )
    target = Path(os.path.realpath(path))
    with _drafted(path, target):
        if target.is_dir() and not path.suffix:
            if any(target.iterdir()) or target.samefile(Path.cwd()):
                raise CaseError(f"{path}: this folder is in use; choose another name")
        elif check_target(path, *inputs).exists():
            raise CaseError(f"{path}: this file exists; choose another name, or delete it first")
    return target


def write_case(path: Path, case: Case) -> None:
    """Write a new TOML file, workbook or folder of CSV files, once it has been seen to read back as the case."""
    suffix, target = path.suffix.lower(), check_new_case(path, case)
    with _drafted(path, target) as draft:
        if suffix:
            _write(draft, workbook_bytes(case) if suffix == ".xlsx" else _toml(case).encode())
        else:
            draft.mkdir()
            for name, data in csv_files(case).items():
                _write(draft / name, data)
        _check_copy(path, draft, case)
        if target.is_dir():
            target.rmdir()
        draft.replace(target)


def _toml(case: Case) -> str:
    """A case straight from one TOML file keeps its comments."""
    sources = input_files(case)
    if len(sources) != 1 or sources[0].suffix.lower() != ".toml" or case.origin.overrides or case.cautions:
        return toml_text(case)
    text = read_text(sources[0])
    named = any(key.lower() == "name" for key in read_toml(sources[0]))
    return text if named else tomli_w.dumps({"name": case.name}) + text


def _check_copy(path: Path, draft: Path, case: Case) -> None:
    try:
        copy = read_case(draft)
        differing = [key for key, value in case if key != "cautions" and getattr(copy, key) != value]
        cause = f"its {listed(differing)} would change" if differing else ""
    except CaseError as error:
        cause = error.problems[0].replace(str(draft), str(path))
    if cause:
        raise CaseError(f"{path}: not written, as this form cannot hold the case ({cause}); look for unusual names")


@contextmanager
def _drafted(path: str | PathLike[str], target: Path) -> Iterator[Path]:
    """A hidden name beside the target, of which nothing is left however the writing ends."""
    draft = target.parent / f".pricechase-{secrets.token_hex(6)}{target.suffix[:10]}"
    try:
        yield draft
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()


def _write(path: Path, data: bytes) -> None:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
