"""The TOML case format, to and from plain data."""

import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from equilibrium.case import Case
from equilibrium.errors import CaseError
from equilibrium.readers.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise CaseError(f"not valid TOML: {error}") from None
    except (RecursionError, ValueError):
        raise CaseError("not valid TOML: a value is too long or nested too deeply") from None


def document_of(case: Case) -> dict[str, Any]:
    """The case as a file would hold it, without the values that are defaults."""
    document = case.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    return {"format": case.format, "name": case.name} | document


def toml_text(case: Case) -> str:
    """A file that reads back as the same case."""
    document = _without_none(document_of(case))
    tables = {
        key: rows for key, rows in document.items() if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    parts = [tomli_w.dumps({key: value for key, value in document.items() if key not in tables})]
    parts += [f"[[{key}]]\n{_row_text(row)}" for key, rows in tables.items() for row in rows]
    return "\n".join(parts)


def _row_text(row: dict[str, Any]) -> str:
    """One line for each key, with tables inline."""
    return "".join(
        f"{key} = {{ {', '.join(tomli_w.dumps(value).splitlines())} }}\n"
        if isinstance(value, dict)
        else f"{key} = {value}\n"
        if key == "blocks"
        else tomli_w.dumps({key: value})
        for key, value in row.items()
    )


def _without_none(value: Any) -> Any:
    """TOML has no null. The only ones left are limits that a scenario lifts, which are infinite."""
    if isinstance(value, dict):
        return {key: _without_none(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_none(item) for item in value]
    return float("inf") if value is None else value
