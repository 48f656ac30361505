"""Lists, counts and numbers as messages and reports write them."""

import difflib
import math
from collections.abc import Iterable
from decimal import Decimal
from itertools import islice

DIGITS = 3  # significant ones, in prose
MOST_DIGITS = 6  # numbers that agree further are the same to a reader
ROUND_OFF = 1e-9  # in MW, dollars or minutes, no market has a figure this small: it is a zero with rounding error


def suggest(word: str, choices: Iterable[str], most: int = 1) -> str:
    """The end of a message about an unknown word: the nearest known ones, or else a few of them all."""
    known = {choice.casefold(): choice for choice in choices}
    word = word[:100].casefold()
    near = known if len(known) <= 2000 else islice((c for c in known if c[:2] == word[:2]), 2000)
    nearest = difflib.get_close_matches(word, [choice for choice in near if len(choice) < 200], n=most, cutoff=0.5)
    if nearest:
        return "; did you mean " + " or ".join(f"'{known[choice]}'" for choice in nearest) + "?"
    return f"; the choices are {listed(known.values(), 12)}" if known else "; there are none"


def listed(items: Iterable[str], most: int = 6) -> str:
    """'a, b and c', cut short after `most` items."""
    words = list(items)
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return " and ".join([", ".join(words[:-1]), words[-1]]) if len(words) > 1 else "".join(words)


def counted(number: int, noun: str) -> str:
    """'1 line', '3 lines'."""
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith("s") else "s")


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def number(value: float | None, digits: int = DIGITS) -> str:
    """To `digits` significant figures, with no exponent at everyday sizes, and with round-off as zero."""
    if value is None or math.isnan(value):
        return "–"
    if abs(value) < ROUND_OFF:
        return "0"
    text = f"{value:.{digits}g}"
    return f"{Decimal(text):,f}" if abs(value) < 1e15 else text.replace("inf", "∞")


def apart(first: float, second: float) -> tuple[str, str]:
    """Two numbers that a sentence sets side by side, with more figures only if they would read the same."""
    pairs = [(number(first, digits), number(second, digits)) for digits in range(DIGITS, MOST_DIGITS + 1)]
    return next((pair for pair in pairs if pair[0] != pair[1]), pairs[0])
