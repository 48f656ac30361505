"""The result of a simulation."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dynamics.large_signal.frequency_response import frequency_response
from dynamics.large_signal.price_response import price_response, resting_prices
from dynamics.rules.recorder import Recorder
from equilibrium import NoEquilibrium, OperatingPoint, Pricing
from equilibrium.clearing.market_clearing import clear, settle_prices
from equilibrium.components.market_state import MarketState
from equilibrium.runtime.wording import listed, number
from equilibrium.solvers.arrays import Floats

BOTH_WAYS = 1e-7  # of the market's size: more than a link may overrun a limit while its event is located


@dataclass(frozen=True, eq=False)
class Ending:
    """The market after the last shock."""

    state: MarketState
    balances: bool  # the rule can rest only at that market's equilibrium


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Tables indexed by time in minutes, sampled at regular times and at events."""

    point: OperatingPoint
    """The `OperatingPoint` that it started from."""
    pricing: Pricing
    """The `Pricing` that it ran under."""
    quantities: pd.DataFrame
    """By time and participant, MW."""
    prices: pd.DataFrame
    """By time and bus, $/MWh."""
    flows: pd.DataFrame
    """By time and line or link, MW."""
    events: pd.DataFrame
    """Shocks, and limits reached or left: `time`, `kind`, `name` and `event`."""
    stopped: str | None
    """Why the run ended early, or None if it did not."""
    assumptions: tuple[str, ...]
    """The defaults and simplifications that the run rests on, as sentences."""
    warnings: tuple[str, ...]
    """What to know before trusting it, as sentences."""

    _ending: Ending | None  # None under noise, or if the run was stopped
    areas: pd.DataFrame
    """Under `balancing`: `frequency:NAME` in Hz from nominal; `export:`, `primary:` and `reserve:` in MW from rest."""

    @classmethod
    def of(
        cls,
        point: OperatingPoint,
        pricing: Pricing,
        recorder: Recorder,
        ending: Ending | None,
        assumptions: tuple[str, ...],
        warnings: tuple[str, ...],
    ) -> "Simulation":
        times, *values = (
            np.concatenate(part, axis=-1) if part[1:] else part[0] for part in zip(*recorder.samples, strict=True)
        )
        index = pd.Index(times, name="time")
        if point.description.state.components:
            values[2], burning = _with_link_flows(point, times, values[2])
            warnings += burning
        quantities, prices, flows = (
            pd.DataFrame(table, index, at_rest.index, copy=False)
            for table, at_rest in zip(
                (values[0].T, point.description.paid(values[1].T) + 0.0, values[2].T),
                (point.quantities, point.prices, point.flows),
                strict=True,
            )
        )
        log = recorder.events or np.empty((0, 4), object)  # pandas is slow to make a table from an empty list
        events = pd.DataFrame(log, columns=["time", "kind", "name", "event"])
        signals = np.hstack(recorder.signals).T + 0.0 if recorder.signals else np.zeros((len(index), 0))
        areas = pd.DataFrame(signals, index, recorder.signal_names or None)
        tables = quantities, prices, flows, events
        return cls(point, pricing, *tables, recorder.stopped, assumptions, warnings, ending, areas)

    @property
    def _disturbed(self) -> float:
        shocks = self.events.loc[self.events["kind"] == "shock", "time"]
        return max(shocks[shocks <= self.prices.index[-1]], default=0.0)

    @cached_property
    def frequency_response(self) -> pd.DataFrame:
        """By area, under `balancing`: `nadir`, `nadir_time`, `peak`, `final` and `settling_time`."""
        return frequency_response(self.areas, self._disturbed, self._ending is not None)

    @cached_property
    def response(self) -> pd.DataFrame:
        """By bus: `volatility`, `swing`, `final`, `overshoot`, `overshoot_share` and `settling_time`.

        docs/simulation.md defines them.
        """
        point, disturbed, final = self.point, self._disturbed, None
        if self._ending and not self._ending.balances:
            final = resting_prices(self.prices, disturbed)
        elif self._ending:
            with suppress(NoEquilibrium):
                rest = clear(self._ending.state, point.description.clearing.response, point.description.clearing)
                final = point.description.paid(settle_prices(rest)[0].prices)
        return price_response(self.prices, point.prices.to_numpy(), final, disturbed)


def _with_link_flows(point: OperatingPoint, times: Floats, flows: Floats) -> tuple[Floats, tuple[str, ...]]:
    """The lines' and the links' flows, from the lines' and the links' variables; and a warning, if one is due."""
    links, (lines, others) = (
        point.description.state.links,
        np.split(flows, [len(point.description.state.network.lines)]),
    )
    both_ways = links.counterflows(others.T) > BOTH_WAYS * point.description.clearing.size
    warnings = []
    if both_ways.any():
        names = listed(f"link {links.labels[link]}" for link in np.flatnonzero(both_ways.any(axis=0)))
        first, last = times[both_ways.any(axis=1)][[0, -1]]
        warnings.append(
            f"The flows are not physical at times between {number(first)} and {number(last)} minutes: to be rid of "
            f"power at a price of zero or less, the operator runs {names} both ways at once. Only the net flow is "
            "shown."
        )
    return np.vstack([lines, links.flows(others.T).T]), tuple(warnings)
