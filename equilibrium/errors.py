"""The errors that users meet, and the wording that their messages share."""

import difflib
from collections.abc import Iterable


class PricechaseError(Exception):
    """Any failure with a message written for the user."""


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
    nearest = difflib.get_close_matches(word.casefold(), known, n=1, cutoff=0.5)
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
