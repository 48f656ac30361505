"""What a price history shows, and what it cannot."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dynamics.studies.fit import response
from dynamics.studies.fit.episodes import find_episodes
from dynamics.studies.fit.response import Projections, project
from equilibrium import CaseError
from equilibrium.io.prices.history import PriceHistory
from equilibrium.solvers.arrays import Floats

CLIP = (-100.0, 300.0)  # $/MWh: a few spikes would otherwise decide everything
MUCH_CLIPPED = 0.1  # of the intervals
COVERAGE = (2.5, 97.5)  # percentiles

Range = tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Responses are in MW per $/MWh, times in minutes, and slopes in $/MWh per MW. Ranges are 95% ones."""

    history: PriceHistory
    clip: Range
    projections: Projections
    episodes: pd.DataFrame

    @property
    def interval(self) -> float:
        return self.history.interval

    @property
    def response(self) -> float:
        return float(self.projections.response[0])

    @property
    def response_range(self) -> Range:
        return _range(self.projections.response)

    @property
    def responds(self) -> bool:
        """Whether demand was shown to fall with the price."""
        return self.response < 0 and self.response_range[1] < 0

    @property
    def shortest_time(self) -> float:
        """The quickest response that data at this interval can tell from one made at once."""
        return response.SHORTEST * self.interval

    @property
    def response_time(self) -> float | None:
        """None with no response, and where it is faster or slower than these data can show."""
        time = self.projections.time[0]
        return float(time * self.interval) if self.responds and response.SHORTEST <= time < response.LONGEST else None

    @property
    def response_time_range(self) -> tuple[float, float | None] | None:
        """It starts at 0 if it may be faster than the data can show, and ends at None if it may be slower."""
        if not self.responds:
            return None
        low, high = _range(self.projections.time)
        longest = max(high, response.SHORTEST) * self.interval if high < response.LONGEST else None
        return low * self.interval * (low >= response.SHORTEST), longest

    @property
    def critical_slope(self) -> float | None:
        """The offer slope above which this demand oscillates at this interval: coth(h / 2t) / |response|."""
        return float(self._critical_slopes[0]) if self.responds else None

    @property
    def critical_slope_range(self) -> Range | None:
        return _range(self._critical_slopes) if self.responds else None

    @property
    def _critical_slopes(self) -> Floats:
        found, tiny = self.projections, np.finfo(float).eps
        return 1 / np.maximum(-found.response * np.tanh(0.5 / np.maximum(found.time, tiny)), tiny)

    @property
    def offer_slope(self) -> float:
        """The mean rise of the price with a surprise in demand. Single hours can be far steeper."""
        return float(self.projections.offer_slope[0])

    @property
    def offer_slope_range(self) -> Range:
        return _range(self.projections.offer_slope)

    @property
    def path(self) -> pd.DataFrame:
        """By minutes after a surprise of 1 $/MWh: the price, and demand in MW with its range and its fitted curve."""
        found = self.projections
        low, high = np.percentile(found.demand[1:], COVERAGE, axis=0)
        columns = {"price": found.price[0], "demand": found.demand[0], "low": low, "high": high}
        minutes = pd.Index(self.interval * np.arange(response.HORIZONS + 1), name="minutes")
        return pd.DataFrame(columns | {"fitted": found.fitted[0]}, minutes) + 0.0

    @property
    def assumptions(self) -> tuple[str, ...]:
        return (
            "A price surprise is taken to say nothing else about later demand. Forecasts in the price, and consumers "
            "who act on a forecast price, break that.",
            f"Prices are clipped to between {self.clip[0]:g} and {self.clip[1]:g} $/MWh, which changes "
            f"{self._clipped:.1%} of them. Each month's mean pattern by time of day is removed.",
            f"The response is one lag, the same at all prices and times, fitted to the {response.HORIZONS} intervals "
            f"after a surprise. Ranges are 95% ones, from resampling the {self.projections.days:,} days.",
            "An episode is listed if chance would give one as long and as large, anywhere in the whole span, at most "
            "one time in forty. It shows that the price swung, and not why.",
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.history.warnings, *self._doubts())

    @property
    def _clipped(self) -> float:
        prices = self.history.prices[np.isfinite(self.history.prices)]
        return float(np.mean(prices != prices.clip(*self.clip)))

    def _doubts(self) -> Iterator[str]:
        if self._clipped > MUCH_CLIPPED:
            yield f"{self._clipped:.0%} of the prices are clipped; if the money is not dollars or euros, widen --clip."
        if self.response_range[0] > 0:
            yield (
                "Demand rises after a price surprise. That is no response: the price may hold a forecast of demand, "
                "or the two columns may be an interval out of step."
            )


def estimate(history: PriceHistory, clip: Range = CLIP) -> Estimates:
    if not (np.isfinite(clip).all() and clip[0] < clip[1]):
        raise CaseError(f"clip: should be two finite prices, the lower first (got {clip[0]:g} and {clip[1]:g})")
    prices = history.prices.clip(*clip)
    return Estimates(history, clip, project(history, prices), find_episodes(history, prices))


def _range(estimates: Floats) -> Range:
    """Of the resamples, which follow the estimate itself."""
    low, high = np.percentile(estimates[1:], COVERAGE, method="nearest")
    return float(low), float(high)
