"""The `residual` conjecture's equilibrium: the active set depends on R, and R on the active set."""

from collections import Counter
from dataclasses import replace

import numpy as np

from equilibrium.clearing.binding_limits import ActiveSet
from equilibrium.clearing.market_clearing import Clearing, clear
from equilibrium.components.market_state import MarketState
from equilibrium.market_power.kinks import RestPoint, balanced_mix, is_consistent
from equilibrium.market_power.residual import Response, residual_response
from equilibrium.market_power.tangents import at_own_slopes
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.wording import listed
from equilibrium.solvers.arrays import Bools, Floats
from equilibrium.solvers.blocks import BlockDiagonal

ALTERNATIONS = 15
STARTS = 6  # the latest clearings, from the nearest of which the next one starts
AVERAGING_STEPS = 32
CONGESTED = 8  # with more full lines the sets hardly ever meet, and a quarter of those steps gives the search a start
STEEPEST = 1e6  # a response this many times the market's own scale counts as infinite


def typical_slope(clearing: Clearing) -> float:
    """The market's price over a running supplier's output: a ρ that would double the price."""
    outputs = np.abs(clearing.quantities[: clearing.state.participants.suppliers])
    mean = outputs[outputs > 0].mean() if outputs.any() else 1.0
    return (float(np.abs(clearing.prices).mean()) or 1.0) / float(mean)


class Responses:
    """R for each active set of one state, and where it leads, worked out once: paths from two starts often join.

    An infinite response is stood in for by a steep one. If the firm then withholds until a line
    frees or a rival enters, the stand-in has served; if nothing changes, it is made steeper, and
    in the end the firm is pivotal.
    """

    def __init__(self, start: Clearing, state: MarketState | None = None) -> None:
        self.state, self._scale = state or start.state, typical_slope(start)
        self._ceiling = self._scale
        self._known: dict[ActiveSet, Response] = {}
        self._cleared: dict[ActiveSet, Clearing] = {}
        self._mixed: dict[frozenset[tuple[ActiveSet, int]], RestPoint | None] = {}

    def __getitem__(self, active: ActiveSet) -> Response:
        if active not in self._known:
            self._known[active] = residual_response(self.state, active, self._ceiling)
        return self._known[active]

    def after(self, current: Clearing) -> Clearing:
        """The market cleared with the R of this one's active set."""
        if current.active not in self._cleared:
            matrix = self[current.active].matrix
            near = _nearest([current, *list(self._cleared.values())[-STARTS:]], matrix)
            self._cleared[current.active] = clear(current.state, matrix, near)
        return self._cleared[current.active]

    def meeting(self, current: Clearing, visits: list[ActiveSet]) -> RestPoint | None:
        """An equilibrium where the visited sets meet, if they have one."""
        counts = Counter(visits)
        if (key := frozenset(counts.items())) not in self._mixed:
            weights = np.array(list(counts.values())) / len(visits)
            rest = balanced_mix(current, {side: self[side].matrix for side in counts}, weights)
            self._mixed[key] = rest if rest and is_consistent(rest) else None
        return self._mixed[key]

    def steepen(self, sides: tuple[ActiveSet, ...]) -> bool:
        """Raise the stand-in if some unit meets it on every side. False if none does."""
        always = np.all([self[side].unbounded for side in sides], axis=0)
        if not always.any():
            return False
        if self._ceiling >= STEEPEST * self._scale:
            raise pivotal_error(self.state, always, sides[0])
        self._ceiling *= 10
        self._known = {side: known for side, known in self._known.items() if not known.unbounded.any()}
        self._cleared, self._mixed = {}, {}
        return True


def _nearest(starts: list[Clearing], response: BlockDiagonal) -> Clearing:
    """The one whose markups this R would change least. Alternation swings, so it is seldom the latest."""
    exposures = np.array([start.quantities - start.state.forward for start in starts])
    markups = np.array([start.response @ exposure for start, exposure in zip(starts, exposures, strict=True)])
    return starts[int(np.abs((response @ exposures.T).T - markups).sum(axis=1).argmin())]


def pivotal_error(state: MarketState, units: Bools, active: ActiveSet) -> NoEquilibrium:
    """Name the firms that can withhold without limit, and the full lines and links that shelter them."""
    participants, full = state.participants, active.full_branches(state)
    firms = [participants.firms[firm] for firm in np.unique(participants.firm[units])]
    kinds = (("line", full[: len(active.binding)]), ("link", full[len(active.binding) :]))
    named = [
        f"{kind}{'s' * (len(own) > 1)} {listed((state.branches[i] for i in own), 10)}"
        for kind, own in kinds
        if len(own)
    ]
    behind = f" behind the full {' and '.join(named)}" if named else ""
    who = f"suppliers {listed(firms, 10)} are" if len(firms) > 1 else f"supplier {firms[0]} is"
    return NoEquilibrium(
        f"{who} pivotal{behind}: too few can replace what is withheld, so the price has no finite limit. "
        "Add responsive demand or a rival, give a rho, or set strategic = false"
    )


def residual_rest(start: Clearing, responses: Responses, averaging: bool = True) -> RestPoint:
    """Alternate between R and the active set from `start`. If they cycle, mix the sets' R to find their kink.

    If that fails, `averaging` looks for other sets that meet. A kink that was not located is marked as `cycled`.
    """
    curves = start.state.curves
    if curves.smooth is None:
        return _on_segments(start, responses, averaging)
    smooth = curves.smooth.owners

    def rest_for(slopes: Floats, near: Clearing) -> RestPoint:
        believed = curves.slope.copy()
        believed[curves.first[smooth]] = np.clip(
            slopes[smooth], -STEEPEST * typical_slope(start), STEEPEST * typical_slope(start)
        )
        return _on_segments(
            near, Responses(start, replace(start.state, curves=replace(curves, slope=believed))), averaging
        )

    return at_own_slopes(start, np.isin(np.arange(len(curves.first)), smooth), rest_for)


def _on_segments(start: Clearing, responses: Responses, averaging: bool) -> RestPoint:
    """The same, with the slopes that `responses` knows."""
    while True:
        rest = _alternate(start, responses, averaging)
        if not responses.steepen(rest.sides):
            if all(faults := [responses[side].fault for side in rest.sides]):
                raise NoEquilibrium(faults[0])
            return rest if all(responses[side].converged for side in rest.sides) else replace(rest, cycled=True)
        start = rest.clearing


def _alternate(current: Clearing, responses: Responses, averaging: bool) -> RestPoint:
    visited: list[ActiveSet] = []
    while current.active not in visited and len(visited) < ALTERNATIONS:
        visited.append(current.active)
        current = responses.after(current)
    cycle = visited[visited.index(current.active) :] if current.active in visited else visited[-2:]
    if cycle == [current.active]:
        return RestPoint(current, (current.active,))
    if rest := responses.meeting(current, cycle):
        return rest
    return _average(current, cycle, responses) if averaging else RestPoint(current, tuple(cycle), cycled=True)


def _average(current: Clearing, cycle: list[ActiveSet], responses: Responses) -> RestPoint:
    """Move R towards the present set's value in shrinking steps, until the sets that recur meet at a point."""
    state = current.state
    matrix = BlockDiagonal.mix([1 / len(cycle)] * len(cycle), [responses[side].matrix for side in cycle])
    visits, shrink = [], 2
    tried = {frozenset(cycle)}
    steps = AVERAGING_STEPS // 4 if len(current.active.binding) > CONGESTED else AVERAGING_STEPS
    for step in range(1, steps + 1):
        current = clear(state, matrix, current)
        visits.append(current.active)
        for recent in (visits[-span:] for span in (4, 8, 16, 32) if step % max(span // 2, 4) == 0):
            if frozenset(recent) not in tried:
                tried.add(frozenset(recent))
                if rest := responses.meeting(current, recent):
                    return rest
        shrink += visits[-2:-1] != visits[-1:]
        matrix = _nudged(current, responses[current.active].matrix, 1 / shrink)
    return RestPoint(current, tuple(dict.fromkeys(reversed(visits[steps // 2 :]))), cycled=True)


def _nudged(current: Clearing, target: BlockDiagonal, step: float) -> BlockDiagonal:
    """R moved a share `step` of the way to `target`, or less if the markups would change by more than that share."""
    exposure = current.quantities - current.state.forward
    markups = current.response @ exposure
    distance = float(np.linalg.norm(target @ exposure - markups))
    share = step * min(1, (float(np.linalg.norm(markups)) or distance) / (distance or 1))
    return BlockDiagonal.mix([1 - share, share], [current.response, target])
