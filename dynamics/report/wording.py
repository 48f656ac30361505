"""Durations and verdicts in plain words."""

import math

import numpy as np
import pandas as pd

from dynamics.rules.margins import rounded_down
from dynamics.rules.registry import rule_of
from dynamics.small_signal.effects import mode_drivers, price_drivers
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium import Case, OperatingPoint
from equilibrium.runtime.wording import DIGITS, apart, counted, listed, number

YEAR = 365 * 1440  # minutes: no market stays as it is for longer, so a longer time is not spelled out
SAME_PRICE = 1e-9  # relative: the rounding error of a clearing's prices
EXACT = 1e-9  # a smaller relative residual is rounding error, and its digits say nothing


def duration(minutes: float, down: bool = False) -> str:
    """`down` rounds a margin towards safety."""
    if minutes > YEAR:
        return "more than a year"
    units = ("second", 1 / 60, 1), ("minute", 1, 180), ("hour", 60, 60 * 72)
    unit, size = next(((unit, size) for unit, size, below in units if minutes < below), ("day", 1440))
    text = number(rounded_down(minutes / size, DIGITS) if down else minutes / size)
    return f"{text} {unit}{'s' * (text != '1')}"


def gain_text(gain: float) -> str:
    """With as many figures as tell it from 1."""
    return "infinite" if gain == math.inf else apart(gain, 1.0)[0]


def accuracy(residual: float) -> str:
    """How well some conditions hold, given their relative residual."""
    return "one part in a billion or better" if residual < EXACT else f"one part in {number(1 / residual, 1)}"


def about_case(case: Case) -> str:
    return f"Case {case.name}: {case.market.model} market."


def has_one_price(point: OperatingPoint) -> bool:
    values = point.prices.to_numpy()
    return bool(np.ptp(values) <= SAME_PRICE * np.abs(values).max())


def price_sentence(point: OperatingPoint) -> str:
    prices = point.prices
    if has_one_price(point):
        return f"{number(prices.iloc[0])} $/MWh" + " at every bus, with no congestion" * (len(prices) > 1) + "."
    low, high = apart(prices.min(), prices.max())
    return (
        f"{number(point.mean_price)} $/MWh weighted by consumption, from {low} at bus {prices.idxmin()} to {high} at "
        f"bus {prices.idxmax()}."
    )


def drivers_of(stability: PointStability) -> tuple[pd.Series, bool]:
    """The groups' shares, and whether they are in the price's settling rather than in the least stable mode."""
    if stability.settling_time is None:
        return mode_drivers(stability.spectrum), False
    return price_drivers(stability.price_effects), True


def leaders(shares: pd.Series) -> str:
    needed = int((shares.cumsum() < 0.75).sum()) + 1
    leading = shares[shares >= 0.5 * shares.iloc[min(needed, 3, len(shares)) - 1]].head(3)
    return listed(f"{name} ({share:.0%})" for name, share in leading.items())


def verdict_sentence(stability: Analysis) -> str:
    """Under the case's own rule. The verdict is called local unless a proof covers larger shocks."""
    market, worst, count = stability.equilibrium, stability.worst, len(stability.points)
    where = f" at {worst.point.name}" * bool(market.unsolved)
    if count > 1:
        alike = sum(point.verdict == worst.verdict for point in stability.points.values())
        where = f" at {'all' if alike == count else f'{alike:,} of'} {counted(count, 'point')}"
        where += " with an answer" * bool(market.unsolved)
    local = worst.verdict == "stable" and (bool(market.doubt) or stability.recovery.status != "proved")
    subject = "If firms kept the offers found, the market would be" if market.doubt else "The market is"
    lead = f"{subject} {worst.verdict}{' against small disturbances' * local}{where}"
    lead += f" under {stability.pricing.rule} pricing"
    if worst.verdict == "unstable":
        return f"{lead}: {f'at the worst, {worst.point.name}, ' * (count > 1)}{_critical(worst)}."
    slowest = stability.slowest
    at = f"at the slowest, {slowest.point.name}, " * (count > 1)
    if slowest.settling_time is None:
        return f"{lead}: {at}{_critical(slowest)}."
    sentence = f"{lead}: {at * bool(slowest.settling_time)}{_settling(slowest)}."
    if worst.verdict == "marginal":
        at = f"At {worst.point.name}, a" if count > 1 else "A"
        sentence += f" {at} shift among {leaders(mode_drivers(worst.spectrum))} neither fades nor grows."
    return sentence


def _critical(stability: PointStability) -> str:
    if stability.spectrum.obstacle:
        return stability.spectrum.obstacle
    if stability.growth_rate is None:
        return "the price does not settle after a step in demand"
    who = leaders(mode_drivers(stability.spectrum))
    if stability.time_constant is None:
        return f"a disturbance neither fades nor grows, and is carried by {who}"
    if stability.time_constant < stability.spectrum.linear.unresolved:
        return f"a disturbance grows at once, driven by {who}"
    verb, minutes = "halve" if stability.verdict == "stable" else "double", math.log(2) * stability.time_constant
    change = f"takes more than a year to {verb}" if minutes > YEAR else f"{verb}s every {duration(minutes)}"
    if frequency := stability.frequency:
        endless = frequency**2 * stability.spectrum.linear.unresolved > 1  # its period falls with the root of τ
        change = f"{'chatters' if endless else f'swings once in {duration(1 / frequency)}'} and {change}"
    return f"a disturbance {change}, driven by {who}"


def _settling(stability: PointStability) -> str:
    minutes, interval = stability.settling_time, rule_of(stability.pricing).sampling_interval
    if stability.pinned and not minutes:
        return "nothing can swing, as the balance, the limits or the dispatch pin every quantity"
    if stability.growth_rate is None and interval and (minutes or 0) <= interval:
        return f"a disturbance dies in one {rule_of(stability.pricing).interval_noun}"
    if not minutes:
        return "the price settles at once after a small step in demand"
    if minutes > YEAR:
        return "after a small step in demand some prices drift for more than a year, so in practice they never settle"
    shares = drivers_of(stability)[0]
    who = f", driven by {leaders(shares)}" if len(shares) else ""
    return f"after a small step in demand the price settles to within 2% in {duration(minutes)}{who}"
