"""MATLAB's operators, functions and indexing, on two-dimensional arrays. Sizes are counted before they are made."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from equilibrium.solvers.arrays import Ints

Matrix = np.ndarray  # of floats, of truth values, or of texts as objects
Count = Callable[[float], None]  # is told how many numbers are about to be computed
Index = Matrix | None  # None for a colon
_TEXT = 10  # the numbers that comparing one text counts for
_RANGE_ROUNDING = 1e-10  # of a step, so that 0:0.1:0.3 reaches its end


class NotUnderstood(Exception):
    """A piece of MATLAB outside the part that we interpret."""


_OPERATORS: dict[str, Callable[..., Any]] = {
    **{"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power},
    **{"==": np.equal, "~=": np.not_equal, "!=": np.not_equal, "&": np.logical_and, "|": np.logical_or},
    **{"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal},
    **{"min": np.fmin, "max": np.fmax, "mod": lambda a, b: np.where(b == 0, a, np.mod(a, b))},
}
_ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("abs", "ceil", "cos", "deg2rad", "exp", "floor", "isinf", "isnan")},
    **{name: getattr(np, name) for name in ("log", "log10", "rad2deg", "sign", "sin", "sqrt", "tan")},
    **{"acos": np.arccos, "asin": np.arcsin, "atan": np.arctan, "fix": np.trunc, "double": np.positive},
    "round": lambda x: np.trunc(x + np.copysign(0.5, x)),
    "logical": lambda x: x != 0,
}
_MEASURES: dict[str, Callable[[Matrix], Any]] = {
    "isempty": lambda x: not x.size,
    "numel": np.size,
    "length": lambda x: max(x.shape) if x.size else 0,
}
_REDUCTIONS: dict[str, Callable[..., Any]] = {
    **{"sum": np.sum, "mean": np.mean, "any": np.any, "all": np.all},
    **{"min": np.fmin.reduce, "max": np.fmax.reduce},
}
_FILLS = {"zeros": 0.0, "ones": 1.0, "true": True, "false": False}
_FILLS |= {"Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "pi": np.pi}
FUNCTIONS = {*_ELEMENTWISE, *_REDUCTIONS, *_MEASURES, *_FILLS, "strcmp", "size", "repmat", "find", "ismember", "mod"}


def scalar(value: Any) -> Matrix:
    return np.array([[value]], bool if isinstance(value, bool | np.bool_) else float)


def is_text(value: Matrix) -> bool:
    return value.dtype == object


def numbers(value: Matrix) -> Matrix:
    if is_text(value):
        raise NotUnderstood("text stands where a number is needed")
    return value.astype(float, copy=False)


def is_true(value: Matrix) -> bool:
    return bool(value.size and numbers(value).all())


def operate(operator: str, left: Matrix, right: Matrix, count: Count) -> Matrix:
    left, right = numbers(left), numbers(right)
    if operator == "*" and 1 not in (left.size, right.size):
        if left.shape[1] != len(right):
            raise NotUnderstood("the two sides of '*' do not fit; '.*' multiplies entry by entry")
        count(len(left) * max(len(right), 1) * right.shape[1])
        return left @ right
    if {"/": right.size, "^": max(left.size, right.size)}.get(operator, 1) != 1:
        raise NotUnderstood(f"'{operator}' between matrices is not supported; '.{operator}' goes entry by entry")
    if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
        raise NotUnderstood(f"the two sides of '{operator}' differ in size")
    count(max(len(left), len(right)) * max(left.shape[1], right.shape[1]))
    return _OPERATORS[operator.lstrip(".")](left, right)


def stepped(parts: Sequence[Matrix], count: Count) -> Matrix:
    """`first:last`, or `first:step:last`."""
    if len(parts) > 3 or any(part.size != 1 or not np.isfinite(numbers(part)).all() for part in parts):
        raise NotUnderstood("a range needs two or three single, finite numbers")
    first, *steps, last = (float(part.item()) for part in parts)
    step = steps[0] if steps else 1.0
    size = max(float(np.floor((last - first) / step + _RANGE_ROUNDING)) + 1, 0.0) if step else 0.0
    count(size)
    return (first + step * np.arange(size))[None]


def joined(parts: Sequence[Matrix], axis: int, count: Count) -> Matrix:
    parts = [part for part in parts if part.size]
    if len({part.shape[1 - axis] for part in parts}) > 1:
        sizes = " and ".join(map(str, list(dict.fromkeys(part.shape[1 - axis] for part in parts))[:2]))
        raise NotUnderstood(f"it joins parts of {sizes} {('columns', 'rows')[axis]}")
    count(sum(part.size for part in parts))
    return np.concatenate(parts, axis) if parts else np.zeros((0, 0))


def call(name: str, arguments: Sequence[Matrix], count: Count) -> Matrix:
    """One of the `FUNCTIONS`."""
    match name, arguments:
        case _, [value] if name in _MEASURES:
            return scalar(_MEASURES[name](value))
        case "size", [value]:
            return np.array([value.shape], float)
        case "size", [value, axis]:
            return scalar(value.shape[_axis(axis)])
        case "strcmp" | "ismember", [left, right] if is_text(left) and is_text(right):
            count(_TEXT * (left.size + right.size))
            if name == "ismember":
                return np.vectorize(set(right.flat).__contains__, [bool])(left)
            if 1 in (left.size, right.size) or left.shape == right.shape:
                return left == right
    count(sum(argument.size for argument in arguments))
    match name, list(map(numbers, arguments)):
        case _, sizes if name in _FILLS:
            rows, columns = _shape(sizes)
            count(max(rows, 1) * max(columns, 1))
            return np.full((rows, columns), _FILLS[name])
        case _, [value] if name in _ELEMENTWISE:
            return _ELEMENTWISE[name](value)
        case "min" | "max" | "mod", [left, right]:
            return operate(name, left, right, count)
        case _, [value, *rest] if name in _REDUCTIONS and (value.size or name not in ("min", "max")):
            return _reduced(name, value, rest)
        case "repmat", [value, *sizes] if sizes:
            rows, columns = _shape(sizes)
            count(max(rows, 1) * max(columns, 1) * max(value.size, *value.shape, 1))
            return np.tile(arguments[0], (rows, columns))
        case "find", [value]:
            return _oriented(np.flatnonzero(value.T) + 1.0, value)
        case "ismember", [value, among]:
            return np.isin(value, among)
    raise NotUnderstood(f"'{name}' is not supported with these arguments")


def _reduced(name: str, value: Matrix, rest: Sequence[Matrix]) -> Matrix:
    reduce = partial(_REDUCTIONS[name], value, keepdims=True)
    if len(rest) not in (0, 1 + (name in ("min", "max"))) or (name == "mean" and not value.size):
        raise NotUnderstood(f"'{name}' is not supported with these arguments")
    if rest:
        return reduce(axis=_axis(rest[-1]))
    return reduce(axis=None if len(value) == 1 or value.shape == (0, 0) else 0)


def _axis(value: Matrix) -> int:
    if value.size != 1 or value.item() not in (1, 2):
        raise NotUnderstood("a dimension should be 1 or 2")
    return int(value.item()) - 1


def _shape(sizes: Sequence[Matrix]) -> tuple[int, int]:
    counts = [count for size in sizes for count in size.ravel()[:3].tolist()] or [1.0]
    if len(counts) > 2 or not all(size.size for size in sizes) or not all(count.is_integer() for count in counts):
        raise NotUnderstood("a size should be one or two whole numbers")
    return max(int(counts[0]), 0), max(int(counts[-1]), 0)


def _oriented(values: Matrix, like: Matrix) -> Matrix:
    return values.reshape((1, values.size) if len(like) == 1 else (values.size, 1))


def _positions(index: Index, size: int, count: Count, may_grow: bool = False) -> Ints:
    """Counted from zero."""
    count(size if index is None else index.size)
    if index is None:
        return np.arange(size)
    values = np.flatnonzero(index.T) + 1.0 if index.dtype == bool else numbers(index).T.ravel()
    if not ((values >= 1) & (values == np.round(values))).all():
        raise NotUnderstood("an index should be a whole number from 1")
    if (last := float(values.max(initial=0))) > size:
        if not may_grow:
            raise NotUnderstood(f"index {last:g} lies outside the matrix, which ends at {size}")
        count(last)
    return values.astype(int) - 1


def taken(matrix: Matrix, indices: Sequence[Index], count: Count) -> Matrix:
    """`matrix(indices)`."""
    if len(indices) == 2:
        rows, columns = (_positions(index, size, count) for index, size in zip(indices, matrix.shape, strict=True))
        count(len(rows) * len(columns))
        return matrix[np.ix_(rows, columns)]
    (index,) = indices
    values = matrix.T.flat[_positions(index, matrix.size, count)]
    if index is None:
        return values[:, None]
    if 1 in matrix.shape and matrix.size > 1 and 1 in index.shape:
        return _oriented(values, matrix)
    return _oriented(values, index) if index.dtype == bool else values.reshape(index.shape, order="F")


def stored(matrix: Matrix, indices: Sequence[Index], value: Matrix, count: Count) -> Matrix:
    """`matrix(indices) = value`, in place unless the matrix must grow."""
    if is_text(matrix) or is_text(value):
        raise NotUnderstood("text cannot be changed in part, or put in a table")
    if matrix.dtype == bool and value.dtype != bool:
        count(matrix.size)
        matrix = matrix.astype(float)
    if len(indices) == 1:
        places = _positions(indices[0], matrix.size, count, may_grow=min(matrix.shape) <= 1)
        if value.size not in (1, len(places)):
            raise NotUnderstood(f"it puts {value.size} values in {len(places)} places")
        if (size := int(places.max(initial=-1)) + 1) > matrix.size:
            matrix = _grown(matrix, (size, 1) if len(matrix) > 1 else (1, size), count)
        matrix.T.flat[places] = value.T.ravel()
        return matrix
    sizes = value.shape if matrix.shape == (0, 0) else matrix.shape
    rows, columns = (_positions(index, size, count, True) for index, size in zip(indices, sizes, strict=True))
    shape = len(rows), len(columns)
    if value.size != 1 and [n for n in value.shape if n != 1] != [n for n in shape if n != 1]:
        raise NotUnderstood("it puts {}×{} values in {}×{} places".format(*value.shape, *shape))
    count(len(rows) * len(columns))
    matrix = _grown(matrix, (int(rows.max(initial=-1)) + 1, int(columns.max(initial=-1)) + 1), count)
    matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape)
    return matrix


def _grown(matrix: Matrix, shape: tuple[int, int], count: Count) -> Matrix:
    rows, columns = max(shape[0], len(matrix)), max(shape[1], matrix.shape[1])
    if (rows, columns) == matrix.shape:
        return matrix
    count(rows * columns)
    return np.pad(matrix, ((0, rows - len(matrix)), (0, columns - matrix.shape[1])))


def without(matrix: Matrix, indices: Sequence[Index], count: Count) -> Matrix:
    """`matrix(indices) = []`."""
    if len(indices) == 1 and 1 in matrix.shape:
        indices = [None, indices[0]] if len(matrix) == 1 else [indices[0], None]
    if len(indices) == 1 or not any(index is None for index in indices):
        raise NotUnderstood("only whole rows or columns can be deleted")
    axis = int(indices[1] is not None)
    count(matrix.size)
    return np.delete(matrix, _positions(indices[axis], matrix.shape[axis], count), axis)
