"""MATLAB arithmetic on matrices, by recursive descent. Nothing is passed to an interpreter."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from equilibrium.solvers.arrays import Floats, Ints

MOST_COMPUTED = 50_000_000
MOST_CHARACTERS = 100_000  # of one expression
_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|\S)",
    re.ASCII,
)
_CONSTANTS = {
    "pi": np.pi,
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "true": 1.0,
    "false": 0.0,
}
_FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "sqrt": np.sqrt,
    "tan": np.tan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class NotUnderstood(Exception):
    """A piece of MATLAB outside the part that we interpret."""


class Variables(dict[str, Any]):
    """A file's variables, and a count of the numbers computed from them, so that no file can run away."""

    computed = 0

    def count(self, numbers: int) -> None:
        self.computed += numbers + 20  # a step costs something, however small its matrices
        if self.computed > MOST_COMPUTED:
            raise NotUnderstood(f"the file computes more than the limit of {MOST_COMPUTED:,} numbers")


class Expression:
    """One expression. Every value is a two-dimensional array."""

    def __init__(self, text: str, variables: Variables) -> None:
        if len(text) > MOST_CHARACTERS:
            raise NotUnderstood(f"it is longer than the limit of {MOST_CHARACTERS:,} characters")
        found = _TOKEN.findall(text.rstrip())
        self._spaced = [bool(space) for space, _ in found] + [False, False]
        self._tokens = [token for _, token in found] + [""]
        self._at, self._variables = 0, variables

    def value(self) -> Floats:
        return self._whole(self._sum)

    def assign(self, name: str, value: Floats) -> None:
        """Treat this expression as the `(rows, columns)` of `name`, and store `value` there."""
        matrix = self._counted(self._matrix(name)).copy()
        place = self._whole(lambda: self._place(matrix))
        if value.size != 1 and value.shape != matrix[place].shape:
            raise NotUnderstood("the two sides differ in size")
        matrix[place] = value
        self._variables[name] = matrix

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
            raise NotUnderstood(f"'{self._next}' is not expected here" if self._next else "it ends too soon")
        self._take()

    def _sum(self, in_row: bool = False) -> Floats:
        value = self._product(in_row)
        while self._next in ("+", "-"):
            if in_row and self._spaced[self._at] and not self._spaced[self._at + 1]:
                break  # [1 -2] has two entries, and [1 - 2] has one
            value = self._apply(self._take(), value, self._product(in_row))
        return value

    def _product(self, in_row: bool) -> Floats:
        value = self._signed(lambda: self._power(in_row))
        while self._next in ("*", "/", ".*", "./"):
            value = self._apply(self._take(), value, self._signed(lambda: self._power(in_row)))
        return value

    def _signed(self, rule: Callable[[], Floats]) -> Floats:
        if self._next in ("+", "-"):
            return self._counted((-1 if self._take() == "-" else 1) * self._signed(rule))
        return rule()

    def _power(self, in_row: bool) -> Floats:
        value = self._atom(in_row)
        while self._next in ("^", ".^"):
            value = self._apply(self._take(), value, self._signed(lambda: self._atom(in_row)))
        return value

    def _atom(self, in_row: bool) -> Floats:
        if self._next == "(":
            return self._bracketed()
        token = self._take()
        if token == "[":
            return self._row()
        if re.match(r"\.?\d", token, re.ASCII):
            return np.array([[float(token)]])
        if token in self._variables:
            matrix = self._matrix(token)
            indexed = self._next == "(" and not (in_row and self._spaced[self._at])
            return matrix[self._place(matrix)] if indexed else matrix
        if token in _CONSTANTS:
            return np.array([[_CONSTANTS[token]]])
        if token in _FUNCTIONS:
            return self._counted(_FUNCTIONS[token](self._bracketed()))
        raise NotUnderstood(f"'{token}' is not known" if token else "it ends too soon")

    def _bracketed(self) -> Floats:
        self._expect("(")
        value = self._sum()
        self._expect(")")
        return value

    def _row(self) -> Floats:
        entries = []
        while self._next != "]":
            entries.append(self._sum(in_row=True))
            if entries[-1].size != 1:
                raise NotUnderstood("matrices cannot be joined")
            if self._next == ",":
                self._take()
            elif not self._spaced[self._at] and self._next != "]":
                self._expect(",")
        self._take()
        return np.array(entries, float).reshape(1, -1)

    def _matrix(self, name: str) -> Floats:
        matrix = self._variables.get(name)
        if not isinstance(matrix, np.ndarray):
            raise NotUnderstood(f"'{name}' is not a matrix")
        return matrix

    def _place(self, matrix: Floats) -> Any:
        self._expect("(")
        rows = self._indices(matrix.shape[0])
        self._expect(",")
        columns = self._indices(matrix.shape[1])
        self._expect(")")
        self._variables.count(len(rows) * len(columns))
        return np.ix_(rows, columns)

    def _indices(self, size: int) -> Ints:
        if self._next == ":":
            self._take()
            return np.arange(size)
        ends = [self._index(size)]
        if self._next == ":":
            self._take()
            ends.append(self._index(size))
            if ends[0].size != 1 or ends[1].size != 1:
                raise NotUnderstood("a range needs two single numbers")
            return np.arange(ends[0][0], ends[1][0] + 1)
        return ends[0]

    def _index(self, size: int) -> Ints:
        if self._next == "end":
            self._take()
            values: Floats = np.array([float(size)])
        else:
            values = self._sum().ravel()
        if not ((values >= 1) & (values <= size) & (values == np.round(values))).all():
            raise NotUnderstood("an index lies outside the matrix")
        return values.astype(int) - 1

    def _counted(self, value: Floats) -> Floats:
        self._variables.count(value.size)
        return value

    def _apply(self, operator: str, left: Floats, right: Floats) -> Floats:
        return self._counted(_apply(operator, left, right))


def _apply(operator: str, left: Floats, right: Floats) -> Floats:
    needs_scalar = {"*": min(left.size, right.size), "/": right.size, "^": max(left.size, right.size)}
    if needs_scalar.get(operator, 1) != 1:
        raise NotUnderstood(f"'{operator}' between matrices is not supported")
    if left.shape != right.shape and 1 not in (left.size, right.size):
        raise NotUnderstood(f"the two sides of '{operator}' differ in size")
    return _OPERATORS[operator[-1]](left, right)
