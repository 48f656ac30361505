"""`--set PATH=VALUE`: changes to a case's plain data, made before it is validated."""

import math
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any, get_args, get_origin

from equilibrium.case.areas import DEFAULT_NAME
from equilibrium.case.fields import tidy_name
from equilibrium.case.market_case import Case
from equilibrium.case.records import Record, keys_of, table_of
from equilibrium.case.schema import Grid
from equilibrium.case.settings.long_term import Demand, Exchange
from equilibrium.runtime.errors import CaseError, Problem
from equilibrium.runtime.wording import listed, suggest

Overrides = Iterable[str] | Mapping[str, Any]

ROW_TABLES = tuple(field.alias for field in Case.model_fields.values() if field.alias)
IMPORTS: dict[str, type[Record]] = {"grid": Grid, "exchange": Exchange, "demand": Demand}
SINGLE_TABLES = (*IMPORTS, *(key for key in keys_of(Case) if table_of(Case, key) and key not in ROW_TABLES))
_TEXT_KEYS = {"name", "description", "bus", "from", "to", "zone", "area", "firm", "path", "file", "column", "curve"}
_EXPRESSION_KEYS = {"curve", "price", "states", "parameters"}
# Keys that say the same thing in different ways: giving one group withdraws the others.
_ALTERNATIVES = [
    [{"tau"}, {"response_time"}, {"ramp"}],
    [{"blocks"}, {"points"}, {"curve"}, {"intercept", "slope"}],
    [{"probability"}, {"hours"}],
    [{"energy"}, {"duration"}],
]


def amend(row: dict[str, Any], values: Mapping[str, Any]) -> None:
    """Update a row, withdrawing what the new values replace."""
    for choices in _ALTERNATIVES:
        given = [group for group in choices if group & values.keys()]
        for key in set().union(*choices).difference(*given) if given else ():
            row.pop(key, None)
    row.update(values)


@dataclass(frozen=True)
class Override:
    """One change: `path` is set to `value`, or multiplied by it."""

    path: str
    value: Any
    multiply: bool = False

    @classmethod
    def parse_all(cls, overrides: Overrides) -> tuple["Override", ...]:
        if isinstance(overrides, Mapping):
            return tuple(cls(path.removesuffix("*"), value, path.endswith("*")) for path, value in overrides.items())
        return tuple(map(cls._parse, [overrides] if isinstance(overrides, str) else overrides))

    @classmethod
    def _parse(cls, text: str) -> "Override":
        path, _, source = (part.strip() for part in text.partition("="))
        path, star = path.removesuffix("*").strip(), path.endswith("*")
        if not path or not source:
            raise CaseError(f"--set {text}: write PATH=VALUE, as in supplier.G1.slope=0.02")
        value: Any = source
        try:
            value = tomllib.loads(f"value = {source}")["value"] if "\n" not in source else source
        except (ValueError, RecursionError):
            if re.fullmatch(r"[+-]?(\d++\.?\d*|\.\d+)([eE][+-]?\d+)?", source):
                value = float(source)  # .5 and 5. are not TOML
        if path.rsplit(".", 1)[-1] in _TEXT_KEYS and not star and not isinstance(value, str):
            value = source
        return cls(path, None if source == "none" else value, star)

    def __str__(self) -> str:
        return f"{self.path}{'*' * self.multiply}={'none' if self.value is None else self.value}"

    @property
    def table(self) -> str:
        return self.path.partition(".")[0]

    def concerns(self, problem: Problem) -> bool:
        """Whether this sets the value that a problem is about."""
        pattern, found, _ = f"{self.path}.".removeprefix(problem.table).partition(f".{problem.key}.")
        name = "" if problem.row is None else f".{problem.name or problem.row + 1}"
        return (
            self.table == problem.table and bool(found) and (name == pattern or _fits(name, pattern.replace("|", "|.")))
        )

    def apply(self, document: dict[str, Any]) -> None:
        try:
            self._apply(document)
        except CaseError as error:
            raise error.within(f"--set {self}") from None

    def _apply(self, document: dict[str, Any]) -> None:
        table, _, rest = self.path.partition(".")
        if self.path in ("name", "description"):
            document[self.path] = self.value
            return
        record = IMPORTS.get(table) or table_of(Case, table)
        if record is None or table not in SINGLE_TABLES + ROW_TABLES:
            raise CaseError(f"unknown table '{table}'{suggest(table, SINGLE_TABLES + ROW_TABLES)}")
        if table in SINGLE_TABLES:
            if table in IMPORTS and table not in document and rest != "file":
                raise CaseError(f"this case imports no {table}")
            targets, (key, _, entry) = [document.setdefault(table, {})], rest.partition(".")
        else:
            pattern, key, entry = _split(rest, record, table)
            if table == "area" and not document.get("area"):  # those that the case implies get their rows now
                named = dict.fromkeys(str(tidy_name(bus["area"])) for bus in document.get("bus", ()) if bus.get("area"))
                document["area"] = [{"name": name} for name in named or [DEFAULT_NAME]]
            targets = _matching(document.get(table, []), pattern, table)
        if key not in keys_of(record):
            raise CaseError(f"unknown key '{key}'{suggest(key, keys_of(record))}")
        if entry and not _holds_table(record, key):
            raise CaseError(f"'{key}' has no parts")
        default = record.model_fields[keys_of(record)[key]].default
        changed = [self._change(target, key, entry, default) for target in targets]
        if not any(changed):
            raise CaseError(f"there is no {entry or key} to multiply")
        if key in ("intercept", "slope") and table in ("supplier", "consumer") and not all(changed):
            names = (str(target.get("name")) for target, done in zip(targets, changed, strict=True) if not done)
            if isinstance(cautions := document.get("cautions", []), list):
                caution = f"--set {self} does not change those with no {key}: {listed(names, 4)}."
                document["cautions"] = [*cautions, caution]

    def _change(self, target: dict[str, Any], key: str, entry: str, default: Any) -> bool:
        is_expression = key in _EXPRESSION_KEYS
        if entry:
            target[key] = dict(target[key]) if isinstance(target.get(key), dict) else {}
            target, key, default = target[key], entry, None
        value = self.value
        if self.multiply:
            if not _is_number(value):
                raise CaseError("the factor should be a number")
            old = target.get(key, default)
            if not (_is_number(old) or (is_expression and isinstance(old, str))):
                return False
            value = f"{value}*({old})" if isinstance(old, str) else old * value
        if value is None and (is_expression or not entry):
            target.pop(key, None)
        elif entry:
            target[key] = value
        else:
            amend(target, {key: value})
        return True


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and not 1e300 < abs(value) < math.inf


def _holds_table(record: type[Record], key: str) -> bool:
    kind = record.model_fields[keys_of(record)[key]].annotation
    return any(get_origin(part) is dict for part in (kind, *get_args(kind)))


def _split(path: str, record: type[Record], table: str) -> tuple[str, str, str]:
    """NAME.KEY or NAME.KEY.ENTRY, where the name and the entry may hold dots themselves."""
    parts = path.split(".")
    if len(parts) < 2:
        raise CaseError(f"write {table}.NAME.KEY, with * for every name")
    tables = [i for i in range(1, len(parts)) if parts[i] in keys_of(record) and _holds_table(record, parts[i])]
    at = tables[0] if tables else len(parts) - 1
    return ".".join(parts[:at]), parts[at], ".".join(parts[at + 1 :])


def _fits(name: str, pattern: str) -> bool:
    """A pattern may list several, as in D1|D7|E*."""
    return any(fnmatchcase(name, part) for part in (pattern, *pattern.split("|")))


def _matching(rows: list[dict[str, Any]], pattern: str, table: str) -> list[dict[str, Any]]:
    """The rows with this name, or else those that match it as a pattern. Shocks are named 1, 2, …"""
    names = [str(tidy_name(row.get("name", i))) for i, row in enumerate(rows, 1)]
    found = [row for name, row in zip(names, rows, strict=True) if name == pattern]
    found = found or [row for name, row in zip(names, rows, strict=True) if _fits(name, pattern)]
    if not found:
        raise CaseError(f"no {table} is named '{pattern}'{suggest(pattern, names)}")
    return found
