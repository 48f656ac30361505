"""From a file, a folder, a bundled name, another tool's network or another case to a validated `Case`."""

from collections.abc import Iterator
from dataclasses import replace
from os import PathLike, sep
from pathlib import Path
from typing import Any

from equilibrium.case.input_limits import MOST_BYTES, MOST_TOML_BYTES
from equilibrium.case.market_case import Case
from equilibrium.case.overrides import Override, Overrides
from equilibrium.io.assembly import Origin, Pricers, build
from equilibrium.io.document import Source, respell
from equilibrium.io.grid_formats import IN_MEMORY, is_network, read_object
from equilibrium.io.omie.reader import is_omie
from equilibrium.io.tables.reader import is_tables, read_tables
from equilibrium.io.text import check_file
from equilibrium.io.toml import document_of, toml_source
from equilibrium.runtime.errors import CaseError, Problem
from equilibrium.runtime.wording import suggest

_BUNDLED = Path(__file__).parent / "bundled"


def bundled_cases() -> dict[str, Path]:
    """The cases that come with the package, by name."""
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def read_case(
    source: str | PathLike[str] | Case | Any, overrides: Overrides = (), pricers: Pricers | None = None
) -> Case:
    """As `load_case`. Without `pricers`, the source is taken as it stands, with no imports or overrides."""
    changes = Override.parse_all(overrides)
    if isinstance(source, Case):
        if not changes:
            return source
        origin = source.origin
        if origin is None or origin.built != source.__dict__:
            origin = Origin(Source(document_of(source)), None, files=input_files(source))
        return build(replace(origin, overrides=origin.overrides + changes), pricers)
    if not isinstance(source, str | PathLike):
        name, imported = read_object(source)
        document = {"name": name, "grid": {"file": IN_MEMORY}}
        return build(Origin(Source(document), None, changes, grid=((IN_MEMORY, "matpower"), imported)), pricers)
    path, origin = _find(source), None
    try:
        origin = Origin(_read(path), path.absolute(), changes)
        return build(origin, pricers)
    except CaseError as error:
        raise CaseError(*_located(error, source, path, origin)) from None


def input_files(case: Case) -> tuple[Path, ...]:
    """The files and folders that the case was read from."""
    return case.origin.files if case.origin else ()


def _find(source: str | PathLike[str]) -> Path:
    path, bundled = Path(source), bundled_cases()
    try:
        if str(source) in bundled and not path.is_file() and not (path.is_dir() and is_tables(path)):
            return bundled[str(source)]
        if str(source) and path.exists():
            return path
    except OSError as error:
        raise CaseError(f"{source}: cannot be read: {error.strerror}") from None
    if path.suffix or len(path.parts) > 1:
        raise CaseError(f"{source}: there is no such file")
    raise CaseError(f"{source}: there is no such file or bundled case{suggest(str(source), bundled)}")


def _read(path: Path) -> Source:
    whole = path.absolute()
    if not path.is_dir():
        check_file(path, MOST_TOML_BYTES if path.suffix.lower() == ".toml" else MOST_BYTES)
    if is_network(path):
        source = Source({"grid": {"file": "." if path.is_dir() else path.name}})
    elif path.is_dir() or is_tables(path):
        source = read_tables(whole)
    elif is_omie(path):
        source = Source({"exchange": {"file": path.name}})
    else:
        source = toml_source(whole)
    respell(source.document)
    source.document.setdefault("name", (path.resolve().name if path.is_dir() else path.stem).strip() or "case")
    return source


def _located(error: CaseError, given: str | PathLike[str], path: Path, origin: Origin | None) -> Iterator[str]:
    """Each problem, led by its file and line. An imported file names itself, and a flag is not in any file."""
    whole = str(path.absolute())
    for problem in error.problems:
        place = _place(problem, origin) if origin and isinstance(problem, Problem) else None
        text = f"{place}: {problem}" if place else problem
        if text.startswith((f"{whole}:", f"{whole}{sep}")):
            yield str(given).rstrip(sep) + text.removeprefix(whole)
        elif place or text.startswith(("--set", str(path.absolute().parent))):
            yield text
        else:
            yield f"{given}: {text}"


def _place(problem: Problem, origin: Origin) -> str | None:
    for override in reversed(origin.overrides):
        if not override.multiply and override.concerns(problem):
            return f"--set {override}"
    return origin.source.places.find(problem) or (origin.grid[1].places.find(problem) if origin.grid else None)
