"""Market power over linked periods.

Each period is a spot game in which firms take the stores' schedule as given, as a store must buy
back whatever more it sells. The game gives that period's R, and the whole program gives the
schedule for every period's R. The two alternate until they agree.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any

import numpy as np

from equilibrium.case.market_case import Case
from equilibrium.clearing.market_clearing import Clearing
from equilibrium.clearing.sequence_clearing import Schedule, Window, clear_window
from equilibrium.components.market_state import MarketState
from equilibrium.market_power import conjectures
from equilibrium.market_power.deviations import is_nash
from equilibrium.models.sequence.result import period_deviations
from equilibrium.models.spot import spot_point
from equilibrium.results import serialisation
from equilibrium.results.operating_point import OperatingPoint
from equilibrium.runtime.errors import NoEquilibrium
from equilibrium.runtime.tasks import Task
from equilibrium.runtime.workers import results_of
from equilibrium.solvers.arrays import max_abs
from equilibrium.solvers.blocks import BlockDiagonal
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL, TOUCHING

MOST_ROUNDS = 40
MOST_SEARCHES = 4  # at one period's kink; each costs as much as a whole spot market
GROWTH = 1.3  # of a period's step, per round that does not turn back: too slow to undo the halvings around a jump
SMALLEST_STEP = 0.01  # a period whose R still turns back at this step has none that reproduces itself


@dataclass(frozen=True, eq=False)
class Game:
    """A period's last spot game, and whether its point is the schedule's."""

    point: OperatingPoint
    agrees: bool


class _Games(Task[OperatingPoint]):
    name = "periods' games"

    def __init__(self, case: Case, conjecture: str, states: dict[str, MarketState]) -> None:
        self.conjecture, self.states = conjecture, list(states.items())
        self.case = case.model_copy(update={"scenarios": ()})  # the states stand for them, and they are slow to pickle
        self.count, self.piece = len(states), min(1 + len(states) // 64, 128)

    def fingerprint(self) -> str:
        """The windows' own covers the case."""
        limits = b"".join(name.encode() + s.lower.tobytes() + s.upper.tobytes() for name, s in self.states)
        return self.name + sha256(limits).hexdigest()

    def run(self, items: range) -> Iterator[OperatingPoint]:
        near = None
        for name, state in self.states[items.start : items.stop]:
            try:
                point = spot_point(self.case, name, 1.0, state, self.conjecture, near)
            except NoEquilibrium as error:
                given = ", with the stores' schedule taken as given" * bool(self.case.storage)
                raise NoEquilibrium(f"period '{name}'{given}: {error}") from None
            near = point.description.clearing
            yield point

    def pack(self, result: OperatingPoint) -> Any:
        return serialisation.packed(result)

    def unpack(self, item: int, packed: Any) -> OperatingPoint:
        name, state = self.states[item]
        return serialisation.unpacked(self.case, name, 1.0, state, packed)


def with_market_power(case: Case, window: Window, conjecture: str) -> tuple[Schedule, Sequence[Game] | None]:
    """The window's schedule; and each period's game, unless R is known without one."""
    people = window.states[0].participants
    if conjecture == "price-taker" or not people.strategic.any():
        return clear_window(window, [conjectures.price_taker(state) for state in window.states]), None
    if conjecture != "residual" and not (people.bent & (people.side < 0)).any():
        return clear_window(window, list(_cournot_responses(window, conjecture))), None
    return _alternate(case, window, conjecture)


def _cournot_responses(window: Window, conjecture: str) -> Iterator[BlockDiagonal]:
    for name, state in zip(window.names, window.states, strict=True):
        try:
            yield conjectures.cournot(state) if conjecture == "cournot" else conjectures.nodal_cournot(state)
        except NoEquilibrium as error:
            raise NoEquilibrium(f"period '{name}': {error}") from None


def _alternate(case: Case, window: Window, conjecture: str) -> tuple[Schedule, list[Game]]:
    """Each period's R moves towards its game's, by a step that halves whenever its markups turn back.

    A kink has many equilibria, and its game may find another each time. So its R stays as soon as no
    firm gains at the schedule's own point, or once it has been searched often enough.
    """
    responses = [conjectures.price_taker(state) for state in window.states]
    points: dict[str, OperatingPoint] = {}
    searches: Counter[str] = Counter()
    schedule, steps, last = None, np.ones(len(responses)), np.zeros((len(responses), len(responses[0].diagonal)))
    for _ in range(MOST_ROUNDS):
        schedule = clear_window(window, responses, schedule)
        held = {name: _with_stores_held(schedule.clearing(t)) for t, name in enumerate(window.names)}
        stale = {name: now.state for name, now in held.items() if not _still_holds(points.get(name), now)}
        kept = {
            name
            for t, name in enumerate(window.names)
            if name in stale
            and searches[name]
            and (searches[name] >= MOST_SEARCHES or _holds(schedule, t, points[name]))
        }
        stale = {name: state for name, state in stale.items() if name not in kept}
        points |= zip(stale, results_of(_Games(case, conjecture, stale)), strict=True)
        searches.update(name for name in stale if conjecture == "residual" and points[name].status == "kink")
        wanted = [(held[name] if name in kept else points[name].description.clearing).response for name in held]
        exposures = [now.quantities - now.state.forward for now in held.values()]
        changes = np.array([new @ x - old @ x for new, old, x in zip(wanted, responses, exposures, strict=True)])
        apart = np.abs(changes).max(axis=1) > LARGEST_RESIDUAL * np.abs(schedule.prices).max(axis=1)
        steps = np.where((changes * last).sum(axis=1) < 0, steps / 2, np.minimum(GROWTH * steps, 1))
        steps[~apart], last = 1, changes * apart[:, None]
        if not (apart & (steps >= SMALLEST_STEP)).any():
            break
        responses = [_towards(*move) for move in zip(responses, wanted, steps, strict=True)]
    assert schedule is not None
    if not apart.any() and any(new is not old for new, old in zip(wanted, responses, strict=True)):
        schedule = clear_window(window, wanted, schedule)  # the same markups, but each game's own R
    return schedule, [Game(points[name], not (off or name in kept)) for name, off in zip(held, apart, strict=True)]


def _holds(schedule: Schedule, period: int, game: OperatingPoint) -> bool:
    ramps = schedule.window.ramps.members, schedule.reach[:, period]
    return game.status == "kink" and bool(is_nash(period_deviations(schedule.clearing(period), *ramps, game.holders)))


def _with_stores_held(clearing: Clearing) -> Clearing:
    state, stores = clearing.state, clearing.state.participants.stores
    least, most = state.minimum.copy(), state.upper.copy()
    least[stores] = most[stores] = clearing.quantities[stores]
    return replace(clearing, state=replace(state, minimum=least, upper=most))


def _still_holds(point: OperatingPoint | None, now: Clearing) -> bool:
    """Whether a game's R is that of the present schedule too, so that the game need not be played again."""
    if point is None:
        return False
    then, owner = point.description.clearing, now.state.curves.owner
    with np.errstate(invalid="ignore"):
        moved = np.nan_to_num([then.state.lower - now.state.lower, then.state.upper - now.state.upper])
    if max_abs(moved) <= TOUCHING * now.size:
        return True
    # Away from kinks, R on straight segments depends only on which limits bind.
    store = np.isin(owner, now.state.participants.stores)
    alike = replace(now.active, segments=np.where(store, then.active.segments, now.active.segments)) == then.active
    return alike and point.status == "exact" and now.state.curves.is_linear


def _towards(old: BlockDiagonal, new: BlockDiagonal, step: float) -> BlockDiagonal:
    pairs = zip(old.couplings, new.couplings, strict=False)
    if step == 1 or not all(np.array_equal(first, second) for (first, _), (second, _) in pairs):
        return new
    return BlockDiagonal.mix([1 - step, step], [old, new])
