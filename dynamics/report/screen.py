"""The short form of any report: what matters most, in one screen.

The lead, the count of warnings and what the result rests on always show. The rest of the screen goes first to the
two leading highlights, then to the warnings and the notes, then to further highlights, and last to tables.
"""

from collections.abc import Iterator
from itertools import islice

from rich.cells import cell_len

from dynamics.report.content import Content, Section
from dynamics.report.text import MOST_BULLETS, WIDTH, bullet_lines, table_lines, wrapped
from equilibrium.runtime.wording import counted

HEIGHT = 40
LEADING = 2  # highlights that come before the text of the warnings
KEPT_FOR_LEADING = 7  # lines that a long lead leaves to them
FAIR_SHARE = 11  # lines to which the warnings, and the notes, grow before further highlights are placed
SMALLEST = 3  # lines: with less room, the next highlight is not worked out
MOST_ABOUT = 2  # lines
FEWEST_ROWS, MOST_ROWS = 3, 12


def short_text(content: Content) -> str:
    lead = [wrapped(text, "", "  ") for text in content.lead]
    warnings = [_Part(_warning_forms(content))] if content.other_warnings else []
    basis = [_Part(_forms(content.basis))]
    footer = ["", *wrapped(content.about, "", "  ")[:MOST_ABOUT], *wrapped(content.more, "", "  ")]
    paragraphs = [*lead, *(part.lines for part in basis)]
    _clip(paragraphs, HEIGHT - KEPT_FOR_LEADING - _height(footer) - sum(_height(part.lines) for part in warnings))
    shown: list[_Part] = []

    def lines() -> list[str]:
        blocks = [*lead, *(part.lines for part in (*warnings, *shown, *basis)), footer]
        return [line for block in blocks for line in block]

    def room() -> int:
        return HEIGHT - _height(lines())

    def place(sections: Iterator[Section]) -> None:
        while room() >= SMALLEST and (section := next(sections, None)):
            if _height((part := _Part(_forms(section))).lines) <= room():
                shown.append(part)

    highlights = iter(content.highlights)
    place(islice(highlights, LEADING))
    for part in (*warnings, *basis):
        part.grow(min(room(), FAIR_SHARE - _height(part.lines)))
    place(highlights)
    for part in (*warnings, *basis, *shown):
        part.grow(room())
    return "\n".join(lines())


class _Part:
    """A block of the screen, in the shortest of its forms until it is given room."""

    def __init__(self, forms: Iterator[list[str]]) -> None:
        self._forms = forms
        self.lines = ["", *next(forms)]
        self._next: list[str] | None = None

    def grow(self, room: int) -> None:
        most = _height(self.lines) + room
        while form := self._next or next(self._forms, None):
            if _height(["", *form]) > most:
                self._next = form
                return
            self.lines, self._next = ["", *form], None


def _forms(section: Section) -> Iterator[list[str]]:
    """Ever longer: the first paragraph, then with more and more of the rows, or else the paragraphs and bullets."""

    def opening(*more: str) -> list[str]:
        return wrapped(" ".join([f"{section.title}:", *section.text[:1], *more]), "", "  ")

    bullets, rows = len(section.bullets), 0 if section.table is None else len(section.table)
    if section.text or not (rows or bullets):
        yield opening(*[f"--full adds {counted(bullets, 'note')}."] * bool(bullets))
    if rows:
        for count in range(min(rows, FEWEST_ROWS), min(rows, MOST_ROWS) + 1):
            cut, table = section.shortened(count)
            assert table is not None
            yield opening(cut) + table_lines(table, "  ")
        return
    lines = opening()
    for text in section.text[1:]:
        lines = lines + wrapped(text, "  ", "  ")
        yield lines
    for count in range(1, min(bullets, MOST_BULLETS) + 1):
        yield lines + bullet_lines(section, count)


def _warning_forms(content: Content) -> Iterator[list[str]]:
    """Their count, then the start of the first, then more and more of them whole."""
    warnings = content.other_warnings
    yield [f"{counted(len(warnings), 'warning')}: see --full."]
    lines: list[str] = []
    for count, text in enumerate(warnings, 1):
        own, left = wrapped(f"Warning: {text}", "", "  "), len(warnings) - count
        rest = [f"And {counted(left, 'more warning')}: see --full."] * bool(left)
        for kept in range(1, len(own)) if count == 1 else ():
            yield _cut(own, kept) + rest
        lines += own
        yield lines + rest


def _clip(paragraphs: list[list[str]], room: int) -> None:
    """Shorten the longest paragraph until all fit. Only very long names or very many caveats call for it."""
    while sum(map(_height, paragraphs)) > room and _height(longest := max(paragraphs, key=_height)) > 1:
        longest[:] = _cut(longest, max(len(longest) - 1, 1))


def _cut(lines: list[str], kept: int) -> list[str]:
    last = lines[kept - 1]
    while cell_len(last) > WIDTH - len(" ..."):
        last = last.rpartition(" ")[0].rstrip() or last[: len(last) // 2]
    return [*lines[: kept - 1], f"{last} ..."]


def _height(lines: list[str]) -> int:
    """As a terminal shows them: it folds a line that is too long, and gives some characters two columns."""
    return sum(max(-(-cell_len(line) // WIDTH), 1) for line in lines)
