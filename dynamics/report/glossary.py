"""The terms of the reports and the manual, and where they stand in a text."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import chain

from equilibrium import Case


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
def _pattern() -> re.Pattern[str]:
    """Whole words only, and no part of a path such as pricing.tau or of a name such as stable-but-cycles."""
    longest_first = sorted(enumerate(terms()), key=lambda pair: -len(pair[1].name))
    forms = "|".join(f"(?P<t{index}>{term.forms})" for index, term in longest_first if term.forms)
    return re.compile(rf"(?<![\w.`-])(?:{forms})(?![\w`=-]|\.\w)", re.IGNORECASE)


def own_texts(*cases: Case) -> Iterator[str]:
    """All that the user wrote which a report may quote."""
    for case in cases:
        yield from (case.name, case.description, *case.notes, *case.cautions)
        yield from (*(case.pricing.states or ()), *(case.pricing.parameters or ()))
        tables = case.buses, case.lines, case.links, case.areas, case.participants, case.scenarios, case.crossings
        for row in chain(*tables):
            yield from filter(None, (getattr(row, key, None) for key in ("name", "firm", "zone", "area")))


class TermsUsed:
    """The terms that one page uses, gathered as it is written. None is found within the user's own texts."""

    def __init__(self, own: Iterable[str]) -> None:
        self._own = [text for text in set(own) if _pattern().search(text)]
        self._all: set[Term] = set()
        self._in_part: dict[Term, None] = {}
        self._explained: set[Term] = set()

    def places(self, text: str, again: bool = False) -> list[tuple[int, int, Term]]:
        """Where each term starts and ends, the first time that this part of the page uses it, or else `again`."""
        quoted = [found.span() for own in self._own for found in re.finditer(re.escape(own), text)]
        places = []
        for found in _pattern().finditer(text):
            (start, end), term = found.span(), terms()[int(str(found.lastgroup)[1:])]
            if (again or term not in self._in_part) and not any(a < end and start < b for a, b in quoted):
                places.append((start, end, term))
                self._in_part[term] = None
                self._all.add(term)
        return places

    def end_part(self, shown: bool = True) -> list[Term]:
        """The part's terms that no earlier one has explained. A part that is not `shown` at first explains for none."""
        new, self._in_part = [term for term in self._in_part if term not in self._explained], {}
        self._explained.update(new if shown else ())
        return new

    @property
    def all(self) -> list[Term]:
        return [term for term in terms() if term in self._all]
