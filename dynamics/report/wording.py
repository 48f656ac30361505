"""Durations and verdicts in plain words."""

import pandas as pd

from dynamics.rules.margins import rounded_down
from dynamics.rules.registry import rule_of
from dynamics.small_signal.effects import mode_drivers, price_drivers
from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium.runtime.wording import counted, listed, number

DIGITS = 3
TABLE_DIGITS = 4
MAIN_MODE = 0.5  # of all residues: with more, one mode's time constant speaks for the price


def duration(minutes: float, down: bool = False) -> str:
    """`down` rounds a margin towards safety."""
    units = ("second", 1 / 60, 0.1), ("minute", 1, 600), ("hour", 60, 60 * 72)
    unit, size = next(((unit, size) for unit, size, below in units if minutes < below), ("day", 1440))
    text = number(rounded_down(minutes / size, DIGITS) if down else minutes / size, DIGITS)
    return f"{text} {unit}{'s' * (text != '1')}"


def gain_text(gain: float) -> str:
    """With as many figures as tell it from 1."""
    digits = next((n for n in range(DIGITS, 10) if number(gain, n) != "1"), DIGITS)
    return "infinite" if gain == float("inf") else number(gain, digits)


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
    """The verdict is called local unless a proof covers larger shocks."""
    worst, count = stability.worst, len(stability.points)
    where = f" at {worst.point.name}" * bool(stability.equilibrium.unsolved)
    if count > 1:
        alike = sum(point.verdict == worst.verdict for point in stability.points.values())
        where = f" at {'all' if alike == count else f'{alike:,} of'} {counted(count, 'point')}"
        where += " with an answer" * bool(stability.equilibrium.unsolved)
    local = worst.verdict == "stable" and stability.recovery.status != "proved"
    lead = f"The market is {worst.verdict}{' against small disturbances' * local}{where}"
    gain = f"its loop gain is {'up to ' * (count > 1 and stability.loop_gain < float('inf'))}"
    gain = "" if worst.coupling else f"{gain}{gain_text(stability.loop_gain)}, and "
    if worst.verdict == "unstable":
        gain = "" if worst.spectrum.blocked else gain  # the obstacle says why it is infinite
        return f"{lead}: {gain}{f'at the worst, {worst.point.name}, ' * (count > 1)}{_critical(worst)}."
    slowest = stability.slowest
    at = f"at {slowest.point.name}, " * (count > 1)
    if slowest.settling_time is None:
        return f"{lead}: {gain}{at}{_critical(slowest)}."
    sentence = f"{lead}: {gain}{at}{_settling(slowest)}."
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
    change = "fades" if stability.verdict == "stable" else "grows"
    if frequency := stability.frequency:
        endless = frequency**2 * stability.spectrum.linear.unresolved > 1  # its period falls with the root of τ
        change = f"{'chatters' if endless else f'swings once every {duration(1 / frequency)}'} and {change}"
    return f"a disturbance {change} with a time constant of {duration(stability.time_constant)}, driven by {who}"


def _settling(stability: PointStability) -> str:
    minutes, interval = stability.settling_time, rule_of(stability.pricing).sampling_interval
    if stability.pinned and not minutes:
        return "the balance, the limits or the dispatch pin every quantity that could swing"
    if stability.growth_rate is None and interval and (minutes or 0) <= interval:
        return f"a disturbance dies in one {rule_of(stability.pricing).interval_noun}"
    if not minutes:
        return "the price settles at once after a small step in demand"
    shares = drivers_of(stability)[0]
    who = f", driven by {leaders(shares)}" if len(shares) else ""
    modes, pace = stability.price_modes, ""
    if len(modes) and modes["residue"].iloc[0] > MAIN_MODE * modes["residue"].sum():
        pace = f" with a time constant of {duration(modes['time_constant'].iloc[0])},"
    return f"after a small step in demand the price settles{pace} to within 2% in {duration(minutes)}{who}"
