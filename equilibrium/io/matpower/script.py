"""The part of MATLAB that case files use, interpreted without executing anything.

It knows assignments, `if`, `for` and `while`, MATPOWER's column names, and a case that starts from another beside it.
Any other statement that could change the grid is refused with its line.
"""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from equilibrium.io.matpower import matrices
from equilibrium.io.matpower.columns import CONSTANTS, DC_LINE, upgrade
from equilibrium.io.matpower.expressions import MOST_CHARACTERS, STRING, Expression, TooMuch, Variables, Work
from equilibrium.io.matpower.matrices import NotUnderstood, is_true, scalar
from equilibrium.io.matpower.statements import MOST_STATEMENTS, Statement, parse, table
from equilibrium.io.text import read_text
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.wording import listed

MOST_FILES = 10  # that one case loads, itself included
_STATEMENT = 200  # the numbers that running a statement counts for
_REREAD = 5  # and those for each character of one that a loop runs
_NAME = r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+"
_HEADER = re.compile(r"function\s*+\[?([\w\s,]++)\]?\s*+=[^=]*")
_ASSIGNMENT = re.compile(rf"({_NAME})\s*+([({{.](?:[^=]|==|(?<=[<>~!])=)*?)??(\.?[-+*/^])?(?<![<>~!])=(?!=)(.*)", re.S)
_SEVERAL = re.compile(r"\[([\w\s,~]++)\]\s*+=\s*+(.*)", re.DOTALL)
_LOOP = re.compile(r"(\()?\s*+(\w++)\s*+=(.*)(?(1)\))", re.DOTALL)
_PAIR = r"""[\s\x0b]*+['"](\w++)['"]\s*+,((?:[^,\[{(]|\[[^\]]*+\]|\([^)]*+\))++),"""  # of struct('name', value, ...)
_PAIRS = re.compile(f"(?:{_PAIR})*+")
_CALL = re.compile(rf"({_NAME})\s*+(?:\((.*)\))?", re.DOTALL)
# These print, plot, save or solve, and leave the file's variables as they are.
_HARMLESS = re.compile(
    r"(disp|display|fprintf|printf|warning|clc|close|format|tic|toc|addpath|assert|figure|plot|save|savecase"
    r"|case_info|printpf|run(dc)?o?pf)(\s*+\(.*\)|\s[\w\s]*+)?",
    re.DOTALL,
)
_REACHES_BACK = re.compile(r"\b(eval[ci]?n?|assignin)\s*+\(")
_TABLES = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")  # as a function of version 1 returns them


@dataclass(frozen=True)
class Script:
    """The fields of the case, in version 2, and the line of each field and of each matrix row.

    A field that could not be read holds its error.
    """

    values: dict[str, Any]
    lines: dict[str, int]
    row_lines: dict[str, list[int]]
    cautions: list[str]


class _Jump(Exception):
    """`return`, `break` or `continue`."""


def interpret(path: Path) -> Script:
    return _Run(path, Work(), []).script()


class _Run:
    """One file. `opened` lists all that have been read for this case."""

    def __init__(self, path: Path, work: Work, opened: list[Path]) -> None:
        self._path, self._opened = path, opened
        opened.append(path)
        self._variables = Variables(work)
        self._variables["nargin"] = scalar(0)
        self._lines: dict[str, int] = {}
        self._row_lines: dict[str, list[int]] = {}
        self._cautions: list[str] = []
        self._loops = 0

    def script(self) -> Script:
        text = read_text(self._path)
        if re.search(r"^chgtab *=", text, re.MULTILINE):
            raise CaseError("this is a table of changes (chgtab), and not a grid; give the case file that it amends")
        statements, outputs = parse(text), list[str]()
        if statements and statements[0].keyword == "function":
            if not (match := _HEADER.fullmatch((header := statements.pop(0)).text)):
                raise header.error("this function returns nothing, and a case file returns the grid")
            outputs = match[1].replace(",", " ").split()
        self._main(statements)
        names = self._returned(outputs)
        values = {field: self._variables[name] for field, name in names.items()}
        self._note_unused(set(names.values()))
        cautions = self._cautions + upgrade(values)
        lines = {field: self._lines.get(names.get(field, ""), 1) for field in values}
        return Script(values, lines, {field: self._row_lines.get(name, []) for field, name in names.items()}, cautions)

    def _main(self, statements: list[Statement]) -> None:
        """As far as the function's end. Other functions may follow it."""
        statements = statements[: next((i for i, s in enumerate(statements) if s.keyword == "function"), None)]
        for i, statement in enumerate(statements):
            if statement.keyword.startswith("end") or statement.text == "return":
                if late := next((s for s in statements[i:] if not re.fullmatch(r"end\w*|return", s.text)), None):
                    self._cautions.append(
                        f"{self._path.name} is not used from line {late.line}, which follows its function's end."
                    )
                return
            try:
                self._block([statement])
            except _Jump:
                return

    def _returned(self, outputs: list[str]) -> dict[str, str]:
        """By field of the case, the variable that holds it."""
        struct = outputs[0] if outputs else "mpc"
        if isinstance(error := self._variables.get(struct), CaseError):
            raise error
        if fields := self._fields(struct):
            return {name.removeprefix(f"{struct}."): name for name in fields}
        outputs = outputs or list(_TABLES)
        known = _TABLES[:4] if "gencost" in outputs[4:] else _TABLES
        names = dict(zip(known, outputs, strict=False)) | {name: name for name in outputs[len(known) :]}
        self._variables["(version)"] = "1"
        return {field: name for field, name in (names | {"version": "(version)"}).items() if name in self._variables}

    def _note_unused(self, returned: set[str]) -> None:
        """Tables that never reach the case, as when the struct's name is mistyped."""
        lost = [
            f"{name} (line {self._lines[name]})"
            for name, value in self._variables.items()
            if name in self._variables.unused and name not in returned
            if name.rpartition(".")[2] in _TABLES or (isinstance(value, np.ndarray) and value.size > 1)
        ]
        if lost:
            self._cautions.append(f"Set in {self._path.name}, but no part of the case that it returns: {listed(lost)}.")

    def _fields(self, struct: str) -> list[str]:
        self._variables.count(len(self._variables))
        return [name for name in self._variables if name.startswith(f"{struct}.")]

    def _block(self, statements: list[Statement]) -> None:
        for statement in statements:
            try:
                self._variables.count(_STATEMENT + _REREAD * len(statement.text) * bool(self._loops))
                with np.errstate(all="ignore"):
                    self._compound(statement) if statement.keyword else self._simple(statement)
            except (NotUnderstood, TooMuch) as cause:
                raise statement.error(cause) from None

    def _value(self, source: str) -> matrices.Matrix:
        return Expression(source, self._variables).value()

    def _compound(self, statement: Statement) -> None:
        if statement.keyword == "if":
            branch: Statement | None = statement
            while branch and branch.keyword != "else" and not is_true(self._value(branch.rest)):
                branch = branch.otherwise
            self._block(branch.body if branch else [])
        elif statement.keyword == "while":
            while is_true(self._value(statement.rest)) and self._turn(statement):
                pass
        elif statement.keyword == "for" and (match := _LOOP.fullmatch(statement.rest)):
            values = self._value(match[3]).copy()
            if values.shape[1] > MOST_STATEMENTS:
                raise NotUnderstood(f"it has more than the limit of {MOST_STATEMENTS:,} turns")
            for column in values.T:
                self._variables.count(column.size)
                self._variables[match[2]] = column[:, None].copy()
                if not self._turn(statement):
                    break
        else:
            raise NotUnderstood(
                f"'{statement.keyword}' is not supported {'in this form' if statement.body else 'here'}"
            )

    def _turn(self, loop: Statement) -> bool:
        """One turn of a loop, and whether it goes on."""
        self._variables.count(_STATEMENT + _REREAD * len(loop.text))
        self._loops += 1
        try:
            self._block(loop.body)
        except _Jump as jump:
            if jump.args == ("return",):
                raise
            return jump.args == ("continue",)
        finally:
            self._loops -= 1
        return True

    def _simple(self, statement: Statement) -> None:
        text = statement.text
        command, *words = text[:1000].split()
        if "(" in text and _REACHES_BACK.search(text):
            raise NotUnderstood("code that is given as text is not run")
        if (match := _ASSIGNMENT.fullmatch(text)) and (match[2] or "").count("(") == (match[2] or "").count(")"):
            self._assign(statement, match[1], (match[2] or "").strip(), match[3], match[4].strip())
        elif match := _SEVERAL.fullmatch(text):
            self._assign_several(statement, match[1].replace(",", " ").split(), match[2])
        elif text.removesuffix("()") == "define_constants":
            self._variables |= {name: scalar(n) for names in CONSTANTS.values() for name, n in names.items()}
        elif text == "return" or (self._loops and text in ("break", "continue")):
            raise _Jump(text)
        elif command == "clear" and all(map(str.isidentifier, words)):
            for name in list(self._variables) if words in ([], ["all"], ["variables"]) else words:
                self._forget(name)
        elif re.match(r"error\b", text):
            raise NotUnderstood("the file stops itself here")
        elif command == "global":
            self._variables |= dict.fromkeys(words, statement.error("its value is set outside this file"))
        elif not (_HARMLESS.fullmatch(text) or text in self._variables or self._fields(text)):
            calls = re.match(r"[A-Za-z]\w*", text)
            known = not calls or calls[0] in self._variables or self._fields(calls[0])
            raise NotUnderstood("it is not an assignment" if known else _not_run(calls[0] if calls else ""))

    def _forget(self, name: str) -> None:
        for own in (name, *self._fields(name)):
            self._variables.pop(own, None)

    def _set(self, name: str, value: Any, line: int, rows: list[int] | None = None) -> None:
        self._variables[name], self._lines[name] = value, line
        self._variables.unused.add(name)
        size = len(value) if isinstance(value, np.ndarray) else 0
        if rows is None or len(rows) != size:
            self._variables.count(size)
            rows = (rows or [])[:size] + [line] * (size - len(rows or []))
        self._row_lines[name] = rows

    def _assign_several(self, statement: Statement, names: list[str], source: str) -> None:
        values: list[Any] = list(CONSTANTS.get(source.removesuffix("()"), {}).values())
        if re.match(r"size\s*+\(", source):
            values = self._value(source).ravel()[:2].tolist()
        if len(names) > len(values):
            values = [statement.error("this way of setting several variables is not supported")] * len(names)
        for name, value in zip(names, values, strict=False):
            self._forget(name)
            self._set(name, value if isinstance(value, CaseError) else scalar(value), statement.line)

    def _assign(self, statement: Statement, name: str, index: str, operator: str | None, source: str) -> None:
        """What cannot be read is kept as its error, which counts only if the variable is used."""
        if operator:
            source = f"{name}{index} {operator} ({source})"
        try:
            if index:
                self._assign_part(name, index, source, statement.line)
                return
            fields = self._struct(source, statement.line)
            value = None if fields is not None else self._whole(name, source, statement.line)
        except (NotUnderstood, CaseError) as cause:
            self._forget(name)
            self._set(name, cause if isinstance(cause, CaseError) else statement.error(cause), statement.line)
            return
        self._forget(name)
        for field, (content, rows) in (fields or {}).items():
            self._set(f"{name}.{field}", content, statement.line, rows)
        if value:
            self._set(name, value[0], statement.line, value[1])

    def _assign_part(self, name: str, index: str, source: str, line: int) -> None:
        variables = self._variables
        if not index.startswith("(") or (name not in variables and self._fields(name)):
            raise NotUnderstood("only a matrix can be changed in part, as in mpc.bus(2, 3) = 50")
        is_set = name in variables or isinstance(variables.get(name.partition(".")[0]), CaseError)
        matrix = variables.matrix(name) if is_set else np.zeros((0, 0))
        indices = Expression(index, variables).indices(matrix)
        rows = self._row_lines.get(name)
        if re.fullmatch(r"\[\s*+\]", source):
            changed = matrices.without(matrix, indices, variables.count)
            if len(changed) < len(matrix) and rows:
                rows = matrices.without(np.array(rows)[:, None], [indices[0], None], variables.count).ravel().tolist()
        else:
            changed = matrices.stored(matrix, indices, self._value(source).copy(), variables.count)
        first = self._lines.get(name, line)
        self._set(name, changed, line, rows)
        self._lines[name] = first

    def _whole(self, name: str, source: str, line: int) -> tuple[Any, list[int] | None]:
        """The value of a right-hand side, and the lines of its rows as far as they are known."""
        if source.startswith(("'", '"')) and re.fullmatch(STRING, source):
            return source[1:-1], None
        if isinstance(self._variables.get(source), str):
            return self._variables[source], None
        if source.startswith("[") and source.endswith("]") and "[" not in source[1:] and _is_table(source):
            value, rows = table(source[1:-1], line, self._variables)
            if name and re.match(rf"\[\s*+{re.escape(name)}\s*+[;\n]", source):
                old = self._row_lines.get(name, [])
                rows[: len(old)] = old
            return value, rows
        value = self._value(source)
        self._variables.count(value.size)
        return value.copy(), self._row_lines.get(source)

    def _struct(self, source: str, line: int) -> dict[str, tuple[Any, list[int] | None]] | None:
        """The fields of a right-hand side that is a struct, each with the lines of its rows."""
        if source[:1] == "[" or not (call := _CALL.fullmatch(source)):
            return None
        name, inside = call[1], (call[2] or "").strip()
        if isinstance(self._variables.get(name), CaseError):
            return None
        if not inside and (names := self._fields(name)):
            self._variables.unused.difference_update(names)
            return {own.removeprefix(f"{name}."): self._whole_or_error(own, line) for own in names}
        if name in self._variables or name in matrices.FUNCTIONS or "." in name:
            return None
        if name == "struct" and (pairs := _PAIRS.fullmatch(f"{inside}," if inside else "")):
            return {key: self._whole("", value.strip(), line) for key, value in re.findall(_PAIR, pairs[0])}
        if name == "idx_dcline":
            return {column: (scalar(number), None) for column, number in DC_LINE.items()}
        if name == "toggle_dcline" and (on := re.fullmatch(r"""(\w++)\s*+,\s*+['"]on['"]""", inside)):
            return self._struct(on[1], line)  # DC lines are on in any case
        if name == "loadcase":
            other = inside[1:-1] if re.fullmatch(STRING, inside) else self._variables.get(inside)
            if isinstance(other, str):
                return self._loaded(other.removesuffix(".m"))
            if "(" not in inside.removesuffix("()") and (fields := self._struct(inside, line)):
                return fields
        if not inside and (name.startswith("case") or self._path.with_name(f"{name[:200]}.m").is_file()):
            return self._loaded(name)
        raise NotUnderstood(_not_run(name) if call[2] is not None else f"'{name}' is not set above")

    def _whole_or_error(self, name: str, line: int) -> tuple[Any, list[int] | None]:
        value = self._variables[name]
        return (value, None) if isinstance(value, CaseError) else self._whole("", name, line)

    def _loaded(self, name: str) -> dict[str, tuple[Any, list[int] | None]]:
        if not re.fullmatch(r"\w{1,200}", name) or not (path := self._path.with_name(f"{name}.m")).is_file():
            raise NotUnderstood(f"it starts from the case '{name[:60]}'; put that beside this file, as a .m file")
        if path in self._opened[:1] or len(self._opened) >= MOST_FILES:
            raise NotUnderstood(f"cases load each other in a circle, or more than {MOST_FILES} times")
        try:
            other = _Run(path, self._variables.count, self._opened).script()
        except CaseError as error:
            raise error.within(path.name) from None
        self._cautions += other.cautions
        return {k: (v.within(path.name) if isinstance(v, CaseError) else v, None) for k, v in other.values.items()}


def _is_table(source: str) -> bool:
    """Not truth values, which index in another way than numbers do."""
    return len(source) > MOST_CHARACTERS or not re.search(r"[<>=~!&|]|\b(true|false|is[a-z]+|logical)\b", source)


def _not_run(name: str) -> str:
    return f"'{name}' is not among the functions that are supported; run the file in MATPOWER, and use its savecase"
