"""The result of a simulation."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynamics.recorder import Recorder
from dynamics.report.exports import Content, Reported
from dynamics.response import price_response
from equilibrium import Case, NoEquilibrium, OperatingPoint, Pricing
from equilibrium.models.clearing import clear, settle_prices
from equilibrium.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Reported):
    """Tables indexed by time in minutes, sampled at regular times and at events. `print` gives a summary."""

    point: OperatingPoint
    pricing: Pricing
    quantities: pd.DataFrame
    prices: pd.DataFrame
    flows: pd.DataFrame
    events: pd.DataFrame  # time, kind (shock, participant, line or dispatch), name, event
    stopped: str | None  # why the run ended early, if it did
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    _final_state: State | None  # after the last shock; None under noise, or if the run was stopped

    @classmethod
    def _of(
        cls,
        point: OperatingPoint,
        pricing: Pricing,
        recorder: Recorder,
        final_state: State | None,
        assumptions: tuple[str, ...],
        warnings: tuple[str, ...],
    ) -> "Trajectory":
        times, *values = (
            np.concatenate(part, axis=-1) if part[1:] else part[0] for part in zip(*recorder.samples, strict=True)
        )
        index = pd.Index(times, name="time")
        quantities, prices, flows = (
            pd.DataFrame(table, index, at_rest.index, copy=False)
            for table, at_rest in zip(
                (values[0].T, point._paid(values[1].T) + 0.0, values[2].T),
                (point.quantities, point.prices, point.flows),
                strict=True,
            )
        )
        log = recorder.events or np.empty((0, 4), object)  # pandas is slow to make a table from an empty list
        events = pd.DataFrame(log, columns=["time", "kind", "name", "event"])
        return cls(
            point, pricing, quantities, prices, flows, events, recorder.stopped, assumptions, warnings, final_state
        )

    @cached_property
    def response(self) -> pd.DataFrame:
        """By bus: volatility, swing, final, overshoot, overshoot_share and settling_time."""
        point, shocks, final = self.point, self.events.loc[self.events["kind"] == "shock", "time"], None
        if self._final_state:
            with suppress(NoEquilibrium):
                rest = clear(self._final_state, point._clearing.response, point._clearing)
                final = point._paid(settle_prices(rest)[0].prices)
        disturbed = max(shocks[shocks <= self.prices.index[-1]], default=0.0)
        return price_response(self.prices, point.prices.to_numpy(), final, disturbed)

    def __repr__(self) -> str:
        return f"<Trajectory from {self.point.name!r}: {self.prices.index[-1]:g} minutes, {len(self.events)} events>"

    @property
    def _cases(self) -> tuple[Case, ...]:
        return (self.point.case,)

    def _content(self) -> Content:
        from dynamics.report.run_sections import trajectory_content

        return trajectory_content(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        series = pd.concat([self.prices.add_prefix("price:"), self.quantities.add_prefix("quantity:")], axis=1)
        flows = self.flows.add_prefix("flow:").reset_index()
        return {
            "series": series.reset_index(),
            "flows": flows,
            "events": self.events,
            "response": self.response.reset_index(),
        }

    def plot(self, ax: Any = None) -> "Figure":
        """As `dynamics.plots.time_series`. Shows nothing by itself."""
        from dynamics.report.time_series import time_series

        return time_series(self, ax)
