"""What both contract models start from: a checked case, its pairs, and its day-ahead markets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.case.schema import Market
from equilibrium.case.settings.long_term import LongTermSettings
from equilibrium.case.settings.two_settlement import TwoSettlementSettings
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.components.market_state import MarketState
from equilibrium.market_power import conjectures
from equilibrium.models.contracts.conditions import Scales, ScenarioConditions
from equilibrium.models.contracts.pairs import TradingPairs
from equilibrium.models.spot import BEHAVIOUR, in_scenario, spot_point
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import CaseError
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import counted, listed
from equilibrium.solvers.arrays import Floats

MOST_CONTRACTS = 2_000_000  # pairs × rounds
MOST_COUPLINGS = 20_000_000  # scenarios × the size of one × suppliers: the numbers that one Newton step holds
MOST_PLAYERS = 4_000
_FUTURES_KEYS = ("trading_days", "delivery_day", "interest", "path")


@dataclass(frozen=True, eq=False)
class ContractMarket:
    """A case that the contract models can take, with its base state and the pairs that can trade."""

    case: Case
    base: MarketState  # consumers may resell, so they do not deliver physically; nor do suppliers that can consume
    pairs: TradingPairs

    @classmethod
    def of(cls, case: Case, scenarios: int, rounds: int) -> "ContractMarket":
        """`scenarios` is the most that any of the `rounds` looks ahead to."""
        if problems := [*_refused(case), *_too_large(case, scenarios, rounds)]:
            raise CaseError(*problems)
        state = MarketState.of(case)
        pairs = TradingPairs.of(state)
        if not len(pairs):
            raise CaseError(
                f"the {case.market.model} model needs a supplier and a consumer whose bids can cross; add a "
                "[[consumer]] with a slope in a supplier's island, or set grid.elasticity"
            )
        physical = state.physical & (state.participants.side > 0) & (state.minimum >= 0)
        return cls(case, replace(state, physical=physical), pairs)

    def without_contracts(self, states: Mapping[str, tuple[MarketState, float]]) -> dict[str, OperatingPoint]:
        """The day-ahead market of each named state, which comes with its probability."""
        points: dict[str, OperatingPoint] = {}
        near: Clearing | None = None
        for name, (state, probability) in tracked(states.items(), "markets without contracts"):
            with in_scenario(name if len(states) > 1 else None):
                points[name] = spot_point(self.case, name, probability, state, "cournot", near)
            near = points[name].description.clearing
        return points

    def assumptions(self) -> Iterator[str]:
        case, participants = self.case, self.base.participants
        if participants.strategic.any():
            yield f"Day ahead: {BEHAVIOUR['cournot'][0].lower()}{BEHAVIOUR['cournot'][1:]}"
        yield (
            "Contracts are physical: a supplier produces at least what it sold, and a consumer may resell."
            if case.market.delivery == "physical"
            else "Contracts are financial: they bind no quantity, and may exceed a supplier's capacity."
        )
        if case.market.delivery == "physical" and (storing := [s.name for s in case.suppliers if s.min < 0]):
            yield f"Those of {listed(storing)} are financial, because a negative min lets a supplier consume."
        yield (
            "Every supplier and consumer bids strategically for contracts, with the slope of its own curve"
            + ("; a firm's units bid apart" if len(participants.firms) < participants.suppliers else "")
            + ("; a supplier with blocks bids flat" if any(s.blocks for s in case.suppliers) else "")
            + "."
        )
        if self.base.network.lines:
            yield "A contract pays no congestion charge: each side settles only its difference at its own bus's price."
        if left_out := len(case.suppliers) * len(case.consumers) - len(self.pairs):
            yield (
                f"{counted(left_out, 'pair')} cannot contract: they are in different islands, the consumer has "
                "blocks, or their bids' slopes do not sum to more than zero."
            )
        yield (
            "Stability is judged in real time: each day-ahead schedule is the forward position of a market in "
            "which firms expect the price response that they really face (conjecture: residual)."
            if case.market.real_time
            else "Stability is judged at the day-ahead point, with the contracts fixed."
        )

    def warnings(self) -> Iterator[str]:
        curves, participants = self.base.curves, self.base.participants
        if (falling := participants.side * curves.slope[curves.first] < 0).any():
            yield (
                f"The curves of {listed(participants.named(falling))} slope the unusual way, so the contracts meet "
                "every player's first-order conditions, but need not be its best choice."
            )


def scenario_conditions(states: list[MarketState], typical: Clearing) -> list[ScenarioConditions]:
    """Each state's Cournot conditions, all scaled by one typical market."""
    units = Scales.of(typical)
    return [ScenarioConditions(state, conjectures.cournot(state), units) for state in states]


def concerns(case: Case) -> Floats:
    """By participant: how strongly it weights the outcomes that are bad for it."""
    return np.array([participant.concern for participant in case.participants])


def _refused(case: Case) -> Iterator[str]:
    market = case.market
    foreign = [*LongTermSettings.model_fields, *TwoSettlementSettings.model_fields]
    for key in foreign + list(_FUTURES_KEYS) * (market.model == "forward"):
        if getattr(market, key) != Market.model_fields[key].default:
            yield f"market, {key}: the {market.model} model does not use this; remove it"
    if market.conjecture not in (None, "cournot"):
        yield f"market, conjecture: the {market.model} model's day-ahead market is 'cournot', not '{market.conjecture}'"
    if holders := [participant.name for participant in case.participants if participant.forward]:
        yield f"forward: the {market.model} model computes the positions; remove those given for {listed(holders)}"


def _too_large(case: Case, scenarios: int, rounds: int) -> Iterator[str]:
    players, suppliers = len(case.participants), len(case.suppliers)
    for size, most, what in (
        (players, MOST_PLAYERS, "participants"),
        (suppliers * len(case.consumers) * rounds, MOST_CONTRACTS, "contracts"),
        (
            scenarios * (players + 2 * len(case.buses) + 2 * len(case.lines)) * suppliers,
            MOST_COUPLINGS,
            "couplings between its scenarios and its suppliers' positions",
        ),
    ):
        if size > most:
            yield f"the case has {size:,} {what}, and the {case.market.model} model takes at most {most:,}"
