"""The price after the pulses that show a point's recovery best."""

import numpy as np
import pandas as pd

from dynamics.large_signal.aftermath import Run, Trials
from dynamics.large_signal.recovery import Recovery, reach
from dynamics.rules.base import PricingRule
from dynamics.rules.spectrum import Spectrum
from equilibrium import OperatingPoint

PERIODS_SHOWN = 6
TIME_CONSTANTS, MOST_WINDOWS = 5, 30  # a return is shown for longer than the search needs, to see it end
SAMPLES, STRETCHES = 800, 20
MOST_TICKS = 2000


def pulse_paths(
    point: OperatingPoint, rule: PricingRule, spectrum: Spectrum, found: Recovery
) -> dict[float, pd.Series]:
    """The mean price by minute, for the pulses on either side of the margin, or else for the largest of each sign."""
    trials = Trials(point, rule, spectrum, found.held)
    wanted = [found.returns_from, found.trigger] if found.trigger else reach(trials)[0]
    shares = [share for share in wanted if share]
    after = max((trials(share).now - trials.minutes for share in shares), default=0.0)
    if found.cycle and found.cycle.period and found.shock_margin:
        after = max(after, PERIODS_SHOWN * found.cycle.period)
    if spectrum.verdict == "stable" and spectrum.growth_rate:
        after = max(after, min(TIME_CONSTANTS / -spectrum.growth_rate, MOST_WINDOWS * trials.window))
    if rule.sampling_interval:
        after = min(after, MOST_TICKS * rule.sampling_interval)
    return {share: _path(trials, share, after) for share in shares}


def _path(trials: Trials, share: float, after: float) -> pd.Series:
    """In stretches, so that a run that is stopped shows its way there."""
    run = Run(trials, share)
    stretches = [run.during]
    for _ in range(STRETCHES):
        length = after / STRETCHES
        fine = np.linspace(run.now, run.now + length, SAMPLES // STRETCHES, endpoint=False)
        stretches.append(run.advance(length, None if trials.rule.sampling_interval else fine))
    parts = [pd.Series(trials.mean_prices(stretch[0]), stretch[0].times) for stretch in stretches if stretch]
    return pd.concat(parts) if parts else pd.Series(dtype=float)
