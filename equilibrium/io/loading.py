"""From a file, a folder, a bundled name, another tool's network or another case to a validated `Case`."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from os import PathLike, sep
from pathlib import Path
from typing import Any

from equilibrium.case.input_limits import MOST_BYTES, MOST_TOML_BYTES, check_rows
from equilibrium.case.market_case import Case
from equilibrium.case.overrides import IMPORTS, ROW_TABLES, Override, Overrides
from equilibrium.case.schema import Grid
from equilibrium.io.document import Document, Source, add_texts, check_outline, merge_spellings, parse_case, respell
from equilibrium.io.grid_formats import IN_MEMORY, is_network, read_network, read_object
from equilibrium.io.grid_import import import_grid
from equilibrium.io.imported_grid import Imported
from equilibrium.io.omie.crossings import Crossing, import_exchange
from equilibrium.io.omie.reader import is_omie
from equilibrium.io.tables.demand_series import import_demand
from equilibrium.io.tables.reader import is_tables, read_tables
from equilibrium.io.text import check_file
from equilibrium.io.toml import document_of, toml_source
from equilibrium.runtime.errors import CaseError, Problem
from equilibrium.runtime.wording import suggest

_BUNDLED = Path(__file__).parent / "bundled"


@dataclass
class Origin:
    """What a case was built from."""

    source: Source
    path: Path | None
    overrides: tuple[Override, ...] = ()
    built: dict[str, Any] | None = None  # the case's fields then, to notice a copy that has since changed
    files: tuple[Path, ...] = ()
    crossings: tuple[Crossing, ...] = ()  # of an exchange's curves; the case's own rows are the first's
    grid: tuple[tuple[str, str], Imported] | None = None  # by file and susceptance, so that a sweep reads it once


def bundled_cases() -> dict[str, Path]:
    """The cases that come with the package, by name."""
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def load_case(source: str | PathLike[str] | Case | Any, overrides: Overrides = ()) -> Case:
    """Read a case, or derive a new case from another.

    `source` is a TOML file, an xlsx workbook, a folder of CSV tables, a MATPOWER or OMIE file, a bundled case's
    name, or a PyPSA or pandapower network, saved or in memory.
    `overrides` are as for `--set`: `["line.*.limit*=0.7"]`, or `{"supplier.G1.slope": 0.02}`.
    """
    changes = Override.parse_all(overrides)
    if isinstance(source, Case):
        if not changes:
            return source
        origin = source._origin
        if origin is None or origin.built != source.__dict__:
            origin = Origin(Source(document_of(source)), None, files=input_files(source))
        return _build(replace(origin, overrides=origin.overrides + changes))
    if not isinstance(source, str | PathLike):
        name, imported = read_object(source)
        document = {"name": name, "grid": {"file": IN_MEMORY}}
        return _build(Origin(Source(document), None, changes, grid=((IN_MEMORY, "matpower"), imported)))
    path, origin = _find(source), None
    try:
        origin = Origin(_read(path), path.absolute(), changes)
        return _build(origin)
    except CaseError as error:
        raise CaseError(*_located(error, source, path, origin)) from None


def input_files(case: Case) -> tuple[Path, ...]:
    """The files and folders that the case was read from."""
    return case._origin.files if case._origin else ()


def exchange_crossings(case: Case) -> tuple[Crossing, ...]:
    """The periods and windows that the case imports from an exchange, unless a copy has since changed its rows."""
    origin = case._origin
    if not origin or not origin.crossings or case.participants != origin.crossings[0].case.participants:
        return ()
    return origin.crossings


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


def _build(origin: Origin) -> Case:
    document = origin.source.document
    check_rows({table: len(rows) for table in ROW_TABLES if isinstance(rows := document.get(table), list)})
    document = deepcopy(document)
    problems = check_outline(document)
    try:
        case = _assembled(origin, document)
    except CaseError as error:
        raise CaseError(*problems, *error.problems) from None
    if problems:
        raise CaseError(*problems)
    return case


def _assembled(origin: Origin, document: Document) -> Case:
    for override in origin.overrides:
        if override.table in ("market", *IMPORTS):
            override.apply(document)
    of_rows = [o for o in origin.overrides if o.table not in ("market", *IMPORTS)]
    imports = {table: _import_table(table, document.pop(table)) for table in IMPORTS if table in document}
    folder = Path.cwd() if not origin.path else origin.path if origin.path.is_dir() else origin.path.parent
    files = {table: folder / settings.file.replace("\\", "/") for table, settings in imports.items()}
    of_periods = [o for o in of_rows if o.table == "scenario" and "demand" in imports]
    of_rows = [o for o in of_rows if o not in of_periods]
    crossings: tuple[Crossing, ...] = ()
    if "exchange" in imports:
        if len(imports) > 1:
            raise CaseError("exchange: the curves are a whole market, so the case can have no [grid] or [demand]")
        crossings = import_exchange(document, imports["exchange"], files["exchange"], of_rows)
    elif "grid" in imports:
        import_grid(document, imports["grid"], _imported(origin, imports["grid"], files["grid"]), of_rows)
    else:
        if not document.get("bus"):
            document["bus"] = [{"name": "market"}]
        for override in of_rows:
            override.apply(document)
    if "demand" in imports:
        import_demand(document, imports["demand"], files["demand"], of_periods)
    if origin.overrides:
        add_texts(document, "notes", [f"Set: {', '.join(map(str, origin.overrides))}."])
    if origin.path:
        merge_spellings(document)
    case = parse_case(document)
    read = dict.fromkeys([*origin.files, *filter(None, [origin.path]), *origin.source.files, *files.values()])
    case._origin = replace(origin, built=dict(case.__dict__), files=tuple(read), crossings=crossings)
    return case


def _imported(origin: Origin, grid: Grid, path: Path) -> Imported:
    key = grid.file, grid.susceptance
    if origin.grid is None or origin.grid[0] != key:
        origin.grid = key, read_network(path, grid.susceptance == "series")
    return origin.grid[1]


def _import_table(table: str, values: dict[str, Any]) -> Any:
    try:
        return IMPORTS[table]._parse(values)
    except CaseError as error:
        raise CaseError(
            *(
                Problem(f"{table}: {problem}").about(table, key=getattr(problem, "key", ""))
                for problem in error.problems
            )
        ) from None
