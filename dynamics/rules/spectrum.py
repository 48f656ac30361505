"""A linearised market's modes, whatever the pricing rule."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np

from dynamics.numerics.reduced_model import ReducedModel
from dynamics.symbolic.linearisation import Linearisation
from equilibrium.solvers.arrays import Complexes, Floats, Ints
from equilibrium.solvers.tolerances import ZERO

VERDICTS = ("stable", "marginal", "unstable")  # from best to worst
ALL_MODES_UP_TO = 2000
LEAST_STABLE = 20  # how many modes a larger market reports
LARGEST_EXPONENT = 200.0  # a participant that runs away grows no more than this in one interval, to stay a float
REPEATED = 1e-9  # eigenvalues this close, relative to their size, cannot be given separate eigenvectors
SAME_SHARE = 1e-12  # shares that differ by less are tied, and the first state leads
MODES_AT_ONCE = 32  # whose shares fit in the processor's cache
QUICK = 1e4  # per minute; beside a quicker rate, `ZERO` of it would swallow modes that matter
BARE_ROUNDING = 1e-14  # of such a rate: a few dozen times the eigensolver's error


def rounding_of_rates(fastest: float) -> float:
    """The growth rate that cannot be told from zero, in a spectrum that reaches this rate."""
    return max(ZERO * min(fastest, QUICK), BARE_ROUNDING * fastest)


@dataclass(frozen=True, eq=False)
class Derivatives:
    """How one eigenvalue, perhaps repeated, moves with each parameter.

    One participant's τ or K_kk moves a single branch of a repeated eigenvalue, and leaves the others.
    A pricing parameter may move them all, so it has one derivative per branch.
    """

    by_tau: Complexes
    by_stiffness: Complexes
    by_pricing: dict[str, Complexes] = field(default_factory=dict)
    if_lowered: dict[str, Complexes] = field(default_factory=dict)  # where that differs, at a corner


class Spectrum(ABC):
    """Eigenvalues in 1/min, by falling real part, then falling imaginary part."""

    multipliers: Complexes | None = None  # per interval, in the same order, with any zeros last

    def __init__(self, linear: Linearisation, reduced: ReducedModel, states: list[str]) -> None:
        self.linear, self.reduced, self.states = linear, reduced, states
        self.eigenvalues: Complexes = np.zeros(0, complex)
        self.count: int | None = 0  # of all modes, listed or not; None if a delay makes them endless
        self._sources: Ints = np.zeros(0, int)

    def _rank(self, coupled: Complexes, tolerance: float, everything: bool, sampled: bool = False) -> Ints:
        """Sort the coupled eigenvalues together with the hidden ones; rounding error becomes zero."""
        values = np.concatenate([coupled, -self.reduced.hidden])
        values = np.where(np.abs(values.real) > tolerance, values.real, 0.0) + 1j * values.imag
        order = np.argsort(-values, kind="stable")  # by the real part, then the imaginary
        if self.linear.unresolved:  # what dies at once is no mode
            order = order[values.real[order] * self.linear.unresolved > -1]
            if self.count and not sampled:
                self.count -= len(values) - len(order)
        order = order[: None if everything else LEAST_STABLE]
        self.eigenvalues = values[order]
        self._sources = np.where(order < len(coupled), order, len(coupled) - 1 - order)  # hidden mode i is −1 − i
        return order

    def _rank_multipliers(
        self, values: Complexes, kept: Ints, interval: float, tolerance: float, everything: bool
    ) -> None:
        """Rank the kept multipliers z as the eigenvalues ln(z)/interval. The others are zero."""
        logarithms = np.log(values[kept].real + 1j * (values[kept].imag + 0.0))  # −1 is at +π
        order = self._rank(logarithms.astype(complex) / interval, tolerance, everything, sampled=True)
        hidden = np.exp(np.minimum(-self.reduced.hidden * interval, LARGEST_EXPONENT))
        zeros = np.zeros((len(values) + len(hidden) - len(order)) * everything)
        self.multipliers = np.concatenate([np.concatenate([values[kept], hidden])[order], zeros])

    @abstractmethod
    def _coupled_projector(self, coupled: Ints) -> np.ndarray:
        """For each state, the sum over these coupled modes of (left eigenvector) × (right eigenvector)."""

    @abstractmethod
    def derivatives(self, modes: Ints) -> Derivatives:
        """Of the eigenvalue that these modes share, over the free participants."""

    def _coupled(self, modes: Ints) -> Ints:
        return self._sources[modes][self._sources[modes] >= 0]

    def _hidden_projector(self, modes: Ints) -> Floats:
        return self.reduced.hidden_projector(-1 - self._sources[modes][self._sources[modes] < 0])

    def projector(self, modes: Ints) -> Complexes:
        """The diagonal of the modes' spectral projector: their signed participation factors, summed."""
        hidden = self._hidden_projector(modes)
        total = np.pad(hidden, (0, len(self.states) - len(hidden))).astype(complex)
        return total + self._coupled_projector(coupled) if len(coupled := self._coupled(modes)) else total

    def weights(self, modes: Ints) -> Floats:
        """Each state's share in the modes. The shares sum to one."""
        sizes = np.abs(self.projector(modes))
        return sizes / (sizes.sum() or 1.0)

    def leaders(self, repeats: list[Ints]) -> tuple[Ints, Floats]:
        """For each of these sets of modes, the state that has the largest share in it, and that share."""
        blocks = (repeats[first : first + MODES_AT_ONCE] for first in range(0, len(repeats), MODES_AT_ONCE))
        states: list[Ints] = [np.zeros(0, int)]
        shares: list[Floats] = [np.zeros(0)]
        for table in map(self._weight_table, blocks):
            states.append((table >= table.max(axis=1, keepdims=True) - SAME_SHARE).argmax(axis=1))
            shares.append(table[np.arange(len(table)), states[-1]])
        return np.concatenate(states), np.concatenate(shares)

    def _weight_table(self, repeats: list[Ints]) -> Floats:
        """The `weights` of each, as rows."""
        return np.array([self.weights(modes) for modes in repeats])

    @property
    def blocked(self) -> bool:
        """Whether the market is unstable without having modes."""
        return False

    @property
    def obstacle(self) -> str | None:
        """Why it is blocked."""
        return None

    @property
    def growth_rate(self) -> float | None:
        return float(self.eigenvalues[0].real) if len(self.eigenvalues) else None

    @property
    def verdict(self) -> str:
        if self.blocked:
            return "unstable"
        return "stable" if self.growth_rate is None else VERDICTS[1 + int(np.sign(self.growth_rate))]

    @property
    def instability(self) -> tuple[int, float]:
        """Sorts the least stable last."""
        rate = np.inf if self.blocked else -np.inf if self.growth_rate is None else self.growth_rate
        return VERDICTS.index(self.verdict), float(f"{rate:.9g}")  # rounding error should break no tie

    @cached_property
    def repeats(self) -> list[Ints]:
        """The modes that share each distinct eigenvalue. Only together do they have a participation."""
        values, tolerance = self.eigenvalues, REPEATED * np.abs(self.eigenvalues)
        new_run = -np.diff(values.real, prepend=np.inf) > tolerance
        order = np.lexsort((-values.imag, new_run.cumsum()))
        new = new_run | (-np.diff(values.imag[order], prepend=np.inf) > tolerance[order])
        order = order[np.lexsort((order, new.cumsum()))]
        return [order[first:last] for first, last in pairwise([*np.flatnonzero(new).tolist(), len(order)])]

    def _inertial_derivatives(self, modes: Ints) -> tuple[Complexes, Complexes]:
        """By τ_k and by K_kk, where participants obey τ ẋ = −K x + …: both change row k alone."""
        share = self.projector(modes)[: len(self.linear.free)] / self.linear.inertia
        return -self.eigenvalues[modes[0]] * share, -share
