"""Participants that act alike: of one kind, in one role, and with much the same response time."""

from dataclasses import dataclass

import numpy as np

from dynamics.symbolic.linearisation import Linearisation
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.arrays import Ints, groups

MOST_GROUPS = 8
WIDTHS = (1e-6, 0.25, 1.0, 2.0, np.inf)  # of a group's response times in logarithm, tried from the narrowest
MOST_NAMED = 3
_NOUNS = {"supplier": "suppliers", "storage": "stores", "consumer": "consumers"}


@dataclass(frozen=True, eq=False)
class Group:
    name: str
    members: Ints  # among the free participants


def alike(linear: Linearisation) -> list[Group]:
    """At most `MOST_GROUPS`, as far as kinds and roles allow. A few participants are each their own group."""
    if len(linear.free) <= MOST_NAMED:
        return [Group(name, np.array([k])) for k, name in enumerate(linear.names)]
    slopes = np.abs(linear.stiffness.diagonal)
    minutes = np.divide(linear.tau, slopes, out=np.full(len(slopes), np.inf), where=slopes > 0)
    minutes[linear.at_once] = 0
    timed = (minutes > 0) & (minutes < np.inf)
    roles = np.unique(linear.kinds, return_inverse=True)[1] + 3 * linear.chases + 6 * timed + 12 * (minutes > 0)
    roles += 24 * linear.state.participants.chases[linear.free]
    logarithms = np.log(np.where(timed, minutes, 1.0))
    for width in WIDTHS:
        bands = np.round(logarithms / width).astype(int)
        found = groups(np.unique(roles + 48 * (bands - bands.min()), return_inverse=True)[1])
        if len(found) <= MOST_GROUPS:
            break
    return [Group(_name(linear, members, minutes[members]), members) for members in found]


def _name(linear: Linearisation, members: Ints, minutes: np.ndarray) -> str:
    if len(members) <= MOST_NAMED:
        return " + ".join(linear.names[k] for k in members)
    first, low, high = members[0], number(minutes.min(), 2), number(minutes.max(), 2)
    traits = [
        "flat" if minutes[0] == np.inf else f"{low if low == high else f'{low} to {high}'} min",
        *["chasing"] * bool(linear.chases[first] and linear.supplies[first]),
        *["bidding"] * (not linear.chases[first] and not linear.supplies[first]),
    ]
    return f"{len(members):,} {_NOUNS[linear.kinds[first]]} [{listed(traits)}]"
