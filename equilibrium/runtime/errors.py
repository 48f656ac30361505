"""The errors that users meet."""

from dataclasses import dataclass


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
    """Bad input. It is a `PricechaseError`, and prints the problems found, one to a line."""

    problems: tuple[str, ...]
    """Every problem found, each with its place and cause."""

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
    """The input is sound, but no equilibrium exists or none passed its check. It is a `PricechaseError`."""


class PointFailure(NoEquilibrium):
    """That of one among several independent points, so that a study could keep going without it."""


class WorkFailure(Exception):
    """Of a cluster or a checkpoint. It is no `PricechaseError`, so that no study takes it for a market's answer.

    Users meet it as a `CaseError`, where the run began.
    """
