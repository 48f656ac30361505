"""Nash equilibria of finite games with any number of players, in which payoffs may tie.

Mixed equilibria are sought support by support. Dominance rules most supports out. Where one or two players
mix, the conditions are linear and are solved exactly; where more do, by Newton's method from several starts.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, product

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import linprog

from equilibrium.solvers.arrays import Floats, Ints

TIE = 1e-7  # payoffs this close, relative to the player's largest, are equal: they come from an iteration
MOST_SUPPORTS = 20_000
MOST_SEARCHES = 400  # supports handed to Newton's method
MOST_FOUND = 300  # before continua absorb their edges
_STARTS = 8
_PLAYED = 1e-6  # the least probability that counts: ten times what a TIE can shift it by
_SAME_MIX = 1e-4  # probabilities this close are one equilibrium: Newton's method is slow at a degenerate one
_PROBE = 1e-2  # of the least probability: a step along a free direction, half of which must last in a continuum
_CONVERGED = 1e-11  # a Newton step this short is rounding

Support = tuple[tuple[int, ...], ...]
Mix = Sequence[Floats]


@dataclass(frozen=True, eq=False)
class NashEquilibrium:
    """Each player's probabilities. With `continuum`, one point of a connected set of equilibria."""

    mix: Mix
    continuum: bool = False

    @property
    def kind(self) -> str:
        """`pure`, `mixed` or `continuum`."""
        return "continuum" if self.continuum else "pure" if all(own.max() == 1 for own in self.mix) else "mixed"


class FiniteGame:
    """`payoffs[i]` is player i's table, with an axis for each player's strategies."""

    def __init__(self, payoffs: Floats) -> None:
        self.payoffs = payoffs
        self._tables = [table / (np.abs(table).max() or 1.0) for table in payoffs]
        self._shape = payoffs.shape[1:]

    def values(self, mix: Mix) -> Floats:
        return np.array([_expected(table, mix) for table in self.payoffs])

    def regret(self, mix: Mix) -> float:
        """The most that any player gains by deviating alone."""
        return max(_regrets(self.payoffs, mix))

    def pure(self) -> list[NashEquilibrium]:
        best = [table >= table.max(axis=i, keepdims=True) - TIE for i, table in enumerate(self._tables)]
        return [
            NashEquilibrium(self._even(tuple((s,) for s in profile))) for profile in np.argwhere(np.all(best, axis=0))
        ]

    def mixed(self, track: Callable[[list[Support]], Iterable[Support]] = iter) -> tuple[list[NashEquilibrium], bool]:
        """The equilibria in which someone mixes, and whether there is proof that there are no others.

        The supports are taken through `track`, which may show progress.
        """
        alive = self._undominated()
        supports = list(islice(_supports(alive), MOST_SUPPORTS))
        exhaustive, searches = not supports or supports[-1] == alive, 0
        found: list[NashEquilibrium] = []
        for support in track(supports + [alive] * (not exhaustive)):
            if len(found) >= MOST_FOUND and support != alive:  # the widest is always tried, as it may hold them all
                exhaustive = False
                continue
            if any(self._dominated(i, support, support[i]).any() for i in range(len(support))):
                continue
            if (exact := self._linear(support)) is not None:
                found += exact
                continue
            exhaustive, searches = False, searches + 1
            found += self._search(support) if searches <= MOST_SEARCHES or (found and support == alive) else []
        kept: list[NashEquilibrium] = []
        for nash in reversed(found):  # the widest supports first, so that a continuum absorbs its own edges
            if not any(other.continuum and self._within(nash.mix, other.mix) for other in kept):
                kept.append(nash)
        return kept[::-1], exhaustive

    def _holds(self, mix: Mix) -> bool:
        return max(_regrets(self._tables, mix)) <= 2 * TIE

    def _within(self, mix: Mix, wider: Mix) -> bool:
        pairs = list(zip(mix, wider, strict=True))
        return not any(a[b == 0].any() for a, b in pairs) and all(
            self._holds([a + share * (b - a) for a, b in pairs]) for share in (0.3, 0.7)
        )

    def _even(self, support: Support) -> list[Floats]:
        return [np.bincount(own, minlength=size) / len(own) for own, size in zip(support, self._shape, strict=True)]

    def _against(self, player: int, support: Support) -> Floats:
        """The player's payoffs: all its own strategies by the others' profiles within the support."""
        table = self._tables[player]
        for other, own in enumerate(support):
            table = table if other == player else table.take(own, axis=other)
        return np.moveaxis(table, player, 0).reshape(self._shape[player], -1)

    def _dominated(self, player: int, support: Support, among: Sequence[int], weakly: bool = True) -> np.ndarray:
        """Which strategies another beats. Weak dominance suffices if the whole support is played."""
        table = self._against(player, support)
        lead = table[:, None] - table[None, list(among)]
        worst = lead.min(axis=2)
        return ((worst >= -TIE) & (lead.max(axis=2) > TIE) if weakly else worst > TIE).any(axis=0)

    def _undominated(self) -> Support:
        """The strategies that survive iterated strict dominance."""
        alive: Support = tuple(tuple(range(size)) for size in self._shape)
        while True:
            beaten = [self._dominated(i, alive, own, weakly=False) for i, own in enumerate(alive)]
            if not any(map(np.any, beaten)):
                return alive
            alive = tuple(tuple(np.array(own)[~out].tolist()) for own, out in zip(alive, beaten, strict=True))

    def _linear(self, support: Support) -> list[NashEquilibrium] | None:
        """The equilibria with exactly this support, or None if linear conditions cannot settle that."""
        mixers = [i for i, own in enumerate(support) if len(own) > 1]
        if len(mixers) > 2:
            return None
        mix, continuum = self._even(support), False
        for i in mixers:
            # A player's probabilities must suit everyone whose payoffs depend on no other mix.
            equal, below = [np.zeros((0, len(support[i])))], [np.zeros((0, len(support[i])))]
            for j in (j for j in range(len(support)) if j != i and {*mixers} <= {i, j}):
                table = self._against(j, support)
                lead = table - table[support[j][0]]
                lead[np.abs(lead) <= TIE] = 0
                equal.append(lead[list(support[j][1:])])
                below.append(np.delete(lead, support[j], axis=0))
            point, many = _inner_point(np.vstack(equal), np.vstack(below))
            if point is None:
                return []
            mix[i][list(support[i])], continuum = point, continuum or many
        if continuum and len(mixers) == 2 and len(support) > 2:
            return None  # the other players' conditions are not linear, and may cut the set anywhere
        return [NashEquilibrium(mix, continuum)] if self._holds(mix) else []

    def _search(self, support: Support) -> list[NashEquilibrium]:
        rng, found = np.random.default_rng(0), list[NashEquilibrium]()
        for attempt in range(_STARTS):
            start = [rng.dirichlet(np.ones(len(own))) if attempt else np.ones(len(own)) / len(own) for own in support]
            solved = self._newton(support, np.concatenate(start))
            if solved is None or any(
                np.allclose(np.hstack(solved[0]), np.hstack(n.mix), atol=_SAME_MIX) for n in found
            ):
                continue
            mix, x, free = solved
            for direction in (*free.T, *-free.T):
                moved = self._newton(support, x + _PROBE * x.min() * direction)
                if moved and np.linalg.norm(moved[1] - x) > _PROBE / 2 * x.min():
                    return [*found, NashEquilibrium(mix, continuum=True)]
            found.append(NashEquilibrium(mix))
        return found

    def _newton(self, support: Support, x: Floats) -> tuple[Mix, Floats, Floats] | None:
        """An equilibrium near x, its probabilities end to end, and the directions that keep all indifferent."""
        count = len(support)
        owner: Ints = np.repeat(np.arange(count), list(map(len, support)))
        totals = (owner == np.arange(count)[:, None]).astype(float)
        played = np.concatenate(self._even(support)) > 0
        for _ in range(25):
            mix = self._even(support)
            for i, own in enumerate(support):
                mix[i][list(own)] = x[owner == i]
            leads, slopes = [], []
            for i, (table, own) in enumerate(zip(self._tables, support, strict=True)):
                payoffs, slope = _expected(table, mix, i), np.zeros((self._shape[i], len(x)))
                for j in (j for j in range(count) if j != i):
                    slope[:, owner == j] = _expected(table, mix, i, j)[:, support[j]]
                leads.append(payoffs - payoffs[own[0]])
                slopes.append(slope - slope[own[0]])
            lead, slope = np.concatenate(leads), np.vstack(slopes)
            binds = played | (lead > 0)
            error, rows = np.append(lead[binds], totals @ x - 1), np.vstack([slope[binds], totals])
            move = np.linalg.lstsq(rows, error, rcond=TIE)[0]
            if np.abs(move).max() < _CONVERGED:
                if x.min() < _PLAYED or np.abs(error).max() > TIE or not self._holds(mix):
                    return None
                return mix, x, null_space(np.vstack([slope[played], totals]), TIE)
            x = x - move / max(1, 2 * np.abs(move).max())
            if x.min() < -0.5:
                return None
        return None


def _supports(alive: Support) -> Iterator[Support]:
    """Those in which someone mixes, narrowest first."""
    for sizes in sorted(product(*(range(1, len(own) + 1) for own in alive)), key=sum)[1:]:
        yield from product(*map(combinations, alive, sizes))


def _expected(table: Floats, mix: Mix, *kept: int) -> Floats:
    """A table averaged over the mixes of all players but the kept ones, whose axes come in the order given."""
    table = table.transpose(*kept, *(others := [i for i in range(len(mix)) if i not in kept]))
    for i in reversed(others):
        table = table @ mix[i]
    return table


def _regrets(tables: Sequence[Floats] | Floats, mix: Mix) -> Iterator[float]:
    for i, table in enumerate(tables):
        payoffs = _expected(table, mix, i)
        yield float((payoffs.max() - payoffs) @ mix[i])


def _inner_point(equal: Floats, below: Floats) -> tuple[Floats | None, bool]:
    """Positive probabilities x with equal·x = 0 and below·x ≤ 0, if there are any, and whether there are more."""
    size = equal.shape[1]
    equal, below = (rows / np.maximum(np.abs(rows).max(axis=1, keepdims=True), TIE) for rows in (equal, below))
    rows, target = np.vstack([equal, np.ones(size)]), np.append(np.zeros(len(equal)), 1)
    x, _, rank, _ = np.linalg.lstsq(rows, target, rcond=TIE)
    if np.abs(rows @ x - target).max() > TIE:
        return None, False
    if rank == size:
        return (x / x.sum() if x.min() >= _PLAYED and (below @ x <= TIE).all() else None), False
    # The last variable is the least probability, which is made as large as it can be.
    floor = np.block([[below, np.zeros((len(below), 1))], [-np.eye(size), np.ones((size, 1))]])
    limits = floor, np.zeros(len(floor)), np.pad(rows, ((0, 0), (0, 1))), target
    inner = linprog(-np.eye(size + 1)[-1], *limits)
    if not inner.success or inner.x[-1] < _PLAYED:
        return None, False
    direction = np.append(np.random.default_rng(0).normal(size=size), 0)
    width = -linprog(direction, *limits).fun - linprog(-direction, *limits).fun
    return inner.x[:-1] / inner.x[:-1].sum(), bool(width > _PLAYED)
