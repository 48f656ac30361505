"""Expressions in a case. They are data, never code: text is parsed here from a whitelist, and never evaluated."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

from equilibrium.runtime.wording import suggest

if TYPE_CHECKING:
    import sympy as sp

MOST_CHARACTERS = 1000
MOST_DEPTH = 20  # of brackets, signs and powers within each other
MOST_DEGREE = 60  # of an exponent, and of exponents multiplied through
MOST_CORNERS = 8  # from min, max and abs; SymPy's work on them grows much faster than their number
MOST_TERMS = 100  # of what SymPy may multiply out, to learn whether a tanh or a root is real
MOST_NAMES = 50  # of a rule's states, and of its parameters
MOST_EXACT = 10**9  # larger whole numbers and fractions become floats, whose powers cost nothing

FUNCTIONS: dict[str, Callable[..., float]] = {
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "tanh": math.tanh,
    "abs": abs,
    "min": min,
    "max": max,
}
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": math.pow}
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<name>{NAME.pattern})|(?P<sign>\*\*|\S)"
)
_SPELLINGS = {"**": "^", "−": "-"}


def parse_expression(text: str, names: Iterable[str]) -> "sp.Expr":
    """The text as a SymPy expression in real symbols of these names. A ValueError gives the place and the cause."""
    return _parsed(text, tuple(names))


@lru_cache(maxsize=16384)
def _parsed(text: str, names: tuple[str, ...]) -> "sp.Expr":
    import sympy as sp

    return _symbolic(_Parser(text, {name: sp.Symbol(name, real=True) for name in names}).whole())


def evaluate(text: str, values: Mapping[str, float]) -> float:
    """The text's value in floats, with the same errors. Unlike SymPy, this never labours over a huge number."""
    return float(_Parser(text, {name: float(value) for name, value in values.items()}).whole())


class _Token(NamedTuple):
    kind: str | None
    text: str
    start: int


class _Parser:
    """Recursive descent with Python's precedence. A part is a float while it is constant, and else SymPy's."""

    def __init__(self, text: str, names: Mapping[str, Any]) -> None:
        if len(text) > MOST_CHARACTERS:
            raise ValueError(f"the expression has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}")
        self.text, self.names = text, names
        tokens = [_Token(m.lastgroup, _SPELLINGS.get(m[0], m[0]), m.start()) for m in _TOKEN.finditer(text)]
        self.ahead = [_Token("end", "", len(text)), *reversed(tokens)]

    def whole(self) -> Any:
        value = self._sum(0)
        self._close("")
        return value

    def _error(self, token: _Token, cause: str) -> ValueError:
        start = max(0, token.start - 30)
        shown = "…" * bool(start) + self.text[start : start + 60] + "…" * (len(self.text) > start + 60)
        place = "at the end" if token.kind == "end" else f"at character {token.start + 1}"
        return ValueError(f"{place} of {shown!r}: {cause}")

    def _take(self, *texts: str) -> _Token | None:
        return self.ahead.pop() if self.ahead[-1].text in texts else None

    def _close(self, text: str) -> None:
        token = self.ahead.pop()
        if token.text == text:
            return
        if token.kind == "end":
            raise self._error(token, "a closing bracket is missing")
        if token.kind != "sign" or token.text == "(":
            raise self._error(token, f"an operator is missing before '{token.text[:30]}'; write * for a product")
        raise self._error(token, f"{token.text!r} is not expected here")

    def _sum(self, depth: int) -> Any:
        value = self._product(depth)
        while sign := self._take("+", "-"):
            value = self._apply(sign, value, self._product(depth))
        return value

    def _product(self, depth: int) -> Any:
        value = self._power(depth)
        while sign := self._take("*", "/"):
            value = self._apply(sign, value, self._power(depth))
        return value

    def _power(self, depth: int) -> Any:
        if depth > MOST_DEPTH:
            raise self._error(self.ahead[-1], f"it is nested more than {MOST_DEPTH} deep")
        if sign := self._take("+", "-"):
            return self._apply(sign, 0.0, self._power(depth + 1))
        value = self._atom(depth)
        return self._apply(sign, value, self._power(depth + 1)) if (sign := self._take("^")) else value

    def _atom(self, depth: int) -> Any:
        token = self.ahead.pop()
        if token.kind == "number":
            if math.isinf(value := float(token.text)):
                raise self._error(token, "the number is too large")
            return value
        if token.text == "(":
            value = self._sum(depth + 1)
            self._close(")")
            return value
        if token.kind != "name":
            found = f", not {token.text!r}" * bool(token.text)
            raise self._error(token, f"a number, a name or a bracket is expected{found}")
        if token.text in FUNCTIONS:
            return self._call(token, depth + 1)
        if token.text in self.names:
            return self.names[token.text]
        kind, known = ("function", [*FUNCTIONS]) if self.ahead[-1].text == "(" else ("name", [*self.names])
        raise self._error(token, f"unknown {kind} '{token.text[:30]}'{suggest(token.text, known)}")

    def _call(self, function: _Token, depth: int) -> Any:
        if not self._take("("):
            raise self._error(function, f"{function.text} is a function; write {function.text}(…)")
        arguments = [self._sum(depth)]
        while self._take(","):
            arguments.append(self._sum(depth))
        self._close(")")
        several = function.text in ("min", "max")
        if several != (len(arguments) > 1):
            raise self._error(function, f"{function.text} takes {'two or more values' if several else 'one value'}")
        return self._apply(function, *arguments)

    def _apply(self, token: _Token, *parts: Any) -> Any:
        """One step, checked before the next can build on it."""
        try:
            if all(isinstance(part, float) for part in parts):
                return _finite((FUNCTIONS | _OPERATORS)[token.text](*parts))
            return _checked(_combined(token.text, *map(_symbolic, parts)))
        except ZeroDivisionError:
            raise self._error(token, "this divides by zero") from None
        except OverflowError as error:
            cause = str(error) if isinstance(error, _TooLarge) else "the value is too large"
            raise self._error(token, cause) from None
        except ValueError:
            raise self._error(token, "the value is undefined, or not a real number") from None


class _TooLarge(OverflowError):
    """Carries its own cause."""


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise OverflowError
    return value


def _symbolic(part: Any) -> "sp.Expr":
    import sympy as sp

    if not isinstance(part, float):
        return part
    return sp.Integer(int(part)) if part.is_integer() and abs(part) <= MOST_EXACT else sp.Float(part)


def _combined(step: str, *parts: "sp.Expr") -> "sp.Expr":
    import sympy as sp

    first, last = parts[0], parts[-1]
    if step == "/" and last == 0:
        raise ZeroDivisionError
    if step in ("min", "max"):
        _check_corners(len(parts) - 1 + sum(map(_corners, parts)))
    may_expand = step == "tanh" or (step in ("^", "sqrt") and not last.is_Integer and _holds_power(first))
    if may_expand and not first.is_extended_real and _terms(first) > MOST_TERMS:
        raise _TooLarge("this is too involved to analyse; simplify it")
    if step == "^" and last.is_Number:
        _check_degree(abs(last))
        return first**last
    if step == "^":
        if first.is_Number and first <= 0:
            raise ValueError
        return sp.Float(first) ** last if first.is_Number else first ** (1.0 * last)
    if step == "exp":
        # SymPy would take a float out as a factor, which can overflow alone, and make n·log(x) an exact power.
        constant, rest = first.as_coeff_Add()
        return sp.exp(sp.Rational(str(constant)) + (1.0 * rest if rest.has(sp.log) else rest))
    if step == "abs":
        # The derivative of Abs has real and imaginary parts, unless SymPy can tell that its argument is real.
        return sp.Abs(first) if first.is_extended_real else sp.Max(first, -first, evaluate=False)
    if step in ("min", "max"):
        return (sp.Min if step == "min" else sp.Max)(*parts)
    return (_OPERATORS.get(step) or getattr(sp, step))(*parts)


def _checked(value: "sp.Expr") -> Any:
    import sympy as sp

    if value.has(sp.I, sp.zoo, sp.nan) or value.is_extended_real is False:
        raise ValueError
    if not value.free_symbols:
        return _finite(float(value))
    numbers = value.atoms(sp.Number)
    if any(_finite(float(number)) == 0 and number != 0 for number in numbers):
        raise _TooLarge("a factor is too small to compute with")
    _check_degree(_degree(value))
    _check_corners(_corners(value))
    return value.xreplace({n: sp.Float(n) for n in numbers if n.is_Rational and abs(n.p) > MOST_EXACT * n.q})


def _degree(value: "sp.Expr") -> float:
    degrees = [_degree(part) for part in value.args]
    if value.is_Pow and value.exp.is_Number:
        return degrees[0] * max(1.0, abs(float(value.exp)))
    return sum(degrees) if value.is_Mul else max(degrees, default=float(value.is_Symbol))


def _corners(value: "sp.Expr") -> int:
    own = {"Abs": 1, "Min": len(value.args) - 1, "Max": len(value.args) - 1}.get(type(value).__name__, 0)
    return own + sum(map(_corners, value.args))


def _holds_power(value: "sp.Expr") -> bool:
    return any(factor.is_Pow for factor in (value.args if value.is_Mul else [value]))


def _terms(value: "sp.Expr") -> float:
    """Roughly how many terms its real and imaginary parts have, once multiplied out."""
    terms = [_terms(part) for part in value.args]
    if value.is_Add or value.is_Mul or not terms:
        return sum(terms) if value.is_Add else math.prod(terms)
    if value.is_Pow and value.exp.is_Number:
        whole = min(terms[0], MOST_TERMS) ** math.ceil(abs(value.exp))
        return whole if value.exp.is_Integer and value.exp > 0 else 3 * whole
    return 3 * sum(terms)


def _check_corners(corners: int) -> None:
    if corners > MOST_CORNERS:
        raise _TooLarge(f"min, max and abs make {corners} corners, and the limit is {MOST_CORNERS}")


def _check_degree(degree: float) -> None:
    if degree > MOST_DEGREE:
        raise _TooLarge(f"this makes a power of {float(degree):g}, and the limit is {MOST_DEGREE}")


def expression_text(expression: "sp.Expr") -> str:
    """A SymPy expression as a case file would hold it, with every digit of its floats."""
    import sympy as sp

    class Printer(sp.StrPrinter):
        def _print(self, part: Any, **settings: Any) -> str:
            if isinstance(part, sp.Symbol):
                return str(part.name)
            if isinstance(part, sp.Float | sp.NumberSymbol):  # Euler's number would print as E, a likely state
                return repr(float(part))
            if isinstance(part, sp.Abs | sp.Min | sp.Max):
                return f"{type(part).__name__.lower()}({self.stringify(part.args, ', ')})"
            return "sqrt(-1)" if part is sp.I else str(super()._print(part, **settings))

    return str(Printer().doprint(expression))
