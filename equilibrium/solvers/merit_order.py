"""A separable program with one balance row, solved by walking up its merit order."""

import numpy as np

from equilibrium.solvers.arrays import Floats

FAR = 1e3  # times all the finite quantities together: stands for no limit, which a sorted walk cannot take


def merit_order(
    slopes: Floats, linear: Floats, signs: Floats, lower: Floats, upper: Floats, target: float
) -> tuple[Floats, float]:
    """Minimise Σ ½ slope · x² + linear · x with Σ sign · x = target, for slopes ≥ 0: the point and its price.

    Net supply rises with the price, and is linear between the prices at which a variable meets a bound.
    """
    far = FAR * (abs(target) + np.abs(np.concatenate([lower, upper[np.isfinite(upper)]])).sum() + 1)
    upper, flat = np.minimum(upper, far), slopes == 0
    compliance = 1 / np.where(flat, 1, slopes)

    def at(price: float, tie: int) -> Floats:
        """Flat variables that are indifferent supply their least if `tie` is −1, and their most if it is +1."""
        gain = signs * price - linear
        return np.clip(
            np.where(flat, np.where(gain == 0, tie * signs, np.sign(gain)) * far, gain * compliance), lower, upper
        )

    corners = np.sort(np.concatenate([signs * (linear + slopes * lower), signs * (linear + slopes * upper)]))
    low, high = 0, len(corners) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if signs @ at(corners[middle], 1) < target else (low, middle)
    ends = [(corners[high], -1), (corners[high], 1)]
    if high and signs @ at(*ends[0]) > target:
        ends = [(corners[high - 1], 1), ends[0]]
    first, second = at(*ends[0]), at(*ends[1])
    share = np.clip((target - signs @ first) / (signs @ (second - first) or 1.0), 0, 1)
    return first + share * (second - first), float(ends[0][0] + share * (ends[1][0] - ends[0][0]))
