"""Durations and verdicts in plain words."""

from dynamics.studies.analysis import Analysis
from dynamics.studies.point_stability import PointStability
from equilibrium.runtime.wording import counted, listed, number


def duration(minutes: float) -> str:
    for unit, size, below in (("second", 1 / 60, 0.1), ("minute", 1, 600), ("hour", 60, 60 * 72)):
        if minutes < below:
            return _amount(minutes / size, unit)
    return _amount(minutes / 1440, "day")


def _amount(value: float, unit: str) -> str:
    text = number(value, 3)
    return f"{text} {unit}{'s' * (text != '1')}"


def leaders(stability: PointStability) -> str:
    """Who drives the least stable mode."""
    shares = stability.drivers
    needed = int((shares.cumsum() < 0.75).sum()) + 1
    if needed > 3 and shares.iloc[0] < 0.25:
        return f"a broad group, in which {needed:,} participants make up three quarters"
    leading = shares[shares >= 0.5 * shares.iloc[min(needed, 3) - 1]].head(3)
    return listed(f"{name} ({share:.0%})" for name, share in leading.items())


def verdict_sentence(stability: Analysis) -> str:
    worst, count = stability.worst, len(stability.points)
    where = f" at {worst.point.name}" * bool(stability.equilibrium.unsolved)
    if count > 1:
        alike = sum(point.verdict == worst.verdict for point in stability.points.values())
        where = f" at {'all' if alike == count else f'{alike:,} of'} {counted(count, 'point')}"
        where += " with an answer" * bool(stability.equilibrium.unsolved)
    lead = f"The market is {worst.verdict}{where}: " + (f"at the worst, {worst.point.name}, " if count > 1 else "")
    if worst.spectrum.obstacle:
        return f"{lead}{worst.spectrum.obstacle}."
    if worst.growth_rate is None:
        return lead + "the balance and the limits pin every quantity that could swing."
    if worst.time_constant is None:
        return lead + f"a disturbance neither fades nor grows, and is carried by {leaders(worst)}."
    change = "fades" if worst.verdict == "stable" else "grows"
    if worst.frequency:
        change = f"swings once every {duration(1 / worst.frequency)} and {change}"
    return (
        lead
        + f"a disturbance {change} with a time constant of {duration(worst.time_constant)}, driven by {leaders(worst)}."
    )
