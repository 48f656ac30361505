"""Writing outputs: whole or not at all, and never over an input."""

import os
import secrets
from os import PathLike
from pathlib import Path

from equilibrium import Case, CaseError
from equilibrium.loading import input_files
from equilibrium.readers.text import read_text
from equilibrium.readers.toml import toml_text


def check_target(path: str | PathLike[str], *cases: Case) -> Path:
    """Refuse a path that cannot or must not be written, before any work is spent on it."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise CaseError(f"{path}: this is a folder; give a file name")
        if not target.parent.is_dir():
            raise CaseError(f"{path}: the folder {Path(path).parent} does not exist")
        inputs = [source for case in cases for source in input_files(case)]
        if target.exists() and any(source.exists() and target.samefile(source) for source in inputs):
            raise CaseError(f"{path}: this is an input of the case; choose another name")
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None
    return target


def write_bytes(path: str | PathLike[str], data: bytes, *cases: Case) -> None:
    target = check_target(path, *cases)
    draft = target.with_name(f".pricechase-{secrets.token_hex(6)}.tmp")
    try:
        if Path(path).exists() and not Path(path).is_file():  # a device or a pipe cannot be replaced
            Path(path).write_bytes(data)
            return
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise CaseError(f"{path}: cannot be written: {error.strerror}") from None


def write_text(path: str | PathLike[str], text: str, *cases: Case) -> None:
    write_bytes(path, text.encode(), *cases)


def write_case(path: Path, case: Case) -> None:
    """Write a case to a new file. A case straight from one TOML file keeps its comments."""
    if path.suffix.lower() != ".toml":
        raise CaseError(f"{path}: a case file's name should end in .toml")
    if check_target(path, case).exists():
        raise CaseError(f"{path}: this file exists; choose another name, or delete it first")
    sources = input_files(case)
    verbatim = len(sources) == 1 and not case._origin.overrides
    write_text(path, read_text(sources[0]) if verbatim else toml_text(case), case)
