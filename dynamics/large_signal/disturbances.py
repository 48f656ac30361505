"""What disturbs a simulation: shocks and seeded noise, as one timeline of changes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from equilibrium import CaseError, Shock
from equilibrium.case.fields import Count, NonNegative, Positive
from equilibrium.case.records import Record
from equilibrium.case.schema import Changes
from equilibrium.components.market_state import MarketState
from equilibrium.results.description import PointDescription
from equilibrium.runtime.wording import listed

STEPS_PER_CORRELATION = 5
MOST_NOISE_STEPS = 100_000
_TABLES = ("load", "wind", "intercept", "min", "max", "limit", "link_min", "link_max")
LEAST_DEMAND = 0.01  # the least share that noise leaves of it, as curves cannot be scaled by zero


class Noise(Record):
    """Random swings that fade with a correlation time (Ornstein-Uhlenbeck), held between steps of a fifth of it."""

    demand: Annotated[NonNegative, Field(le=0.25)] = Field(
        0.0, description="Standard deviation, as a share of all demand."
    )
    wind: Annotated[NonNegative, Field(le=1)] = Field(
        0.0, description="The same for the wind at each bus, independently."
    )
    minutes: Positive = Field(10.0, description="Correlation time.")
    seed: Count = Field(0, description="The same seed gives the same run.")


class DemandStep(Shock):
    """A step of demand alone: its `load_scale` leaves fixed injections, the negative loads, as they are."""


@dataclass(frozen=True)
class Moment:
    """From `at` on, these changes to the operating point are in force."""

    at: float
    changes: Changes
    restored: tuple[str, ...]
    shocks: tuple[str, ...]  # a description of each that arrives now; none for a step of the noise
    demand_only: float = 1.0  # the part of `load_scale` that comes from noise or a `DemandStep`

    def state(self, description: PointDescription) -> MarketState:
        state = description.shocked(self.changes, self.restored)
        if self.demand_only == 1 or not (state.load < 0).any():
            return state
        return replace(state, load=np.where(state.load < 0, state.load / self.demand_only, state.load))


def timeline(state: MarketState, shocks: Sequence[Shock], noise: Noise | None, until: float) -> Iterator[Moment]:
    windy = sorted(
        {*(state.network.buses[bus] for bus in np.flatnonzero(state.wind)), *(b for s in shocks for b in s.wind)}
    )
    swings = _swings(noise, until, len(windy)) if noise else {}
    arriving: dict[float, list[Shock]] = {}
    for shock in shocks:
        arriving.setdefault(shock.at, []).append(shock)
    changes, factors, step = Changes(), None, 1.0
    restored: tuple[str, ...] = ()
    for at in sorted(time for time in {*arriving, *swings} if time < until):
        for shock in arriving.get(at, ()):
            changes, restored = _combined(changes, shock), restored + shock.restore
            if shock.load_scale:
                step = shock.load_scale if isinstance(shock, DemandStep) else 1.0
        factors, noisy, swing = swings.get(at, factors), changes, 1.0
        if factors is not None:
            swing = max(factors[0], LEAST_DEMAND)
            wind = {
                bus: changes.wind.get(bus, state.wind[state.network.bus_index[bus]]) * f
                for bus, f in zip(windy, factors[1:], strict=True)
            }
            noisy = changes.model_copy(update={"load_scale": (changes.load_scale or 1.0) * swing, "wind": wind})
        yield Moment(at, noisy, restored, tuple(map(_described, arriving.get(at, ()))), step * swing)


def _swings(noise: Noise, until: float, windy: int) -> dict[float, np.ndarray]:
    """At each step, the factor on demand and then on each bus's wind."""
    step = noise.minutes / STEPS_PER_CORRELATION
    if until / step > MOST_NOISE_STEPS:
        raise CaseError(
            f"noise: this run would need more than {MOST_NOISE_STEPS:,} steps; shorten it, or lengthen the "
            "correlation time"
        )
    if noise.wind and not windy:
        raise CaseError("noise, wind: there is no wind at this point; give its scenario or a shock some")
    memory, spread = np.exp(-1 / STEPS_PER_CORRELATION), np.array([noise.demand] + [noise.wind] * windy)
    draws = np.random.default_rng(noise.seed).standard_normal((int(until / step), 1 + windy))
    level, swings = np.zeros(1 + windy), {}
    for k, draw in enumerate(draws, 1):
        level = memory * level + np.sqrt(1 - memory**2) * draw
        swings[k * step] = np.maximum(1 + spread * level, 0)
    return swings


def _combined(earlier: Changes, shock: Shock) -> Changes:
    """All the changes in force after a shock."""
    tables = {key: getattr(earlier, key) | getattr(shock, key) for key in _TABLES}
    for key in ("link_min", "link_max"):  # a new limit replaces them
        tables[key] = {n: mw for n, mw in tables[key].items() if n not in shock.limit or n in getattr(shock, key)}
    outage = tuple(line for line in earlier.outage if line not in shock.restore) + shock.outage
    return Changes(**tables, outage=outage, load_scale=shock.load_scale or earlier.load_scale)


def _described(shock: Shock) -> str:
    parts = [f"demand × {shock.load_scale:g}"] if shock.load_scale else []
    for key in _TABLES:
        unit = "$/MWh" if key == "intercept" else "MW"
        for name, value in getattr(shock, key).items():
            parts.append(f"{name} {key} lifted" if value is None else f"{name} {key} {value:g} {unit}")
    parts += [f"{line} out" for line in shock.outage] + [f"{line} back" for line in shock.restore]
    return listed(parts, 3) or "no change"
