"""The small part of MATLAB that case files use, interpreted without executing anything.

It knows assignments, matrices, arithmetic, a few functions, MATPOWER's column names, and `if` on a
constant. Any other statement is refused with its line.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from equilibrium.io.matpower.expressions import Expression, NotUnderstood, Variables
from equilibrium.runtime.errors import CaseError

# What `[A, B, ...] = idx_bus` and its kin return, in order.
_COLUMN_NUMBERS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [1, 2, 1, 2, 3, 4, 5],
}
_NAMES = {
    "idx_bus": "PQ PV REF NONE BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "idx_brch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS PF QF PT QT MU_SF MU_ST ANGMIN "
    "ANGMAX",
    "idx_gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "idx_cost": "PW_LINEAR POLYNOMIAL MODEL STARTUP SHUTDOWN NCOST COST",
}
_CONSTANTS = {n: c for key, names in _NAMES.items() for n, c in zip(names.split(), _COLUMN_NUMBERS[key], strict=False)}
_STRING = r"""(?<![\w)\]}.'])'(?:[^']|'')*'|"[^"]*\""""
_PIECES = re.compile(_STRING + r"|[%#].*|\.\.\..*|[\[\]{}();,]")
_SPECIAL = re.compile(r"""['"%#\[\]{}()]|\.\.\.""")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*(?:\.[A-Za-z]\w*)*+)\s*+(\([^=]*\))?\s*+=(?!=)\s*(.*)", re.DOTALL)
_OPENS_BLOCK = re.compile(r"(if|for|while|switch|try)\b")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_SPACED = re.compile(r"\d[ \t]++[-+.\d]")
_THOUSANDS = re.compile("\\d[\u00a0\u202f\u2009]\\d{3}(?!\\d)")
MOST_STATEMENTS = 100_000
_JOINED = "\x0b"  # stands for a continued line's break, so that lines can still be counted


@dataclass(frozen=True)
class Script:
    """The fields of the returned struct, and the line of each field and of each matrix row."""

    values: dict[str, Any]
    lines: dict[str, int]
    row_lines: dict[str, list[int]]


def interpret(text: str) -> Script:
    variables = Variables()
    lines: dict[str, int] = {}
    row_lines: dict[str, list[int]] = {}
    struct, skipping, open_blocks, ended = "mpc", 0, 0, False
    for count, (line, statement) in enumerate(_statements(text.replace("\u2212", "-"))):
        try:
            if count >= MOST_STATEMENTS:
                raise NotUnderstood(f"the file has more than the limit of {MOST_STATEMENTS:,} statements")
            if skipping:
                if skipping == 1 and statement.startswith("else"):
                    raise NotUnderstood("'else' is not supported")
                skipping += bool(_OPENS_BLOCK.match(statement)) - (statement in ("end", "endif"))
            elif count == 0 and (match := re.fullmatch(r"function\s++\[?\s*+(\w+)\s*+\]?\s*+=[^=]+", statement)):
                struct = match[1]
            elif statement in ("end", "endif", "endfunction", "return"):
                ended = ended or not open_blocks or statement == "return"
                open_blocks = max(open_blocks - (statement != "return"), 0)
            elif ended:
                raise NotUnderstood("it follows the end of the function")
            elif statement == "define_constants":
                variables |= {n: np.array([[float(c)]]) for n, c in _CONSTANTS.items()}
            elif match := re.fullmatch(r"if\b(.+)", statement):
                condition = Expression(match[1], variables).value()
                holds = bool(condition.size and condition.all())
                skipping, open_blocks = int(not holds), open_blocks + holds
            elif match := re.fullmatch(r"\[([\w\s,~]+)\]\s*=\s*(idx_\w+)", statement):
                names = match[1].replace(",", " ").split()
                if len(names) > len(_COLUMN_NUMBERS.get(match[2], ())):
                    raise NotUnderstood(f"{match[2]} does not give these columns")
                variables |= {n: np.array([[float(c)]]) for n, c in zip(names, _COLUMN_NUMBERS[match[2]], strict=False)}
            elif match := _ASSIGNMENT.fullmatch(statement):
                name, index, source = match.groups()
                if name == struct:
                    raise NotUnderstood("only its fields can be assigned")
                if index:
                    Expression(index, variables).assign(name, Expression(source, variables).value())
                else:
                    lines[name] = line
                    variables[name], row_lines[name] = _value(source, line, variables)
            else:
                raise NotUnderstood("it is not an assignment")
        except NotUnderstood as cause:
            shown = " ".join(statement[:300].split())[:60]
            raise CaseError(f"line {line}: cannot read '{shown}': {cause}") from None
    if skipping or open_blocks:
        raise CaseError("an 'if' has no 'end'")

    def fields(table: dict[str, Any]) -> dict[str, Any]:
        return {name.partition(".")[2]: value for name, value in table.items() if name.startswith(f"{struct}.")}

    return Script(fields(variables), fields(lines), fields(row_lines))


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line, without comments."""
    parts: list[str] = []
    depth, first, commented = 0, 1, 0
    for number, line in enumerate(text.split("\n"), 1):
        if not parts:
            first = number
        commented += line.strip() == "%{"
        if commented:
            commented -= line.strip() == "%}"
            line = ""
        start, ending = 0, "\n"
        for match in _PIECES.finditer(line) if not depth or _SPECIAL.search(line) else ():
            piece = match[0]
            if piece[0] in "%#.":
                line, ending = line[: match.start()], _JOINED if piece[0] == "." else "\n"
            elif piece in "[{(" or piece in "]})":
                depth += 1 if piece in "[{(" else -1
                if depth < 0:
                    raise CaseError(f"line {number}: '{piece}' closes nothing")
            elif piece in ";," and not depth:
                if statement := "".join([*parts, line[start : match.start()]]).strip():
                    yield first, statement
                parts, start, first = [], match.end(), number
        parts += [line[start:], ending]
        if not depth and ending == "\n":
            if statement := "".join(parts).strip():
                yield first, statement
            parts = []
    if "".join(parts).strip():
        raise CaseError(f"line {first}: this statement never ends; is the file cut short?")


def _value(source: str, line: int, variables: Variables) -> tuple[Any, list[int]]:
    """The value of a right-hand side, and the line of each of its rows."""
    if re.fullmatch(_STRING, source):
        return source[1:-1], []
    if source.startswith("{") and re.fullmatch(r"\{[\s\d.,;+-]*\}", re.sub(_STRING, "", source)):
        return None, []  # labels, which no result depends on
    if source.startswith("[") and source.endswith("]") and "[" not in source[1:]:
        return _matrix(source[1:-1], line, variables)
    value = Expression(source, variables).value()
    return value, [line] * len(value)


def _matrix(body: str, line: int, variables: Variables) -> tuple[Any, list[int]]:
    rows: list[list[float]] = []
    lines = []
    for text in body.split("\n"):
        for row in filter(str.strip, text.split(";")):
            try:
                rows.append(_numbers(row, variables))
            except NotUnderstood as cause:
                raise CaseError(f"line {line}: cannot read this row: {cause}") from None
            if len(rows[-1]) != len(rows[0]):
                raise CaseError(f"line {line}: this row has {len(rows[-1])} values, and the first has {len(rows[0])}")
            lines.append(line)
        line += 1 + text.count(_JOINED)
    return np.array(rows, float).reshape(len(rows), len(rows[0]) if rows else 0), lines


def _numbers(row: str, variables: Variables) -> list[float]:
    if ("," in row and _DECIMAL_COMMA.search(row) and _SPACED.search(row)) or (
        not row.isascii() and _THOUSANDS.search(row)
    ):
        raise NotUnderstood("it seems to have decimal commas or thousands separators; write numbers as 1234.5")
    if "_" not in row and not re.search(r",\s*,", row):
        try:
            return [float(word) for word in row.replace(",", " ").split()]
        except ValueError:
            pass
    return Expression(f"[{row}]", variables).value().ravel().tolist()
