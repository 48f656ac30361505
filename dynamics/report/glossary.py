"""The terms of the reports and the manual, and where they stand in a text."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files


@dataclass(frozen=True)
class Term:
    """One entry of glossary.toml, which says what the fields hold."""

    name: str
    short: str
    page: str
    forms: str
    more: str = ""
    symbol: str = ""

    @property
    def anchor(self) -> str:
        return self.name.lower().replace(" ", "-")

    @property
    def title(self) -> str:
        return f"{self.symbol} ({self.name})" if self.symbol else self.name[0].upper() + self.name[1:]


@cache
def terms() -> tuple[Term, ...]:
    """In alphabetical order."""
    entries = tomllib.loads(files("dynamics.report").joinpath("glossary.toml").read_text("utf-8"))
    return tuple(Term(name, **{"forms": f"{name}s?"} | entries[name]) for name in sorted(entries, key=str.lower))


@cache
def _patterns() -> tuple[tuple[Term, re.Pattern[str]], ...]:
    """Whole words only, and no part of a path such as pricing.tau or of a name such as stable-but-cycles."""
    return tuple(
        (term, re.compile(rf"(?<![\w.`-])(?:{term.forms})(?![\w`=-]|\.\w)", re.IGNORECASE))
        for term in terms()
        if term.forms
    )


class TermFinder:
    """Finds terms in a report's sentences, but never in the user's own text that those sentences quote."""

    def __init__(self, own_texts: Iterable[str]) -> None:
        anywhere = re.compile("|".join(term.forms for term, _ in _patterns()), re.IGNORECASE)
        self._own = [text for text in set(own_texts) if anywhere.search(text)]

    def split(self, text: str) -> Iterator[tuple[str, Term | None]]:
        """The whole text in pieces, each with its term if it is one. Of two that overlap, the longer wins."""
        quoted = [found.span() for own in self._own for found in re.finditer(re.escape(own), text)]
        spans = [(*found.span(), term) for term, pattern in _patterns() for found in pattern.finditer(text)]
        done = 0
        for start, end, term in sorted(spans, key=lambda span: (span[0], -span[1])):
            if start >= done and not any(first < end and start < last for first, last in quoted):
                yield text[done:start], None
                yield text[start:end], term
                done = end
        yield text[done:], None
