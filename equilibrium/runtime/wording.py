"""Lists, counts and numbers as messages and reports write them."""

import difflib
import math
from collections.abc import Iterable
from itertools import islice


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
    return f"{100 * share:.3g}%"


def number(value: float | None, digits: int = 4) -> str:
    """At least `digits` significant figures, with no exponent at everyday sizes."""
    if value is None or math.isnan(value):
        return "–"
    if 10**digits <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}".replace("inf", "∞")
