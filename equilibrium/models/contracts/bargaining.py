"""Solving one round of contracting, and checking the answer against the players' own conditions."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from equilibrium.clearing.market_clearing import Clearing
from equilibrium.models.contracts.conditions import ScenarioConditions, TradingRound
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats, max_abs
from equilibrium.solvers.complementarity import METHODS
from equilibrium.solvers.lemke import lemke
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

DEAREST_DELIVERY = (2.0, 100.0)  # bounds on ν to try, in typical prices; an answer that meets one fails its check
LAST_METHOD = "Lemke's method"
_NO_TRADE = 1e-13  # a scaled quantity this small is the rounding of an exact solve
_NO_POSITION = 1e-12  # the same for a sum of such quantities
_REAL_PREMIUM = 1e-7  # of the price: above the check's own allowance, so that rounding names no supplier as restricted


@dataclass(frozen=True, eq=False)
class RoundContracts:
    """The contracts of one round. The first four arrays are by pair, and the others by participant."""

    quantities: Floats
    prices: Floats
    supplier_intercepts: Floats
    consumer_intercepts: Floats
    positions: Floats
    sold_out: Bools
    restricted: Bools  # would sell more, if the grid could take it in every scenario
    residual: float
    method: str


def bargain(round_: TradingRound) -> tuple[RoundContracts, list[Clearing]]:
    """The round's equilibrium, and the day-ahead market that it leads to in each scenario."""
    best: tuple[float, str, str] = (np.inf, "", "")
    for name, posed, z in _attempts(round_):
        contracts, clearings, breaches = _checked(round_, posed, z, name)
        if contracts.residual <= LARGEST_RESIDUAL:
            return contracts, clearings
        best = min(best, (contracts.residual, name, max(breaches, key=breaches.__getitem__)))
    raise NoEquilibrium(
        f"no set of contracts passed its check, after {listed([*METHODS, LAST_METHOD])}. The closest, by {best[1]}, "
        f"had a residual of {best[0]:.1e} against the {LARGEST_RESIDUAL:.0e} allowed, largest in {best[2]}"
    )


def _attempts(round_: TradingRound) -> Iterator[tuple[str, TradingRound, Floats]]:
    """Each method's name, the round as posed to it, and its answer, from the quickest method to the sturdiest.

    Contracts are restricted only if they must be. Restricted ones are bounded, so Lemke's path has to end in an answer.
    """
    physical = round_.scenarios[0].state.physical.any()
    for name in tracked(METHODS, "contract methods"):
        yield name, round_, METHODS[name](round_.problem)
    for dearest in DEAREST_DELIVERY if physical else ():
        restricted = round_.restricted(dearest)
        for name in tracked(list(METHODS)[1:], "deliverable contracts"):
            yield name, restricted, METHODS[name](restricted.problem)
    for posed in tracked([round_, round_.restricted(np.inf)] if physical else [round_], LAST_METHOD):
        yield LAST_METHOD, posed, lemke(posed.problem, posed.trades)


def _checked(
    round_: TradingRound, posed: TradingRound, z: Floats, method: str
) -> tuple[RoundContracts, list[Clearing], dict[str, float]]:
    """Read an answer, and measure its breaches from the market's own data rather than from the matrix."""
    pairs, scales, count = round_.pairs, round_.scenarios[0].scales, len(round_.before)
    *parts, quantities, _, worth = posed.split(z)
    quantities, worth = scales.mw * np.where(np.abs(quantities) > _NO_TRADE, quantities, 0), scales.price * worth
    totals = round_.before + pairs.totals(quantities, count)
    positions = np.minimum(np.where(np.abs(totals) > _NO_POSITION * scales.mw, totals, 0), round_.capacity)
    clearings = [scenario.clearing(part, positions) for scenario, part in zip(round_.scenarios, parts, strict=False)]
    premium = np.zeros(count)
    for scenario, part, weights in zip(posed.scenarios, parts, posed.weights, strict=True):
        if scenario.costless:
            premium[scenario.obliged] += scales.price * weights[scenario.obliged] * part[scenario.parts[-1]]
    least, most = _worth_range(round_, clearings)
    price, size = max_abs(worth[pairs.consumer], scales.price), max(clearing.size for clearing in clearings)
    misvalued = (worth - premium - np.clip(worth - premium, least, most)) / price
    best_offer = worth[pairs.consumer].max()
    idle = (positions == 0) & (round_.scenarios[0].state.participants.side > 0)
    restricted = (premium > 0) & (np.where(idle, np.minimum(worth, best_offer), worth) > most + _REAL_PREMIUM * price)
    if not round_.either_sign:
        # Any high enough worth keeps a supplier out; its asking price is that of its first MW.
        first = np.where(np.isfinite(most), most, np.maximum(least, best_offer))
        worth = np.where(idle, first + premium, worth)
    gaps = pairs.gaps(quantities, worth, positions, round_.growth)
    unsettled = gaps / price if round_.either_sign else np.minimum(gaps / price, quantities / size)
    names = round_.scenarios[0].state.participants.names
    pair, player = np.abs(unsettled).argmax(), np.abs(misvalued).argmax()
    breaches = {
        "the day-ahead markets": max(clearing.residual for clearing in clearings),
        f"the contract of {names[pairs.supplier[pair]]} with {names[pairs.consumer[pair]]}": max_abs(unsettled),
        f"the bids of {names[player]}": max_abs(misvalued),
        "the suppliers' capacities": max_abs(totals - positions) / size,
        "the limits on delivery": 0.0 if posed is round_ else posed.problem.residual(z),
    }
    prices = pairs.prices(quantities, worth, positions, round_.growth)
    contracts = RoundContracts(
        quantities,
        prices,
        supplier_intercepts=prices - pairs.c * quantities,
        consumer_intercepts=prices + pairs.d * quantities - np.where(quantities == 0, gaps, 0),
        positions=positions,
        sold_out=(positions > 0) & (positions >= round_.capacity - TOUCHING * size),
        restricted=restricted,
        residual=max_abs(*breaches.values()),
        method=method,
    )
    return contracts, clearings, breaches


def _worth_range(round_: TradingRound, clearings: list[Clearing]) -> tuple[Floats, Floats]:
    """The least and the greatest U and V that the day-ahead markets allow."""
    ranges = np.array(
        [_scenario_worth(scenario, clearing) for scenario, clearing in zip(round_.scenarios, clearings, strict=True)]
    )
    unbounded = np.isinf(ranges[:, 1]).any(axis=0)
    least, most = (round_.weights * np.where(np.isinf(ranges), 0, ranges).swapaxes(0, 1)).sum(axis=1)
    return least, np.where(unbounded, np.inf, most)


def _scenario_worth(scenario: ScenarioConditions, clearing: Clearing) -> tuple[Floats, Floats]:
    """λ + ν, or λ + D (x − h). ν has a range where the position is at a min, a max or the edge of a block."""
    state, tolerance = clearing.state, TOUCHING * clearing.size
    exposure, fills, first = clearing.quantities - state.forward, clearing.solution.x, state.curves.first
    lower, upper = scenario.state.fill_range
    least = np.maximum.reduceat(np.where(fills > lower + tolerance, clearing.reduced_costs, 0), first)
    most = np.minimum.reduceat(np.where(fills < upper - tolerance, clearing.reduced_costs, np.inf), first)
    bound = state.physical & (exposure <= tolerance)
    worth = clearing.prices[state.participants.bus] + scenario.demand_slope * exposure
    return worth + np.where(bound, np.maximum(least, 0), 0), worth + np.where(bound, np.maximum(most, 0), 0)
