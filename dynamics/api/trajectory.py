"""`simulate`, and its result."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from dynamics.api.reported import Reported, presented
from dynamics.large_signal.disturbances import Noise
from dynamics.large_signal.simulation import simulate_point
from dynamics.large_signal.trajectory import Simulation
from dynamics.report.content import Content
from equilibrium import Case, Equilibrium, OperatingPoint, Pricing, Shock

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Trajectory(Simulation, Reported):
    """Tables indexed by time in minutes, sampled at regular times and at events."""

    def __repr__(self) -> str:
        return f"<Trajectory from {self.point.name!r}: {self.prices.index[-1]:g} minutes, {len(self.events)} events>"

    @property
    def _cases(self) -> tuple[Case, ...]:
        return (self.point.case,)

    def _content(self) -> Content:
        from dynamics.report.run_sections import trajectory_content

        return trajectory_content(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        series = pd.concat(
            [self.prices.add_prefix("price:"), self.quantities.add_prefix("quantity:"), self.areas], axis=1
        )
        flows = self.flows.add_prefix("flow:").reset_index()
        return {
            "series": series.reset_index(),
            "flows": flows,
            "events": self.events,
            "response": self.response.reset_index(),
        } | ({"frequency": self.frequency_response.reset_index()} if len(self.areas.columns) else {})

    def plot(self, ax: Any = None) -> "Figure":
        """Draw it as `plots.time_series` does, and return the figure."""
        from dynamics.report.time_series import time_series

        return time_series(self, ax)


def simulate(
    market: Equilibrium | OperatingPoint,
    until: float | None = None,
    *,
    shocks: Sequence[Shock] | None = None,
    start: Mapping[str, float] | None = None,
    noise: Noise | None = None,
    pricing: Pricing | None = None,
    samples: int = 1001,
) -> Trajectory:
    """Follow prices and quantities through time. With no shock, start or noise, demand steps up by 2%.

    Args:
        market: The `OperatingPoint` to start from, or an `Equilibrium` for its first point.
        until: The minutes to run for. By default, until the slowest mode has shown.
        shocks: A list of `Shock`, in place of the case's own.
        start: Other quantities in MW for some participants at time zero, by name.
        noise: A `Noise`, for random swings in demand and wind.
        pricing: A `Pricing`, in place of the case's own.
        samples: The number of regular times to record. Events add more.

    Returns:
        A `Trajectory`.
    """
    run = simulate_point(market, until, shocks=shocks, start=start, noise=noise, pricing=pricing, samples=samples)
    return presented(Trajectory, run)
