"""Firms that merge: the case afterwards, and the merged firm's first move."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.participants import Participants
from equilibrium.market_power.best_response import best_response
from equilibrium.market_power.kinks import RestPoint
from equilibrium.market_power.offers import with_slopes
from equilibrium.market_power.rounds import at_rest
from equilibrium.models.sequence.result import SequencePoint, within_reach
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import CaseError, NoEquilibrium
from equilibrium.runtime.wording import listed, suggest
from equilibrium.solvers.arrays import max_abs

SAME_PRICES = 1e-6  # relative: a hundred times the error that a certified price may have


@dataclass(frozen=True, eq=False)
class Acquisition:
    """A firm with no strategic unit is run strategically once it has merged. Other units behave as they did."""

    parties: tuple[str, ...]
    name: str  # of the merged firm
    enlisted: tuple[str, ...]  # the units that become strategic
    passive: tuple[str, ...]  # those that stay outside the firm's strategy

    @classmethod
    def of(cls, case: Case, parties: Sequence[str]) -> Self:
        owners = {unit.name: unit.firm or unit.name for unit in case.suppliers}
        if problems := _problems(parties, owners):
            raise CaseError(*problems)
        name = "+".join(parties)
        while name in owners.values():
            name += "'"
        units = [unit for unit in case.suppliers if owners[unit.name] in parties]
        outside = [unit.name for unit in units if not unit.strategic or unit.rho is not None]
        strategic = {owners[unit.name] for unit in units if unit.strategic and unit.rho is None}
        enlisted, passive = (tuple(u for u in outside if (owners[u] in strategic) is own) for own in (False, True))
        return cls(tuple(parties), name, enlisted, passive)

    def applied_to(self, case: Case) -> Case:
        enlisted = {name: {"strategic": True, "rho": None} for name in self.enlisted}
        suppliers = tuple(
            unit.model_copy(update={"firm": self.name, **enlisted.get(unit.name, {})})
            if (unit.firm or unit.name) in self.parties
            else unit
            for unit in case.suppliers
        )
        return case.model_copy(update={"suppliers": suppliers})

    def before_the_move(self, point: OperatingPoint) -> Clearing:
        """The point under its new owners."""
        before = point.description.clearing
        if isinstance(point, SequencePoint):
            before = within_reach(before, point.ramped, point.reach)
        return replace(before, state=replace(before.state, participants=self._owners_after(before.state.participants)))

    def first_move(self, point: OperatingPoint, merged: Case) -> OperatingPoint:
        """The market once the merged firm has made its best move from `point`, with all other offers held."""
        before = self.before_the_move(point)
        people = before.state.participants
        own = people.strategic & (people.firm == people.firms.index(self.name))
        move = best_response(before, np.flatnonzero(own), point.holders)
        if move is None:
            raise NoEquilibrium("with falling costs, the best response cannot be worked out")
        if move.gain == np.inf:
            raise NoEquilibrium(f"{self.name} is pivotal, and by withholding could raise the price without limit")
        response = with_slopes(move.clearing.response, np.flatnonzero(own), move.slopes())
        rest = at_rest(replace(move.clearing, response=response), point.holders | own)
        if max_abs(rest.clearing.prices - move.clearing.prices) > SAME_PRICES * max_abs(move.clearing.prices):
            raise NoEquilibrium("no sloped offers hold the firms where the move leaves them, so it is no rest point")
        return moved_to(replace(rest, cycled=False), point, merged)

    def _owners_after(self, people: Participants) -> Participants:
        owners = [self.name if firm in self.parties else firm for firm in people.firms]
        firms = {name: i for i, name in enumerate(dict.fromkeys(owners))}
        enlisted = np.isin(np.arange(len(people.names)), [people.index[unit] for unit in self.enlisted])
        return replace(
            people,
            firms=tuple(firms),
            firm=np.array([*(firms[owner] for owner in owners), -1])[people.firm],
            strategic=people.strategic | enlisted,
            given_rho=np.where(enlisted, 0.0, people.given_rho),
        )


def moved_to(rest: RestPoint, point: OperatingPoint, merged: Case) -> OperatingPoint:
    return replace(point, case=merged, _rest=rest, warnings=(), findings=None)


def _problems(parties: Sequence[str], owners: dict[str, str]) -> list[str]:
    firms, problems = dict.fromkeys(owners.values()), []
    for name in dict.fromkeys(parties):
        if name in firms:
            problems += [f"firm '{name}' is named more than once"] * (parties.count(name) > 1)
        elif name in owners:
            problems.append(f"'{name}' is a unit, not a firm; did you mean its owner, '{owners[name]}'?")
        else:
            problems.append(f"no firm is named '{name}'{suggest(name, firms, most=3)}")
    if len(parties) < 2:
        problems.append(f"a merger needs two firms or more; the case has {listed(sorted(firms), 12) or 'none'}")
    return problems
