"""The errors that users meet, and the wording that their messages share."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice


class PricechaseError(Exception):
    """Any failure with a message written for the user."""


class Problem(str):
    """A message that knows which table, row and key it is about, so that a file's line can be added to it."""

    table: str = ""
    row: int | None = None
    name: str | None = None
    key: str = ""

    def about(self, table: str, row: int | None = None, name: str | None = None, key: str = "") -> "Problem":
        self.table, self.row, self.name, self.key = table, row, name, key
        return self


@dataclass(frozen=True)
class Unreadable:
    """Stands for a value that a reader could not decode, so that it is reported with all the other problems."""

    cause: str


class CaseError(PricechaseError):
    """Bad input. Holds every problem found, one to a line."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        shown = list(self.problems[:30])
        if len(self.problems) > len(shown):
            shown.append(f"... and {len(self.problems) - len(shown)} more problems")
        return "\n".join(shown)

    def within(self, place: str) -> "CaseError":
        """The same problems, each prefixed by where it was found."""
        return CaseError(*(f"{place}: {problem}" for problem in self.problems))


class NoEquilibrium(PricechaseError):
    """The input is sound, but no equilibrium exists or none passed its check."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or a few of them."""
    known = {choice.casefold(): choice for choice in choices}
    word = word[:100].casefold()
    near = known if len(known) <= 2000 else islice((c for c in known if c[:2] == word[:2]), 2000)
    nearest = difflib.get_close_matches(word, [choice for choice in near if len(choice) < 200], n=1, cutoff=0.5)
    if nearest:
        return f"; did you mean '{known[nearest[0]]}'?"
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
