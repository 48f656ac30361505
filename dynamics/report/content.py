"""What a readable report is made of."""

from collections.abc import Iterable
from dataclasses import dataclass

from equilibrium.results.section import Section


@dataclass(frozen=True, eq=False)
class Content:
    """A few leading sentences, then sections."""

    lead: list[str]
    sections: Iterable[Section]
