"""The result of a simulation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dynamics.recorder import Recorder
from dynamics.report.exports import Content, Reported
from dynamics.response import price_response
from equilibrium import Case, OperatingPoint, Pricing
from equilibrium.arrays import Floats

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
    response: pd.DataFrame  # by bus: volatility, swing, final, overshoot, overshoot_share, settling_time
    stopped: str | None  # why the run ended early, if it did
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]

    @classmethod
    def _of(
        cls,
        point: OperatingPoint,
        pricing: Pricing,
        recorder: Recorder,
        final: Floats | None,
        assumptions: tuple[str, ...],
        warnings: tuple[str, ...],
    ) -> "Trajectory":
        times, *values = (np.concatenate(part) for part in zip(*recorder.samples, strict=True))
        values[1] = point._paid(values[1])
        quantities, prices, flows = (
            pd.DataFrame(table + 0.0, pd.Index(times, name="time"), at_rest.index)
            for table, at_rest in zip(values, (point.quantities, point.prices, point.flows), strict=True)
        )
        events = pd.DataFrame(recorder.events, columns=["time", "kind", "name", "event"])
        disturbed = max(
            (time for time, kind, *_ in recorder.events if kind == "shock" and time <= times[-1]), default=0.0
        )
        response = price_response(prices, point.prices.to_numpy(), final, disturbed)
        return cls(point, pricing, quantities, prices, flows, events, response, recorder.stopped, assumptions, warnings)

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
