"""Futures: contracts revised on each trading day, as demand moves along a binary tree.

A node of the tree is named by its history, such as "ud". The demand below a node recombines, but the
positions do not, so every history has its own round.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise, product
from math import comb

import numpy as np
from scipy.special import expit

from equilibrium.case.market_case import Case, weighted_scenarios
from equilibrium.components.market_state import MarketState
from equilibrium.models.contracts.bargaining import RoundContracts, bargain
from equilibrium.models.contracts.conditions import TradingRound
from equilibrium.models.contracts.contract_market import ContractMarket, concerns, scenario_conditions
from equilibrium.models.contracts.futures_result import FuturesEquilibrium, growth_factors
from equilibrium.models.spot import in_scenario, spot_point
from equilibrium.runtime.errors import CaseError, NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import Floats

CONCERN_WEIGHT = 0.5
MOST_DAYS = 100
MOST_POINTS = 4096
MOST_GROWTH = 10.0
_RANKS_APART = 5  # of the good and the bad move, as the halves of ten ranked scenarios


def solve_futures(case: Case) -> FuturesEquilibrium:
    """Solve a round of trades of either sign at each node, from the root down, then each path's day-ahead market."""
    market, scenarios = case.market, weighted_scenarios(case)
    if problems := list(_problems(case, len(scenarios))):
        raise CaseError(*problems)
    days = len(market.trading_days)
    paths = [market.path] if market.path else ["".join(moves) for moves in product("du", repeat=days)]
    histories = list(dict.fromkeys(path[:day] for day in range(days) for path in paths))
    setup = ContractMarket.of(case, (days + 1) * len(scenarios), len(histories))
    steps = np.array([0.0] * len(case.suppliers) + [consumer.step for consumer in case.consumers])
    # One state for each count of upward moves, and within that for each of the case's own scenarios.
    changed = [setup.base.changed(scenario) for scenario, _ in scenarios]
    states = [_moved(state, (2 * ups - days) * steps) for ups in range(days + 1) for state in changed]
    labels = [f"/{scenario.name}" if case.scenarios or case.wind else "" for scenario, _ in scenarios]
    ends = setup.without_contracts(
        {
            "u" * (k // len(labels)) + "d" * (days - k // len(labels)) + labels[k % len(labels)]: (state, 1.0)
            for k, state in enumerate(states)
        }
    )
    outcomes = list(ends.values())
    conditions = scenario_conditions(states, outcomes[len(outcomes) // 2].description.clearing)
    share = CONCERN_WEIGHT if market.concern_weight is None else market.concern_weight
    up = (1 - share) / 2 + share * expit(-_RANKS_APART * setup.base.participants.side * concerns(case))
    chances, growth = np.array([probability for _, probability in scenarios]), growth_factors(market)

    rounds: dict[str, RoundContracts] = {}
    for history in tracked(histories, "trading days"):
        day, first = len(history), history.count("u") * len(scenarios)
        weights = np.kron(_binomial(days - day, up), chances[:, None])
        before = rounds[history[:-1]].positions if history else setup.base.forward
        round_ = TradingRound(setup.pairs, conditions[first : first + len(weights)], weights, before, growth[day], True)
        try:
            rounds[history] = bargain(round_)[0]
        except NoEquilibrium as error:
            place = f"trading day {market.trading_days[day]:g}" + f", after the moves '{history}'" * bool(history)
            raise NoEquilibrium(f"{place} ({len(rounds)} of {len(histories)} rounds solved): {error}") from None

    points, plain = {}, {}
    for path, k in tracked(list(product(paths, range(len(scenarios)))), "paths"):
        name, probability = path + labels[k], float(chances[k]) / len(paths)
        plain[name] = replace(outcomes[path.count("u") * len(scenarios) + k], name=name, probability=probability)
        state = replace(plain[name].description.state, forward=rounds[path[:-1]].positions)
        with in_scenario(name):
            points[name] = spot_point(case, name, probability, state, "cournot", plain[name].description.clearing)
    assumptions = [
        "After each trading day, every consumer's intercept moves up or down by its step, with equal probability. "
        f"Each player weights the two moves {share:.0%} by its concern and {1 - share:.0%} equally.",
        f"Delivery is on day {market.delivery_day:g}, and mark-to-market cash earns {100 * market.interest:g}% a year.",
    ]
    if len(scenarios) > 1:
        assumptions.append("The scenario is revealed at delivery, and all players weight it by its probability.")
    warnings = [] if steps.any() else ["No consumer has a step, so demand is the same on every path."]
    return FuturesEquilibrium.of(setup, rounds, points, plain, assumptions, warnings)


def _binomial(moves: int, up: Floats) -> Floats:
    """Each player's weight on 0, 1, … `moves` upward moves."""
    return np.array([float(comb(moves, k)) * up**k * (1 - up) ** (moves - k) for k in range(moves + 1)])


def _moved(state: MarketState, shifts: Floats) -> MarketState:
    return replace(state, curves=replace(state.curves, intercept=state.curves.intercept + shifts[state.curves.owner]))


def _problems(case: Case, scenarios: int) -> Iterator[str]:
    market, days = case.market, case.market.trading_days
    if not 1 <= len(days) <= MOST_DAYS:
        yield f"market, trading_days: the futures model needs from 1 to {MOST_DAYS} days, such as [0, 120, 240]"
        return
    if any(later <= earlier for earlier, later in pairwise(days)):
        yield "market, trading_days: list the days in rising order, each once"
    elif days[-1] > market.delivery_day:
        yield f"market, trading_days: day {days[-1]:g} is after the delivery_day, {market.delivery_day:g}"
    elif abs(np.log1p(market.interest)) * (market.delivery_day - days[0]) / 365 > np.log(MOST_GROWTH):
        yield (
            f"market, interest: {market.interest:g} would change money more than {MOST_GROWTH:g}-fold by delivery; "
            "it is a yearly share, such as 0.04"
        )
    if market.path is not None and (len(market.path) != len(days) or set(market.path) - set("ud")):
        yield f"market, path: should be {len(days)} letters, a u or a d for each trading day (got '{market.path}')"
    if (points := scenarios * (1 if market.path else 2 ** len(days))) > MOST_POINTS:
        yield (
            f"market, trading_days: the paths and scenarios make {points:,} points, and the limit is {MOST_POINTS:,}; "
            "choose one market.path, or fewer days or scenarios"
        )
    for consumer in case.consumers:
        if consumer.step and consumer.blocks:
            yield f"consumer '{consumer.name}', step: it has blocks, and no intercept to move"
