"""What a cell means as a number or a truth value. Where it could mean two things, it is refused."""

import math
import re
from collections.abc import Iterable
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

from equilibrium.io.tables.units import factor, parse_unit
from equilibrium.io.text import plain

_SIMPLE = re.compile(r"-?\d{1,15}(\.(\d{1,2}|\d{4,}))?", re.ASCII)
_PLAIN = {mark: re.compile(rf"-?\d{{1,15}}[{mark}]\d+", re.ASCII) for mark in ".,"}
_NUMBER = re.compile(r"([+-]?)([$€£]?) ?([+-]?)([.,]?\d[\d.,' ]*+)(e[+-]?\d{1,3})?\s*+(.*)", re.ASCII | re.DOTALL)
# As accountants and their programs write -200: (200), $(200), (200) MW and 200-.
_NEGATIVE = re.compile(r"([$€£]?) ?\( ?([$€£]? ?[.,]?\d[^()]*?) ?\)([^\d()]*)|([$€£]? ?[\d.,' ]*\d)-( [^\d]*)?")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_DIGITS = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:([{other}' ])(?:\d\d\2)*\d{{3}})(?:\2\d{{3}})*)(?:[{mark}](\d*))?")
    for mark, other in (".,", ",.")
}
_TYPOGRAPHIC = str.maketrans("−–’\u2009", "--' ")
_UNLIMITED = {"inf", "+inf", "infinity", "∞", "unlimited", "none", "no limit"}
_TRUTHS = dict.fromkeys(["true", "yes", "y", "1", "1.0", "wahr", "ja", "vrai", "oui", "verdadero", "si"], True)
_TRUTHS |= dict.fromkeys(["false", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non", "falso"], False)
_MISSING = re.compile(r"nan|n/?a|n\.a\.|null|-+|#[a-z/0]+[!?]?|#n/a")


class Percentage(float):
    """A workbook's cell that shows 25% and holds 0.25."""


def shown(cell: Any) -> str:
    return repr(str(cell)[:40])


def is_missing(cell: Any) -> bool:
    """Whether this is one of the ways of writing that there is no value."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell.lower()))


def _parts(text: str) -> tuple[str, str, str, str] | None:
    """The sign, the digits with their separators, the exponent and the unit."""
    text = plain(text[:100]).translate(_TYPOGRAPHIC).removeprefix("'")
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + "".join(filter(None, negative.groups()))
    match = _NUMBER.fullmatch(text)
    if not match or (match[1] and match[3]) or (match[6] and not parse_unit(match[6])) or match[6] == "-":
        return None
    return match[1] or match[3], match[4].strip(), match[5] or "", match[2] + match[6]


def _marks(digits: str) -> list[str]:
    """The decimal marks under which these digits are a number."""
    return [mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits)]


def is_number(cell: Any) -> bool:
    if isinstance(cell, str):
        return bool(_SIMPLE.fullmatch(cell) or ((parts := _parts(cell)) and _marks(parts[1])))
    return isinstance(cell, int | float) and not isinstance(cell, bool)


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that these cells prove to be in use: 0,5 or 1.234,5 do, and 1,234 does not."""
    found: set[str] = set()
    for cell in cells:
        if not isinstance(cell, str) or ("," not in cell and ("." not in cell or "." in found)):
            continue
        if "," in found and _PLAIN[","].fullmatch(cell):
            continue
        if (parts := _parts(cell)) and len(marks := _marks(parts[1])) == 1:
            found.add(marks[0])
        elif parts and parts[2] and _EITHER.fullmatch(parts[1]):
            found.add(parts[1][-4])
    return found


def number(cell: Any, mark: str | None, unit: str = "", wanted: str = "") -> float:
    """`mark` is the table's decimal mark if it is known, and `unit` the heading's. The result is in `wanted`."""
    if isinstance(cell, str) and (_SIMPLE.fullmatch(cell) or (mark and _PLAIN[mark].fullmatch(cell))):
        value = float(cell.replace(",", "."))
    elif isinstance(cell, str):
        if plain(cell) in _UNLIMITED:
            return math.inf
        value, own = _from_text(cell, mark)
        # A bare currency sign is how a cell is formatted, and says nothing of the unit.
        unit = unit if own in ("", "$", "€", "£", "eur", "usd") and (not own or "$" in wanted) else own
    elif isinstance(cell, date | time | timedelta):
        raise ValueError(f"should be a number, and the spreadsheet has made it a date or time ({cell}); retype it")
    elif is_number(cell):
        value, unit = float(cell), "" if isinstance(cell, Percentage) and "%" in unit else unit
    else:
        raise ValueError(getattr(cell, "cause", f"should be a number (got {shown(cell)})"))
    if not unit or (scale := factor(unit, wanted)) == 1:
        return value
    return float(Decimal(repr(value)) * Decimal(repr(scale)))  # so that 0.3 kW is 0.0003 MW to the last digit


def _from_text(text: str, mark: str | None) -> tuple[float, str]:
    parts = _parts(text)
    if not parts or not (marks := _marks(parts[1])):
        fix = "; give one, or leave the cell empty" if is_missing(text) else ""
        raise ValueError(f"should be a number (got {shown(text)}){fix}")
    sign, digits, exponent, unit = parts
    if _EITHER.fullmatch(digits) and exponent:
        marks = [digits[-4]]
    elif _EITHER.fullmatch(digits):
        if mark is None:
            raise ValueError(
                f"{shown(text)} could be {digits[:-4]}{digits[-3:]} or about {digits[:-4]}; put a line "
                "'# decimal point' or '# decimal comma' above the headings"
            )
        marks = [mark]
    whole, _, fraction = digits.partition(marks[0])
    return float(f"{sign}0{re.sub('[^0-9]', '', whole)}.{fraction}{exponent}"), unit


def truth(cell: Any) -> bool:
    if (word := plain(str(cell))) not in _TRUTHS:
        raise ValueError(getattr(cell, "cause", f"should be true or false (got {shown(cell)})"))
    return _TRUTHS[word]
