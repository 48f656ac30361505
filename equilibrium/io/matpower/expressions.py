"""MATLAB expressions on matrices, by recursive descent. Nothing is passed to an interpreter."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from equilibrium.io.matpower import matrices
from equilibrium.io.matpower.matrices import FUNCTIONS, Index, Matrix, NotUnderstood, is_true, scalar
from equilibrium.runtime.errors import CaseError

MOST_COMPUTED = 50_000_000
MOST_CHARACTERS = 100_000  # of one expression
_STEP = 20  # the numbers that one token or one operation counts for, however small its matrices
STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_TOKEN = re.compile(
    rf"([^\S\n]*+)({STRING}|(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*"
    r"|\.[*/^']|[<>=~!]=|&&|\|\||[\S\n])",
    re.ASCII,
)
_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./")  # the loosest first
_BINDING = {operator: level for level, operators in enumerate(_LEVELS) for operator in operators.split()}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


class TooMuch(Exception):
    """The file computes more than any grid needs."""


class Work:
    """A count of the numbers computed, so that no file can run away."""

    def __init__(self) -> None:
        self._left = float(MOST_COMPUTED)

    def __call__(self, numbers: float) -> None:
        if not numbers + _STEP <= self._left:
            raise TooMuch(f"the file computes more than the limit of {MOST_COMPUTED:,} numbers")
        self._left -= numbers + _STEP


class Variables(dict[str, Any]):
    """By name, with a struct's fields as `mpc.bus`. Each is a matrix, text, or the error that kept it from being read.

    Such an error is raised only if the variable is used, so labels and the like may be written in any way.
    """

    def __init__(self, count: Work) -> None:
        self.count = count
        self.unused: set[str] = set()  # not read since they were last changed

    def matrix(self, name: str) -> Matrix:
        self.unused.discard(name)
        value = self.get(name, self.get(name.partition(".")[0]))
        if isinstance(value, CaseError):
            raise CaseError(*value.problems)
        if name not in self:
            raise NotUnderstood(f"'{name}' is neither a matrix set above nor a function that is supported")
        return value if isinstance(value, np.ndarray) else np.array([[value]], object)


class Expression:
    """One expression. Every value is a two-dimensional array."""

    def __init__(self, text: str, variables: Variables) -> None:
        if len(text) > MOST_CHARACTERS:
            raise NotUnderstood(f"it is longer than the limit of {MOST_CHARACTERS:,} characters")
        found = _TOKEN.findall(text.rstrip())
        variables.count(_STEP * len(found) + len(text))
        self._spaced = [bool(space) for space, _ in found] + [False, False]
        self._tokens = [token for _, token in found] + [""]
        self._at, self._variables, self._count = 0, variables, variables.count
        self._ends: list[int] = []  # what `end` stands for in each index that is open

    def value(self) -> Matrix:
        return self._whole(self._binary)

    def indices(self, matrix: Matrix) -> list[Index]:
        """Treat this expression as the `(rows, columns)` of `matrix`."""
        return self._whole(lambda: self._indices(matrix))

    def _whole(self, rule: Callable[[], Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                result = rule()
        except RecursionError:
            raise NotUnderstood("it is nested too deeply") from None
        self._expect("")
        return result

    @property
    def _next(self) -> str:
        return self._tokens[self._at]

    def _take(self) -> str:
        token = self._next
        self._at += bool(token)
        return token

    def _expect(self, token: str) -> None:
        if self._next != token:
            raise _unexpected(self._next)
        self._take()

    def _binary(self, in_row: bool = False, loosest: int = 0) -> Matrix:
        value = self._signed(lambda: self._power(in_row))
        while (level := _BINDING.get(self._next, -1)) >= loosest:
            if in_row and self._next in ("+", "-") and self._spaced[self._at] and not self._spaced[self._at + 1]:
                break  # [1 -2] has two entries, and [1 - 2] has one
            if self._next == ":":
                parts = [value]
                while self._next == ":" and self._take():
                    parts.append(self._binary(in_row, level + 1))
                value = matrices.stepped(parts, self._count)
            elif (operator := self._take()) not in ("||", "&&"):
                value = matrices.operate(operator, value, self._binary(in_row, level + 1), self._count)
            elif is_true(value) == (operator == "||") and not in_row:
                value = scalar(is_true(value))
                self._skip_to(("||", operator, ",", ")"))
            else:
                sides = is_true(value), is_true(self._binary(in_row, level + 1))
                value = scalar(any(sides) if operator == "||" else all(sides))
        return value

    def _skip_to(self, ends: tuple[str, ...]) -> None:
        depth = 0
        while self._next and (depth or self._next not in ends):
            depth += (self._next in _CLOSERS) - (self._take() in _CLOSERS.values())

    def _signed(self, rule: Callable[[], Matrix]) -> Matrix:
        if self._next not in ("+", "-", "~", "!"):
            return rule()
        sign, value = self._take(), matrices.numbers(self._signed(rule))
        self._count(value.size)
        return value == 0 if sign in "~!" else (-1.0 if sign == "-" else 1.0) * value

    def _power(self, in_row: bool) -> Matrix:
        value = self._atom(in_row)
        while self._next in ("^", ".^") or (self._next in ("'", ".'") and not (in_row and self._spaced[self._at])):
            if (operator := self._take()).endswith("'"):
                value = value.T
            else:
                value = matrices.operate(operator, value, self._signed(lambda: self._atom(in_row)), self._count)
        return value

    def _atom(self, in_row: bool) -> Matrix:
        token = self._take()
        if re.match(r"\.?\d", token, re.ASCII):
            return scalar(float(token.lower().replace("d", "e")))
        if token == "(":
            value = self._binary()
            self._expect(")")
            return value
        if token in ("[", "{"):
            return self._bracketed(_CLOSERS[token])
        if len(token) > 1 and token[0] in "'\"":
            return np.array([[token[1:-1].replace("''", "'")]], object)
        if token == "end" and self._ends:
            return scalar(self._ends[-1])
        if not token[:1].isalpha() or not token.isascii():
            raise _unexpected(token)
        opens = self._next in ("(", "{") and not (in_row and self._spaced[self._at])
        if token in FUNCTIONS and token not in self._variables:
            return matrices.call(token, self._arguments() if opens else [], self._count)
        matrix = self._variables.matrix(token)
        return matrices.taken(matrix, self._indices(matrix), self._count) if opens else matrix

    def _bracketed(self, closer: str) -> Matrix:
        """A matrix of numbers, or a cell array of texts."""
        rows: list[list[Matrix]] = [[]]
        while self._next != closer:
            if self._next in (";", "\n"):
                rows.append([])
                self._take()
                continue
            rows[-1].append(self._binary(in_row=True))
            if matrices.is_text(rows[-1][-1]) != (closer == "}"):
                raise NotUnderstood("a matrix can hold only numbers, and a cell array only text")
            if self._next == "," or not (self._spaced[self._at] or self._next in (closer, ";", "\n")):
                self._expect(",")
        self._take()
        return matrices.joined([matrices.joined(row, 1, self._count) for row in rows], 0, self._count)

    def _arguments(self) -> list[Matrix]:
        self._expect("(")
        arguments: list[Matrix] = []
        while self._next != ")":
            if arguments:
                self._expect(",")
            arguments.append(self._binary())
        self._take()
        return arguments

    def _indices(self, matrix: Matrix) -> list[Index]:
        closer, start = _CLOSERS.get(self._take(), ")"), self._at
        self._skip_to((",", closer))
        sizes, self._at = matrix.shape if self._next == "," else (matrix.size,), start
        indices: list[Index] = []
        for size in sizes:
            if indices:
                self._expect(",")
            self._ends.append(size)
            indices.append(None if self._next == ":" and self._take() else self._binary())
            self._ends.pop()
        self._expect(closer)
        return indices


def _unexpected(token: str) -> NotUnderstood:
    return NotUnderstood(f"{token!r} is not expected here" if token else "it ends too soon")
