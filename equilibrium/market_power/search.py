"""The `residual` conjecture's equilibrium: search, then certify.

Equation 26 is a first-order condition. An exact fixed point of it is the answer. Where the active
sets cycle, a kink that stops one firm may invite another to withhold, so a point there counts only
if no firm gains by any move. There may be many such points, or none.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

from equilibrium.clearing.market_clearing import Clearing, clear, settle_prices
from equilibrium.components.market_state import MarketState
from equilibrium.market_power import conjectures
from equilibrium.market_power.deviations import Deviation, is_nash, mean_price
from equilibrium.market_power.fixed_point import Responses, residual_rest, typical_slope
from equilibrium.market_power.kinks import RestPoint, sides_at
from equilibrium.market_power.rounds import Candidate, Rounds
from equilibrium.market_power.twins import evened
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import Bools, Floats, max_abs

SAME_PRICES = 1e-6  # two points whose prices agree this closely are one: a hundred times a certified price's error
RESTARTS = 12
LEAST_RESTARTS = 3  # however many steps they take: an attempt tends to settle within ten rounds, or not at all


class Effort(NamedTuple):
    """When an attempt gives up. Work is counted, and not timed, so that results repeat."""

    rounds: int
    steps: int  # along residual demands, in all attempts so far
    least: int  # rounds that are played however many steps they take


SLOPED = Effort(10, 6_000, 3)
HOLDING = Effort(30, 30_000, 10)
WIDENING = Effort(10, 15_000, 5)  # holding quantities, if that would only widen the range of equilibria found


@dataclass(frozen=True, eq=False)
class Findings:
    """What is known of a point of a spot game, beyond its being at rest."""

    held: Bools | None = None  # the participants that the search left offering quantities
    deviations: tuple[Deviation, ...] | None = None  # None until someone asks
    other_prices: Floats | None = None  # of the other equilibrium found whose mean price is furthest off
    other_means: tuple[float, ...] = ()  # the mean prices of all the others


def residual_equilibrium(state: MarketState, near: Clearing | None = None) -> tuple[RestPoint, Findings]:
    """An exact fixed point; or the lowest-priced equilibrium found; or else the point with the least gain."""
    try:
        start = clear(state, conjectures.price_taker(state), near)
    except NoEquilibrium:
        # Price takers with falling costs may trade without limit where firms with market power would not.
        start = clear(state, conjectures.cournot(state, otherwise=0.0))
    responses = Responses(start)
    first, second = residual_rest(start, responses), None
    with suppress(NoEquilibrium):
        cournot = clear(state, conjectures.cournot(state, typical_slope(start)), first.clearing)
        second = _settled(residual_rest(cournot, responses, averaging=not first.is_kink))
    if second and (second.cycled or not _differ(second.clearing, settle_prices(first.clearing)[0])):
        second = None
    other = Candidate.within(second) if second and (first.is_kink or second.is_kink) else None
    if not first.is_kink:
        others = [second.clearing] if second and (other or not second.is_kink) else []
        return first, _with_others(Findings(), first.clearing, others)
    best, *beaten = sorted(_candidates(_settled(first), other), key=_rank)
    rest = replace(best.rest, cycled=True, price_spread=0.0 if best.excess <= 1 else best.rest.price_spread)
    others = [candidate.rest.clearing for candidate in beaten if is_nash(candidate.deviations)]
    return rest, _with_others(Findings(best.held, best.deviations), rest.clearing, others)


def _candidates(mix: RestPoint, other: Candidate | None) -> list[Candidate]:
    """The equilibria found; or, if there are none, the points that came closest."""
    found = list(filter(None, [as_it_is := Candidate.within(mix), other]))
    if as_it_is:
        return found
    attempts = _best_responses(mix, bool(found))
    if found := found + [evened(rounds.candidate()) for rounds in attempts if rounds.settled]:
        return found
    closest = min(attempts, key=lambda rounds: rounds.least_excess).candidate()
    return list(filter(None, [Candidate.within(mix, closest.excess), closest]))


def _rank(candidate: Candidate) -> tuple[float, float]:
    """Equilibria first, by price; then the others, by gain."""
    return max(candidate.excess, 1), mean_price(candidate.rest.clearing)


def _best_responses(start: RestPoint, found: bool) -> list[Rounds]:
    """Rounds with sloped offers, then with quantities; and until an equilibrium is `found`, more of the latter."""
    attempts: list[Rounds] = []
    hints: defaultdict[int, list[Floats]] = defaultdict(list)
    for seed in range(2 + RESTARTS):
        holds, spent = seed > 0, sum(attempt.steps for attempt in attempts)
        effort = SLOPED if not holds else WIDENING if found else HOLDING
        attempts.append(rounds := Rounds(start, holds, seed, hints))
        for number in tracked(range(effort.rounds), f"best responses in {'quantities' if holds else 'sloped offers'}"):
            rounds.play(number)
            if rounds.settled or rounds.hopeless or (number >= effort.least and spent + rounds.steps > effort.steps):
                break
        found |= rounds.settled
        exhausted = seed > LEAST_RESTARTS and spent + rounds.steps > HOLDING.steps
        if (holds and found) or exhausted or (rounds.hopeless and not rounds.has_moved):
            break
    return attempts


def _settled(rest: RestPoint) -> RestPoint:
    """With the prices that would be reported, and the sides that the point itself has if its kink was not located."""
    clearing = settle_prices(rest.clearing.with_tangents())[0]
    return replace(rest, clearing=clearing, sides=sides_at(clearing) if rest.cycled else rest.sides)


def _differ(one: Clearing, other: Clearing) -> bool:
    return max_abs(one.prices - other.prices) > SAME_PRICES * max_abs(other.prices)


def _with_others(findings: Findings, reported: Clearing, others: list[Clearing]) -> Findings:
    if not (others := [other for other in others if _differ(other, reported)]):
        return findings
    furthest = max(others, key=lambda other: abs(mean_price(other) - mean_price(reported)))
    return replace(findings, other_prices=furthest.prices, other_means=tuple(map(mean_price, others)))
