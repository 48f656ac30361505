"""A MATLAB file's text as statements in blocks, and its tables of plain numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from equilibrium.io.matpower.expressions import STRING, Expression, Variables
from equilibrium.io.matpower.matrices import Matrix, NotUnderstood
from equilibrium.runtime.errors import CaseError

MOST_STATEMENTS = 100_000  # that are written, and that are run
MOST_NESTING = 20
_PIECES = re.compile(STRING + r"|[%#].*|\.\.\..*|[\[\]{}();,]")
_SPECIAL = re.compile(r"""['"%#\[\]{}()]|\.\.\.""")
_KEYWORD = re.compile(r"(if|elseif|else|for|while|switch|try|function|end(?:if|for|while|function|switch)?)(?![\w.])")
_DECIMAL_COMMA = re.compile(r"\d,\d")
_SPACED = re.compile(r"\d[ \t]++[-+.\d]")
_THOUSANDS = re.compile("\\d[\u00a0\u202f\u2009]\\d{3}(?!\\d)")
_JOINED = "\x0b"  # stands for a continued line's break, so that lines can still be counted
_LISTED = 10  # what a number in a list counts for, as it takes that much more memory than one in an array


@dataclass
class Statement:
    line: int
    text: str
    keyword: str = ""
    body: list["Statement"] = field(default_factory=list)  # of a block
    otherwise: "Statement | None" = None  # the `elseif` or `else` that follows

    @property
    def rest(self) -> str:
        return self.text[len(self.keyword) :].strip()

    def error(self, cause: object) -> CaseError:
        shown = " ".join(self.text[:300].split())
        return CaseError(f"line {self.line}: cannot read '{shown[:60]}{'…' * (len(shown) > 60)}': {cause}")


def parse(text: str) -> list[Statement]:
    """The statements outside any block. A function's header and its `end` are two of them."""
    top = Statement(0, "")
    blocks = [top]
    for count, (line, source) in enumerate(_statements(text.replace("\u2212", "-"))):
        keyword = match[1] if (match := _KEYWORD.match(source)) else ""
        statement = Statement(line, source, keyword)
        if count >= MOST_STATEMENTS:
            raise statement.error(f"the file has more than the limit of {MOST_STATEMENTS:,} statements")
        if keyword.startswith("end") and statement.rest:
            raise statement.error(f"nothing can follow '{keyword}'")
        if keyword.startswith("end") and len(blocks) > 1:
            blocks.pop()
        elif keyword.startswith("else"):
            if blocks[-1].keyword not in ("if", "elseif"):
                raise statement.error("it follows no 'if'")
            blocks[-1].otherwise = statement
            blocks[-1] = statement
            if keyword == "else" and statement.rest:
                inner = Statement(line, statement.rest, "if" if re.match(r"if\b", statement.rest) else "")
                statement.body.append(inner)
                blocks += [inner] * bool(inner.keyword)
        else:
            blocks[-1].body.append(statement)
            blocks += [statement] * (keyword in ("if", "for", "while", "switch", "try"))
        if len(blocks) > MOST_NESTING:
            raise statement.error("it is nested too deeply")
    if len(blocks) > 1:
        raise blocks[-1].error("it has no 'end'")
    return top.body


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its first line, without comments."""
    parts: list[str] = []
    depth, first, commented = 0, 1, 0
    for number, line in enumerate(text.split("\n"), 1):
        if not parts:
            first = number
        commented += line.strip() in ("%{", "#{")
        if commented:
            commented -= line.strip() in ("%}", "#}")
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


def table(body: str, line: int, variables: Variables) -> tuple[Matrix, list[int]]:
    """What stands between a matrix's brackets, and the line of each of its rows."""
    rows: list[list[float]] = []
    lines: list[int] = []
    for text in body.split("\n"):
        for row in filter(str.strip, text.split(";")):
            try:
                more = _rows(row, variables)
            except NotUnderstood as cause:
                raise CaseError(f"line {line}: cannot read this row: {cause}") from None
            rows += more
            lines += [line] * len(more)
            if more and len(rows[-1]) != len(rows[0]):
                raise CaseError(f"line {line}: this row has {len(rows[-1])} values, and the first has {len(rows[0])}")
        line += 1 + text.count(_JOINED)
    return np.array(rows, float).reshape(len(rows), len(rows[0]) if rows else 0), lines


def _rows(row: str, variables: Variables) -> list[list[float]]:
    bare = re.sub(r"\([^()]*\)", "()", row) if "(" in row else row
    if ("," in row and _DECIMAL_COMMA.search(bare) and _SPACED.search(bare)) or (
        not row.isascii() and _THOUSANDS.search(row)
    ):
        raise NotUnderstood("it seems to have decimal commas or thousands separators; write numbers as 1234.5")
    if "_" not in row and not re.search(r",\s*,", row):
        try:
            return [[float(word) for word in row.replace(",", " ").split()]]
        except ValueError:
            pass
    value = Expression(f"[{row}]", variables).value()
    variables.count(_LISTED * value.size)
    return value.tolist()
