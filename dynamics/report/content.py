"""What a report is made of."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from equilibrium.runtime.wording import counted
from equilibrium.solvers.arrays import Ints


@dataclass(frozen=True, eq=False)
class Section:
    """Paragraphs, then a table whose columns carry their units and whose index is not shown, then bullets."""

    title: str
    text: Sequence[str] = ()
    table: pd.DataFrame | None = None
    bullets: Sequence[str] = ()
    # A table too long for the medium is cut to its most important rows.
    ranking: Ints | None = None  # row positions, most important first; as listed if None
    ranked_by: str = "first"  # as in "the 12 largest of 40 suppliers"
    noun: str = "row"
    spread: bool = False  # keep evenly spaced rows instead

    def shortened(self, rows: int) -> tuple[str, pd.DataFrame | None]:
        """At most `rows` rows of the table, with a sentence that says so if some were cut."""
        if self.table is None or len(self.table) <= rows:
            return "", self.table
        if self.spread:
            even = np.linspace(0, len(self.table) - 1, rows).round().astype(int)
            return f"{rows} of {counted(len(self.table), self.noun)}, evenly spaced:", self.table.iloc[even]
        kept = slice(rows) if self.ranking is None else self.ranking[:rows]
        return f"The {self.ranked_by} {rows} of {counted(len(self.table), self.noun)}:", self.table.iloc[kept]


@dataclass(frozen=True, eq=False)
class Content:
    """A few leading sentences and the warnings, then either all the details or, in one screen, the highlights.

    Both may be generators, so that only what is shown is worked out.
    """

    sentences: list[str]
    details: Iterable[Section]
    highlights: Iterable[Section]  # the most important first; each must make sense from its first paragraph
    basis: Section  # the assumptions in brief
    warnings: Sequence[str] = ()
    ignored: Sequence[str] = ()  # those of the warnings that tell of a setting with no effect, and so come first
    about: str = ""  # names the input
    more: str = "--full prints everything."

    @property
    def lead(self) -> list[str]:
        return [*(f"Warning: {text}" for text in self.ignored), *self.sentences]

    @property
    def other_warnings(self) -> list[str]:
        """Those that the lead has not given."""
        return [text for text in self.warnings if text not in (*self.ignored, *self.sentences)]

    @property
    def sections(self) -> Iterator[Section]:
        if warnings := self.other_warnings:
            yield Section("Warnings", bullets=warnings)
        yield from self.details


@dataclass(frozen=True)
class ModelReport:
    """What one market model adds to the reports, as functions of its result. By default it adds nothing."""

    sections: Callable[[Any], Iterable[Section]] = lambda market: ()  # the short report shows the first
    defaults: Callable[[Any], Iterable[str]] = lambda market: ()  # the settings in force, as short phrases
    data: Callable[[Any], dict[str, Any]] = lambda market: {}
    tables: Callable[[Any], dict[str, pd.DataFrame]] = lambda market: {}
    point_data: Callable[[Any], dict[str, Any]] = lambda point: {}
    plots: tuple[str, ...] = ()  # named, as in `dynamics.plots`, so that Matplotlib is loaded only to draw
    # These two take the analysis, for a model whose points follow one another.
    lead: Callable[[Any], str | None] = lambda stability: None
    over_time: Callable[[Any], Iterable[Section]] = lambda stability: ()
