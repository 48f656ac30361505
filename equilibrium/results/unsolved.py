"""A scenario, path or period that has no answer, in a study that went on without it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Unsolved:
    name: str
    probability: float
    reason: str
    position: int  # among all the case's points, from 0
