"""Where in its files each row of a case stands, so that a problem can name the line."""

from dataclasses import dataclass, field
from typing import Any

from equilibrium.case.fields import tidy_name
from equilibrium.runtime.errors import Problem


@dataclass(frozen=True)
class Place:
    """`where` is a file, or a sheet, followed by the word for its lines."""

    name: Any
    where: str
    line: int
    keys: dict[str, int] | None = None  # the line of each key, where a row spans several


@dataclass
class Places:
    tables: dict[str, list[Place]] = field(default_factory=dict)

    def add(self, table: str, place: Place) -> None:
        self.tables.setdefault(table, []).append(place)

    def find(self, problem: Problem) -> str | None:
        """By position, or by name where the rows have since been merged with a grid's."""
        places = self.tables.get(problem.table, [])
        if problem.row is None:
            found = [place for place in places if problem.key in (place.keys or ())]
            found = found or (places if problem.table else [])
        else:
            candidates = places[problem.row : problem.row + 1] + (places if problem.name else [])
            found = [place for place in candidates if not problem.name or tidy_name(place.name) == problem.name]
        if not found:
            return None
        return f"{found[0].where} {(found[0].keys or {}).get(problem.key, found[0].line)}"
