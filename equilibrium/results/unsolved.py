"""A scenario, path or period that has no answer, in a study that went on without it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unsolved:
    """A scenario, path or period that has no answer."""

    name: str
    probability: float
    """Its weight among the case's points."""
    reason: str
    """Why it has no answer."""
    position: int  # among all the case's points, from 0
