"""Forward contracts: one round of bilateral bids ahead of the case's scenarios."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from equilibrium.case.market_case import Case, weighted_scenarios
from equilibrium.clearing.market_clearing import Clearing, clear
from equilibrium.market_power.kinks import RestPoint
from equilibrium.models.contracts.bargaining import bargain
from equilibrium.models.contracts.conditions import TradingRound
from equilibrium.models.contracts.contract_market import ContractMarket, concerns, scenario_conditions
from equilibrium.models.contracts.result import ContractEquilibrium
from equilibrium.models.spot import operating_point
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Floats, groups, max_abs
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL

CONCERN_WEIGHT = 1.0
_SAME_RANK = 1e-10  # scenarios whose mean prices differ by this little, relatively, differ only by rounding


def solve_forward(case: Case) -> ContractEquilibrium:
    """Find Q with 0 ≤ Q_ij ⊥ (c_i + d_j) Q_ij + U_i − V_j ≥ 0, and each scenario's Cournot market (Banaei et al.)."""
    scenarios = weighted_scenarios(case)
    setup = ContractMarket.of(case, len(scenarios), rounds=1)
    base = setup.base
    plain = setup.without_contracts({s.name: (base.changed(s), probability) for s, probability in scenarios})
    share = CONCERN_WEIGHT if case.market.concern_weight is None else case.market.concern_weight
    prices = np.array([point.description.clearing.prices.mean() for point in plain.values()])
    weights = concern_weights(
        np.array([p for _, p in scenarios]), prices, base.participants.side * concerns(case), share
    )
    conditions = scenario_conditions(
        [point.description.state for point in plain.values()], plain[scenarios[0][0].name].description.clearing
    )
    contracts, clearings = bargain(TradingRound(setup.pairs, conditions, weights, base.forward))
    points = {
        point.name: _with_contracts(point, clearing)
        for point, clearing in tracked(list(zip(plain.values(), clearings, strict=True)), "scenarios")
    }
    assumptions, warnings = [], []
    if concerns(case).any() and len(scenarios) > 1:
        assumptions.append(
            f"Each player weights the scenarios {share:.0%} by its concern and {1 - share:.0%} by their probability, "
            "ranking them by their mean bus price without contracts."
        )
    if stepping := [consumer.name for consumer in case.consumers if consumer.step]:
        warnings.append(f"The step of {listed(stepping)} has no effect: only the futures model moves demand.")
    return ContractEquilibrium.of(setup, {"": contracts}, points, plain, assumptions, warnings)


def concern_weights(probabilities: Floats, prices: Floats, concern: Floats, share: float) -> Floats:
    """Scenarios by players: w = (1 − ω) p + ω e, with e ∝ p · exp(−|concern| · rank).

    A positive concern ranks the lowest price first, and a negative one the highest. Scenarios with
    the same price share the weight of their ranks, so that their order in the case does not matter.
    """
    possible = np.flatnonzero(probabilities)
    order = possible[np.argsort(prices[possible])]
    emphasis = softmax(-np.arange(len(order))[:, None] * concern, axis=0)
    level = np.cumsum(np.diff(prices[order], prepend=-np.inf) > _SAME_RANK * max_abs(prices), dtype=int)
    for tied in groups(level):
        emphasis[tied] = emphasis[tied].mean(axis=0)
    worried = np.zeros((len(prices), len(concern)))
    worried[order] = probabilities[order, None] * emphasis
    return (1 - share) * probabilities[:, None] + share * worried / worried.sum(axis=0)


def _with_contracts(plain: OperatingPoint, expected: Clearing) -> OperatingPoint:
    """The scenario's point. Where several prices clear it, only those that the players expected will do."""

    def agrees(other: Clearing) -> bool:
        return max_abs(other.prices - expected.prices) <= LARGEST_RESIDUAL * max_abs(expected.prices)

    try:
        cleared = clear(expected.state, expected.response, expected)
    except NoEquilibrium:  # `expected` has passed the same check
        cleared = expected
    cleared = cleared if agrees(cleared) else expected
    rest = RestPoint(cleared, (cleared.active,))
    point = operating_point(plain.case, plain.name, plain.probability, "cournot", rest)
    if agrees(point.description.clearing):
        return point
    warnings = (text.replace("nearest zero", "that support the contracts") for text in point.warnings)
    return replace(point, _rest=rest, warnings=tuple(warnings))
