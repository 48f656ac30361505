"""The `residual` conjecture's equilibrium: the active set depends on R, and R on the active set."""

from collections import Counter

import numpy as np

from equilibrium.arrays import Bools, largest
from equilibrium.errors import NoEquilibrium, listed
from equilibrium.models.clearing import ActiveSet, Clearing, clear
from equilibrium.models.kinks import Rest, locate_kink
from equilibrium.models.residual import Response, residual_response
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.state import State

ALTERNATIONS = 15
AVERAGING_STEPS = 400
STEEPEST = 1e6  # a response this many times the market's own scale counts as infinite


def typical_slope(clearing: Clearing) -> float:
    """The market's price over a running supplier's output: a ρ that would double the price."""
    outputs = np.abs(clearing.quantities[: clearing.state.roster.suppliers])
    mean = outputs[outputs > 0].mean() if outputs.any() else 1.0
    return (float(np.abs(clearing.prices).mean()) or 1.0) / float(mean)


class Responses:
    """R for each active set of one state, worked out once.

    An infinite response is stood in for by a steep one. If the firm then withholds until a line
    frees or a rival enters, the stand-in has served; if nothing changes, it is made steeper, and
    in the end the firm is pivotal.
    """

    def __init__(self, start: Clearing) -> None:
        self.state, self._scale = start.state, typical_slope(start)
        self._ceiling = self._scale
        self._known: dict[ActiveSet, Response] = {}

    def __getitem__(self, active: ActiveSet) -> Response:
        if active not in self._known:
            self._known[active] = residual_response(self.state, active, self._ceiling)
        return self._known[active]

    def steepen(self, sides: tuple[ActiveSet, ...]) -> bool:
        """Raise the stand-in if some unit meets it on every side. False if none does."""
        always = np.all([self[side].unbounded for side in sides], axis=0)
        if not always.any():
            return False
        if self._ceiling >= STEEPEST * self._scale:
            raise pivotal_error(self.state, always, sides[0])
        self._ceiling *= 10
        self._known = {side: known for side, known in self._known.items() if not known.unbounded.any()}
        return True


def pivotal_error(state: State, units: Bools, active: ActiveSet) -> NoEquilibrium:
    """Name the firms that can withhold without limit, and the full lines that shelter them."""
    roster, network = state.roster, state.network
    firms = [roster.firms[firm] for firm in np.unique(roster.firm[units])]
    factors = network.rows(active.binding)[network.islands :]
    pulls = np.ptp(factors, axis=1) > 0 if len(factors) else np.zeros(0, bool)
    lines = [network.lines[line] for line in active.binding[pulls]]
    behind = f" behind the full line{'s' * (len(lines) > 1)} {listed(lines, 10)}" if lines else ""
    who = f"suppliers {listed(firms, 10)} are" if len(firms) > 1 else f"supplier {firms[0]} is"
    return NoEquilibrium(
        f"{who} pivotal{behind}: too few can replace what is withheld, so the price has no finite limit. "
        "Add responsive demand or a rival, give a rho, or set strategic = false"
    )


def residual_rest(start: Clearing, responses: Responses) -> Rest:
    """Alternate between R and the active set from `start`; if they cycle, find the kink."""
    while True:
        rest = _alternate(start, responses)
        if not responses.steepen(rest.sides):
            return rest
        start = rest.clearing


def _alternate(current: Clearing, responses: Responses) -> Rest:
    visited: list[ActiveSet] = []
    while current.active not in visited and len(visited) < ALTERNATIONS:
        visited.append(current.active)
        current = clear(current.state, responses[current.active].matrix, current)
    cycle = visited[visited.index(current.active) :] if current.active in visited else visited[-2:]
    if cycle == [current.active]:
        return Rest(current, (current.active,))
    return _finish(current, cycle, responses) or _average(current, cycle, responses)


def _finish(current: Clearing, visits: list[ActiveSet], responses: Responses) -> Rest | None:
    """An exact equilibrium on the visited sets, if they have one."""
    counts = Counter(visits)
    if len(counts) == 1:
        result = clear(current.state, responses[visits[0]].matrix, current)
        return Rest(result, (result.active,)) if result.active == visits[0] else None
    weights = np.array(list(counts.values())) / len(visits)
    return locate_kink(current, {side: responses[side].matrix for side in counts}, weights)


def _average(current: Clearing, cycle: list[ActiveSet], responses: Responses) -> Rest:
    """Move R towards the present set's value in shrinking steps, until the sets that recur meet at a point."""
    state = current.state
    matrix = BlockDiagonal.mix([1 / len(cycle)] * len(cycle), [responses[side].matrix for side in cycle])
    visits, prices = [], []
    tried: set[frozenset[ActiveSet]] = set()
    shrink = 2
    for step in range(1, AVERAGING_STEPS + 1):
        current = clear(state, matrix, current)
        visits.append(current.active)
        prices.append(current.prices)
        if step % 4 == 0:
            for span in (3, 6, 12, 24, 48, 96):
                recent = visits[-span:]
                if span <= step and frozenset(recent) not in tried:
                    tried.add(frozenset(recent))
                    if rest := _finish(current, recent, responses):
                        return rest
        shrink += visits[-2:-1] != visits[-1:]
        matrix = BlockDiagonal.mix([1 - 1 / shrink, 1 / shrink], [matrix, responses[current.active].matrix])
    return Rest(current, tuple(dict.fromkeys(visits[:-41:-1])), largest(np.ptp(prices[-40:], axis=0)))
