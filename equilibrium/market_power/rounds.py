"""Rounds of best responses, in which each firm that gains moves in turn, until none does."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from equilibrium.clearing.market_clearing import Clearing, clear, settle_prices
from equilibrium.market_power.best_response import BestResponse, best_response, cleared_holding
from equilibrium.market_power.conjectures import firm_units
from equilibrium.market_power.deviations import Deviation, deviations_from
from equilibrium.market_power.kinks import RestPoint, sides_at
from equilibrium.market_power.offers import slopes_of, slopes_through, with_slopes
from equilibrium.market_power.summits import Width
from equilibrium.runtime.progress import tracked
from equilibrium.solvers.arrays import Bools, Floats, Ints, max_abs
from equilibrium.solvers.tolerances import LARGEST_RESIDUAL

CONTENT = 0.95  # a firm stays put if its gain is below this share of the tolerance; the rest is a margin of safety
KEEN = 1e-3, 1e-3, 1e-3, 0.01, 0.1  # the same for one that has moved, in the first rounds, so that easy cases end sharp
SHARP = 0.01  # and later, for exact best responses in slopes, so that a near miss does not hide a true equilibrium
FAIRLY_SHARP = 0.7  # the same where they are not exact; the near miss in a load pocket is at about 0.87
DOUBT = 1.5  # the largest gain at a point is guessed to be this much more for each search not yet made there
HINTS = 3  # the latest ones that are tried
PLAIN_ROUNDS = 3  # after so many, firms go only part of the way at random, which breaks cycles
SHORTEST, LONGEST = 0.2, 0.8  # that part
SAME_OUTPUT = 7  # decimals of the market's size; outputs that agree to these differ by rounding error


@dataclass(frozen=True, eq=False)
class Candidate:
    """A rest point, the participants that offer quantities there, and its certificate."""

    rest: RestPoint
    held: Bools
    deviations: tuple[Deviation, ...]

    @classmethod
    def certified(cls, rest: RestPoint, held: Bools) -> "Candidate":
        return cls(rest, held, deviations_from(rest.clearing, held))

    @classmethod
    def within(cls, rest: RestPoint, excess: float = 1.0) -> "Candidate | None":
        """With sloped offers, if no gain is over this multiple of its tolerance. A narrow search refutes most."""
        clearing, held = rest.clearing, np.zeros(len(rest.clearing.quantities), bool)
        firms, found = firm_units(clearing.state), {}
        for width in (Width.THRIFTY, Width.WIDE):
            for i in tracked([i for i in range(len(firms)) if i not in found], "firms examined"):
                move = best_response(clearing, firms[i], held, width)
                if (deviation := Deviation.of(clearing, firms[i], move)).excess > excess:
                    return None
                if move is None or move.thorough:
                    found[i] = deviation
        return cls(rest, held, tuple(found[i] for i in range(len(firms))))

    @property
    def excess(self) -> float:
        """The largest gain, as a multiple of its tolerance."""
        return float(np.nan_to_num([deviation.excess for deviation in self.deviations], posinf=np.inf).max())


class Rounds:
    """A firm that moves then offers its new outputs: as quantities if it `holds`, or else along a slope through them.

    Either is a best reply to the others' offers. Slopes leave rivals less market power, so they lead to
    lower prices, but they settle less often.
    """

    def __init__(self, start: RestPoint, holds: bool, seed: int, hints: defaultdict[int, list[Floats]]) -> None:
        self._hints = hints  # by firm: moves that only a wide search found, which narrow ones then try
        self._start, self._holds, self._random = start, holds, np.random.default_rng(seed)
        self._clearing, self._firms = start.clearing, _in_turn(start.clearing)
        self._held = np.zeros(len(start.clearing.quantities), bool)
        self._moved: set[int] = set()
        self._content: set[int] = set()  # since the last move: the firms with no gain in a narrow search,
        self._proven: dict[int, Deviation] = {}  # and in a wide one
        self._closest = np.inf, self._clearing, self._held, 0.0
        self.steps = 0  # the work done
        self.hopeless = False  # a gain has no limit, or cannot be examined

    @property
    def settled(self) -> bool:
        return len(self._proven) == len(self._firms)

    @property
    def has_moved(self) -> bool:
        return bool(self._moved)

    @property
    def least_excess(self) -> float:
        """A guess at the largest gain at the closest point, as a multiple of its tolerance."""
        return self._closest[0]

    def play(self, number: int) -> None:
        """One round. The search widens once no firm has anything to gain."""
        for i, units in enumerate(self._firms):
            if i in self._proven:
                continue
            wide = len(self._content) == len(self._firms)
            width = Width.WIDE if wide else Width.NARROW
            move = best_response(self._clearing, units, self._held, width, self._hints[i][-HINTS:])
            if move is None or move.gain == np.inf:
                self.hopeless = True
                return
            deviation = Deviation.of(self._clearing, units, move)
            self.steps += move.steps
            if deviation.excess > (self._keenness(number, move.simple) if i in self._moved else CONTENT):
                self._note_miss(deviation.excess, move, wide)
                if wide:
                    self._hints[i].append(move.clearing.quantities)
                self._move(units, move, self._share(number))
                self._moved.add(i)
                self._content, self._proven = set(), {}
            else:
                self._content.add(i)
                if wide or move.exact:
                    self._proven[i] = deviation

    def _note_miss(self, excess: float, move: BestResponse, wide: bool) -> None:
        """Keep the point that a firm is about to leave, if it seems the nearest to an equilibrium so far."""
        unknown = len(self._firms) - len(self._content) + (not wide)
        if (guess := max(excess, 1) * DOUBT**unknown) < self._closest[0]:
            self._closest = guess, self._clearing, self._held, max_abs(move.clearing.prices - self._clearing.prices)

    def _keenness(self, number: int, simple: bool) -> float:
        if number < len(KEEN):
            return KEEN[number]
        return CONTENT if self._holds else SHARP if simple else FAIRLY_SHARP

    def _share(self, number: int) -> float:
        whole = number < PLAIN_ROUNDS or (self._holds and self._random.random() < 1 / 2)
        return 1.0 if whole else self._random.uniform(SHORTEST, LONGEST)

    def _move(self, units: Ints, move: BestResponse, share: float) -> None:
        after, held = move.clearing, self._held.copy()
        held[units] = True
        if share < 1:
            between = self._clearing.quantities + share * (after.quantities - self._clearing.quantities)
            after = cleared_holding(after, held, between) or after
        slopes = slopes_through(after, units, faced := move.slopes())
        held[units] = self._holds or slopes is None
        response = with_slopes(after.response, units, faced if slopes is None else slopes)
        self._clearing, self._held = replace(after, response=response), held

    def candidate(self) -> Candidate:
        """Where the rounds settled, or else where they came closest."""
        _, reached, held, spread = (0, self._clearing, self._held, 0.0) if self.settled else self._closest
        rest = self._start if reached is self._start.clearing else at_rest(reached, held)
        rest = replace(rest, price_spread=spread)
        moved = max_abs(rest.clearing.prices - reached.prices) > LARGEST_RESIDUAL * max_abs(reached.prices)
        if not self.settled or moved or rest.clearing.solution.x is not reached.solution.x:
            return Candidate.certified(rest, held)
        return Candidate(rest, held, tuple(sorted(self._proven.values(), key=lambda deviation: deviation.firm)))


def _in_turn(start: Clearing) -> list[Ints]:
    """Each firm's units, from the largest output down, and equals by name.

    Who moves first decides which of several equilibria is reached, so it must not follow the order of a case's rows.
    """
    people, outputs = start.state.participants, start.quantities / start.size

    def rank(units: Ints) -> tuple[float, str]:
        return -round(outputs[units].sum(), SAME_OUTPUT), people.firms[people.firm[units[0]]]

    return sorted(firm_units(start.state), key=rank)


def at_rest(reached: Clearing, held: Bools) -> RestPoint:
    """Give those who offer quantities the R that keeps them there. If there is none, the market clears again."""
    state, response = reached.state, reached.response
    for units in firm_units(state):
        if held[units[0]] and (slopes := slopes_through(reached, units, slopes_of(response, units))) is not None:
            response = with_slopes(response, units, slopes)
    clearing = replace(reached, response=response)
    active = clearing.active
    clearing = clearing.watching(active.binding)
    clearing = replace(clearing, solution=replace(clearing.solution, status=active.status(state, clearing.watched)))
    if not clearing.residual <= LARGEST_RESIDUAL:
        clearing = clear(state, response, clearing).with_tangents()
    clearing = settle_prices(clearing)[0]
    return RestPoint(clearing, sides_at(clearing), cycled=True)
