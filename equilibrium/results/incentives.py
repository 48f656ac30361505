"""The firms' offers at a point, and what each would gain by leaving its own, as tables and as words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.participants import Participants
from equilibrium.market_power.deviations import Deviation
from equilibrium.runtime.wording import counted, listed, number
from equilibrium.solvers.arrays import Bools, groups

COLUMNS = ["gain", "tolerance", "output", "price", "exact", "paths", "pieces"]


@dataclass(frozen=True, eq=False)
class Offer:
    """A firm's units offer their marginal cost less `response` · (output − forward), unless it `holds_quantity`.

    It then offers its present outputs at any price, and `response` serves the dynamics alone.
    """

    response: pd.DataFrame
    """R, as a table over its strategic units; over all its units if it has none."""
    holds_quantity: bool
    """Whether it keeps its outputs, whatever the price."""


def offers_at(clearing: Clearing, held: Bools) -> dict[str, Offer]:
    people, offers = clearing.state.participants, {}
    owned = np.flatnonzero(people.firm >= 0)
    for units in (owned[group] for group in groups(people.firm[owned])):
        units = units[people.strategic[units]] if people.strategic[units].any() else units
        names = pd.Index(people.named(units), name="supplier")
        table = pd.DataFrame(clearing.response.take(units).dense() + 0.0, names, names)
        offers[people.firms[people.firm[units[0]]]] = Offer(table, bool(held[units].all()))
    return offers


def deviation_table(people: Participants, deviations: Sequence[Deviation]) -> pd.DataFrame:
    """One row for every firm. Those that were not examined have NaN for their figures."""
    found = {deviation.firm: deviation for deviation in deviations}
    every = (found.get(firm) or Deviation(firm) for firm in range(len(people.firms)))
    rows = [[getattr(deviation, column) for column in COLUMNS] for deviation in every]
    return pd.DataFrame(rows, pd.Index(people.firms, name="firm"), COLUMNS)


def no_equilibrium_sentence(failed: Mapping[str, pd.DataFrame], points: int) -> str:
    """Who gains how much, given the table of deviations at each point where the search found no equilibrium."""
    excess = {name: table["gain"] / table["tolerance"] for name, table in failed.items()}
    worst = max(excess, key=lambda name: excess[name].max())
    gains = failed[worst]["gain"][excess[worst] > 1].sort_values(ascending=False, kind="stable")
    finite = [f"{firm} would gain {number(gain)} $/h" for firm, gain in gains.items() if gain < np.inf]
    clauses = [f"{listed(finite, 3)} by changing output"] if finite else []
    if len(endless := gains.index[gains == np.inf]):
        clauses.insert(0, f"{listed(endless, 3)} could raise the price without limit")
    who = ", and ".join(clauses)
    if points == 1:
        return f"No equilibrium was found, so what follows is not one: {who}."
    where = f"{len(failed):,} of {counted(points, 'point')} ({listed(failed, 4)})"
    return f"No equilibrium was found at {where}, so what follows is not one there. At {worst}, {who}."
