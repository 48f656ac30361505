"""The map from one clearing to the next under `periodic` pricing, and its margins.

    μ_n = (1 − α) μ_{n−1} − α M A_d y_{n−d},    y_{n+1} = a y_n + (1 − a) K_d⁻¹ A_dᵀ μ_n

where d chases and s is dispatched, with M = (A_s K_s⁻¹ A_sᵀ)⁻¹ the dispatch's slope, and a = exp(−K_d h/τ_d).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import exprel

from dynamics.numerics.first_loss import first_loss, geometric_trials
from dynamics.numerics.reduced_model import ReducedModel
from dynamics.rules.spectrum import LARGEST_EXPONENT
from equilibrium.solvers.arrays import Floats, max_abs
from equilibrium.solvers.tolerances import ZERO

LONGEST_DELAY = 50  # intervals; the delay margin is sought no further
FIRST_TRIAL = 0.01  # of the interval in which the fastest correction could overshoot
SETTLED = 40.0  # time constants after which a chaser's past has left no trace in a float
UNSETTLED = 1e9  # in its place, if a chaser on a flat curve never settles


def transition_parts(
    exponents: Floats, reach: Floats, columns: Floats, smoothed: bool, delay: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """The matrix is kept + priced · (the new price); the new price is (1 − α) · last − α M · measured.

    In one interval a chaser keeps exp(exponent) of its quantity, and moves `reach` per unit of force.
    """
    count, rows = columns.shape
    queue = count + rows * smoothed
    size = queue + rows * delay
    kept, priced = np.zeros((size, size)), np.zeros((size, rows))
    kept[:count, :count] = np.diag(np.exp(exponents))
    priced[:count] = reach[:, None] * columns
    priced[count:queue] = np.eye(queue - count, rows)
    measured = np.zeros((rows, size))
    measured[:, :count] = columns.T
    if delay:
        kept[queue : queue + rows] = measured
        kept[queue + rows :, queue : size - rows] = np.eye(size - queue - rows)
        measured = np.eye(rows, size, size - rows)
    return kept, priced, np.eye(rows, size, count) * smoothed, measured


@dataclass(frozen=True, eq=False)
class ClearingMap:
    """The state is the chasers' y, then μ_{n−1} if prices are smoothed, then the last d measurements."""

    chasers: ReducedModel
    slope: Floats  # M
    interval: float
    smoothing: float
    delay: int

    @property
    def exponents(self) -> Floats:
        return np.minimum(-self.chasers.poles * self.interval, LARGEST_EXPONENT)

    def parts(self) -> tuple[Floats, Floats, Floats, Floats]:
        reach = self.interval * exprel(self.exponents)
        return transition_parts(self.exponents, reach, self.chasers.columns, self.smoothing < 1, self.delay)

    def matrix(self) -> Floats:
        kept, priced, last, measured = self.parts()
        return kept + priced @ ((1 - self.smoothing) * last - self.smoothing * self.slope @ measured)

    def excess(self) -> float:
        """How far the coupled multipliers' largest modulus lies above 1, beyond rounding error."""
        return float(np.abs(np.linalg.eigvals(self.matrix())).max(initial=0)) - 1 - ZERO

    @property
    def _runs_away_unseen(self) -> bool:
        return bool((self.chasers.hidden < 0).any())

    def interval_margin(self) -> float:
        """The interval at which stability is first lost: 0 if there is none to lose, ∞ if it never is."""
        poles, columns = self.chasers.poles, self.chasers.columns
        if self._runs_away_unseen:
            return 0.0
        values, vectors = np.linalg.eigh(self.slope)
        pull = float(np.square(columns @ vectors * np.sqrt(np.abs(values))).sum())  # a bound on the fastest correction
        if not pull:
            return 0.0 if (poles < 0).any() else np.inf
        slowest = np.abs(poles[poles != 0]).min(initial=pull)
        shortest = FIRST_TRIAL * self.smoothing / (pull + max_abs(poles[poles < 0])) / (self.delay + 1)
        if not self.delay and (poles >= 0).all() and values[0] >= -ZERO * values[-1]:
            # A multiplier can then leave the unit circle only at −1, and the test for that rises with the interval.
            felt = columns @ vectors * np.sqrt(np.maximum(values, 0))

            def excess(interval: float) -> float:
                reach = np.divide(
                    np.tanh(poles * interval / 2), poles, np.full(len(poles), interval / 2), where=poles > 0
                )
                return (
                    np.linalg.eigvalsh(felt.T @ (reach[:, None] * felt))[-1] * self.smoothing / (2 - self.smoothing)
                    - 1
                    - ZERO
                )

            trials = np.geomspace(shortest, max(shortest, 1 / slowest) * (SETTLED if poles.all() else UNSETTLED), 6)
        else:

            def excess(interval: float) -> float:
                return replace(self, interval=interval).excess()

            trials = geometric_trials(shortest, SETTLED * max(shortest, 1 / slowest) / self.smoothing)
        return first_loss(excess, trials)

    def delay_margin(self) -> float:
        """The fewest whole intervals of delay that are unstable; ∞ if none up to `LONGEST_DELAY` is."""
        if self._runs_away_unseen:
            return 0.0
        poles, columns = self.chasers.poles, self.chasers.columns
        values, vectors = np.linalg.eigh(self.slope)
        felt = columns @ vectors * np.sqrt(np.abs(values))
        if (poles > 0).all() and max_abs(np.linalg.eigvalsh(felt.T @ (felt / poles[:, None]))) <= 1:
            return np.inf  # the loop's gain is below one at every frequency
        return next((float(d) for d in range(LONGEST_DELAY + 1) if replace(self, delay=d).excess() > 0), np.inf)
