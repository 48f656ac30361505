"""From a file, a bundled name or another case to a validated `Case`."""

from copy import deepcopy
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from equilibrium.case import Case
from equilibrium.errors import CaseError, suggest
from equilibrium.readers.demand import import_demand
from equilibrium.readers.exchange import Crossing, import_exchange
from equilibrium.readers.grid import import_grid
from equilibrium.readers.omie import is_omie
from equilibrium.readers.overrides import IMPORTS, SINGLE_TABLES, Override, Overrides
from equilibrium.readers.toml import document_of, read_toml

_BUNDLED = Path(__file__).parent / "cases"


@dataclass(frozen=True)
class Origin:
    """What a case was built from."""

    document: dict[str, Any]
    path: Path | None
    overrides: tuple[Override, ...] = ()
    built: dict[str, Any] | None = None  # the case's fields then, to notice a copy that has since changed
    files: tuple[Path, ...] = ()
    crossings: tuple[Crossing, ...] = ()  # of an exchange's curves; the case's own rows are the first's


def bundled_cases() -> dict[str, Path]:
    """The cases that come with the package, by name."""
    return {path.stem: path for path in sorted(_BUNDLED.glob("*.toml"))}


def load_case(source: str | PathLike[str] | Case, overrides: Overrides = ()) -> Case:
    """Read a TOML file, a MATPOWER or OMIE file or a bundled case, or derive a new case from another.

    `overrides` are as for `--set`: `["line.*.limit*=0.7"]`, or `{"supplier.G1.slope": 0.02}`.
    """
    changes = Override.parse_all(overrides)
    if isinstance(source, Case):
        origin = source._origin
        if origin is None or origin.built != source.__dict__:
            origin = Origin(document_of(source), None)
        return _build(replace(origin, overrides=origin.overrides + changes)) if changes else source
    path = _find(source)
    try:
        return _build(Origin({"name": path.stem} | _document(path), path.absolute(), changes))
    except CaseError as error:
        # An imported file names itself, and a flag is not in the file.
        whole = ("--set", str(path.absolute().parent))
        raise CaseError(*(p if p.startswith(whole) else f"{source}: {p}" for p in error.problems)) from None


def input_files(case: Case) -> tuple[Path, ...]:
    """The files that the case was read from."""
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
        if path.is_file():
            return path
        if str(source) in bundled:
            return bundled[str(source)]
        if path.is_dir():
            raise CaseError(f"{source}: this is a folder; give a TOML, MATPOWER or OMIE file")
    except OSError as error:
        raise CaseError(f"{source}: cannot be read: {error.strerror}") from None
    if path.suffix or len(path.parts) > 1:
        raise CaseError(f"{source}: there is no such file")
    raise CaseError(f"{source}: there is no such file or bundled case{suggest(str(source), bundled)}")


def _document(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".m":
        return {"grid": {"file": path.name}}
    return {"exchange": {"file": path.name}} if is_omie(path) else read_toml(path)


def _build(origin: Origin) -> Case:
    document = deepcopy(origin.document)
    _check_outline(document)
    for override in origin.overrides:
        if override.table in ("market", *IMPORTS):
            override.apply(document)
    of_rows = [o for o in origin.overrides if o.table not in ("market", *IMPORTS)]
    imports = {table: _import_table(table, document.pop(table)) for table in IMPORTS if table in document}
    folder = origin.path.parent if origin.path else Path.cwd()
    files = {table: folder / settings.file for table, settings in imports.items()}
    of_periods = [o for o in of_rows if o.table == "scenario" and "demand" in imports]
    of_rows = [o for o in of_rows if o not in of_periods]
    crossings: tuple[Crossing, ...] = ()
    if "exchange" in imports:
        if len(imports) > 1:
            raise CaseError("exchange: the curves are a whole market, so the case can have no [grid] or [demand]")
        crossings = import_exchange(document, imports["exchange"], files["exchange"], of_rows)
    elif "grid" in imports:
        import_grid(document, imports["grid"], files["grid"], of_rows)
    else:
        if not document.get("bus"):
            document["bus"] = [{"name": "market"}]
        for override in of_rows:
            override.apply(document)
    if "demand" in imports:
        import_demand(document, imports["demand"], files["demand"], of_periods)
    if origin.overrides and isinstance(notes := document.get("notes", []), list):
        document["notes"] = [*notes, f"Set: {', '.join(map(str, origin.overrides))}."]
    case = Case._parse(document)
    read = (*filter(None, [origin.path]), *files.values())
    case._origin = replace(origin, built=dict(case.__dict__), files=read, crossings=crossings)
    return case


def _import_table(table: str, values: dict[str, Any]) -> Any:
    try:
        return IMPORTS[table]._parse(values)
    except CaseError as error:
        raise error.within(table) from None


def _check_outline(document: dict[str, Any]) -> None:
    """The version, and the shapes that merging and overriding rely on."""
    version = document.get("format", 1)
    if version != 1 or isinstance(version, bool):
        raise CaseError(f"format {version!r} is not known; this version of pricechase reads format 1")
    problems = [
        f"{key}: should be one table, headed [{key}]"
        for key in SINGLE_TABLES
        if not isinstance(document.get(key, {}), dict)
    ]
    for plural, field in Case.model_fields.items():
        if field.alias and plural in document:
            problems.append(f"unknown key '{plural}'; did you mean '{field.alias}'?")
        rows = document.get(field.alias or "", [])
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            problems.append(f"{field.alias}: should be a list of tables, each headed [[{field.alias}]]")
    known = [*IMPORTS, *(field.alias or name for name, field in Case.model_fields.items())]
    problems += [
        f"unknown key '{key}'{suggest(key, known)}" for key in document if key not in (*known, *Case.model_fields)
    ]
    if problems:
        raise CaseError(*problems)
