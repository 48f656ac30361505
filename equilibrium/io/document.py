"""A case's plain data, whichever form it came in: spelt as the schema spells it, and validated all at once."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from equilibrium.case.checks import NAMED, case_problems
from equilibrium.case.fields import tidy_name
from equilibrium.case.input_limits import MOST_PROBLEMS
from equilibrium.case.market_case import Case
from equilibrium.case.overrides import IMPORTS, ROW_TABLES, SINGLE_TABLES
from equilibrium.case.records import Record, keys_of, row_problem, salvaged, table_of
from equilibrium.case.schema import Bus, Market
from equilibrium.io.places import Places
from equilibrium.io.text import as_key, plain
from equilibrium.runtime.errors import CaseError, Problem
from equilibrium.runtime.wording import listed, suggest

Document = dict[str, Any]

_NEED_A_SEQUENCE = {("storage", ""), ("market", "window"), ("scenario", "hours")}


@dataclass
class Source:
    """What was read from a case's own files."""

    document: Document
    files: tuple[Path, ...] = ()
    places: Places = field(default_factory=Places)
    blank_slope_is_flat: bool = False


def record_of(table: str) -> type[Record]:
    return IMPORTS.get(table) or table_of(Case, table) or Case


def add_texts(document: Document, key: str, texts: Iterable[str]) -> None:
    """Add to the notes or the cautions."""
    if (texts := list(texts)) and isinstance(own := document.get(key, []), list):
        document[key] = [*own, *(text for text in texts if text not in own)]


@cache
def parts_of(record: type[Record], key: str) -> frozenset[Any]:
    """The types, containers and choices that a key's annotation is made of."""

    def parts(kind: Any) -> Iterator[Any]:
        yield get_origin(kind) or kind
        inner = get_args(kind)[1:] if get_origin(kind) is dict else get_args(kind)
        for part in inner[:1] if hasattr(kind, "__metadata__") else inner:
            yield from parts(part)

    return frozenset(parts(record.model_fields[keys_of(record)[key]].annotation))


def respell(document: Document) -> None:
    """Keys and choices in the schema's own letter case."""
    _respell_row(document, Case, [*keys_of(Case), *IMPORTS])
    for table in (*SINGLE_TABLES, *ROW_TABLES):
        rows = document.get(table)
        for row in rows if isinstance(rows, list) else [rows]:
            if isinstance(row, dict):
                _respell_row(row, record_of(table), keys_of(record_of(table)))


def _respell_row(row: Document, record: type[Record], known: Iterable[str]) -> None:
    for key in row.keys() - known:
        if as_key(key) in known and as_key(key) not in row:
            row[as_key(key)] = row.pop(key)
    for key, value in row.items():
        if isinstance(value, str) and key in keys_of(record) and Literal in (parts := parts_of(record, key)):
            row[key] = next((part for part in parts if isinstance(part, str) and as_key(part) == as_key(value)), value)


def check_outline(document: Document) -> list[str]:
    """Refuse a version or a shape that nothing more can be done with. Unknown keys are taken out, and returned."""
    version = document.get("format", 1)
    if version not in (1, "1") or isinstance(version, bool):
        raise CaseError(f"format {version!r} is not known; this version of pricechase reads format 1")
    document["format"] = 1
    known, unknown = [*IMPORTS, *keys_of(Case)], []
    for key in [key for key in document if key not in known][:MOST_PROBLEMS]:
        singular = [alias for alias, name in keys_of(Case).items() if name == key]
        unknown.append(Problem(f"unknown key '{key}'{suggest(key, singular or known)}").about("", key=key))
        del document[key]
    problems = [
        f"{key}: should be one table, headed [{key}]"
        for key in SINGLE_TABLES
        if not isinstance(document.get(key, {}), dict)
    ]
    for key in ROW_TABLES:
        rows = document.get(key, [])
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            problems.append(f"{key}: should be a list of tables, each headed [[{key}]]")
    if problems:
        raise CaseError(*unknown, *problems)
    return list(unknown)


def _loose(name: str) -> str:
    text = plain(name).removesuffix(".")
    whole, mark, fraction = text.replace(",", ".").partition(".")
    return whole if mark and whole.isdigit() and fraction in ("0", "00") else text


class Names:
    """Finds the one name that another stands for, letter case, accents, spaces and a final .0 apart."""

    def __init__(self, rows: Iterable[Document]) -> None:
        self._names = {name for row in rows if isinstance(name := tidy_name(row.get("name")), str)}
        self._loose: dict[str, list[str]] = {}

    def __call__(self, name: Any) -> Any:
        if not isinstance(name := tidy_name(name), str) or name in self._names:
            return name
        if not self._loose:
            for known in self._names:
                self._loose.setdefault(_loose(known), []).append(known)
        found = self._loose.get(_loose(name), [])
        return found[0] if len(found) == 1 else name


def match_names(document: Document) -> None:
    """Spell each reference as the name that it refers to."""
    people = [row for table in ("supplier", "storage", "consumer") for row in document.get(table, ())]
    branches = [*document.get("line", ()), *document.get("link", ())]
    together = {"participant": people, "line": branches}
    names = {kind: Names(together.get(kind) or document.get(kind, ())) for kind in NAMED}
    for rows, ends in ((people, ("bus",)), (branches, ("from", "to"))):
        for row in rows:
            row.update({key: names["bus"](row[key]) for key in ends if key in row})
    for change in (*document.get("scenario", ()), *document.get("shock", ())):
        for kind, keys in NAMED.items():
            for key in change.keys() & keys:
                change[key] = _matched(change[key], names[kind])
    if "capacity" in document.get("wind", ()):
        document["wind"]["capacity"] = _matched(document["wind"]["capacity"], names["bus"])


def merge_spellings(document: Document) -> None:
    """Firms and zones are listed nowhere, so a second spelling of one would silently make another."""
    for table, key in (("supplier", "firm"), ("bus", "zone")):
        rows = [row for row in document.get(table, ()) if isinstance(tidy_name(row.get(key)), str)]
        counts = Counter(tidy_name(row[key]) for row in rows)
        usual = {_loose(name): name for name in sorted(counts, key=lambda name: (counts[name], name))}
        merged = {name: usual[_loose(name)] for name in counts if usual[_loose(name)] != name}
        if merged:
            for row in rows:
                row[key] = merged.get(tidy_name(row[key]), row[key])
            read = listed(f"'{name}' as '{other}'" for name, other in merged.items())
            add_texts(document, "cautions", [f"A {key} is spelt in several ways: read {read}."])


def _matched(value: Any, names: Names) -> Any:
    if isinstance(value, list):
        return list(map(names, value))
    if isinstance(value, dict):
        matched = {names(name): entry for name, entry in value.items()}
        return matched if len(matched) == len(value) else value  # two spellings of one name are left to be refused
    return value


def parse_case(document: Document) -> Case:
    """Faulty values would hide the problems between keys and between tables, so those are sought without them."""
    match_names(document)
    try:
        return Case.parse(document)
    except CaseError as error:
        if len(error.problems) >= MOST_PROBLEMS or not all(isinstance(p, Problem) for p in error.problems):
            raise
        problems = dict.fromkeys(error.problems)
    tables: Document = {}
    faulty: set[tuple[str, int | None, str]] = set()
    for table in ROW_TABLES:
        rows = tables[keys_of(Case)[table]] = []
        for index, values in enumerate(document.get(table, ())):
            row, keys = salvaged(record_of(table), values)
            rows.append(row)
            keys |= {"intercept", "slope"} if keys & {"blocks", "points", "curve"} else set()
            keys |= {"curve"} if keys & {"min", "max", "rising"} else set()
            keys |= {"to"} if "from" in keys else set()
            faulty |= {(table, None if key in ("hours", "probability") else index, key) for key in keys}
            for key, cause in row.problems() if keys else ():
                if key not in keys:
                    problems[row_problem(table, index, row.name, key, cause)] = None
    market, keys = salvaged(Market, document.get("market"))
    tables["buses"] = tables["buses"] or [Bus(name="market")]
    for problem in case_problems(Case.model_construct(market=market, **tables)):
        echo = bool({(problem.table, row, problem.key) for row in (None, problem.row)} & faulty)
        echo = echo or ("sequence" in keys and (problem.table, problem.key) in _NEED_A_SEQUENCE)
        if not echo and not (keys & {"delivery", "model"} and problem.key in ("forward", "real_time")):
            problems.setdefault(problem)
    raise CaseError(*problems)
