"""The TOML case format, to and from plain data."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from equilibrium.case.input_limits import MOST_TOML_BYTES, check_rows
from equilibrium.case.market_case import Case
from equilibrium.case.overrides import ROW_TABLES
from equilibrium.io.document import Source, add_texts
from equilibrium.io.places import Place, Places
from equilibrium.io.text import as_key, code_page_cautions, decode, read_bytes
from equilibrium.runtime.errors import CaseError

_OPENING = re.compile(r"""\s*+(\[\[?)?\s*+["']?([\w -]++)["']?\s*+(?:(\]|=)|\.)""")
_DEEP_KEY = re.compile(r"""(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){50}""", re.M)
_SLIPS = {
    r"=\s*-?[\d.]++(,|[ '’]\d)": "write numbers as 1234.5, with a decimal point and no separators",
    "[“”„‘’]": 'use straight quotes, "like these"',
    "[\u00a0\u2212\u2013\u200b]": "retype the line's spaces and minus signs, as some are typographic ones",
    r'"[^"\\]*+\\': "write a path with / in place of \\",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*-?\.\d": "write a zero before the decimal point",
    r"=\s*[^\W\d]": "put text in quotes",
}


def read_toml(path: Path) -> dict[str, Any]:
    return toml_source(path).document


def toml_source(path: Path) -> Source:
    text, assumed = decode(read_bytes(path, MOST_TOML_BYTES))
    check_rows({table: text.count(f"\n[[{table}]]") for table in ROW_TABLES})
    try:
        if _DEEP_KEY.search(text):
            raise RecursionError
        document = tomllib.loads(text)
        shown = repr(document)
    except tomllib.TOMLDecodeError as error:
        fix = _fix(text, str(error)) + "; the file should also be saved as UTF-8" * assumed
        raise CaseError(f"not valid TOML: {error}{fix}") from None
    except (RecursionError, ValueError):
        raise CaseError("not valid TOML: a value is too long or nested too deeply") from None
    if assumed:
        add_texts(document, "cautions", code_page_cautions(path, shown))
    return Source(document, (), _places(text, document, f"{path}: line"))


def _fix(text: str, message: str) -> str:
    number = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(number[1]) - 1 if number else -1][:300].partition("#")[0]
    return next((f"; {fix}" for slip, fix in _SLIPS.items() if re.search(slip, line)), "")


def _places(text: str, document: dict[str, Any], where: str) -> Places:
    """The line of each heading and key. Tables that are written inline get none."""
    top: dict[str, int] = {}
    keys, quoted, places = top, False, Places()
    headed: dict[str, list[tuple[int, dict[str, int]]]] = {"": [(1, top)]}
    for number, line in enumerate(text.split("\n"), 1):
        if not quoted and (match := _OPENING.match(line)):
            bracket, word, end = match[1], as_key(match[2]), match[3]
            if not bracket:
                keys.setdefault(word, number)
            elif end == "]" and not word.isdigit():
                keys = {}
                top.setdefault(word, number)
                headed.setdefault(word, []).append((number, keys))
            elif not word.isdigit():
                keys = {}
        quoted ^= bool((line.count('"""') + line.count("'''")) % 2)
    tables: dict[str, Any] = {"": {}} | {as_key(key): value for key, value in document.items()}
    for table, rows in tables.items():
        rows = rows if isinstance(rows, list) else [rows]
        if len(rows) == len(headed.get(table, ())) and all(isinstance(row, dict) for row in rows):
            for row, (number, keys) in zip(rows, headed.get(table, ()), strict=True):
                name = next((value for key, value in row.items() if key.lower() == "name"), None)
                places.add(table, Place(name, where, number, keys))
    return places


def document_of(case: Case) -> dict[str, Any]:
    """The case as a file would hold it, without the values that are defaults."""
    document = case.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    return {"format": case.format, "name": case.name} | document


def plain_document(case: Case) -> dict[str, Any]:
    """The same, in values that any file can hold."""
    return _without_none(document_of(case))


def toml_text(case: Case) -> str:
    """A file that reads back as the same case."""
    document = plain_document(case)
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
        if key in ("blocks", "points", "supply_line", "demand_line")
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
